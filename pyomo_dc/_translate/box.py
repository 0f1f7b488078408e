"""The box that the linear constraints imply, and a starting point inside it."""

import numpy as np

from pyomo_dc._translate.model import Translation
from scipy_dc._frontend.modelling import Array, Indices

_ROUNDS = 8
_INSET = 0.01
_REACH = 1e3  # Bounds further out than this multiple of a variable's size stand for infinity.


def tightened_bounds(translation: Translation) -> tuple[Array, Array]:
    """Propagate the variables' bounds through the linear constraints.

    Nonlinear constraints are left out on purpose: iterates may violate them, and a split must
    hold wherever it is evaluated.
    """
    declared = lower, upper = translation.variables.lower, translation.variables.upper
    matrix, rows = translation.matrix, translation.linear
    if not matrix.nnz:
        return declared
    row = matrix.tocoo(copy=False).row
    column, weight = matrix.indices, matrix.data
    positive = weight > 0
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            least = weight * np.where(positive, lower[column], upper[column])
            most = weight * np.where(positive, upper[column], lower[column])
            from_upper = (rows.upper[row] - _least_of_others(least, row)) / weight
            from_lower = (rows.lower[row] + _least_of_others(-most, row)) / weight
        new_lower, new_upper = lower.copy(), upper.copy()
        np.fmax.at(new_lower, column, np.where(positive, from_lower, from_upper))
        np.fmin.at(new_upper, column, np.where(positive, from_upper, from_lower))
        if (new_lower > new_upper).any():
            break  # Infeasible, or crossed by rounding: the solver decides which.
        if np.array_equal(new_lower, lower) and np.array_equal(new_upper, upper):
            break
        lower, upper = new_lower, new_upper
    return lower, upper


def _least_of_others(least: Array, row: Indices) -> Array:
    """For each entry, bound from below the sum of the other entries of its row."""
    unbounded = np.isinf(least)
    finite = np.where(unbounded, 0.0, least)
    others = np.bincount(row, finite)[row] - finite
    # Taking a huge entry out of the total again may have lost the small ones.
    has_others = np.bincount(row, finite != 0)[row] > (finite != 0)
    rounding = 4 * np.finfo(float).eps * np.bincount(row, np.abs(finite))[row] * has_others
    return np.where(np.bincount(row, unbounded)[row] > unbounded, -np.inf, others - rounding)


def starting_point(
    translation: Translation, lower: Array, upper: Array, prefers_zero: bool = False
) -> Array:
    """Take the variables' values, and for those without one the middle of the box.

    If the functions explode there, as exp does in a wide box, a point near zero is taken, which is
    Ipopt's choice. Both are off the bounds, where logarithms and quotients tend to be singular.
    """
    variables = translation.variables.components
    values = [variable.value for variable in variables]
    missing = np.array([number is None for number in values], dtype=bool)
    start = np.array([0.0 if number is None else number for number in values], dtype=float)
    if not np.isfinite(start).all():
        culprit = variables[int(np.argmin(np.isfinite(start)))]
        raise ValueError(
            f"Variable '{culprit.name}' starts at {culprit.value}. Give it a finite value, or None."
        )
    if not missing.any():
        return start
    nearest = np.clip(0.0, lower, upper)
    size = np.maximum(1.0, np.abs(nearest))
    inset = _INSET * np.minimum(upper - lower, size)
    modest = np.where(missing, np.clip(nearest, lower + inset, upper - inset), start)
    reach = size * np.where(np.isfinite(upper - lower), _REACH, 2.0)
    middle = (np.maximum(lower, nearest - reach) + np.minimum(upper, nearest + reach)) / 2
    middle = np.where(missing, middle, start)
    graph = translation.graph()
    at_middle, at_modest = (np.abs(graph.values(x)).max() for x in (middle, modest))
    explodes = np.isfinite(at_modest) and not at_middle <= _REACH**2 * max(1.0, at_modest)
    return modest if explodes or (prefers_zero and np.isfinite(at_modest)) else middle
