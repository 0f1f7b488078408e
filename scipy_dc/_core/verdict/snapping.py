"""Puts variables exactly on the kinks and bounds that a method has only come near."""

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem

# Units: about what a bundle, a barrier and an active set leave. Each is tried if the last fails.
_REACHES = (1e-5, 1e-7, 1e-10)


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
