"""A variable metric for the stretches on which f is smooth."""

from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.bundle.point import Point, Secant
from scipy_dc._methods.newton.secants import Secants
from scipy_dc._typing import Array

_MEMORY = 25
_EVIDENCE = 3


class QuasiNewton:
    """Limited-memory BFGS on f, switched on and off by what the trial points show.

    Cuts describe kinks well and curvature badly, most of all when the curvatures of g and h
    cancel. So these steps take over after a run of smooth trials on which the cuts did poorly.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._secants: Secants | None = None
        self._evidence = 0
        self._needed = _EVIDENCE
        self._successes = 0
        self._reduced: tuple[Point, Array] | None = None
        self.active = False

    def observe(self, centre: Point, trial: Point, secant: Secant, poor: bool) -> None:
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
        self._needed = _EVIDENCE if self._successes >= 5 else 2 * self._needed
        self.active, self._evidence = False, 0

    def direction(self, centre: Point) -> Array:
        assert self._secants is not None
        gradient, scale = self.gradient(centre), self._secants.scale
        direction = -self._secants.solve(gradient, lambda b: b / scale)
        if self._problem.polyhedron is not None:
            direction[gradient == 0] = 0.0  # stay on the bounds that hold
        return direction

    def gradient(self, point: Point) -> Array:
        """The gradient less its part that presses on the constraints."""
        if self._problem.polyhedron is None or point.slope == 0:
            return point.gradient
        if self._reduced is None or self._reduced[0] is not point:
            length = 1e-4 * size_of(point.x) / point.slope
            target = self._problem.project(point.x - length * point.gradient)
            self._reduced = point, (point.x - target) / length
        return self._reduced[1]
