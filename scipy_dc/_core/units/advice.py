"""What one round of probes says about the lengths that they were made with."""

from typing import NamedTuple

import numpy as np

from scipy_dc._core.units.response import REACH, Probe, Response
from scipy_dc._typing import Array, Mask

CONFIRMED = 30.0  # a length that is right within this factor is kept
_RETREAT = 0.01  # the factor after a probe has left the domain
_BENT = 0.01  # the share of a change that is not linear, from which the probe has met a turn
# Shares of f's size:
_FAINT = 1e-2  # a smaller effect does not show that a short length is a unit
_HIDDEN = 1e-3  # how much smaller f's changes are taken to be, since a constant may hide in it
_NOISE = 1e4  # times its rounding: the shape of a smaller effect may be noise


class Advice(NamedTuple):
    """For each group, the range of factors on its lengths that agree with its probe."""

    least: Array
    most: Array
    if_futile: Array  # the factor instead, should f not fall at the shorter length either
    is_by_rows: Mask  # f had no say
    is_waiting: Mask  # it moves only rows whose size is not known yet


class _Shape(NamedTuple):
    """Of each output's change, for each group."""

    effect: Array  # 0 if it is rounding
    bend: Array  # the quadratic part, beside the linear one
    power: Array  # of the length, by which the change grows

    @classmethod
    def of(cls, probes: Probe, response: Response) -> "_Shape":
        half, whole = probes.half, probes.whole
        effect = np.nan_to_num(np.maximum(np.abs(half), np.abs(whole)), posinf=0.0)
        rounding = 100 * response.eps * (np.abs(response.values) + effect)
        linear, quadratic = np.abs(4 * half - whole), np.abs(2 * whole - 4 * half)
        power = np.clip(np.nan_to_num(np.log2(np.abs(whole / half)), nan=1.0), 1.0, 4.0)
        bend = np.where(quadratic > rounding, quadratic / linear, 0.0)
        return cls(effect * (effect > rounding), bend, power)

    def part(self, columns: int | slice) -> "_Shape":
        return _Shape(*(entries[:, columns] for entries in self))

    def factor_to(self, size: Array | float) -> Array:
        """The factor with which a whole unit would change the output by `size`."""
        return np.where(self.effect > 0, REACH * (size / self.effect) ** (1 / self.power), np.nan)


def advise(probes: Probe, response: Response, sizes: Array) -> Advice:
    """`sizes` are those of the outputs, as far as they are known.

    Where f turns within the probe, f decides. Else the rows do, and else f's slope.
    """
    shape = _Shape.of(probes, response)
    own, rows = shape.part(0), shape.part(slice(1, None))
    fall = max(0.0, -float(np.minimum(probes.half[:, 0], probes.whole[:, 0]).min()))
    size = max(sizes[0], fall)
    least, most = _by_rows(rows, sizes[1:])
    is_silent, matching = np.isnan(most), own.factor_to(size)
    most = np.where(matching > CONFIRMED, np.maximum(most, matching), most)

    # A straight f has its turn farther out, unless a bound has sent the probe uphill.
    rises = probes.whole[:, 0] > 0
    uphill, downhill = np.where(matching > 0, matching, 1.0), np.fmax(REACH / own.bend, matching)
    straight = np.where(own.effect > 0, np.where(rises, uphill, downhill), np.inf)
    is_unused = (own.effect == 0) & (response.gradient is not None)
    least = np.where(is_silent, np.where(is_unused, 0.0, straight), least)
    most = np.where(is_silent, straight, most)

    shorter = own.factor_to(max(fall, _HIDDEN * size))
    is_too_long = rises & (shorter < REACH)
    turns = (own.bend > _BENT) & (own.effect > _NOISE * response.eps * size)
    turns |= is_too_long & (probes.overshoots | ((own.bend > 0) & (shorter < REACH / CONFIRMED)))
    at_turn = np.where(is_too_long, shorter, np.maximum(REACH * _FAINT * size / own.effect, 1.0))
    if size == 0:  # only a shorter probe could find a descent, and with it a size
        turns &= is_silent
        at_turn[:] = 0.0 if response.gradient is None or response.gradient.any() else 1.0
    least, most = np.where(turns, np.minimum(at_turn, 1), least), np.where(turns, at_turn, most)

    is_outside = np.isinf(probes.whole[:, 0]) | np.isinf(probes.half[:, 0])
    least, most = (np.where(is_outside, _RETREAT, side) for side in (least, most))
    is_open = ~turns & ~is_outside
    may_be_futile = turns & is_too_long & ~is_outside & (matching > 0)
    if_futile = np.where(may_be_futile, np.minimum(matching / REACH, 1), np.nan)
    return Advice(
        least, most, if_futile, is_open & ~is_silent, is_open & is_silent & rows.effect.any(axis=1)
    )


def _by_rows(rows: _Shape, sizes: Array) -> tuple[Array, Array]:
    """NaN where no row has a say. None objects to a variable that catches up with its others."""
    matching = np.where(sizes > 0, rows.factor_to(sizes), np.nan)
    catching_up = np.where(rows.effect > 0, rows.effect.max(axis=0) / rows.effect, np.nan)
    return (
        np.fmin.reduce(np.fmax(matching, catching_up), axis=1, initial=np.nan),
        np.fmax.reduce(matching, axis=1, initial=np.nan),
    )
