"""Rewrites a conditional whose branches are proved to meet, with kinks in place of its test."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pyomo_dc._translate.affine import Affine, combination, constant, difference, ratio, scaled
from pyomo_dc._translate.builder import TapeBuilder
from scipy_dc._frontend.modelling import Op

# The branches and the condition are computed apart, so they agree only up to rounding.
_ROUNDING = 1e-12


def continuous_choice(
    builder: TapeBuilder, margin: Affine, chosen: Affine, other: Affine
) -> Affine | None:
    """Rewrite "`chosen` if `margin` > 0, else `other`", or return None if it may jump."""
    gain = difference(chosen, other)
    if gain == ((), 0.0):
        return chosen
    slope = ratio(gain, margin, _ROUNDING) or _clipped_slope(builder, gain, margin)
    if slope is not None:
        return builder.maximum([chosen, other]) if slope > 0 else builder.minimum([chosen, other])
    # A branch may have no value at the joint, or be nested too deeply to be rewritten.
    with suppress(ArithmeticError, ValueError, RecursionError):
        for pivot, _ in margin[0]:
            if (form := _by_clipping(builder, margin, pivot, chosen, other)) is not None:
                return form
        return _by_inner_test(builder, margin, chosen, other)
    return None


def _by_clipping(
    builder: TapeBuilder, margin: Affine, pivot: int, chosen: Affine, other: Affine
) -> Affine | None:
    """Each branch sees the tested sum clipped to its own side, and so stays in its domain.

    The one on the far side from zero adds its change from the joint, which is exactly zero until
    that is passed.
    """
    tested, joint = (margin[0], 0.0), -margin[1]
    at: Callable[[Affine], Callable[[Affine], Affine]] = partial(
        _Substitution, builder, tested, pivot
    )
    ends = list(map(at(constant(joint)), (chosen, other)))
    nearby = map(at(constant(joint * (1 + _ROUNDING))), (chosen, other))
    allowed = _ROUNDING * sum(abs(form[1]) for form in (*ends, chosen, other))
    with suppress(ValueError):
        allowed += sum(abs(near[1] - end[1]) for near, end in zip(nearby, ends, strict=True))
    pairs, jump = _beyond_rounding(*ends)
    if pairs or not abs(jump) <= allowed:
        return None
    sign, inner, outer = (1.0, other, chosen) if joint >= 0 else (-1.0, chosen, other)
    within = (builder.minimum if sign > 0 else builder.maximum)([tested, constant(joint)])
    excess = builder.maximum([scaled(margin, sign), constant(0.0)])
    beyond = combination([(1.0, constant(joint)), (sign, excess)])
    change = difference(at(beyond)(outer), ends[sign < 0])
    return combination([(1.0, at(within)(inner)), (1.0, change)])


def _by_inner_test(
    builder: TapeBuilder, margin: Affine, chosen: Affine, other: Affine
) -> Affine | None:
    """A test of ``abs(u)``, a power, `exp` or `log` against a number is one or two tests of u."""
    (column, weight), *others = margin[0]
    if others or (operation := builder.operation_at(column)) is None:
        return None
    (op, exponent, (u, *_)), level = operation, -margin[1] / weight
    above, below = (chosen, other) if weight > 0 else (other, chosen)
    if op == Op.POWER and exponent > 0:
        level = math.pow(level, 1 / exponent)
    elif op in (Op.EXP, Op.LOG):
        level = (math.log if op == Op.EXP else math.exp)(level)
    elif op != Op.ABS or level < 0:
        return None
    inside: Affine | None = below
    if op == Op.ABS or (op == Op.POWER and exponent % 2 == 0):
        inside = continuous_choice(builder, difference(u, constant(-level)), below, above)
    return inside and continuous_choice(builder, difference(u, constant(level)), above, inside)


def _beyond_rounding(left: Affine, right: Affine) -> Affine:
    sizes = dict(left[0])
    pairs, offset = difference(left, right)
    return tuple(p for p in pairs if abs(p[1]) > _ROUNDING * abs(sizes.get(p[0], 0.0))), offset


class _Substitution:
    """Puts `value` for the sum `tested`, by solving that for its term `pivot`."""

    def __init__(self, builder: TapeBuilder, tested: Affine, pivot: int, value: Affine) -> None:
        self._builder, self._tested, self._pivot, self._value = builder, tested, pivot, value
        self._known: dict[int, Affine] = {
            column: (((column, 1.0),), 0.0) for column, _ in tested[0]
        }
        self._weight = dict(tested[0])[pivot]

    def __call__(self, form: Affine) -> Affine:
        factor = dict(form[0]).get(self._pivot, 0.0) / self._weight
        pairs, offset = _beyond_rounding(form, scaled(self._tested, factor))
        terms = [(weight, self._column(column)) for column, weight in pairs]
        return combination([(1.0, constant(offset)), (factor, self._value), *terms])

    def _column(self, column: int) -> Affine:
        if (form := self._known.get(column)) is None:
            form = ((column, 1.0),), 0.0
            if (operation := self._builder.operation_at(column)) is not None:
                op, parameter, rows = operation
                if (changed := tuple(map(self, rows))) != rows:
                    form = self._builder.apply(op, changed, parameter)
            self._known[column] = form
        return form


def _clipped_slope(builder: TapeBuilder, gain: Affine, margin: Affine) -> float | None:
    """Return k if `gain` is ``k * margin`` cut off away from zero, as in a nested clip."""
    for column, weight in gain[0]:
        operation = builder.operation_at(column)
        if operation is None or operation[0] != Op.MAX or len(operation[2]) != 2:
            continue
        rest = difference(gain, (((column, weight),), 0.0))
        cutoff, piece = sorted(combination([(weight, row), (1.0, rest)]) for row in operation[2])
        if not cutoff[0] and weight * cutoff[1] < 0:
            return ratio(piece, margin, _ROUNDING)
    return None
