"""Declaring and checking options. Each method has a frozen dataclass of `option` fields."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from scipy_dc._core.status import Halt, Status

Options = TypeVar("Options")


class Rule(NamedTuple):
    """What an option's value must be, in words and as a test."""

    expected: str
    holds: Callable[[Any], bool]
    convert: Callable[[Any], Any] = lambda value: value


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def real(expected: str, holds: Callable[[float], bool]) -> Rule:
    return Rule(expected, lambda value: _is_real(value) and holds(value), float)


def integer(minimum: int) -> Rule:
    """Also takes a whole float, such as ``1e4``."""
    return Rule(
        f"an integer of at least {minimum}",
        lambda value: _is_real(value) and minimum <= value < math.inf and value == int(value),
        int,
    )


def one_of(*choices: str) -> Rule:
    return Rule(
        "one of " + ", ".join(map(repr, choices)),
        lambda value: isinstance(value, str) and value in choices,
    )


def either(first: Rule, second: Rule) -> Rule:
    return Rule(
        f"{first.expected} or {second.expected}",
        lambda value: first.holds(value) or second.holds(value),
        lambda value: (first if first.holds(value) else second).convert(value),
    )


POSITIVE = real("a positive finite number", lambda value: 0 < value < math.inf)
FINITE_NONNEGATIVE = real("a finite number of at least 0", lambda value: 0 <= value < math.inf)
NONNEGATIVE = real("a number of at least 0", lambda value: value >= 0)
FRACTION = real("a number strictly between 0 and 1", lambda value: 0 < value < 1)
ABOVE_ONE = real("a finite number above 1", lambda value: 1 < value < math.inf)
FLAG = Rule("True or False", lambda value: isinstance(value, numbers.Integral | np.bool_), bool)
CALLABLE = Rule("a callable", callable)
_SEED = either(
    integer(0),
    Rule(
        "a numpy.random.Generator",
        lambda value: isinstance(
            value, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator
        ),
    ),
)
_WORKERS = either(integer(1), Rule("-1", lambda value: _is_real(value) and value == -1, int))


def _as_lengths(value: Any) -> Any:
    """None for "jac", which asks for what is done anyway: units from the functions' response."""
    return None if isinstance(value, str) else np.array(value, dtype=float, ndmin=1)


def _are_lengths(value: Any) -> bool:
    if isinstance(value, str):
        return value == "jac"
    try:
        lengths = _as_lengths(value)
    except (TypeError, ValueError):
        return False
    return lengths.ndim == 1 and bool(((lengths > 0) & (lengths < math.inf)).all())


_LENGTHS = Rule("'jac', or positive finite numbers", _are_lengths, _as_lengths)


def option(default: Any, rule: Rule, has_unit: bool = False) -> Any:
    """A dataclass field for an option. Passing None always selects the default.

    With `has_unit`, a value other than a name is stated in the user's variables.
    """
    return field(default=default, metadata={"rule": rule, "has_unit": has_unit})


def sequence_option(default: Any, term: Rule, *names: str) -> Any:
    """An option that becomes a `ParameterSequence`, unless it is one of `names`, or None."""
    return field(default=default, metadata={"rule": term, "has_unit": True, "names": names})


def fixes_units(options: Any) -> str | None:
    """The name of a given option whose meaning would change if the variables were rescaled."""
    for item in fields(options):
        value = getattr(options, item.name)
        if item.metadata["has_unit"] and value is not item.default and not isinstance(value, str):
            return item.name
    return None


def option_names(kind: Any) -> list[str]:
    return [item.name for item in fields(kind)]


def sequence_names(kind: Any) -> list[str]:
    return [item.name for item in fields(kind) if "names" in item.metadata]


def read_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Build `kind` from those entries of `given` that it declares."""
    values = {}
    for item in fields(kind):  # type: ignore[arg-type]
        value, rule = given.get(item.name), item.metadata["rule"]
        if "names" in item.metadata:
            value = item.default if value is None else value
            values[item.name] = _as_sequence(item.name, rule, item.metadata["names"], value)
        elif value is not None:
            values[item.name] = _checked(f"Option `{item.name}`", rule, value)
    return kind(**values)


def _checked(subject: str, rule: Rule, value: Any) -> Any:
    if not rule.holds(value):
        raise ValueError(f"{subject} must be {rule.expected}, got {value!r}.")
    return rule.convert(value)


def _as_sequence(name: str, term: Rule, names: tuple[str, ...], value: Any) -> Any:
    if value is None or (isinstance(value, str) and value in names):
        return value
    checked = partial(_checked, f"Each term of option `{name}`", term)
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        value = [checked(entry) for entry in value]
    elif not callable(value):
        forms = [*map(repr, names), term.expected, "a list of such numbers", "or a function of k"]
        value = _checked(f"Option `{name}`", term._replace(expected=", ".join(forms)), value)
    return ParameterSequence(name, value, checked)


@dataclass(frozen=True)
class Settings:
    """The options of every method."""

    tol: float | None = option(None, POSITIVE)
    maxiter: int | None = option(None, integer(0))
    maxfev: int | None = option(None, integer(1))
    time_limit: float | None = option(None, NONNEGATIVE)
    disp: bool = option(False, FLAG)
    return_all: bool = option(False, FLAG)
    rng: Any = option(0, _SEED)
    starts: int = option(1, integer(1))
    workers: int = option(1, _WORKERS)
    local: bool = option(False, FLAG)
    trace: bool = option(True, FLAG)
    x_scale: Any = option(None, _LENGTHS)
    published: bool = option(False, FLAG)
    certify: bool = option(False, FLAG)


@dataclass(frozen=True)
class NoOptions:
    """For a method that has only the common options."""


def refuse_changed(options: Any, names: Iterable[str], where: str) -> None:
    """For options that have no meaning `where`."""
    defaults = type(options)()
    for name in names:
        if getattr(options, name) != getattr(defaults, name):
            raise ValueError(f"Option `{name}` cannot be used {where}; drop it.")


@dataclass(frozen=True)
class ParameterSequence:
    """`given` is a number, a list or a function of k. `checked` refuses a term that is wrong."""

    name: str
    given: Any
    checked: Callable[[Any], float]

    def __call__(self, k: int) -> float:
        if callable(self.given):
            return self.checked(self.given(k))
        if not isinstance(self.given, list):
            return self.given
        if k >= len(self.given):
            raise Halt(Status.ITERATION_LIMIT, f"Option `{self.name}` has only {k} terms.")
        return self.given[k]
