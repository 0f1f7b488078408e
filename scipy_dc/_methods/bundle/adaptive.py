"""The double bundle method with our rules for t, and the test of criticality that ends `pbdc`.

None of the rules depends on the unit of f. The parameter t carries over, grows after a step that
went as predicted, and has no upper limit, so that an unbounded problem is soon found out.
"""

import math

from scipy_dc._core.algorithm import Evidence, Outcome, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import nearby
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.double_bundle import (
    Proximity,
    centre_of,
    double_bundle,
    serious_steps,
)
from scipy_dc._methods.bundle.model import CuttingPlanes, Proposal
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import (
    Components,
    Secant,
    free_slope,
    is_rounded_away,
    norm,
    starting_point,
)
from scipy_dc._methods.bundle.quasi_newton import QuasiNewton
from scipy_dc._methods.bundle.sampling import Sampler
from scipy_dc._methods.bundle.shrinkage import (
    CORRECTED,
    GOOD,
    GROWTH,
    HELD_BACK,
    RETREAT,
    after_poor_step,
)

_CRITICALITY_TESTS = 3
# The e of the e-subdifferential: a share of the change over the radius, and a multiple of rounding.
_ERROR_SHARE, _ERROR_ROUNDINGS = 0.01, 100
_ASIDE, _ASIDE_SHARE = 0.1, 1e-3  # where the slope is measured: in units, and in the size of x
_ONLY_CRITICAL = "The point is critical; the test of Clarke stationarity could not decide."
LOOK_FARTHER = 30.0  # the factor on t, up to _LOOKS times, before a point counts as a candidate
_LOOKS = 2
_WALL = 1e3  # times the slopes at the centre: a cut so steep would only spoil the QP
_OUTSIDE = 0.1  # the factor on t after such a trial, or one outside the domain


class AdaptiveRun:
    def __init__(self, problem: Problem, options: BundleOptions, convexity: Convexity) -> None:
        if problem.is_differenced:
            problem = problem.derive(differences_forward=True)
        self._problem, self._options, self._convexity = problem, options, convexity
        self._rules = AdaptiveProximity(problem, options, convexity, starting_point(problem))

    def reach_clarke_point(self) -> Run:
        outcome = yield from double_bundle(self._rules, self._sampler, self._options)
        if outcome.status is Status.STALLED and (critical := self._test_criticality()):
            return critical._replace(detail=_ONLY_CRITICAL)
        return outcome

    def reach_critical_point(self) -> Run:
        for _ in range(_CRITICALITY_TESTS):
            yield from serious_steps(self._rules)
            if (outcome := self._test_criticality()) is not None:
                return outcome
            if not self._convexity.holds:
                break
            self._rules.t *= LOOK_FARTHER  # longer steps shorten the aggregate subgradient
        # Cuts that may lie above g prove nothing, but a Clarke stationary point is critical.
        outcome = yield from self.reach_clarke_point()
        return outcome._replace(stationarity="critical") if outcome.stationarity else outcome

    def _sampler(self) -> Sampler:
        return Sampler(self._problem, self._options, self._rules.model.centre, self._slope())

    def _test_criticality(self) -> Outcome | None:
        """Whether h's subgradient is close to the e-subdifferential of g, for a small e."""
        model, centre = self._rules.model, self._rules.model.centre
        own = free_slope(self._problem, centre, centre.gradient)
        scale = max(own, self._slope()) if self._convexity.holds else 0.0
        if not self._convexity.holds:  # measuring the slope may just have shown it
            return None
        evidence = Evidence(centre.gradient)
        if centre.slope > 0:
            distance = self._problem.tol * scale
            change = self._options.radius * scale
            error = max(_ERROR_SHARE * change, _ERROR_ROUNDINGS * centre.noise)
            # With this t, the subproblem weighs the two tolerances equally.
            evidence = model.criticality(error / distance / distance)
            if not (norm(evidence.residual) <= distance and evidence.gap <= error):
                return None
        point = centre_of(self._rules, norm(evidence.residual))
        evidence = evidence._replace(knows_kinks=True)
        return Outcome(Status.CONVERGED, point, "critical", evidence=evidence)

    def _slope(self) -> float:
        """The slope of f a little way off: the unit in which a residual is small.

        The slope at the start alone would be too lax after a start on a steep wall. The same
        points test convexity.
        """
        problem, centre = self._problem, self._rules.model.centre
        direction = problem.rng.standard_normal(problem.n) * (_ASIDE + _ASIDE_SHARE * abs(centre.x))
        slopes = []
        for sign in (1.0, -1.0):
            probe = Components(problem, nearby(problem, centre.x, direction, sign))
            if probe.try_to_linearise(problem):
                self._convexity.check_pair(centre, probe, Secant(centre, probe))
                slopes.append(free_slope(problem, centre, probe.gradient))
        slope = min(filter(None, slopes), default=0.0)
        return min(slope, self._rules.steepest or slope)


class AdaptiveProximity(Proximity):
    def __init__(
        self, problem: Problem, options: BundleOptions, convexity: Convexity, start: Components
    ) -> None:
        t = options.initial_step or 1 / (start.slope or norm(start.slope_g) or 1.0)
        model = CuttingPlanes(problem, options, convexity, start)
        super().__init__(problem, model, t, options.descent_fraction)
        self._options, self._convexity, self._ceiling = options, convexity, start.f
        self._quasi_newton = QuasiNewton(self, options.radius)
        self.steepest = start.slope  # the largest slope of f that was seen

    def begin(self) -> int:
        self._looks = self._nulls = 0
        return self._options.patience(self.problem.n)

    def shortcut(self) -> bool | None:
        return self._quasi_newton.attempt() if self._quasi_newton.active else None

    def is_negligible(self, proposal: Proposal) -> bool:
        centre = self.model.centre
        least = max(centre.noise, self.problem.tol * self._options.radius * centre.slope)
        return not proposal.decrease > least or is_rounded_away(proposal.step, centre.x)

    def looks_farther(self, proposal: Proposal) -> bool:
        if self._looks == _LOOKS or proposal.residual == 0:
            return False
        self.t *= LOOK_FARTHER
        self._looks += 1
        return True

    def end(self) -> None:
        self.t /= LOOK_FARTHER**self._looks

    def is_too_far(self, trial: Components) -> bool:
        centre = self.model.centre
        if not self._ceiling < trial.f < math.inf:
            return False
        if (length := norm(trial.x - centre.x)) <= self._options.radius:
            return False
        self.steepest = max(self.steepest, slope := (trial.f - centre.f) / length)
        return slope > _WALL * (norm(centre.slope_g) + norm(centre.slope_h))

    def retreat(self) -> None:
        self._nulls += 1
        self.t *= _OUTSIDE

    def after_serious_step(self, proposal: Proposal, trial: Components, secant: Secant) -> None:
        is_held_back = self.t * proposal.residual**2 > HELD_BACK * proposal.decrease
        if self._ratio(proposal, trial, secant) > GOOD and self._nulls == 0 and is_held_back:
            self.t *= GROWTH

    def after_null_step(
        self, proposal: Proposal, trial: Components, secant: Secant, rise_of_g: float
    ) -> None:
        self._nulls += 1
        ratio = self._ratio(proposal, trial, secant)
        if rise_of_g - proposal.change_of_h < -CORRECTED * proposal.decrease:
            self.t *= RETREAT  # the cut was shifted down so far that the same step would come again
        elif secant.length <= self._options.radius:  # the paper's t_min, as a length
            return
        elif trial.f > self._ceiling and ratio < -1:  # Step 5a, but the cut is kept
            self.t /= 2
        elif ratio < -self.descent_fraction:  # condition (30)
            error = secant.back_g - secant.back_h
            self.t *= after_poor_step(error, proposal.decrease, self.problem.n)

    def jump_to(self, point: Components) -> None:
        centre = self.model.centre
        super().jump_to(point)
        if not self._convexity.holds:  # so some cut misleads
            self.model = CuttingPlanes(self.problem, self._options, self._convexity, point)
        length = norm(point.x - centre.x)
        self.t = length * (length / (centre.f - point.f))

    def _ratio(self, proposal: Proposal, trial: Components, secant: Secant) -> float:
        """The actual decrease over the predicted one. The trial is also put on record."""
        centre, self.steepest = self.model.centre, max(self.steepest, trial.slope)
        ratio = (centre.f - trial.f) / proposal.decrease
        self._quasi_newton.observe(centre, trial, secant, poor=ratio < GOOD)
        return ratio
