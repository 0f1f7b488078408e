"""Whether a point meets the constraints, and the search for one that does."""

import numpy as np

from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.kkt import FEASIBLE, ROUNDING
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt
from scipy_dc._subproblems.least_squares import least_squares
from scipy_dc._typing import Array, Matrix

_PASSES = 4  # of restoration, each with the rows weighted anew


def is_feasible(problem: Problem, x: Array, rounding: float = ROUNDING) -> bool:
    """Each row must hold to `FEASIBLE`, both as the user stated it and in its own unit.

    The `rounding` in its own terms is allowed for. A large entry of x excuses no other row.
    """
    (lower, upper), rows = problem.box, ConstraintRows(problem)
    outside = np.maximum(lower - x, x - upper)
    if problem.region is not None:
        try:
            outside = np.maximum(outside, np.abs(problem.region.project(x) - x))
        except Halt:  # the set's own projection failed
            return False
    magnitudes = np.abs(x + problem.origin)
    if not (outside <= FEASIBLE / np.maximum(problem.scale, 1) + ROUNDING * magnitudes.max()).all():
        return False
    excess = rows.excess(values := rows.values(x))
    if (excess * problem.row_scale > problem.most_violation).any():
        return False
    if (excess * np.maximum(problem.row_scale, 1.0) <= FEASIBLE).all():
        return True
    if np.isinf(excess).any():
        return False
    slopes = abs(rows.jacobian(x))
    unit = np.minimum(np.maximum(slopes @ problem.sizes(x), 1.0), 1 / problem.row_scale)
    return bool((excess <= FEASIBLE * unit + rounding * (slopes @ magnitudes + abs(values))).all())


def feasible_near(problem: Problem, x: Array) -> Array | None:
    """A feasible point about as near to x as there is one, if one is found."""
    try:
        x = problem.project(x)
    except Halt as halt:
        if halt.status in LIMITS:
            raise
        return None
    x = x if is_feasible(problem, x) else restore(problem, x)[0]
    return x if is_feasible(problem, x) else None


def restore(problem: Problem, x: Array) -> tuple[Array, bool]:
    """Lower the violation from x. Also tells whether it has ended at a minimum of it."""
    is_minimal = False
    for _ in range(_PASSES):
        x, share, is_minimal = _lower_violation(problem, x)
        if is_feasible(problem, x) or (is_minimal and share > 0.5):
            break
    return x, is_minimal and share > 0.5


def row_weights(problem: Problem, x: Array) -> Array:
    """With these a row changes by at most 1 over a unit. Zero where a row is not finite."""
    rows = ConstraintRows(problem)
    units = np.maximum(abs(rows.jacobian(x)) @ problem.sizes(x), rows.excess(rows.values(x)))
    return 1 / np.where(units > 0, units, 1.0)


def _lower_violation(problem: Problem, start: Array) -> tuple[Array, float, bool]:
    """The point, the share of the squared violation that is left, and whether that is the least."""
    rows, (lower, upper), sizes = ConstraintRows(problem), problem.box, problem.sizes(start)
    free, start = np.flatnonzero(lower < upper), np.clip(start, lower, upper)
    weights = row_weights(problem, start)
    if len(free) == 0 or not (weights > 0).all():
        return start, 1.0, len(free) == 0
    must_project = problem.region is not None or problem.keep_feasible

    def point(y: Array) -> Array:
        x = start.copy()
        x[free] = np.clip(start[free] + sizes[free] * y, lower[free], upper[free])
        return problem.project(x) if must_project else x

    def residuals(y: Array) -> Array:
        problem.ledger.check_time()
        return weights * rows.residuals(point(y))

    def jacobian(y: Array, values: Array) -> Matrix:
        factors = weights * ((values != 0) | (rows.lower == rows.upper))
        matrix = rows.jacobian(point(y))[:, free]
        matrix.data *= factors.repeat(np.diff(matrix.indptr)) * sizes[free][matrix.indices]
        return matrix

    low, high = (((side - start) / sizes)[free] for side in (lower, upper))
    y, share, is_least = least_squares(residuals, jacobian, low, high)
    return point(y), share, is_least
