"""A short search for a lower basin, once a stationary point is in hand."""

import itertools

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Iterate
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._core.verdict.feasibility import is_feasible
from scipy_dc._methods.auto.probes import clearly_below
from scipy_dc._typing import Array

_RADII = (1.0, 2.0, 0.5)  # in units of the distance from the start, or of the size of x
_LEAST_ITERATIONS, _MOST_ITERATIONS = 8, 30
_CONSTRAINED_ITERATIONS = 100  # more, since only the end of such a descent is feasible


class Restarts:
    """Descents from random points near the best one. One run has one for each of the radii.

    Where the feasible set has holes, each lower basin is a sign of more, and renews the radii.
    """

    def __init__(self, problem: Problem, algorithm: Algorithm) -> None:
        self._problem, self._algorithm = problem, algorithm
        self._radii = iter(_RADII)

    def find_lower(self, best: Iterate, iterations: int) -> Iterate | None:
        """A clearly lower point. Each descent may take about as long as the one to `best`."""
        problem = self._problem
        distance = max(np.linalg.norm(best.x - problem.x0), np.linalg.norm(best.x))
        goal = clearly_below(problem, best.fun)
        iterations = min(max(iterations, _LEAST_ITERATIONS), _MOST_ITERATIONS)
        for radius in self._radii:
            direction = problem.rng.standard_normal(problem.n)
            direction *= radius * (distance or size_of(best.x)) / np.linalg.norm(direction)
            try:
                lower = self._descend(problem.project(best.x + direction), goal, iterations)
            except Halt as halt:
                if halt.status in (Status.EVALUATION_LIMIT, Status.TIME_LIMIT):
                    return None  # a limit takes nothing from the point in hand
                continue
            if lower is not None:
                if problem.nonlinear is not None:
                    self._radii = iter(_RADII)
                return lower
        return None

    def _descend(self, x: Array, goal: float, iterations: int) -> Iterate | None:
        problem, algorithm = self._problem, self._algorithm
        fun = problem.total(x)
        if not np.isfinite(fun):
            return None
        if problem.nonlinear is not None:
            found = self._solve(problem.derive(x0=x, f0=fun, local=True))
            return found if found is not None and found.fun < goal else None
        run = algorithm.run(problem.derive(x0=x, f0=fun), algorithm.options())
        for point in itertools.islice(run, iterations):
            if point.fun < goal:
                return point
            if fun - point.fun < 1e-4 * (point.fun - goal):  # it has settled above the goal
                break
            fun = point.fun
        return None

    def _solve(self, problem: Problem) -> Iterate | None:
        run = self._algorithm.run(problem, self._algorithm.options())
        try:
            for _ in range(_CONSTRAINED_ITERATIONS):
                next(run)
        except StopIteration as stop:
            is_solved = stop.value.status is Status.CONVERGED
            return (
                stop.value.point if is_solved and is_feasible(problem, stop.value.point.x) else None
            )
        return None
