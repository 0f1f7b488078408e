"""COBYQA, whose models rest on points too far apart for noise in the values to spoil them.

T. M. Ragonneau, "Model-based derivative-free optimization methods and software".
"""

import math
import warnings
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_dc._core.algorithm import Algorithm, Feature, Iterate, Outcome, Run
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status

_FIRST_RADIUS = 0.5  # units
_NEVER = 10**9  # as a limit, it leaves the decision to the driver


def _run(problem: Problem, options: NoOptions) -> Run:
    yield from ()  # it calls back, so its iterates go to `Ledger.observe`
    polyhedron, nonlinear = problem.polyhedron, problem.nonlinear
    constraints: list[Any] = []
    if polyhedron is not None and polyhedron.A is not None:
        sides = polyhedron.row_lower, polyhedron.row_upper
        constraints.append(LinearConstraint(polyhedron.A.toarray(), *sides))
    if nonlinear is not None:
        constraints.append(NonlinearConstraint(nonlinear.values, nonlinear.lower, nonlinear.upper))
    best = Iterate(problem.x0, math.inf)

    def observe(intermediate_result: Any) -> None:
        nonlocal best
        x, fun = intermediate_result.x, float(intermediate_result.fun)
        if not np.array_equal(x, best.x) or fun != best.fun:
            best = Iterate(x.copy(), fun, violation=problem.violation(x))
            problem.ledger.observe(best)

    # Over a shorter step, curvature changes f by less than the noise does.
    unit = float(problem.sizes(problem.x0).min())
    radii = {"initial_tr_radius": _FIRST_RADIUS * unit}
    radii["final_tr_radius"] = _FIRST_RADIUS * unit * math.sqrt(problem.ledger.precision)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        minimize(
            problem.value,
            problem.x0,
            method="COBYQA",
            bounds=Bounds(*problem.box),
            constraints=constraints,
            callback=observe,
            options={**radii, "maxfev": _NEVER, "maxiter": _NEVER},
        )
    return Outcome(Status.CONVERGED, best, "critical")


_ACCEPTS = frozenset({Feature.BOUNDS, Feature.LINEAR, Feature.NONLINEAR, Feature.CONCAVE_PART})
COBYQA = Algorithm("cobyqa", _run, "", _ACCEPTS, needs="smooth")
