"""Declaring and checking options. Each method has a frozen dataclass of `option` fields."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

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


def fixes_units(options: Any) -> str | None:
    """The name of a given option whose meaning would change if the variables were rescaled."""
    for item in fields(options):
        value = getattr(options, item.name)
        if item.metadata["has_unit"] and value is not item.default and not isinstance(value, str):
            return item.name
    return None


def option_names(kind: Any) -> list[str]:
    return [item.name for item in fields(kind)]


def read_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Build `kind` from those entries of `given` that it declares."""
    values = {}
    for item in fields(kind):  # type: ignore[arg-type]
        value = given.get(item.name)
        if value is None:
            continue
        rule = item.metadata["rule"]
        if not rule.holds(value):
            raise ValueError(f"Option `{item.name}` must be {rule.expected}, got {value!r}.")
        values[item.name] = rule.convert(value)
    return kind(**values)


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


@dataclass(frozen=True)
class NoOptions:
    """For a method that has only the common options."""


def refuse_changed(options: Any, names: Iterable[str], where: str) -> None:
    """For options that have no meaning `where`."""
    defaults = type(options)()
    for name in names:
        if getattr(options, name) != getattr(defaults, name):
            raise ValueError(f"Option `{name}` cannot be used {where}; drop it.")
