"""The main iteration (Algorithm 3): null steps until a serious one, or until none is in sight."""

import math

from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import EPS
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.model import Model, Proposal
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Point, Secant, made_feasible, norm
from scipy_dc._methods.bundle.quasi_newton import QuasiNewton
from scipy_dc._typing import Array

_GROWTH = 3.0
_LOOK_FARTHER = 30.0  # the factor on t, up to _LOOKS times, before a point counts as a candidate
_LOOKS = 2
_ARMIJO = 1e-4


class Descent:
    """The state that one main iteration hands to the next.

    The paper leaves the choice of t open. Here it carries over, grows after a step that went
    as predicted, and has no upper limit, so that an unbounded problem is soon found out.
    """

    def __init__(
        self,
        problem: Problem,
        options: BundleOptions,
        convexity: Convexity,
        start: Point,
        t: float,
    ) -> None:
        self._problem, self._options, self._convexity = problem, options, convexity
        self._quasi_newton = QuasiNewton(problem)
        self._ceiling = start.f
        self._short_steps = 0
        self._patience = 100 + 5 * options.capacity(problem.n)
        self.model = Model(problem, options, convexity, start)
        self.t = t
        self.steepest = start.slope  # the largest slope of f that was seen
        self.residual = math.nan
        self.decrease = math.inf  # the latest prediction

    def iterate(self, last_evaluation: float = math.inf) -> bool:
        """Whether the centre moved. If not, it is a candidate for the stationarity test."""
        if self._quasi_newton.active:
            moved = self._try_quasi_newton()
            if moved is not None:
                return moved
        model, centre = self.model, self.model.centre
        negligible = max(centre.noise, self._problem.tol * self._options.radius * centre.slope)
        looks = 0
        for nulls in range(self._patience):
            proposal = model.minimise(self.t)
            self.residual, self.decrease = proposal.residual, proposal.decrease
            if not proposal.decrease > negligible or self._is_below_rounding(proposal.step):
                if looks == _LOOKS or proposal.residual == 0:
                    break
                self.t *= _LOOK_FARTHER
                looks += 1
            elif self._try(proposal, nulls - looks):
                return True
            elif self._problem.ledger.nfev >= last_evaluation:
                break
            elif self._quasi_newton.active and (moved := self._try_quasi_newton()) is not None:
                return moved
        self.t /= _LOOK_FARTHER**looks
        return False

    def jump_to(self, point: Point) -> None:
        """Go on from a better point that the model did not foresee."""
        before, secant = self.model.centre.f, Secant(self.model.centre, point)
        self.model.move_to(point, secant)
        if not self._convexity.holds:  # so some cut misleads
            self.model = Model(self._problem, self._options, self._convexity, point)
        self.t = secant.length * (secant.length / (before - point.f))

    def _try(self, proposal: Proposal, nulls: int) -> bool:
        """Steps 4 to 6."""
        model, centre = self.model, self.model.centre
        trial = self._evaluate(proposal.step)
        if trial is None:
            self.t *= 0.1
            return False
        secant = Secant(centre, trial)
        ratio = (centre.f - trial.f) / proposal.decrease
        self._quasi_newton.observe(centre, trial, secant, poor=ratio < 0.5)
        if ratio >= self._options.descent_fraction:
            model.move_to(trial, secant)
            held_back_by_t = self.t * proposal.residual**2 > 0.01 * proposal.decrease
            if ratio > 0.5 and nulls == 0 and held_back_by_t:
                self.t *= _GROWTH
            return True
        rise_of_g = model.add_cuts(trial, secant, with_h=proposal.change_of_h <= 0)
        if rise_of_g - proposal.change_of_h < -0.5 * proposal.decrease:
            self.t *= 0.3  # the cut was shifted down so far that the same step would come again
        elif secant.length > self._options.radius:  # the paper's t_min, as a length
            self.t *= self._shrinkage(trial, secant, ratio)
        return False

    def _shrinkage(self, trial: Point, secant: Secant, ratio: float) -> float:
        """The factor on t after a null step."""
        if trial.f > self._ceiling and ratio < -1:  # Step 5a, but the cut is kept
            return 0.5
        if ratio >= -self._options.descent_fraction:  # condition (30) fails
            return 1.0
        if secant.back_g - secant.back_h > 10 * self.decrease:  # the cut is of little use here
            return 0.8
        # A sound model may need n cuts, and t must survive that many null steps.
        return 1 - 1 / (10 + self._problem.n)

    def _try_quasi_newton(self) -> bool | None:
        """As `iterate`, or None to hand back to the cuts, which gain from these trials too."""
        metric, model, centre = self._quasi_newton, self.model, self.model.centre
        step = metric.direction(centre)
        gradient = metric.gradient(centre)
        self.residual = norm(gradient)
        # One short step may only mean that the metric has yet to learn a flat direction.
        short = norm(step) <= 1e3 * self._problem.tol * self._options.radius
        self._short_steps = self._short_steps + 1 if short else 0
        for attempt in range(4):
            self.decrease = -float(gradient.dot(step))
            if self._short_steps > 2 or not self.decrease > 0 or self._is_below_rounding(step):
                metric.stop()
                return None if attempt else False
            trial = self._evaluate(step)
            if trial is None:
                step = 0.1 * step
                continue
            secant = Secant(centre, trial)
            ratio = (centre.f - trial.f) / self.decrease
            if self.decrease < 10 * centre.noise:  # values no longer resolve it, but slopes do
                ratio = 1 - 0.5 * secant.curvature / self.decrease
                if trial.f > centre.f:
                    metric.stop()
                    return False
            metric.observe(centre, trial, secant, poor=ratio < _ARMIJO)
            if ratio >= _ARMIJO:
                model.move_to(trial, secant)
                return True
            model.add_cuts(trial, secant, with_h=False)
            if not metric.active:
                return None
            step = max(0.1, 0.5 / (1 - ratio)) * step
        metric.stop()
        return None

    def _evaluate(self, step: Array) -> Point | None:
        """The trial point, or None if it is too far out for its cuts to be of use (Step 5a)."""
        problem, centre = self._problem, self.model.centre
        trial = Point(problem, made_feasible(problem, centre.x + step))
        length = norm(step)
        if self._ceiling < trial.f < math.inf and length > self._options.radius:
            slope = (trial.f - centre.f) / length
            self.steepest = max(self.steepest, slope)
            if slope > 1e3 * (norm(centre.slope_g) + norm(centre.slope_h)):
                return None
        if not trial.try_to_linearise(problem):
            return None
        self.steepest = max(self.steepest, trial.slope)
        return trial

    def _is_below_rounding(self, step: Array) -> bool:
        x = self.model.centre.x
        if step.dot(step) > 4 * EPS**2 * x.dot(x):  # the quicker test
            return False
        return bool((abs(step) <= 2 * EPS * abs(x)).all())
