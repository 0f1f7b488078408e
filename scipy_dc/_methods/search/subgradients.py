"""Tries the other subgradients of h, for the methods that use only one at each point."""

from contextlib import suppress

import numpy as np

from scipy_dc._core.line_search import Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.rounding import Rounding
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import nearby, size_of
from scipy_dc._typing import Array

# In sizes of x. The second is for a slow method that has stopped just short of the kink.
_DISTANCES = (1e-7, 1e-5)
_JUMP = 100  # times the change in a subgradient that curvature would explain
_SHRINK, _SHORTEST = 0.25, 1e-8  # of the search, whose first trial moves x by about its size


def escape_kink(problem: Problem, x: Array, fun: float) -> Step | None:
    """Look for descent with the subgradients of h at nearby points.

    At a kink of h, the subgradient that the oracle picks can match the gradient of g although
    others give descent. Call it before reporting success, and go on from the point it returns.
    """
    if not problem.has_h:
        return None
    size = size_of(x)
    subgradient = problem.subgrad_h(x)
    for distance in _DISTANCES:
        direction = problem.rng.standard_normal(problem.n)
        for sign in (1.0, -1.0):
            probe = nearby(problem, x, sign * direction, distance * size)
            with suppress(NotFinite):
                other = problem.subgrad_h(probe)
                jump = float(np.abs(other - subgradient).max())
                if jump <= _JUMP * distance * float(np.abs(other).max()):
                    continue
                if step := _descend(problem, x, fun, problem.grad_g(probe) - other, size / jump):
                    return step
    return None


def _descend(problem: Problem, x: Array, fun: float, gradient: Array, trial: float) -> Step | None:
    def path(length: float) -> Array:
        target = x - length * gradient
        if problem.penalty is not None and length > 0:
            target = problem.penalty.prox(target, length)
        return nearby(problem, x, target - x, 1.0) if problem.feasible_set else target

    ceiling = Rounding(problem, x).clearly_below(fun)
    return backtrack(problem.total, path, lambda *_: ceiling, trial, _SHRINK, _SHORTEST * trial)
