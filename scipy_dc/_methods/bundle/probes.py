"""A short search for a lower basin, around a point that is already known to be stationary."""

import itertools

from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.descent import Descent
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Point, norm

_EVALUATIONS = 100
_RADII = (1.0, 2.0, 0.5)  # in units of the distance from the start


class Probes:
    """Brief descents from random points, which share one budget of evaluations per run."""

    def __init__(self, problem: Problem, options: BundleOptions, convexity: Convexity) -> None:
        self._problem, self._options, self._convexity = problem, options, convexity
        convex = convexity.holds and not problem.has_h
        too_large = 2 * problem.n > _EVALUATIONS  # to get anywhere on this budget
        self._budget = 0 if problem.local or convex or too_large else _EVALUATIONS

    def search(self, best: Point) -> Descent | None:
        """A descent that has reached a clearly lower point, if one does."""
        problem, ledger = self._problem, self._problem.ledger
        travelled = norm(best.x - problem.x0) or size_of(best.x)
        last_evaluation = ledger.nfev + self._budget
        for radius in itertools.cycle(_RADII):
            if ledger.nfev >= last_evaluation:
                break
            direction = problem.rng.standard_normal(problem.n)
            direction *= radius * travelled / norm(direction)
            start = Point(problem, problem.project(best.x + direction))
            if start.try_to_linearise(problem) and start.slope > 0:
                descent = self._descend(start, best, radius * travelled, last_evaluation)
                if descent is not None:
                    self._budget = last_evaluation - ledger.nfev
                    return descent
        self._budget = 0
        return None

    def _descend(
        self, start: Point, best: Point, distance: float, last_evaluation: int
    ) -> Descent | None:
        problem = self._problem
        t = 0.3 * distance / start.slope
        descent = Descent(problem, self._options, self._convexity, start, t)
        goal = best.f - problem.tol * abs(start.f - best.f) - 100 * best.noise
        last_evaluation = min(last_evaluation, problem.ledger.nfev + 15 + 2 * problem.n)
        while (centre := descent.model.centre).f >= goal:
            returned = norm(centre.x - best.x) < 0.2 * distance
            hopeless = 10 * descent.decrease < centre.f - goal
            if returned or hopeless or problem.ledger.nfev >= last_evaluation:
                return None
            if not descent.iterate(last_evaluation):
                return None
        return descent
