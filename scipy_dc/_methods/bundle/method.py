"""Algorithm 2 of Joki, Bagirov, Karmitsa, Mäkelä and Taheri, with and without Algorithm 1."""

import math
from collections.abc import Generator

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run, Stationarity
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import nearby
from scipy_dc._methods.bundle.clarke import ClarkeTest
from scipy_dc._methods.bundle.constrained import Tangents, minimise
from scipy_dc._methods.bundle.convexity import Convexity, needs_differences
from scipy_dc._methods.bundle.descent import Descent
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import (
    Point,
    Secant,
    free_slope,
    norm,
    starting_point,
)
from scipy_dc._methods.bundle.probes import Probes

_CRITICALITY_TESTS = 3
_ONLY_CRITICAL = "The point is critical; the test of Clarke stationarity could not decide."


def run_pbdc(problem: Problem, options: BundleOptions) -> Run:
    if problem.nonlinear is not None:
        return (yield from minimise(problem, options, Tangents.EACH_STEP, nudges=False))
    search = _Search(problem, options)
    for _ in range(_CRITICALITY_TESTS):
        yield from search.descend()
        outcome = search.test_criticality()
        if outcome is not None:
            return outcome
        if not search.convexity.holds:
            break
        search.descent.t *= 30  # longer steps shorten the aggregate subgradient
    # Cuts that may lie above g prove nothing, but a Clarke stationary point is critical.
    outcome = yield from search.reach_clarke_point()
    return outcome._replace(stationarity="critical") if outcome.stationarity else outcome


def run_dbdc(problem: Problem, options: BundleOptions) -> Run:
    if problem.nonlinear is not None:
        return (yield from minimise(problem, options, Tangents.EACH_STEP, nudges=True))
    search = _Search(problem, options)
    probes = Probes(search.problem, options, search.convexity)
    while True:
        outcome = yield from search.reach_clarke_point()
        if outcome.status is not Status.CONVERGED or not problem.ledger.upholds(outcome):
            return outcome
        try:
            lower = probes.search(search.centre)
        except Halt:  # what ends the search takes nothing from the point in hand
            return outcome
        if lower is None:
            return outcome
        search.descent = lower
        yield search.iterate(math.nan)


class _Search:
    """Main iterations, and the two tests that can end them."""

    def __init__(self, problem: Problem, options: BundleOptions) -> None:
        if needs_differences(problem):
            problem = problem.derive(differences_forward=True)
        self.problem, self._options = problem, options
        self.convexity = Convexity(problem)
        start = starting_point(problem)
        t = options.initial_step or 1 / (start.slope or norm(start.slope_g) or 1.0)
        self.descent = Descent(problem, options, self.convexity, start, t)

    @property
    def centre(self) -> Point:
        return self.descent.model.centre

    def iterate(self, residual: float) -> Iterate:
        return Iterate(self.centre.x, self.centre.f, residual, jac=self.centre.gradient)

    def descend(self) -> Generator[Iterate, None, None]:
        while self.descent.iterate():
            yield self.iterate(self.descent.residual)

    def reach_clarke_point(self) -> Run:
        while True:
            yield from self.descend()
            result = ClarkeTest(self.problem, self._options, self.centre, self._slope()).run()
            if result.better is not None:
                self.descent.jump_to(result.better)
                yield self.iterate(norm(result.residual))
            elif result.stationary:
                return self._converged(Evidence(result.residual), "clarke")
            elif outcome := self.test_criticality():
                return outcome._replace(detail=outcome.detail or _ONLY_CRITICAL)
            else:
                return Outcome(Status.STALLED, self.iterate(norm(result.residual)))

    def test_criticality(self) -> Outcome | None:
        """Whether h's subgradient is close to the e-subdifferential of g, for a small e."""
        centre = self.centre
        own = free_slope(self.problem, centre, centre.gradient)
        scale = max(own, self._slope()) if self.convexity.holds else 0.0
        if not self.convexity.holds:  # measuring the slope may just have shown it
            return None
        if centre.slope == 0:
            return self._converged(Evidence(centre.gradient), "critical")
        distance = self.problem.tol * scale
        error = max(0.01 * self._options.radius * scale, 100 * centre.noise)
        # With this t, the subproblem weighs the two tolerances equally.
        evidence = self.descent.model.criticality(error / distance / distance)
        passed = norm(evidence.residual) <= distance and evidence.gap <= error
        return self._converged(evidence, "critical") if passed else None

    def _slope(self) -> float:
        """The slope of f a little way off: the unit in which a residual is small.

        The slope at the start alone would be too lax after a start on a steep wall. The same
        points test convexity.
        """
        problem, centre = self.problem, self.centre
        direction = problem.rng.standard_normal(problem.n) * (0.1 + 1e-3 * abs(centre.x))
        slopes = []
        for sign in (1.0, -1.0):
            probe = Point(problem, nearby(problem, centre.x, direction, sign))
            if probe.try_to_linearise(problem):
                self.convexity.check_pair(centre, probe, Secant(centre, probe))
                slopes.append(free_slope(problem, centre, probe.gradient))
        slope = min(filter(None, slopes), default=0.0)
        return min(slope, self.descent.steepest or slope)

    def _converged(self, evidence: Evidence, claim: Stationarity) -> Outcome:
        point = self.iterate(norm(evidence.residual))
        return Outcome(Status.CONVERGED, point, claim, evidence=evidence._replace(knows_kinks=True))
