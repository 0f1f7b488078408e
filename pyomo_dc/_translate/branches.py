"""Recognises the conditionals that spell a maximum or a minimum."""

from pyomo_dc._translate.affine import Affine, combination, difference, ratio
from pyomo_dc._translate.builder import TapeBuilder
from scipy_dc._graph.tape import Op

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
    if slope is None:
        return None
    return builder.maximum([chosen, other]) if slope > 0 else builder.minimum([chosen, other])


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
