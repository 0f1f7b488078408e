"""Our shortcut for the stretches on which f is smooth: steps in a variable metric."""

from scipy_dc._core.line_search import ARMIJO, HIDDEN
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.bundle.double_bundle import Proximity
from scipy_dc._methods.bundle.point import Components, Secant, is_rounded_away, made_feasible, norm
from scipy_dc._methods.newton.secants import Secants
from scipy_dc._typing import Array

_MEMORY = 25
_EVIDENCE = 3  # smooth trials in a row
_WORTHWHILE = 5  # good steps, after which the next stretch needs no more evidence than the first
_TRIALS, _LEAST_SHRINK = 4, 0.1  # of the line search
# A step is short below this multiple of `tol` times the radius. One short step may only mean that
# the metric has yet to learn a flat direction.
_SHORT, _SHORT_STEPS = 1e3, 2
_NEARBY = 1e-4  # of the size of x: constraints within it count as active


class QuasiNewton:
    """Limited-memory BFGS on f, switched on and off by what the trial points show.

    Cuts describe kinks well and curvature badly, most of all when the curvatures of g and h
    cancel. So these steps take over after a run of smooth trials on which the cuts did poorly.
    """

    def __init__(self, rules: Proximity, radius: float) -> None:
        self._rules, self._problem = rules, rules.problem
        self._short, self._short_steps = _SHORT * rules.problem.tol * radius, 0
        self._secants: Secants | None = None
        self._evidence = 0
        self._needed = _EVIDENCE
        self._successes = 0
        self._reduced: tuple[Components, Array] | None = None
        self.active = False

    def attempt(self) -> bool | None:
        """Whether the centre moved, or None to hand back to the cuts, which keep these trials."""
        problem, rules, centre = self._problem, self._rules, self._rules.model.centre
        step, gradient = self.direction(centre), self.gradient(centre)
        rules.residual = norm(gradient)
        self._short_steps = self._short_steps + 1 if norm(step) <= self._short else 0
        for number in range(_TRIALS):
            decrease, is_over = -float(gradient.dot(step)), self._short_steps > _SHORT_STEPS
            if is_over or not decrease > 0 or is_rounded_away(step, centre.x):
                self.stop()
                return None if number else False
            trial = Components(problem, made_feasible(problem, centre.x + step))
            if rules.is_too_far(trial) or not trial.try_to_linearise(problem):
                step = _LEAST_SHRINK * step
                continue
            secant, ratio = Secant(centre, trial), (centre.f - trial.f) / decrease
            if decrease < HIDDEN * centre.noise:  # values no longer resolve it, but slopes do
                ratio = 1 - 0.5 * secant.curvature / decrease
                if trial.f > centre.f:
                    self.stop()
                    return False
            self.observe(centre, trial, secant, poor=ratio < ARMIJO)
            if ratio >= ARMIJO:
                rules.model.move_to(trial, secant)
                return True
            rules.model.add_cuts(trial, secant, with_h=False)
            if not self.active:
                return None
            step = max(_LEAST_SHRINK, 0.5 / (1 - ratio)) * step
        self.stop()
        return None

    def observe(self, centre: Components, trial: Components, secant: Secant, poor: bool) -> None:
        smooth = secant.is_smooth
        if not self.active:
            self._evidence = self._evidence + poor if smooth else 0
            if self._evidence < self._needed:
                return
            self.active, self._evidence, self._successes = True, _EVIDENCE, 0
            self._secants = self._secants or Secants(self._problem.n, _MEMORY)
        else:
            self._evidence = min(self._evidence + 1, _EVIDENCE) if smooth else self._evidence - 2
            self._successes += smooth and not poor
        assert self._secants is not None
        before = self.gradient(centre)
        learnt = self._secants.add(secant.step, self.gradient(trial) - before)
        if self._evidence <= 0 or not (learnt or poor) or not self._secants.count:
            self.stop()

    def stop(self) -> None:
        """Hand back to the cuts. After a short stretch, ask for more evidence next time."""
        self._needed = _EVIDENCE if self._successes >= _WORTHWHILE else 2 * self._needed
        self.active, self._evidence = False, 0

    def direction(self, centre: Components) -> Array:
        assert self._secants is not None
        gradient, scale = self.gradient(centre), self._secants.scale
        direction = -self._secants.solve(gradient, lambda b: b / scale)
        if self._problem.polyhedron is not None:
            direction[gradient == 0] = 0.0  # stay on the bounds that hold
        return direction

    def gradient(self, point: Components) -> Array:
        """The gradient less its part that presses on the constraints."""
        if self._problem.polyhedron is None or point.slope == 0:
            return point.gradient
        if self._reduced is None or self._reduced[0] is not point:
            length = _NEARBY * size_of(point.x) / point.slope
            target = self._problem.project(point.x - length * point.gradient)
            self._reduced = point, (point.x - target) / length
        return self._reduced[1]
