"""The rules of Algorithms 1 and 3 as the paper prints them, with the parameters of Section 6."""

import math
from dataclasses import replace

from scipy_dc._core.algorithm import Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.cuts import FEWEST_TO_MERGE
from scipy_dc._methods.bundle.double_bundle import Explorer, Proximity, double_bundle
from scipy_dc._methods.bundle.model import CuttingPlanes, Proposal
from scipy_dc._methods.bundle.options import BundleOptions, PublishedBundleOptions
from scipy_dc._methods.bundle.point import Components, Secant, norm, starting_point
from scipy_dc._typing import Array

# The paper's subgradients are limits along a perturbed direction. Ours are taken this share of
# epsilon along it, and the perturbation is random and this long.
_LIMIT, _PERTURBATION = 1e-2, 1e-3
_BISECTIONS, _DOUBLINGS = 6, 60  # in the search for beta*
_MOST_NULL_STEPS = 10_000  # the paper's bound is far beyond any patience


def run_published(problem: Problem, options: PublishedBundleOptions) -> Run:
    if problem.is_differenced:
        problem = problem.derive(differences_forward=True)
    n = problem.n
    delta = (1e-5 if n <= 200 else 1e-4) if math.isnan(problem.tol) else problem.tol
    epsilon = options.proximity or (1e-6 if n <= 50 else 1e-5)
    r = options.far_decrease or (0.75 if n < 10 else 0.99 if n >= 300 else 100 * n // (n + 5) / 100)
    sizes = BundleOptions(
        bundle_size=options.bundle_size or min(n + 5, 1000),
        h_bundle_size=options.h_bundle_size,
        qp_solver=options.qp_solver,
    )
    model = CuttingPlanes(problem, sizes, Convexity(problem), starting_point(problem))
    return double_bundle(
        _PublishedProximity(problem, model, options, delta, r),
        lambda: _PublishedExplorer(problem, model.centre, options.test_fraction, delta, epsilon),
        replace(sizes, bundle_size=max(2 * n, FEWEST_TO_MERGE)),
    )


class _PublishedProximity(Proximity):
    def __init__(
        self,
        problem: Problem,
        model: CuttingPlanes,
        options: PublishedBundleOptions,
        delta: float,
        r: float,
    ) -> None:
        t = options.initial_step or math.inf
        super().__init__(problem, model, t, options.descent_fraction)
        self._options, self._delta, self._r, self._f0 = options, delta, r, model.centre.f

    def begin(self) -> int:
        if self.model.centre.slope < self._delta:  # Step 0
            return 0
        self._steepest_h = self.model.steepest_cut_of_h  # Step 1
        self.t = self._chosen = min(max(self.t, self._t_min), self._options.increase * self._t_min)
        return _MOST_NULL_STEPS

    @property
    def _t_min(self) -> float:
        slopes = norm(self.model.centre.slope_g) + self._steepest_h
        return self._r * self._options.enlargement / (2 * slopes)

    def is_negligible(self, proposal: Proposal) -> bool:
        return norm(proposal.step) < self._delta

    def is_too_far(self, trial: Components) -> bool:
        length = norm(trial.x - self.model.centre.x)
        return trial.f > self._f0 and length > self._options.enlargement

    def retreat(self) -> None:
        self.t -= self._r * (self.t - self._t_min)

    def after_serious_step(self, proposal: Proposal, trial: Components, secant: Secant) -> None:
        # The paper leaves the next t open, and its own rules only shrink it.
        self.t *= 2 if self.t == self._chosen else 1

    def jump_to(self, point: Components) -> None:
        super().jump_to(point)
        self.t = math.inf  # the steps had become negligible although f could fall

    def after_null_step(
        self, proposal: Proposal, trial: Components, secant: Secant, rise_of_g: float
    ) -> None:
        if trial.f - self.model.centre.f >= self.descent_fraction * proposal.decrease:  # (30)
            self.t -= self._options.null_decrease * (self.t - self._t_min)
        self._steepest_h = max(self._steepest_h, norm(trial.slope_h))  # Step 6


class _PublishedExplorer(Explorer):
    def __init__(
        self, problem: Problem, centre: Components, m1: float, delta: float, epsilon: float
    ) -> None:
        self._problem, self._centre = problem, centre
        self._m1, self._delta, self._epsilon = m1, delta, epsilon

    def first(self) -> Array | None:
        return self._subgradient(self._centre.x, self._random_direction())

    def tolerance(self, terms: Array) -> float:
        return self._delta

    def explore(self, direction: Array, residual: float) -> Components | Array | None:
        x = self._centre.x
        # Step 3. The subgradient that the direction selects gives the directional derivative.
        subgradient = self._subgradient(x, direction)
        if subgradient is None or subgradient.dot(direction) > -self._m1 * residual:
            return subgradient
        # Step 4.
        if (better := self._descent_beyond_epsilon(direction)) is not None:
            return better if better.try_to_linearise(self._problem) else None
        return self._subgradient(x + self._end_of_descent(direction) * direction, direction)

    def _descent_beyond_epsilon(self, direction: Array) -> Components | None:
        """The longest step of (16) would gain nothing, so it ends where f ceases to fall."""
        best = self._centre
        for power in range(_DOUBLINGS):
            trial = Components(self._problem, self._centre.x + self._epsilon * 2**power * direction)
            if not trial.f < best.f:
                break
            best = trial
        return None if best is self._centre else best

    def _end_of_descent(self, direction: Array) -> float:
        low, high = 0.0, self._epsilon
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_lower = self._problem.value(self._centre.x + middle * direction) < self._centre.f
            low, high = (middle, high) if is_lower else (low, middle)
        return high

    def _subgradient(self, x: Array, direction: Array) -> Array | None:
        """Step 1."""
        perturbed = direction + _PERTURBATION * self._random_direction()
        try:
            return self._problem.gradient(x + _LIMIT * self._epsilon * perturbed)
        except NotFinite:
            return None

    def _random_direction(self) -> Array:
        direction = self._problem.rng.standard_normal(self._problem.n)
        return direction / norm(direction)
