"""The loop of the first-order methods, which differ only in how they reach the next point."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

# On short vectors, these take a third of the time of NumPy's own.
from scipy.linalg.blas import ddot, dscal

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.line_search import Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import GradientTest, escape_kink, size_of, smooth_claim
from scipy_dc._core.verdict.stationarity import Examination
from scipy_dc._typing import Array

_ARMIJO = 1e-4
# A constraint counts as active in the residual once it is within this share of the size of x.
_REACH = 1e-2
_PROJECTION_ERROR = 1e-13
# At this multiple of the start, a descent ends because grad_g and subgrad_h cancel in rounding.
_LOST = 1e13


class Point(NamedTuple):
    """An iterate. `residual` is the part of `gradient` that the constraints do not absorb."""

    x: Array
    fun: float
    gradient: Array
    residual: Array
    subgrad_h: Array


Advance: TypeAlias = Callable[[Point], Step | None]
# Given a point from which the method makes no progress: a way on, a verdict, or neither.
Rescue: TypeAlias = Callable[[Point], Step | Outcome | None]


class Descent:
    """Runs a step rule until the residual vanishes, with values that rise by rounding at most."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._no_subgrad_h = None if problem.has_h else np.zeros(problem.n)
        self.is_free = problem.feasible_set is None
        self.is_box = problem.is_box
        self.gain = 0.0  # the fall that the slope foretold, for the latest trial of `search`
        self._h_size = 0.0
        self._h_measured_at: Array | None = None

    def run(self, advance: Advance, patience: int = 50, rescue: Rescue | None = None) -> Run:
        """`patience` iterations in a row that lower neither f nor the residual are a stall."""
        problem = self.problem
        point = self._point(problem.x0, problem.f0)
        test = GradientTest(problem, point.gradient)
        passed = test.passed(point.x, point.residual)
        lowest, smallest, idle, count = point.fun, test.norm, 0, 0
        while True:
            if count & (count - 1) == 0:
                self._measure_h(point.x)
            count += 1
            following = None if passed or idle >= patience else self._reach(point, advance(point))
            if following is None:
                verdict = self._conclude(point, passed, test, rescue)
                if isinstance(verdict, Outcome):
                    return verdict
                following, idle = self._reach(point, verdict), 0
                if following is None:
                    return Outcome(Status.STALLED, Iterate(point.x, point.fun, test.norm))
            point = following
            passed = test.passed(point.x, point.residual)
            idle += 1
            if point.fun < lowest - self.noise(point.fun):
                lowest, smallest, idle = point.fun, test.norm, 0
            elif test.norm < 0.99 * smallest:
                smallest, idle = test.norm, 0
            yield Iterate(point.x, point.fun, test.norm, 0.0, point.gradient)

    def noise(self, fun: float) -> float:
        """The rounding error of ``g - h`` near the latest iterate."""
        return 4 * self.problem.ledger.eps * (abs(fun) + 2 * self._h_size)

    def search(
        self,
        point: Point,
        path: Callable[[float], Array],
        trial: float,
        value: Callable[[Array], float] | None = None,
    ) -> Step | None:
        """Armijo's rule along `path`."""
        origin, fun, gradient = point.x, point.fun, point.gradient
        faint = 1e3 * self.noise(fun)

        def ceiling(length: float, x: Array) -> float:
            gain = self.gain = ddot(gradient, origin - x)
            if gain <= faint:
                self._measure_h(origin)
                noise = self.noise(fun)
                if gain < 0 and not self.is_box:  # an inexact projection has flattered the origin
                    noise += min(-2 * gain, 1e-10 * float(abs(gradient).max()) * size_of(origin))
                if gain <= 10 * noise:  # values can no longer tell, so the gradient is trusted
                    return fun + noise
            return fun - _ARMIJO * gain

        return backtrack(value or self.problem.value, path, ceiling, trial, 0.3, 1e-20 * trial)

    def gradient_change(self, old: Point, new: Point, move: Array) -> Array:
        """The change in the gradient, without its part normal to the active constraints."""
        if not self.is_box:
            return new.residual - old.residual
        change = new.gradient - old.gradient
        if not self.is_free:
            np.putmask(change, np.logical_not(move), 0.0)
        return change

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

    def _measure_h(self, x: Array) -> None:
        if x is not self._h_measured_at:
            self._h_size, self._h_measured_at = abs(self.problem.h(x)), x

    def _point(self, x: Array, fun: float) -> Point:
        problem = self.problem
        gradient, subgrad_h = problem.grad_g(x), self._no_subgrad_h
        if subgrad_h is None:
            subgrad_h = problem.subgrad_h(x)
            gradient -= subgrad_h
        residual = gradient if self.is_free else self._residual(x, gradient)
        return Point(x, fun, gradient, residual, subgrad_h)

    def _reach(self, point: Point, step: Step | None) -> Point | None:
        """Take the step, or as much of it as leaves the derivatives finite."""
        while step is not None:
            try:
                return self._point(step.x, step.value)
            except NotFinite:
                step = self._shorten(point, step.x - point.x)
        return None

    def _shorten(self, point: Point, move: Array) -> Step | None:
        ceiling = math.nextafter(point.fun, -math.inf)
        return backtrack(
            self.problem.value, lambda t: point.x + t * move, lambda *_: ceiling, 0.5, 0.5, 1e-8
        )

    def _conclude(
        self, point: Point, passed: bool, test: GradientTest, rescue: Rescue | None
    ) -> Step | Outcome:
        problem = self.problem
        iterate = Iterate(point.x, point.fun, test.norm, jac=point.gradient)
        if size_of(point.x) > _LOST * size_of(problem.x0):
            return Outcome(Status.UNBOUNDED, iterate)
        verdict: Step | Outcome
        evidence = Evidence(point.residual)
        if passed or Examination(problem, iterate, evidence).passes():
            verdict = Outcome(Status.CONVERGED, iterate, smooth_claim(problem), evidence=evidence)
        else:
            verdict = (rescue(point) if rescue else None) or Outcome(Status.STALLED, iterate)
        if isinstance(verdict, Step):
            return verdict
        return escape_kink(problem, verdict.point.x, verdict.point.fun) or verdict
