"""Comparisons of traced values. Only where they join pieces without a jump they need no guard."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._graph.tracing import piecewise
from scipy_dc._graph.tracing.formulas import Formula
from scipy_dc._graph.tracing.piecewise import Comparison, Mask
from scipy_dc._graph.tracing.recorder import Guarding, Recorder, Unsupported
from scipy_dc._graph.tracing.stand_in import (
    BRANCH,
    OperandKind,
    StandIn,
    Untraced,
    formula_of,
    recorder_in,
    without_rule,
)
from scipy_dc._graph.tracing.traced import Traced, operand

_TRUTH = (True, False)
_ARITHMETIC = (np.add, np.subtract, np.multiply, np.divide, np.negative)
_LOGIC: dict[Any, Any] = {
    **dict.fromkeys([np.logical_and, np.bitwise_and], all),
    **dict.fromkeys([np.logical_or, np.bitwise_or], any),
    **dict.fromkeys([np.logical_not, np.invert], lambda truths: not any(truths)),
}


class Condition(StandIn):
    """An array that has one of two constant `values`, as the mask holds or not."""

    is_step = True

    def __init__(
        self, recorder: Recorder, mask: Mask, truth: Formula, values: tuple[Any, ...] = _TRUTH
    ) -> None:
        self.recorder, self.mask, self.truth, self.values = recorder, mask, truth, values

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.mask.shape, *map(np.shape, self.values))

    def formula(self) -> Formula:
        return Formula(np.where, (self.truth, *self.values))

    def astype(self, dtype: Any) -> "Condition":
        values = tuple(np.asarray(value).astype(dtype) for value in self.values)
        return Condition(self.recorder, self.mask, self.truth, values)

    def attribute(self, name: str) -> Any:
        if self.recorder.guarding is not Guarding.JUMPS:
            return Untraced.of(self.recorder, BRANCH, getattr, (self, name))
        return getattr(self.decided(), name)

    def __getitem__(self, key: Any) -> Any:
        return without_rule(self.recorder, BRANCH, operator.getitem, (self, key), {})

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))

    def overwritten(self, value: Any) -> Any:
        return value


def compare(larger: Any, smaller: Any, is_strict: bool) -> Any:
    """The sides are kept as they are now, whatever is written to them later."""
    sides = [operand(side) for side in (larger, smaller)]
    if (recorder := recorder_in(sides)) is None:
        return np.greater(*sides) if is_strict else np.greater_equal(*sides)
    larger, smaller = (s.snapshot() if isinstance(s, Traced) else np.array(s) for s in sides)
    comparison = Comparison(larger, smaller, is_strict)
    test = np.greater if is_strict else np.greater_equal
    formula = Formula(test, (formula_of(larger), formula_of(smaller)))
    return Condition(recorder, Mask((comparison,), lambda truth: truth(comparison)), formula)


def _mask(condition: Any) -> Any:
    if isinstance(condition, Condition) and condition.values is _TRUTH:
        return condition.mask
    if recorder_in(condition):
        raise Unsupported(BRANCH)
    return np.asarray(condition, bool)


def where(condition: Any, a: Any, b: Any) -> Any:
    return select([condition], [a], b)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    recorder = recorder_in([condlist, choicelist, default])
    assert recorder is not None
    return piecewise.select(recorder, list(map(_mask, condlist)), [*choicelist, default])


def by_pieces(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    """`np.piecewise`, in which the last condition wins. Each function gets the whole of x."""
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    if recorder_in(x) is None and np.asarray(x).dtype != float:
        raise Unsupported("`piecewise` rounds its values to the type of its first argument")
    pieces = [f(x, *args, **kwargs) if _is_function(f) else f for f in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0.0
    return select(conditions[::-1], pieces[::-1], default + np.zeros(np.shape(x)))


def _is_function(piece: Any) -> bool:
    return callable(piece) and not isinstance(piece, StandIn)


def _joined(logic: Callable[..., bool], masks: list[Mask], truth: Callable[..., bool]) -> bool:
    return logic(mask.holds(truth) for mask in masks)


def _apply(recorder: Recorder, function: Any, args: tuple, kwargs: dict) -> Any:
    if rule := {np.where: where, np.select: select, np.piecewise: by_pieces}.get(function):
        return rule(*args, **kwargs)
    conditions = [value for value in args if isinstance(value, Condition)]
    if function is np.multiply and all(getattr(a, "values", None) is _TRUTH for a in args):
        function = np.logical_and
    if function in _LOGIC and len(conditions) == len(args) and not kwargs:
        masks = list(map(_mask, conditions))
        comparisons = tuple(each for mask in masks for each in mask.comparisons)
        mask = Mask(comparisons, partial(_joined, _LOGIC[function], masks))
        return Condition(recorder, mask, Formula(function, tuple(c.truth for c in conditions)))
    if function not in _ARITHMETIC or len(conditions) != 1 or kwargs:
        raise Unsupported(BRANCH)
    (own,) = conditions
    values = tuple(function(*(value if a is own else a for a in args)) for value in own.values)
    if recorder_in(values):
        return piecewise.select(recorder, [own.mask], list(values))
    return Condition(recorder, own.mask, own.truth, values)


CONDITIONS = OperandKind(lambda value: isinstance(value, Condition), _apply)
