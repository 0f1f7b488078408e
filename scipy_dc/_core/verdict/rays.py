"""The evidence for "unbounded": a feasible ray on which f falls until rounding hides it."""

import math
from contextlib import suppress

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.feasibility import feasible_near, is_feasible
from scipy_dc._core.kkt import ROUNDING
from scipy_dc._core.neighbourhood import least_rounding
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._typing import Array

ALONG_A_RAY = "It falls along a feasible ray, as far as rounding lets that be seen."
_ENDLESS = 60  # decades of units; no model has its minimum so far out, and fifth powers are finite
ENDLESS = 10.0**_ENDLESS
_DECADES = 6  # of distance in a row, over which the fall must not fade
_FAR_OUT = 3  # decades of units. Within a few units, every smooth function falls in proportion.
# The factor by which the fall grows from one decade to the next: in proportion, and as a logarithm.
_PROPORTIONAL, _STEADY = 5.0, 0.9
# Rounding in f explains a change that is up to 300 times as large, since the data were rounded too:
# the null space of a covariance matrix has such a curvature, of either sign.
_HIDDEN = 1 / 300
_SHORT_OF = 0.9  # of the way: the rounding of a large x shows there too, but not that at a cusp
_LOST = 10 * ROUNDING  # of the terms of a row
# Of the rounding, which often gives the same value again: as a rule, and where it alone decides.
_SAMPLES, _DECISIVE = 2, 10


def rounding_at(problem: Problem, x: Array, fun: float, samples: int = _SAMPLES) -> float:
    """By how much f changes within the rounding of x. It shows cancellation, and noise."""
    grain = 4 * problem.ledger.eps * np.maximum(np.abs(x + problem.origin), np.abs(x))
    changes = [0.0, least_rounding(problem, x, fun)]
    for _ in range(samples if grain.any() else 0):
        nudged = np.clip(x + grain * problem.rng.uniform(-1, 1, problem.n), *problem.box)
        changes.append(abs(problem.total(nudged) - fun))
    return max(filter(math.isfinite, changes))


def doubt_at(problem: Problem, point: Iterate, samples: int = _DECISIVE) -> float:
    """The fall to this point that rounding could feign."""
    return rounding_at(problem, point.x, point.fun, samples) / _HIDDEN


def is_ray(
    problem: Problem,
    start: Array,
    far: Iterate,
    beyond: Iterate | None = None,
    ceiling: float = math.inf,
) -> bool:
    """Whether f falls without end on the way from `start` through `far`.

    `beyond` is a later point of the same valley at which the fall seemed to end, if there is one.
    Rounding may hide the fall only below the `ceiling`.
    """
    anchor = feasible_near(problem, start)
    if anchor is None or not (way := _unaided(problem, far.x, far.x - anchor)).any():
        return False
    reach = math.log10(np.abs(way / problem.sizes(anchor)).max())
    last, fall, steady, proportional = Iterate(anchor, problem.total(anchor)), math.inf, 0, 0
    for decade in range(min(-_DECADES - 1, -int(reach)), max(int(_ENDLESS - reach), 1)):
        x = np.clip(anchor + 10.0**decade * way, *problem.box)
        ahead = beyond if beyond and decade == 1 else Iterate(x, _value(problem, x))
        before, fall = fall, last.fun - ahead.fun
        is_steady = math.inf > fall >= _STEADY * before > 0 and fall > doubt_at(
            problem, ahead, _SAMPLES
        )
        is_proportional = is_steady and fall >= _PROPORTIONAL * before
        was_long = proportional >= _DECADES and reach + decade > _FAR_OUT
        if was_long and not is_proportional and last.fun < ceiling:
            seen = ahead if math.isfinite(fall) else last
            shortfall = abs(10 * before - fall) if math.isfinite(fall) else before
            x = anchor + _SHORT_OF * (seen.x - anchor)
            if rounding_at(problem, x, problem.total(x), _DECISIVE) >= _HIDDEN * shortfall:
                return True
        steady, proportional = (steady + 1) * is_steady, (proportional + 1) * is_proportional
        if decade > 0 and (ahead is beyond or not steady):
            return False
        last = ahead
    return steady >= _DECADES


def _unaided(problem: Problem, x: Array, way: Array) -> Array:
    """Without the moves that a row allows only because the rounding in larger terms hides them."""
    jacobian = ConstraintRows(problem).jacobian(x)
    rounding = _LOST * (abs(jacobian) @ np.abs(way))
    rounding *= np.abs(jacobian @ way) <= rounding
    entries = jacobian.tocoo()
    is_lost = (entries.data != 0) & (
        np.abs(entries.data * way[entries.col]) < rounding[entries.row]
    )
    return np.where(np.bincount(entries.col, is_lost, len(way)), 0.0, way)


def _value(problem: Problem, x: Array) -> float:
    return problem.total(x) if is_feasible(problem, x) else math.inf


def is_plunge(problem: Problem, start: Array, point: Iterate) -> bool:
    """Whether a huge fall counts as endless. It does not if it goes on to a bound, and ends."""
    if not -point.fun > doubt_at(problem, point):
        return False
    with suppress(NotFinite):
        slope, end = problem.slope(point.x), point.x.copy()
        steepest = np.abs(slope * (point.x - start)).argmax()
        end[steepest] = problem.box[bool(slope[steepest] < 0)][steepest]
        return not (np.isfinite(end).all() and problem.total(problem.project(end)) <= point.fun)
    return True
