"""The loop of Algorithms 1 and 2. A `Stepper` supplies their Steps 3 to 8."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.line_search import (
    FAINT,
    HIDDEN,
    Rounding,
    SelfAdaptiveStep,
    Step,
    armijo,
    backtrack,
)
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import GradientTest, Stall, smooth_claim
from scipy_dc._methods.kinks import escape_kink
from scipy_dc._methods.newton.curvature import Curvature
from scipy_dc._methods.newton.options import NewtonOptions
from scipy_dc._typing import Array

_PATIENCE = 20  # steps in a row that lower neither the value nor the residual make a stall
_SHORT = 0.25  # a step fell short if this share of the slope is left at its end
_LOOSEST, _TIGHTEST = 0.1, 1e-4  # relative residuals of an inexact Newton step
_NEARLY_ALL, _LEAST_SHARE = 0.9, 1e-10  # of a step that ends where a derivative is not finite


def iterate(stepper: "Stepper") -> Run:
    problem = stepper.problem
    x, fun = problem.x0, problem.f0
    gradient, subgradient = _gradients(problem, x)
    test, stall = GradientTest(problem, gradient), Stall(fun)
    while True:
        # Step 2: stop if the subgradient w is zero.
        passed = test.passed(x, residual := stepper.residual(x, gradient))
        point = Iterate(x, fun, test.norm, 0.0, gradient)
        if stepper.count:
            yield point
        stepper.first_norm = stepper.first_norm or test.norm

        # Steps 3 to 8: a direction, and a line search along it.
        is_stalled = stall.update(fun, stepper.rounding.of(fun), test.norm) > _PATIENCE
        step = None if passed or is_stalled or not test.norm else _descend(stepper, point)

        # Example 3.2: the oracle's subgradient can make w zero at a point that is not stationary.
        if is_escape := step is None:
            step = _escape(stepper, point)
        if step is None:
            status = Status.CONVERGED if passed else Status.STALLED
            return Outcome(status, point, smooth_claim(problem), evidence=Evidence(residual))

        step, after, following = _with_gradients(problem, point, step)
        if is_escape:
            stepper.restart()
        change_h = None if subgradient is None or following is None else following - subgradient
        stepper.observe(step, step.x - x, gradient, after, change_h)
        x, fun, gradient, subgradient = step.x, step.value, after, following
        stepper.count += 1


class Stepper(ABC):
    """One way to go from a feasible point to a better one."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        self.problem = problem
        self.curvature = Curvature(problem, options)
        self.length = StepLength(problem, options)
        self.rounding = self.length.rounding
        self.count = 0  # of the steps taken
        self.first_norm = 0.0  # of the first residual that was not zero

    def residual(self, x: Array, gradient: Array) -> Array:
        """What is zero at a stationary point."""
        return gradient

    @abstractmethod
    def step(self, point: Iterate) -> Step | None: ...

    def escape(self, point: Iterate) -> Step | None:
        """Look for descent from a point whose residual is zero."""
        return None

    def observe(
        self, step: Step, move: Array, before: Array, after: Array, h: Array | None
    ) -> None:
        """Learn from a move, the gradients at its ends and the change in that of h."""
        learned = self.curvature.observe(move, after - before, h)
        self.update_trial(step, not learned and after.dot(move) < _SHORT * before.dot(move))

    def update_trial(self, step: Step, fell_short: bool) -> None:
        self.length.update(step.length, fell_short)

    def restart(self) -> bool:
        """Fall back on a gradient step; say whether that is anything new."""
        return self.curvature.forget()

    def tolerance(self, norm: float) -> float:
        """The relative accuracy of an inexact Newton step that keeps the convergence fast."""
        return min(_LOOSEST, max(math.sqrt(norm / self.first_norm), _TIGHTEST))


def _escape(stepper: Stepper, point: Iterate) -> Step | None:
    if (step := escape_kink(stepper.problem, point.x, point.fun)) is None:
        with suppress(NotFinite):
            step = stepper.escape(point)
    return step and step._replace(length=1.0)


def _descend(stepper: Stepper, point: Iterate) -> Step | None:
    for _ in range(2):
        try:
            step = stepper.step(point)
        except NotFinite:  # a product with the Hessian
            step = None
        if step is not None and (step.value != point.fun or (step.x != point.x).any()):
            return step
        if not stepper.restart():
            break
    return None


def _gradients(problem: Problem, x: Array) -> tuple[Array, Array | None]:
    gradient = problem.grad_g(x)
    if not problem.has_h:
        return gradient, None
    subgradient = problem.subgrad_h(x)
    gradient -= subgradient
    return gradient, subgradient


def _with_gradients(
    problem: Problem, start: Iterate, step: Step
) -> tuple[Step, Array, Array | None]:
    """Shorten the step until it ends where the derivatives are finite."""
    move, share = step.x - start.x, 1.0
    while True:
        try:
            return step, *_gradients(problem, step.x)
        except NotFinite:
            # The edge of a domain is often the end of the step, so most of it is tried first.
            shorter = backtrack(
                problem.total,
                lambda t: problem.project(start.x + t * move),
                lambda *_: start.fun,
                _NEARLY_ALL if share == 1 else 0.5 * share,
                shortest=_LEAST_SHARE,
            )
            if shorter is None:
                raise
            share = shorter.length
            step = shorter._replace(length=min(step.length, share))


class StepLength:
    """The line search of one run."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        self._options, self._count = options, 0
        self._adaptive = SelfAdaptiveStep(options.first_step, options.growth, options.min_step)
        self.rounding = Rounding(problem, problem.x0)

    @property
    def trial(self) -> float:
        rule = self._options.step
        return self._adaptive.trial if isinstance(rule, str) else rule(self._count)

    def search(
        self,
        value: Callable[[Array], float],
        path: Callable[[float], Array],
        start: Array,
        fun: float,
        slope: float,
        trial: float,
    ) -> Step | None:
        if not slope < 0:
            return None
        options, rounding = self._options, self.rounding.beside(start, fun, -slope)
        # If the whole step should have gained visibly, a short one that gains nothing is a failure.
        shortest = HIDDEN * rounding / -slope if -slope > FAINT * rounding else 0.0
        return armijo(
            value,
            path,
            fun,
            lambda length, _: -slope * length,
            lambda _: rounding,
            trial,
            options.decrease,
            options.shrink,
            min(shortest, trial) or None,
        )

    def update(self, accepted: float, was_short: bool) -> None:
        """Set the next trial. The default applies Algorithm 3 only while steps fall short.

        A Newton step is best at length 1, and growing it would end the quadratic convergence.
        """
        self._count += 1
        if self._options.step == "adaptive" or (self._options.step == "auto" and was_short):
            self._adaptive.update(accepted)
        elif self._options.step == "auto":
            self._adaptive.trial = 1.0
