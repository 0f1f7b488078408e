"""The stand-in for a pandas object.

pandas has rules of its own for axes, degrees of freedom and alignment. So each operation is first
made by pandas on random numbers. It is traced only if our NumPy version gives the same ones, and
the result takes its labels from that trial.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._graph.tracing.conditions import Condition
from scipy_dc._graph.tracing.formulas import Formula, mapped
from scipy_dc._graph.tracing.recorder import Recorder, Unsupported
from scipy_dc._graph.tracing.stand_in import (
    OperandKind,
    StandIn,
    Untraced,
    apply,
    callable_of,
    leaves,
    name_of,
    recorder_in,
)
from scipy_dc._graph.tracing.traced import Traced, as_traced

_ALIGNS = "pandas would align operands whose labels differ"


def _largest(a: Any, n: int = 5) -> Any:
    return np.sort(a)[::-1][:n]


def _along_rows(function: Any, **defaults: Any) -> Callable[..., Any]:
    return lambda a, axis=0, **kwargs: function(a, axis=axis, **defaults | kwargs)


_SAME_NAME = "sum mean max min prod median cumsum cumprod"
_METHODS: dict[str, Callable[..., Any]] = {
    **{name: _along_rows(getattr(np, name)) for name in _SAME_NAME.split()},
    "var": _along_rows(np.var, ddof=1),
    "std": _along_rows(np.std, ddof=1),
    "cummax": _along_rows(np.maximum.accumulate),
    "cummin": _along_rows(np.minimum.accumulate),
    "quantile": lambda a, q=0.5, axis=0: np.quantile(a, q, axis),
    "nlargest": _largest,
    "nsmallest": lambda a, n=5: np.sort(a)[:n],
    "clip": lambda a, lower=None, upper=None: np.clip(a, lower, upper),
    "where": lambda a, cond, other: np.where(cond, a, other),
    "mask": lambda a, cond, other: np.where(cond, other, a),
    "astype": lambda a, dtype: a.astype(dtype),
    "copy": np.copy,
    "to_numpy": np.copy,
    "transpose": np.transpose,
    "abs": np.abs,
    "dot": np.dot,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
}
_LABELLED_BY_X = ("nlargest", "nsmallest")


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _labelled(numbers: Any, axes: list[Any]) -> Any:
    pandas = sys.modules["pandas"]
    return (pandas.Series if len(axes) == 1 else pandas.DataFrame)(numbers, *axes)


class Labelled(StandIn):
    """`plain` with the labels `axes`. Whether its parts are views depends on pandas' version."""

    def __init__(self, plain: Any, axes: list[Any], is_shared: bool = False) -> None:
        self.recorder, self._plain, self._axes = plain.recorder, plain, axes
        self._is_shared, self.shape = is_shared, plain.shape
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Any:
        return iter(self._plain if self.ndim == 1 else self._axes[1])

    def __getitem__(self, key: Any) -> Any:
        return self.part(lambda positions: positions[key], key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self.recorder.fail("it assigns to part of a pandas object")

    def part(self, choose: Callable[[Any], Any], key: Any = None) -> Any:
        if not isinstance(self._plain, Traced) or recorder_in(key):
            return Untraced(self.recorder, self.reason, Formula(choose, (self.formula(),)))
        chosen = choose(_labelled(self._plain.index, self._axes))
        part, self._is_shared = self._plain.viewed(np.array(chosen)), True
        return Labelled(part, chosen.axes, is_shared=True) if is_pandas(chosen) else part

    def attribute(self, name: str) -> Any:
        if name in ("iloc", "loc"):
            return _Indexer(self, name)
        if name in ("T", "values"):
            return self.part(lambda positions: getattr(positions, name))
        if name in ("head", "tail"):
            return lambda n=5: self.part(lambda positions: getattr(positions, name)(n))
        if name in _METHODS:
            self._is_shared |= name in ("to_numpy", "transpose")
            return lambda *args, **kwargs: apply(self.recorder, name, (self, *args), kwargs)
        self.recorder.fail(f"pandas' `{name}` is not supported")

    def overwritten(self, value: Any) -> Any:
        if self._is_shared:
            self.recorder.fail("it changes a pandas object that may share its memory with another")
        self._plain = value._plain if isinstance(value, Labelled) else value
        return self

    def __copy__(self) -> Any:
        return self.copy()

    def as_real(self) -> Any:
        self._is_shared = True
        return self._plain

    def formula(self) -> Formula:
        return Formula(_labelled, (self._plain.formula(), self._axes))

    def spoil_if_shared(self, view: Any, reason: str) -> None:
        self._plain.spoil_if_shared(view, reason)

    def at_start(self) -> Any:
        return _labelled(self._plain.at_start(), self._axes)

    def as_objects(self, may_alias: bool) -> np.ndarray:
        if sys._getframe(2).f_globals.get("__name__", "").startswith("pandas"):
            self.recorder.fail("it hands a traced pandas object to a method of a constant one")
        return self._plain.as_objects(may_alias)

    @staticmethod
    def parts_of(value: Any) -> tuple[Any, list[Any]]:
        """Any operand without its labels, and those."""
        if isinstance(value, Labelled):
            return value._plain, value._axes
        return (value.to_numpy(), value.axes) if is_pandas(value) else (value, [])


class _Indexer:
    def __init__(self, owner: Labelled, name: str) -> None:
        self._owner, self._name = owner, name

    def __getitem__(self, key: Any) -> Any:
        return self._owner.part(lambda positions: getattr(positions, self._name)[key], key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._owner[key] = value


def _check_labels(function: Any, values: list[Any]) -> None:
    found = [axes for _, axes in map(Labelled.parts_of, values) if axes]
    if function in (np.matmul, "dot"):
        pairs = [(found[0][-1], found[1][0])] if len(found) == 2 else []
    elif isinstance(function, np.ufunc | str) or function is np.clip:
        fullest = max(found, key=len)
        pairs = [pair for own in found for pair in zip(own[::-1], fullest[::-1], strict=False)]
    else:
        return
    if not all(own.equals(other) for own, other in pairs):
        raise Unsupported(_ALIGNS)


def _on_random_numbers(rng: np.random.Generator, value: Any) -> Any:
    plain, axes = Labelled.parts_of(value)
    if not isinstance(plain, StandIn):
        return value
    numbers = rng.uniform(0.1, 0.9, plain.shape)
    if isinstance(plain, Condition):
        numbers = np.where(numbers < 0.5, *plain.values)
    return _labelled(numbers, axes) if axes else numbers[()]


def _without_labels(value: Any) -> Any:
    return Labelled.parts_of(value)[0]


def _apply(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    """A name stands for the method of the first argument."""
    _check_labels(function, list(leaves((args, *kwargs.values()))))
    is_method = isinstance(function, str)
    ours = _METHODS[function] if is_method else callable_of(function)
    trial, keywords = mapped(partial(_on_random_numbers, np.random.default_rng(0)), (args, kwargs))
    theirs = getattr(type(trial[0]), function) if is_method else _as_operator(ours)
    expected = theirs(*trial, **keywords)
    found = ours(*mapped(_without_labels, trial), **mapped(_without_labels, keywords))
    if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, equal_nan=True):
        raise Unsupported(f"pandas' `{function if is_method else name_of(function)}` differs here")
    result = ours(*mapped(_without_labels, args), **mapped(_without_labels, kwargs))
    if not is_pandas(expected) or isinstance(result, Untraced):
        return result
    axes = expected.axes
    if function in _LABELLED_BY_X:  # labels that equal no others
        axes = [sys.modules["pandas"].Index([object() for _ in expected])]
    return Labelled(result if isinstance(result, StandIn) else as_traced(recorder, result), axes)


def _as_operator(function: Any) -> Any:
    return (lambda a, b: a @ b) if function is np.matmul else function


PANDAS = OperandKind(lambda value: isinstance(value, Labelled) or is_pandas(value), _apply)
