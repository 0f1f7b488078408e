"""Sparse nonlinear least squares within bounds, by the method of Levenberg and Marquardt.

SciPy's solves sparse steps by LSMR, which gets nowhere on an ill-conditioned flowsheet. A bound
damps its variable as in Coleman and Li, "An Interior Trust Region Approach for Nonlinear
Minimization Subject to Bounds".
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from scipy_dc._subproblems.symmetric import symmetric_lu
from scipy_dc._typing import Array, Matrix

_EVALUATIONS = 200
# The sum is least once so many steps together gain less than this share of it. That many undo any
# needless damping.
_STEPS, _SETTLED = 10, 1e-3
_EPS = float(np.finfo(float).eps)
_ON_BOUND = 1e-30  # a distance, in place of zero


def least_squares(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array, Array], Matrix],
    low: Array,
    high: Array,
) -> tuple[Array, float, bool]:
    """From zero, in variables and residuals whose unit is 1. `jacobian` gets the residuals too.

    Returns the point, the share of the sum of squares that is left, and whether that is the least.
    """
    y = np.zeros(len(low))
    first = total = float((values := residuals(y)) @ values)
    damping, growth, totals, matrix = first**0.5, 2.0, [first], jacobian(y, values)
    for _ in range(_EVALUATIONS):
        if not total > 0:
            break
        slope = values @ matrix
        room = np.maximum(np.where(slope > 0, y - low, high - y), _ON_BOUND)
        step = damped_step(matrix, values, damping + np.abs(slope) / room)
        if not np.isfinite(trial := np.clip(y + step, low, high)).all():
            break
        if np.abs(trial - y).max() <= _EPS * (1 + np.abs(y).max()):
            return y, total / first, True
        change, found = matrix @ (trial - y), residuals(trial)
        predicted, gain = -float(change @ (2 * values + change)), total - float(found @ found)
        if not (gain > 0 and predicted > 0):
            damping, growth = damping * growth, 2 * growth
            continue
        y, values, total, ratio = trial, found, float(found @ found), gain / predicted
        totals.append(total)
        if len(totals) > _STEPS and totals[-1 - _STEPS] - total < _SETTLED * total:
            return y, total / first, True
        damping, growth = damping * max(0.1, 1 - (2 * min(ratio, 1.0) - 1) ** 3), 2.0
        matrix = jacobian(y, values)
    # At a kink the evaluations can run out on steps that all fail.
    return y, total / (first or 1.0), total == first


def damped_step(matrix: Matrix, values: Array, dampings: Array) -> Array:
    """By the augmented system, since the normal equations would square the condition."""
    count, roots = len(values), dampings**-0.5
    order, data = np.arange(count + len(roots)), matrix.data * roots[matrix.indices]
    rows, columns = order[:count].repeat(np.diff(matrix.indptr)), count + matrix.indices
    places = np.concatenate([order, rows, columns]), np.concatenate([order, columns, rows])
    entries = np.concatenate([np.where(order < count, 1.0, -1.0), data, data])
    if (factors := symmetric_lu(sparse.csc_array((entries, places)))) is None:
        return np.full(len(roots), np.nan)
    return roots * factors.solve(np.append(-values, 0 * roots))[count:]
