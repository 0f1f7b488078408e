"""The double bundle method with our rules, and the test of criticality that ends `pbdc`."""

from scipy_dc._core.algorithm import Evidence, Outcome, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import nearby
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.double_bundle import centre_of, double_bundle, serious_steps
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, Secant, free_slope, norm, starting_point
from scipy_dc._methods.bundle.proximity import LOOK_FARTHER, AdaptiveProximity
from scipy_dc._methods.bundle.sampling import Sampler

_CRITICALITY_TESTS = 3
# The e of the e-subdifferential: a share of the change over the radius, and a multiple of rounding.
_ERROR_SHARE, _ERROR_ROUNDINGS = 0.01, 100
_ASIDE, _ASIDE_SHARE = 0.1, 1e-3  # where the slope is measured: in units, and in the size of x
_ONLY_CRITICAL = "The point is critical; the test of Clarke stationarity could not decide."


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
