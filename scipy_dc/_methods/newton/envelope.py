"""Algorithm 2 and Section 5.1: Newton steps on the forward-backward envelope of ``f + psi``."""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import HIDDEN, Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.newton.options import EnvelopeOptions
from scipy_dc._methods.newton.proximal import CompositeStepper
from scipy_dc._methods.newton.subproblem import ModelPoint, long_step
from scipy_dc._methods.newton.system import ShiftedSystem
from scipy_dc._typing import Array

# The share of 1 / lambda that the curvature of f may reach along a forward-backward step.
_MARGIN = 0.95
_CHANGE, _LEAST_SHARE = 4.0, 1e-10  # the factor on a lambda that does not fit, and the limit to it
_FLAT = 0.1  # lambda times the curvature, below which lambda grows
_CG_RTOL = 0.01
_SHORTEST = 1e-3  # of the way to the Newton point


class EnvelopePoint(NamedTuple):
    """The envelope at x, which need not be feasible, and the feasible z that attains it."""

    x: Array
    f: float
    gradient: Array
    step: float  # lambda
    z: Array
    envelope: float
    gain: float  # |z - x|**2 / (2 * lambda)


class EnvelopeStepper(CompositeStepper):
    """Moves its own iterate x, and reports the forward-backward point z of each."""

    def __init__(self, problem: Problem, options: EnvelopeOptions) -> None:
        super().__init__(problem, options)
        self._options = options
        self._is_projected = options.direction == "projected"
        if self._is_projected and not self.curvature.is_exact:
            raise ValueError("`direction='projected'` needs `hess` or `hessp`.")
        if not self._is_projected and (options.step != "auto" or options.first_step != 1):
            raise ValueError("`step` and `first_step` apply only with `direction='projected'`.")
        self._system = ShiftedSystem(options.linear_solver)
        self._lambda = options.envelope_step or math.inf
        self._current: EnvelopePoint | None = None
        self._last: EnvelopePoint | None = None  # the latest trial
        self._is_cautious = False

    def update_trial(self, step: Step, fell_short: bool) -> None:
        """Only `_projected` has a trial step, and sets it."""

    def restart(self) -> bool:
        was_cautious, self._is_cautious, self._current = self._is_cautious, True, None
        return super().restart() or not was_cautious

    def step(self, point: Iterate) -> Step | None:
        is_cautious, self._is_cautious = self._is_cautious, False
        if self._current is None or self._current.z is not point.x or is_cautious:
            return self._forward_backward(point)
        search = self._projected if self._is_projected else self._semismooth
        step = search(self._current, point)
        return self._forward_backward(point) if step is None else step

    def _forward_backward(self, point: Iterate) -> Step | None:
        """A proximal gradient step from a feasible point. It shortens lambda as far as needed."""
        x, gradient = point.x, point.jac
        assert gradient is not None
        f = point.fun - self.term.value(x)

        def path(step: float) -> Array:
            if step == 0:
                return x
            self._lambda, self._last = step, self._sample(x, f, gradient, step)
            return self._last.z

        def ceiling(step: float, z: Array) -> float:
            assert self._last is not None
            return self._bound(self._last)

        trial = min(2 * self._lambda, self._longest(x, gradient))
        step = backtrack(self.problem.total, path, ceiling, trial)
        return None if step is None else self._accept(step.value)

    def _longest(self, x: Array, gradient: Array) -> float:
        return self._options.envelope_step or long_step(self.term, x, gradient)

    def _sample(self, x: Array, f: float, gradient: Array, step: float) -> EnvelopePoint:
        z = self.term.prox(x - step * gradient, step)
        move = z - x
        gain = float(move.dot(move)) / (2 * step)
        envelope = f + float(gradient.dot(move)) + gain + self.term.value(z)
        return EnvelopePoint(x, f, gradient, step, z, envelope, gain)

    def _envelope(self, x: Array) -> float:
        f = self.problem.value(x)
        try:
            if f < math.inf:
                self._last = self._sample(x, f, self.problem.gradient(x), self._lambda)
                return self._last.envelope
        except NotFinite:
            pass
        return math.inf

    def _rounding(self, sample: EnvelopePoint) -> float:
        size = abs(sample.f) + abs(sample.envelope) + np.abs(sample.gradient).dot(np.abs(sample.z))
        return self.rounding.of(float(size))

    def _bound(self, sample: EnvelopePoint) -> float:
        """The objective at z is below this if lambda is short enough: the descent lemma."""
        return sample.envelope - (1 - _MARGIN) * sample.gain + self._rounding(sample)

    def _accept(self, value: float, length: float = 1.0) -> Step:
        assert self._last is not None
        self._current, self.subproblem.step = self._last, self._lambda
        return Step(length, self._last.z, value)

    def _projected(self, current: EnvelopePoint, point: Iterate) -> Step | None:
        """Steps 2 to 8 of Algorithm 2, whose system has ``-w`` on the right."""
        x, shift, system = current.x, 1 / self._lambda, self._system
        if (hessian := self.curvature.hessian(x)) is None:
            return None
        residual = x - current.z
        w = shift * residual - hessian @ residual
        if not system.is_direct(hessian):
            d = system.inexact(hessian, shift, _CG_RTOL, size_of(x))(-w)
        elif (solve := system.factorize(hessian, shift)) is not None:
            d = solve(-w)
        else:
            self._lambda /= _CHANGE
            return None
        length, slope = self.length, float(w.dot(d))
        if -slope < HIDDEN * self._rounding(current):
            return None
        step = length.search(
            self._envelope, lambda t: x + t * d, x, current.envelope, slope, length.trial
        )
        if step is None or self._last is None:
            return None
        value = self.problem.total(self._last.z)
        if value > self._bound(self._last):  # lambda is too long for the envelope to be sound
            self._lambda /= _CHANGE
            return None
        length.update(step.length, True)  # the matrix overstates the envelope's curvature
        return self._accept(value, step.length)

    def _semismooth(self, current: EnvelopePoint, point: Iterate) -> Step | None:
        """Search from z, where the envelope is sure to be lower, towards the Newton point."""
        x, z, step = current.x, current.z, current.step
        assert point.jac is not None
        if step * np.linalg.norm(point.jac - current.gradient) <= _FLAT * np.linalg.norm(z - x):
            self._lambda = min(_CHANGE * step, self._longest(z, point.jac))
        model, rtol = self.model(z, point.jac, 0.0), self.tolerance(point.optimality)
        u = x - step * current.gradient
        self.term.prox(u, step)
        target = self.subproblem.improve(
            model, self.term, u, step, ModelPoint(z, point.jac), rtol
        ).z
        if target is z:
            return None
        ceiling = point.fun + self._rounding(current)
        ceiling -= self._options.decrease * (1 - _MARGIN) * current.gain
        found = backtrack(
            lambda trial: self._value_below(ceiling, trial),
            lambda t: z + t * (target - z),
            lambda *_: ceiling,
            1.0,
            self._options.shrink,
            _SHORTEST,
        )
        return None if found is None else self._accept(found.value)

    def _value_below(self, ceiling: float, x: Array) -> float:
        """The objective at the forward-backward point of x, if the envelope is below `ceiling`.

        The envelope bounds it only once lambda is short enough, so lambda is halved until then.
        """
        if self._envelope(x) <= ceiling and (sample := self._last) is not None:
            while sample.envelope <= ceiling and sample.step > _LEAST_SHARE * self._lambda:
                if (value := self.problem.total(sample.z)) <= self._bound(sample):
                    self._last, self._lambda = sample, sample.step
                    return value
                sample = self._sample(x, sample.f, sample.gradient, sample.step / 2)
        return math.inf
