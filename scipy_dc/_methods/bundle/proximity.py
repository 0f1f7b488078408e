"""Our rules for the main iteration. None of them depends on the unit of f.

The parameter t carries over, grows after a step that went as predicted, and has no upper limit, so
that an unbounded problem is soon found out.
"""

import math

from scipy_dc._core.problem import Problem
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.double_bundle import Proximity
from scipy_dc._methods.bundle.model import CuttingPlanes, Proposal
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, Secant, is_rounded_away, norm
from scipy_dc._methods.bundle.quasi_newton import QuasiNewton
from scipy_dc._methods.bundle.shrinkage import (
    CORRECTED,
    GOOD,
    GROWTH,
    HELD_BACK,
    RETREAT,
    after_poor_step,
)

LOOK_FARTHER = 30.0  # the factor on t, up to _LOOKS times, before a point counts as a candidate
_LOOKS = 2
_WALL = 1e3  # times the slopes at the centre: a cut so steep would only spoil the QP
_OUTSIDE = 0.1  # the factor on t after such a trial, or one outside the domain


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
