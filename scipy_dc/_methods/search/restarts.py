"""A short search for a lower basin, once a stationary point is in hand."""

import math
from collections.abc import Callable
from itertools import cycle, islice

import numpy as np

from scipy_dc._core.algorithm import Iterate, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import EPS, size_of
from scipy_dc._core.verdict.feasibility import is_feasible
from scipy_dc._typing import Array

_RADII = (1.0, 2.0, 0.5)  # in units of the distance from the start, or of the size of x
_RETURNED = 0.2  # of its first distance from the best point: a descent is on its way back
_ARRIVED = 1e-3  # the same, where it is back at a point that has been probed
_SETTLED = 1e-4  # a descent whose step gains this share of what it lacks will not arrive
_LEAST_ITERATIONS, _MOST_ITERATIONS = 8, 30
_CONSTRAINED_ITERATIONS = 100  # more, since only the end of such a descent is feasible
_LEAST_VALUES = 15  # of a descent with a limit on them, and two more for each variable
# What more accuracy at the same minimiser could gain: a share of `tol`, and a multiple of rounding.
_ACCURACY, _ROUNDING = 0.01, 1000 * EPS
_OFF_BOUNDS = 0.05  # of the room for a jolt


def another_minimum(problem: Problem, fun: float) -> float:
    """A value that more accuracy at the same minimiser would not reach."""
    margin = _ACCURACY * problem.tol * (abs(fun) + abs(problem.f0 - fun)) + _ROUNDING * abs(fun)
    return math.nextafter(fun - margin, -math.inf)


def jolted(
    problem: Problem, x: Array, reach: float, box: tuple[Array, Array] | None = None
) -> Array:
    """A random point up to `reach` units from x, off the bounds where it can be."""
    (lower, upper), step = box or problem.box, reach * problem.sizes(x)
    low, high = np.maximum(lower, x - step), np.minimum(upper, x + step)
    return low + (high - low) * problem.rng.uniform(_OFF_BOUNDS, 1 - _OFF_BOUNDS, len(x))


class Restarts:
    """Runs of `descend` from random points near the best one.

    There is one for each radius; a lower basin is a sign of more, and renews the radii. With a
    budget of `values` there are as many as it pays for, so each is given up as early as may be.
    """

    def __init__(
        self, problem: Problem, descend: Callable[[Problem], Run], values: float = math.inf
    ) -> None:
        self._problem, self._descend, self._values = problem, descend, values

    def after(self, solve: Callable[[Problem], Run]) -> Run:
        """Solve, and solve again from each lower point that is found."""
        problem = self._problem
        while True:
            outcome = yield from solve(problem)
            if outcome.status is not Status.CONVERGED or not problem.ledger.upholds(outcome):
                return outcome
            if (lower := self.find_lower(outcome.point, _MOST_ITERATIONS)) is None:
                return outcome
            yield lower
            problem = problem.derive(x0=lower.x, f0=lower.fun)

    def find_lower(self, best: Iterate, iterations: int) -> Iterate | None:
        """A clearly lower point. Each descent may take about `iterations`."""
        problem, ledger = self._problem, self._problem.ledger
        distance = np.linalg.norm(best.x - problem.x0)
        if self._values == math.inf:  # a budget would not pay for the way back from a far origin
            distance = max(distance, np.linalg.norm(best.x))
        iterations = min(max(iterations, _LEAST_ITERATIONS), _MOST_ITERATIONS)
        for radius in _RADII if self._values == math.inf else cycle(_RADII):
            if self._values <= 0:
                break
            direction = problem.rng.standard_normal(problem.n)
            direction *= radius * (distance or size_of(best.x)) / np.linalg.norm(direction)
            before, share = ledger.nfev, self._values
            if share < math.inf:
                share = min(share, _LEAST_VALUES + 2 * problem.n)
            try:
                with ledger.until(before + share):
                    lower = self._attempt(problem.project(best.x + direction), best, iterations)
            except Halt as halt:
                if halt.status is Status.TIME_LIMIT or ledger.nfev >= ledger.maxfev:
                    return None  # a limit takes nothing from the point in hand
                lower = None
            self._values -= ledger.nfev - before
            if lower is not None:
                return lower
        return None

    def _attempt(self, x: Array, best: Iterate, iterations: int) -> Iterate | None:
        problem, goal = self._problem, another_minimum(self._problem, best.fun)
        if not math.isfinite(fun := problem.total(x)):
            return None
        run = self._descend(problem.derive(x0=x, f0=fun, local=problem.nonlinear is not None))
        if problem.nonlinear is not None:
            found = self._feasible_end(run)
            return found if found is not None and found.fun < goal else None
        share = _RETURNED if self._values < math.inf else _ARRIVED
        returned = share * np.linalg.norm(x - best.x)
        for point in islice(run, iterations):
            if point.fun < goal:
                return point
            is_settled, fun = fun - point.fun < _SETTLED * (point.fun - goal), point.fun
            if is_settled or np.linalg.norm(point.x - best.x) < returned:
                break
        return None

    def _feasible_end(self, run: Run) -> Iterate | None:
        try:
            for _ in range(_CONSTRAINED_ITERATIONS):
                next(run)
        except StopIteration as stop:
            status, point = stop.value[:2]
            if status is Status.CONVERGED and is_feasible(self._problem, point.x):
                return point
        return None
