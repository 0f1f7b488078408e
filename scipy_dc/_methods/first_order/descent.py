"""The loop of the first-order methods, which differ only in how they reach the next point."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

# On short vectors, these take a third of the time of NumPy's own.
from scipy.linalg.blas import ddot, dscal

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.line_search import ARMIJO, Rounding, Step, armijo, backtrack
from scipy_dc._core.neighbourhood import Neighbourhood
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import GradientTest, Stall, size_of, smooth_claim
from scipy_dc._methods.kinks import escape_kink
from scipy_dc._typing import Array

_PATIENCE = 50
_SHRINK, _SHORTEST = 0.3, 1e-20  # of the line search
_LEAST_SHARE = 1e-8  # of a step that ends where a derivative is not finite
# A constraint counts as active in the residual once it is within this share of the size of x.
_REACH = 1e-2
_PROJECTION_ERROR, _WORST_PROJECTION = 1e-13, 1e-10  # of the size of x: the usual, and the most


class Linearised(NamedTuple):
    """An iterate. `residual` is the part of `gradient` that the constraints do not absorb."""

    x: Array
    fun: float
    gradient: Array
    residual: Array
    subgrad_h: Array


Advance: TypeAlias = Callable[[Linearised], Step | None]
# Given a point from which the method makes no progress: a way on, a verdict, or neither.
Rescue: TypeAlias = Callable[[Linearised], Step | Outcome | None]


class Descent:
    """Runs a step rule until the residual vanishes. With `escapes`, h's kinks are then tried."""

    def __init__(self, problem: Problem, escapes: bool = True) -> None:
        self.problem, self._escapes = problem, escapes
        self._no_subgrad_h = None if problem.has_h else np.zeros(problem.n)
        self.is_free = problem.feasible_set is None
        self.is_box = problem.is_box
        self.rounding = Rounding(problem, problem.x0)
        self.count = 0  # k, the number of steps so far
        self.gain = 0.0  # the fall that the slope foretold, for the latest trial of `search`

    def run(
        self, advance: Advance, patience: float = _PATIENCE, rescue: Rescue | None = None
    ) -> Run:
        """`patience` iterations in a row that lower neither f nor the residual are a stall."""
        problem = self.problem
        point = self._point(problem.x0, problem.f0)
        test = GradientTest(problem, point.gradient)
        passed = test.passed(point.x, point.residual)
        stall = Stall(point.fun)
        while True:
            following = (
                None if passed or stall.idle >= patience else self._reach(point, advance(point))
            )
            if following is None:
                verdict = self._conclude(point, passed, test, rescue)
                if isinstance(verdict, Outcome):
                    return verdict
                following, stall.idle = self._reach(point, verdict), 0
                if following is None:
                    return Outcome(Status.STALLED, Iterate(point.x, point.fun, test.norm))
            point = following
            passed = test.passed(point.x, point.residual)
            stall.update(point.fun, self.rounding.of(point.fun), test.norm)
            self.count += 1
            if self.count.bit_count() == 1:  # ever more seldom, since it costs a value of h
                self.rounding.measure(point.x)
            yield Iterate(point.x, point.fun, test.norm, 0.0, point.gradient)

    def search(
        self,
        point: Linearised,
        path: Callable[[float], Array],
        trial: float,
        value: Callable[[Array], float] | None = None,
    ) -> Step | None:
        """Armijo's rule along a path that may be curved."""

        def gain(length: float, x: Array) -> float:
            self.gain = ddot(point.gradient, point.x - x)
            return self.gain

        value, rounding = value or self.problem.value, partial(self._rounding, point)
        shortest = _SHORTEST * trial
        return armijo(value, path, point.fun, gain, rounding, trial, ARMIJO, _SHRINK, shortest)

    def step_to(self, point: Linearised, y: Array, length: float) -> Step | None:
        """A prescribed step, which need not descend. None if it stays, or leaves the domain."""
        if (y == point.x).all() or not np.isfinite(y).all():
            return None
        value = self.problem.value(y)
        return Step(length, y, value) if value < math.inf else None

    def gradient_change(self, old: Linearised, new: Linearised, move: Array) -> Array:
        """The change in the gradient, without its part normal to the active constraints."""
        if not self.is_box:
            return new.residual - old.residual
        change = new.gradient - old.gradient
        if not self.is_free:
            np.putmask(change, np.logical_not(move), 0.0)
        return change

    def _rounding(self, point: Linearised, gain: float) -> float:
        rounding = self.rounding.beside(point.x, point.fun, gain)
        if gain >= 0 or self.is_box:
            return rounding
        # Only an x that an inexact projection has left outside can have a rise foretold. Its value
        # is lower than any feasible one nearby, so without this allowance all steps would fail.
        worst = _WORST_PROJECTION * float(abs(point.gradient).max()) * size_of(point.x)
        return rounding + min(-2 * gain, worst)

    def _residual(self, x: Array, gradient: Array) -> Array:
        """``(x - project(x - t * gradient)) / t``, with a short t that is free of the unit of f."""
        rate = math.sqrt(ddot(gradient, gradient) / max(1.0, ddot(x, x))) / _REACH
        if not 0 < rate < math.inf:
            return gradient
        if self.is_box:
            lower, upper = self.problem.box
            residual, limit = dscal(rate, x - upper), dscal(rate, x - lower)
            return np.minimum(np.maximum(residual, gradient), limit)
        move = x - self.problem.project(x - gradient / rate)
        is_rounding = move.dot(move) <= (_PROJECTION_ERROR * size_of(x)) ** 2
        return np.zeros(len(x)) if is_rounding else move * rate

    def _point(self, x: Array, fun: float) -> Linearised:
        problem = self.problem
        gradient, subgrad_h = problem.grad_g(x), self._no_subgrad_h
        if subgrad_h is None:
            subgrad_h = problem.subgrad_h(x)
            gradient -= subgrad_h
        residual = gradient if self.is_free else self._residual(x, gradient)
        return Linearised(x, fun, gradient, residual, subgrad_h)

    def _reach(self, point: Linearised, step: Step | None) -> Linearised | None:
        """Take the step, or as much of it as leaves the derivatives finite."""
        while step is not None:
            try:
                return self._point(step.x, step.value)
            except NotFinite:
                step = self._shorten(point, step.x - point.x)
        return None

    def _shorten(self, point: Linearised, move: Array) -> Step | None:
        ceiling, value = math.nextafter(point.fun, -math.inf), self.problem.value
        return backtrack(
            value, lambda t: point.x + t * move, lambda *_: ceiling, 0.5, shortest=_LEAST_SHARE
        )

    def _conclude(
        self, point: Linearised, passed: bool, test: GradientTest, rescue: Rescue | None
    ) -> Step | Outcome:
        problem = self.problem
        iterate = Iterate(point.x, point.fun, test.norm, jac=point.gradient)
        verdict: Step | Outcome
        evidence = Evidence(point.residual)
        if passed or Neighbourhood(problem, iterate, None).accepts(evidence):
            verdict = Outcome(Status.CONVERGED, iterate, smooth_claim(problem), evidence=evidence)
        else:
            verdict = (rescue(point) if rescue else None) or Outcome(Status.STALLED, iterate)
        if isinstance(verdict, Step) or not self._escapes:
            return verdict
        return escape_kink(problem, verdict.point.x, verdict.point.fun) or verdict
