"""Our Steps 1, 3 and 4 of Algorithm 1: gradients from a small ball, with no absolute tolerance."""

import math

import numpy as np

from scipy_dc._core.line_search import HIDDEN
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import EPS, size_of
from scipy_dc._methods.bundle.double_bundle import Explorer
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, free_slope, made_feasible, norm
from scipy_dc._methods.bundle.subproblem import StepLimits
from scipy_dc._typing import Array

_DESCENT = 0.5  # m_1
_LEAST_RADIUS, _WIDENING = 1e-11, 10.0
_BISECTIONS = 6
_LENGTHENING, _LENGTHENINGS = 4.0, 15
_SLIGHT = 1e-3  # of what the slope nearby would gain over the radius
# A sample is moved off its ray by so small a share that the slope along the ray changes by a
# hundredth of the residual, yet by a hundred times the rounding of x.
_BLUR, _LEAST_BLUR = 0.01, 100 * EPS
_INSIDE_PAIRS = 4


class Sampler(Explorer):
    """Each gradient is taken at a random point, where g and h are differentiable with probability
    one. Under constraints the normal cone joins the hull, and only feasible points are sampled.
    """

    def __init__(
        self, problem: Problem, options: BundleOptions, centre: Components, scale: float
    ) -> None:
        self._problem, self._centre, self._scale = problem, centre, scale
        self._size = size_of(centre.x)
        self._widest = options.proximity * self._size
        self._radius = min(max(options.radius, _LEAST_RADIUS * self._size), self._widest)
        self.cone = self._tangent_cone()
        self._inside = self._feasible_offsets()

    def first(self) -> Array | None:
        return self._gradient_at(self._random_offset())

    def tolerance(self, terms: Array) -> float:
        # One huge gradient has next to no weight in the mixture, so it excuses nothing.
        self._scale = max(self._scale, free_slope(self._problem, self._centre, terms))
        return self._problem.tol * self._scale

    def explore(self, direction: Array, residual: float) -> Components | Array | None:
        centre = self._centre
        while True:
            gradient = self._opposing_gradient(self._radius, direction, residual)
            if gradient is not None:
                return gradient
            trial = Components(self._problem, self._along(direction, self._radius))
            if trial.f < centre.f - HIDDEN * centre.noise:
                better, length = self._extend(trial, direction, self._radius)
                # As in Step 4, a slight descent that ends inside the ball yields a gradient.
                slight = centre.f - better.f < _SLIGHT * self._radius * self._scale
                if slight and (beyond := _LENGTHENING * length) <= self._widest:
                    gradient = self._opposing_gradient(beyond, direction, residual)
                if gradient is None and better.try_to_linearise(self._problem):
                    return better
            elif trial.f > centre.f + centre.noise:
                gradient = self._bisect(direction, self._radius, residual)
            if gradient is not None or self._radius >= self._widest:
                return gradient
            # Rounding or noise hides what f does over so short a distance.
            self._radius = min(_WIDENING * self._radius, self._widest)

    def _extend(
        self, best: Components, direction: Array, length: float
    ) -> tuple[Components, float]:
        """Lengthen a descending step for as long as f falls, within reason."""
        for _ in range(_LENGTHENINGS):
            trial = Components(self._problem, self._along(direction, _LENGTHENING * length))
            if not trial.f < best.f:
                break
            best, length = trial, _LENGTHENING * length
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
        blur = max(_BLUR * residual / self._scale, _LEAST_BLUR * self._size / self._radius)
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
        if self.cone is None:
            return None
        problem, x = self._problem, self._centre.x
        directions = problem.rng.standard_normal((_INSIDE_PAIRS, problem.n))
        directions *= self._radius / np.linalg.norm(directions, axis=1, keepdims=True)
        return np.array([problem.project(x + d) - x for d in (*directions, *-directions)])

    def _tangent_cone(self) -> StepLimits | None:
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
        return StepLimits(matrix[near], low[near], high[near])
