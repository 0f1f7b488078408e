"""`rcsn` on gradients alone, which gives way at the first sign of a kink."""

from dataclasses import replace
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Run
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.problem import Problem
from scipy_dc._methods.costs import quasi_newton_cost
from scipy_dc._methods.kinks import until_kink
from scipy_dc._methods.newton import RCSN

_SHORT = 1e-4  # units. The error is that of a step of 1e-8, times the condition number.
_ILL_CONDITIONED = 30  # steps, beyond which a small slope may still be far from the minimum


def _quasi_newton(problem: Problem, options: Any) -> Run:
    problem = problem.derive(differences_forward=True)
    steps = _sharpened(problem, RCSN.run(problem, options))
    outcome = yield from until_kink(problem, steps)
    is_overstated = outcome.stationarity == "directional" and not problem.objective.smooth_g
    return outcome._replace(stationarity="clarke") if is_overstated else outcome


def _sharpened(problem: Problem, steps: Run) -> Run:
    """Forward differences and a loose tolerance save calls, until their errors would matter."""
    last, number = problem.x0, 0
    while True:
        try:
            point = next(steps)
        except StopIteration as stop:
            return stop.value
        yield point
        if problem.is_differenced and np.abs((point.x - last) / problem.sizes(last)).max() < _SHORT:
            problem.differences_forward = False
        if (number := number + 1) == _ILL_CONDITIONED and problem.tol == AT_STALL:
            problem.tol = RCSN.tol
        last = point.x


QUASI_NEWTON = replace(RCSN, run=_quasi_newton, cost=quasi_newton_cost)
# A call may be costly. This tolerance leaves about its square of f to gain.
FRUGAL_QUASI_NEWTON = replace(QUASI_NEWTON, tol=AT_STALL)
