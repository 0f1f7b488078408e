"""The iteration that both methods share: test, step, and look further before stopping."""

import math
from abc import ABC, abstractmethod

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.line_search import Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import (
    EPS,
    GradientTest,
    escape_kink,
    size_of,
    smooth_claim,
)
from scipy_dc._methods.newton.curvature import Curvature
from scipy_dc._methods.newton.options import NewtonOptions
from scipy_dc._methods.newton.search import Search
from scipy_dc._typing import Array

# This many steps in a row that lower neither the value nor the residual make a stall.
_PATIENCE = 20
_KINKS = "This method needs a smooth g, but g has kinks: use `auto`, or pass them as a `penalty`."


class Stepper(ABC):
    """One way to go from a feasible point to a better one."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        self.problem = problem
        self.curvature = Curvature(problem, options)
        self.search = Search(problem, options)
        self.probes_saddles = options.escape_saddles and self.curvature.is_exact
        self.count = 0  # of the steps taken
        self.first_norm = 0.0  # of the first residual that was not zero

    @abstractmethod
    def residual(self, x: Array, gradient: Array) -> Array:
        """What is zero at a stationary point."""

    @abstractmethod
    def step(self, point: Iterate) -> Step | None: ...

    @abstractmethod
    def escape(self, point: Iterate) -> Step | None:
        """Look for descent from a point whose residual is zero."""

    def observe(
        self, step: Step, move: Array, before: Array, after: Array, h: Array | None
    ) -> None:
        """Learn from a move, the gradients at its ends and the change in that of h."""
        learned = self.curvature.observe(move, after - before, h)
        self.search.update(step.length, not learned and self.fell_short(move, before, after))

    def fell_short(self, move: Array, before: Array, after: Array) -> bool:
        return bool(after.dot(move) < 0.25 * before.dot(move))

    def restart(self) -> bool:
        """Fall back on a gradient step; say whether that is anything new."""
        return self.curvature.forget()

    def tolerance(self, norm: float) -> float:
        """The relative accuracy of an inexact Newton step that keeps the convergence fast."""
        return min(0.1, max(math.sqrt(norm / self.first_norm), 1e-4))

    def leave_saddle(self, point: Iterate, direction: Array | None) -> Step | None:
        if direction is None:
            return None
        problem, x = self.problem, point.x
        ceiling = math.nextafter(point.fun - 100 * self.search.rounding(point.fun), -math.inf)
        for sign in (1.0, -1.0):
            move = direction * (sign * size_of(x) / np.abs(direction).max())
            step = backtrack(
                problem.total,
                lambda t, move=move: problem.project(x + t * move),  # type: ignore[misc]
                lambda *_: ceiling,
                1.0,
                0.25,
                1e-5,
            )
            if step is not None:
                return step
        return None


def iterate(stepper: Stepper) -> Run:
    problem = stepper.problem
    x, fun = problem.x0, problem.f0
    gradient, subgradient = _gradients(problem, x)
    test = GradientTest(problem, gradient)
    lowest, smallest, idle = fun, math.inf, 0
    futile = 0  # escapes that gained next to nothing, as they can do forever in rounding noise
    while True:
        passed = test.passed(x, residual := stepper.residual(x, gradient))
        point = Iterate(x, fun, norm := test.norm, 0.0, gradient)
        if stepper.count:
            yield point
        stepper.first_norm = stepper.first_norm or norm
        idle += 1
        if norm < 0.9 * smallest:
            smallest, idle = norm, 0
        elif fun < lowest - stepper.search.rounding(fun):
            lowest, idle = fun, 0

        step = None if passed or norm == 0 or idle > _PATIENCE else _descend(stepper, point)
        is_escape = step is None
        if step is None and futile < _PATIENCE:
            step = escape_kink(problem, x, fun) or _escape(stepper, point)
        if step is None:
            status = Status.CONVERGED if passed else Status.STALLED
            detail = _KINKS * (not passed and problem.objective.smooth_g is False)
            return Outcome(status, point, smooth_claim(problem), detail, None, Evidence(residual))

        step, after, following = _with_gradients(problem, point, step)
        if is_escape:
            stepper.restart()
            futile += fun - step.value < EPS**2 * (problem.f0 - fun)
            step, smallest = step._replace(length=1.0), math.inf
        change_h = None if subgradient is None or following is None else following - subgradient
        move = step.x - x
        stepper.observe(step, move, gradient, after, change_h)
        x, fun, gradient, subgradient = step.x, step.value, after, following
        stepper.count += 1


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


def _escape(stepper: Stepper, point: Iterate) -> Step | None:
    stepper.curvature.resume()
    try:
        return stepper.escape(point)
    except NotFinite:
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
                share * (0.9 if share == 1 else 0.5),
                shortest=1e-10,
            )
            if shorter is None:
                raise
            share = shorter.length
            step = shorter._replace(length=min(step.length, share))
