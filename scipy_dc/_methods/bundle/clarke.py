"""Algorithm 1: show that a point is Clarke stationary, or find a better one."""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import EPS, size_of
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Point, free_slope, made_feasible, norm
from scipy_dc._methods.bundle.subproblem import Limits, Subproblem
from scipy_dc._typing import Array

_DESCENT = 0.5  # m_1
_WIDENING = 10.0
_BISECTIONS = 6


class Result(NamedTuple):
    """With neither `stationary` nor `better` the test could not decide."""

    stationary: bool
    residual: Array
    better: Point | None = None


class ClarkeTest:
    """Collects gradients of f from a small ball until their convex hull comes close to zero.

    Each is taken at a random point, where g and h are differentiable with probability one, so
    that the difference of their gradients is a gradient of f. This stands in for the paper's
    perturbation (a, a^2, ..., a^n), which vanishes in floating point. Under constraints the
    normal cone is added to the hull, and only feasible points are sampled.
    """

    def __init__(
        self, problem: Problem, options: BundleOptions, centre: Point, scale: float
    ) -> None:
        self._problem, self._centre, self._scale = problem, centre, scale
        self._size = size_of(centre.x)
        self._widest = options.proximity * self._size
        self._radius = min(max(options.radius, 1e-11 * self._size), self._widest)
        self._cone = self._tangent_cone()
        self._inside = self._feasible_offsets()
        capacity = options.capacity(problem.n)
        self._patience = 200 + 10 * capacity  # samples in which the residual must halve
        self._hull = Cuts(problem.n, capacity, self._cone.normals() if self._cone else None)
        self._hull.current = -1
        self._nearest = Subproblem(self._hull, options.qp_solver, problem.ledger)

    def run(self) -> Result:
        hull, origin = self._hull, np.zeros(self._problem.n)
        shortest = self._centre.gradient
        gradient = self._gradient_at(self._random_offset())
        milestone, waited = math.inf, 0
        while gradient is not None and waited < self._patience:
            self._problem.ledger.check_time()
            hull.add(gradient, 0.0, 0.0)
            hull.distances[: hull.count] += 1  # the oldest are merged first
            solution = self._nearest.solve(hull.errors[: hull.count], origin, self._cone)
            assert solution is not None  # there is no cutoff
            # One huge gradient has next to no weight in the mixture, so it excuses nothing.
            terms = solution.weights @ np.abs(hull.slopes[: hull.count])
            self._scale = max(self._scale, free_slope(self._problem, self._centre, terms))
            hull.use(solution.weights)
            residual = norm(shortest := -solution.step)
            if residual <= self._problem.tol * self._scale:
                return Result(True, shortest)
            milestone, waited = (
                (residual, 0) if residual < milestone / 2 else (milestone, waited + 1)
            )
            found = self._explore(solution.step / residual, residual)
            if isinstance(found, Point):
                return Result(False, shortest, found)
            gradient = found
        return Result(False, shortest)

    def _explore(self, direction: Array, residual: float) -> Point | Array | None:
        """Steps 3 and 4: a better point, or else a gradient that enlarges the hull."""
        centre = self._centre
        while True:
            gradient = self._opposing_gradient(self._radius, direction, residual)
            if gradient is not None:
                return gradient
            trial = Point(self._problem, self._along(direction, self._radius))
            if trial.f < centre.f - 10 * centre.noise:
                better, length = self._extend(trial, direction, self._radius)
                # As in Step 4, a slight descent that ends inside the ball yields a gradient.
                slight = centre.f - better.f < 1e-3 * self._radius * self._scale
                if slight and 4 * length <= self._widest:
                    gradient = self._opposing_gradient(4 * length, direction, residual)
                if gradient is None and better.try_to_linearise(self._problem):
                    return better
            elif trial.f > centre.f + centre.noise:
                gradient = self._bisect(direction, self._radius, residual)
            if gradient is not None or self._radius >= self._widest:
                return gradient
            # Rounding or noise hides what f does over so short a distance.
            self._radius = min(_WIDENING * self._radius, self._widest)

    def _extend(self, best: Point, direction: Array, length: float) -> tuple[Point, float]:
        """Lengthen a descending step for as long as f falls, within reason."""
        for _ in range(15):
            trial = Point(self._problem, self._along(direction, 4 * length))
            if not trial.f < best.f:
                break
            best, length = trial, 4 * length
        return best, length

    def _bisect(self, direction: Array, length: float, residual: float) -> Array | None:
        """f is higher at the end of the segment although it falls there, so it rises before."""
        low, f_low = 0.0, self._centre.f
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + length)
            gradient = self._opposing_gradient(middle, direction, residual)
            if gradient is not None:
                return gradient
            value = self._problem.value(self._along(direction, middle))
            if value > f_low:
                length = middle
            else:
                low, f_low = middle, value
        return None

    def _opposing_gradient(self, length: float, direction: Array, residual: float) -> Array | None:
        """The gradient near a point of the ray, if it fails the descent condition (15)."""
        offset = length * direction
        # Small enough to leave the slope along the ray alone, yet well above the rounding of x.
        blur = max(0.01 * residual / self._scale, 100 * EPS * self._size / self._radius)
        gradient = self._gradient_at(offset + min(blur, 0.5) * (self._random_offset() - offset))
        if gradient is not None and gradient.dot(direction) > -_DESCENT * residual:
            return gradient
        return None

    def _gradient_at(self, offset: Array) -> Array | None:
        try:
            gradient = self._problem.gradient(self._along(offset, 1.0))
        except NotFinite:
            return None
        return gradient if math.isfinite(norm(gradient)) else None

    def _along(self, direction: Array, length: float) -> Array:
        return made_feasible(self._problem, self._centre.x + length * direction)

    def _random_offset(self) -> Array:
        rng = self._problem.rng
        if self._inside is not None:
            return rng.dirichlet(np.ones(len(self._inside))) @ self._inside
        direction = rng.standard_normal(self._problem.n)
        return (self._radius / norm(direction)) * direction

    def _feasible_offsets(self) -> Array | None:
        """Feasible offsets whose mixtures lie off the faces, along which a kink may run."""
        if self._cone is None:
            return None
        problem, x = self._problem, self._centre.x
        directions = problem.rng.standard_normal((4, problem.n))
        directions *= self._radius / np.linalg.norm(directions, axis=1, keepdims=True)
        return np.array([problem.project(x + d) - x for d in (*directions, *-directions)])

    def _tangent_cone(self) -> Limits | None:
        """The cone of the constraints that pass through the ball."""
        polyhedron = self._problem.polyhedron
        if polyhedron is None:
            return None
        matrix, low, high = polyhedron.steps_from(self._centre.x)
        reach = self._radius * np.sqrt((matrix * matrix).sum(axis=1))
        below, above = (low >= -reach) & (reach > 0), (high <= reach) & (reach > 0)
        near = below | above
        if not near.any():
            return None
        low, high = np.where(below, 0.0, -np.inf), np.where(above, 0.0, np.inf)
        return Limits(matrix[near], low[near], high[near])
