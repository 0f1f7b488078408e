"""Completes a solution: exact zeros, and multipliers if it came without any."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import lsmr

from scipy_dc._core.algorithm import Iterate, Multipliers
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt
from scipy_dc._core.verdict.stationarity import Examination
from scipy_dc._core.verdict.surroundings import ACTIVE
from scipy_dc._typing import Array

# Units: about what a bundle, a barrier and an active set leave. Each is tried if the last fails.
_REACHES = (1e-5, 1e-7, 1e-10)
_BALANCED = 1e-6  # of the terms that cancel, which may be left of a slope
_EXACT = 1e-14


def snapped(problem: Problem, point: Iterate, least_gain: float) -> Iterate:
    """The snapped point, if that is as good. Users look for exact zeros.

    The kinks of a black box are not known, so zero is tried, and its value must be lower.
    """
    graph, x, every = problem.graph, point.x, np.arange(problem.n)
    if problem.region is not None or problem.penalty is not None:
        return point
    variables, places = every, -problem.origin * np.ones(problem.n)
    if graph is not None:
        variables, places = (every[:0], x[:0]) if graph.is_kinkless else graph.kinks_of_variables()
        variables = np.concatenate([variables, every, every])
        places = np.concatenate([places, *problem.box])
    distances = np.abs(places - x[variables]) / problem.sizes(x)[variables]
    problem, count = forgiving(problem), 0
    for reach in _REACHES:
        is_near, y = (distances > 0) & (distances <= reach), x.copy()
        if is_near.sum() in (0, count):
            continue
        count, y[variables[is_near]] = is_near.sum(), places[is_near]
        y, is_slight = y.clip(*problem.box), distances[is_near].max() <= _REACHES[1]
        ceiling = point.fun + least_gain * (graph is not None and is_slight)
        is_met = problem.violation(y) <= max(point.violation, PROJECTED) and is_feasible(problem, y)
        if is_met and (fun := problem.total(y)) < ceiling:
            return point._replace(x=y, fun=fun)
    return point


def multipliers_at(problem: Problem, point: Iterate) -> Multipliers | None:
    """From the method's own slope if that can be balanced; at a kink, from slopes nearby."""
    if problem.region is not None or problem.penalty is not None:
        return None
    if problem.polyhedron is None and problem.nonlinear is None:
        return Multipliers(np.zeros(problem.n), np.empty(0), np.empty(0))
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
