"""Multipliers of bounds and linear constraints, for a solution that came without any."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import lsmr

from scipy_dc._core.algorithm import Iterate, Multipliers
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt
from scipy_dc._core.verdict.stationarity import Examination
from scipy_dc._core.verdict.surroundings import ACTIVE
from scipy_dc._typing import Array

_BALANCED = 1e-6  # of the terms that cancel, which may be left of a slope
_EXACT = 1e-14


def multipliers_at(problem: Problem, point: Iterate) -> Multipliers | None:
    """From the method's own slope if that can be balanced; at a kink, from slopes nearby."""
    if problem.region is not None or problem.penalty is not None:
        return None
    if point.jac is not None and (found := _balancing(problem, point.x, point.jac)):
        return found
    with suppress(Halt):  # a limit takes nothing from the solution
        return Examination(problem, point, None).multipliers()
    return None


def _balancing(problem: Problem, x: Array, slope: Array) -> Multipliers | None:
    rows, sizes, (lower, upper) = ConstraintRows(problem), problem.sizes(x), problem.box
    if not len(rows):
        is_held = np.where(slope > 0, x - lower, upper - x) <= ACTIVE * sizes
        return Multipliers(slope * is_held, np.empty(0), np.empty(0))
    jacobian, values = rows.jacobian(x), rows.values(x)
    reach = ACTIVE * np.append(sizes, abs(jacobian) @ sizes)
    at_lower = np.append(x - lower, values - rows.lower) <= reach
    at_upper = np.append(upper - x, rows.upper - values) <= reach
    is_free, is_held = np.split(at_lower | at_upper, [problem.n])
    is_free, weights = ~is_free, np.zeros(len(rows))
    if is_free.any() and is_held.any():
        matrix = jacobian[np.flatnonzero(is_held)][:, np.flatnonzero(is_free)]
        weights[is_held] = lsmr(matrix.T, slope[is_free], atol=_EXACT, btol=_EXACT)[0]
    forces = np.append(slope - weights @ jacobian, weights)
    allowed = np.clip(forces, np.where(at_upper, -np.inf, 0), np.where(at_lower, np.inf, 0))
    bounds, weights = np.split(allowed, [problem.n])
    residual = slope - bounds - weights @ jacobian
    if not np.abs(residual * sizes).max() <= _BALANCED * np.abs(slope * sizes).max():
        return None
    return Multipliers(bounds, *np.split(weights, [rows.n_nonlinear])[::-1])
