"""Sweeps over a dense quadratic plus weighted norms of groups of variables, on a box.

Group k is ``starts[k]:starts[k + 1]``. Only groups of one have bounds. x and `slope`, the
quadratic's gradient at x, are changed in place.
"""

import math

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._typing import Array, Indices
from scipy_dc._vector_kernels import add_multiple

_SETTLED = 1e-4  # a sweep that gains this share of all before it is the last
_MOST_SWEEPS = 30


@compiled
def _lowest(x: float, slope: float, bend: float, weight: float, low: float, high: float) -> float:
    """The global minimiser along one coordinate, which is infinite if there is none."""
    if bend > 0.0:
        aim = x - slope / bend
        return min(max(math.copysign(max(abs(aim) - weight / bend, 0.0), aim), low), high)
    best, gain = x, 0.0
    for y in (low, min(max(0.0, low), high), high):
        if math.isinf(y):
            change = -math.inf if bend < 0.0 or math.copysign(1.0, y) * slope < -weight else 0.0
        else:
            change = (y - x) * (slope + 0.5 * bend * (y - x)) + weight * (abs(y) - abs(x))
        if change < gain:
            best, gain = y, change
    return best


@compiled
def _move(hessian: Array, slope: Array, x: Array, j: int, y: float) -> float:
    """Returns the change in the quadratic."""
    step = y - x[j]
    change = step * (slope[j] + 0.5 * hessian[j, j] * step)
    x[j] = y
    add_multiple(step, hessian[j], slope)
    return change


@compiled
def descend(
    hessian: Array,
    slope: Array,
    x: Array,
    starts: Indices,
    weights: Array,
    bends: Array,
    lower: Array,
    upper: Array,
) -> float:
    """Returns the gain. `bends` bounds the curvature within each group."""
    total, aims = 0.0, np.empty(len(x))
    for _ in range(_MOST_SWEEPS):
        gain = 0.0
        for k in range(len(weights)):
            first, stop, weight = starts[k], starts[k + 1], weights[k]
            if stop - first == 1:
                old = x[first]
                y = _lowest(old, slope[first], bends[k], weight, lower[first], upper[first])
                if y != old:
                    gain -= _move(hessian, slope, x, first, y) + weight * (abs(y) - abs(old))
                continue
            before = length = 0.0
            for j in range(first, stop):
                aims[j] = x[j] - slope[j] / bends[k]
                before, length = before + x[j] * x[j], length + aims[j] * aims[j]
            length = math.sqrt(length)
            kept = max(length - weight / bends[k], 0.0)
            if kept > 0.0 or before > 0.0:
                gain -= weight * (kept - math.sqrt(before))
                for j in range(first, stop):
                    y = aims[j] * (kept / length) if kept > 0.0 else 0.0
                    gain -= _move(hessian, slope, x, j, y)
        total += gain
        if not gain > _SETTLED * total:
            break
    return total


@compiled
def search(
    hessian: Array,
    slope: Array,
    x: Array,
    starts: Indices,
    weights: Array,
    bends: Array,
    lower: Array,
    upper: Array,
    kicks: Indices,
    least_gain: float,
) -> float:
    """Move the variables in each row of `kicks` to their farther bound, descend, keep a gain."""
    total, trial, trial_slope = 0.0, np.empty(len(x)), np.empty(len(x))
    for row in range(len(kicks)):
        for i in range(len(x)):
            trial[i], trial_slope[i] = x[i], slope[i]
        gain = 0.0
        for j in kicks[row]:
            y = lower[j] if 2.0 * x[j] > lower[j] + upper[j] else upper[j]
            gain -= _move(hessian, trial_slope, trial, j, y)
        gain += descend(hessian, trial_slope, trial, starts, weights, bends, lower, upper)
        if gain > least_gain:
            total += gain
            for i in range(len(x)):
                x[i], slope[i] = trial[i], trial_slope[i]
    return total
