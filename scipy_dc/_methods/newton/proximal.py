"""Algorithm 1 with a set or penalty: the Newton model is minimised together with that term."""

import math
from collections.abc import Callable

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import HIDDEN, SelfAdaptiveStep, Step, armijo_ceiling, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.newton.iteration import Stepper
from scipy_dc._methods.newton.model import ModelMatrix
from scipy_dc._methods.newton.options import NewtonOptions, RcsnOptions
from scipy_dc._methods.newton.subproblem import (
    ModelMinimiser,
    ModelPoint,
    long_step,
    working_set,
)
from scipy_dc._methods.newton.term import Coordinatewise, term_of
from scipy_dc._typing import Array

_RETRIES = 40
# The step of the stationarity test, beside the one that moves x by its size; and how much shorter
# it may be under a nonconvex term, where a long step could jump to another piece.
_TEST_STEP, _SHORTEST_TEST = 1e-4, 1e-3
# A jump starts at these multiples of the last gradient step or the long one, and ends at a share.
_JUMP_BY_LAST, _JUMP_BY_LONG, _SHORTEST_JUMP = 8.0, 10.0, 1e-6
_NO_JUMP = 1e-5  # of the size of x
# The shift falls by a factor after a whole step. After a short one it gains a share of the
# curvature which that implies, and after a failure a multiple of the model's error.
_RELAXATION, _SHORT, _IMPLIED_SHARE, _RAISE, _ERROR_WEIGHT = 8.0, 0.05, 0.1, 4.0, 3.0
_SURPASSED = 1.15  # times the predicted gain, which shows that the model is too curved
_WORST_ERROR = 10.0  # times the predicted gain; a larger one would shorten the next step too much


class CompositeStepper(Stepper):
    """The stationarity test and the probes of the steppers that have a nonsmooth term."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        super().__init__(problem, options)
        self.term = term_of(problem)
        self.subproblem = ModelMinimiser(options.linear_solver)

    def _test_step(self, x: Array, gradient: Array) -> float:
        """Short enough to see only what is near x, and long enough to survive rounding."""
        step = _TEST_STEP * long_step(self.term, x, gradient)
        if self.term.convex:
            return step
        return min(step, max(0.5 * self.subproblem.step, _SHORTEST_TEST * step))

    def residual(self, x: Array, gradient: Array) -> Array:
        return self.term.residual(x, gradient, self._test_step(x, gradient))

    def observe(
        self, step: Step, move: Array, before: Array, after: Array, h: Array | None
    ) -> None:
        super().observe(step, move, before, after, h)
        if not self.curvature.has_hessian:
            # The coordinates that are held in place say nothing of the scale of the others.
            change = (after - before)[move != 0]
            if (bend := change.dot(move[move != 0])) > 0:
                self.curvature.scale = float(change.dot(change) / bend)

    def model(self, x: Array, gradient: Array, shift: float) -> ModelMatrix:
        curvature = self.curvature
        hessian = curvature.hessian(x)
        if hessian is None and curvature.scale == 0:
            curvature.scale = 1 / long_step(self.term, x, gradient)
        return curvature.model(hessian, shift)

    def escape(self, point: Iterate) -> Step | None:
        may_jump = not (self.term.convex or self.problem.local)
        return self._jump(point) if may_jump else None

    def _jump(self, point: Iterate) -> Step | None:
        """With a nonconvex term, a long gradient step can leave a point that short ones fix."""
        x, gradient, size = point.x, point.jac, size_of(point.x)
        assert gradient is not None

        def path(step: float) -> Array:
            z = self.term.prox(x - step * gradient, step) if step > 0 else x
            return z if np.abs(z - x).max() > _NO_JUMP * size else x

        ceiling = self.rounding.clearly_below(point.fun)
        trial = min(
            _JUMP_BY_LAST * self.subproblem.step, _JUMP_BY_LONG * long_step(self.term, x, gradient)
        )
        if path(trial) is x:
            return None
        return backtrack(
            self.problem.total, path, lambda *_: ceiling, trial, 0.5, _SHORTEST_JUMP * trial
        )


class ProximalStepper(CompositeStepper):
    """Every point at which it evaluates the objective is feasible."""

    def __init__(self, problem: Problem, options: RcsnOptions) -> None:
        super().__init__(problem, options)
        if not self.term.convex and (options.step != "auto" or options.first_step != 1):
            raise ValueError(
                "`rcsn` has no line search on a nonconvex set or penalty, so `step` and "
                "`first_step` do not apply; `projected_newton` has one."
            )
        if options.regularization != "auto":
            self.curvature.ignore_h()
        self._options = options
        self._shift = 0.0
        self._longer = SelfAdaptiveStep(2.0, options.growth, minimum=2.0)

    def update_trial(self, step: Step, fell_short: bool) -> None:
        self.length.update(step.length, False)  # it may have ended at a wall; see `_extend`

    def restart(self) -> bool:
        self._shift = 0.0
        self.subproblem.reset()
        return super().restart()

    def step(self, point: Iterate) -> Step | None:
        x, norm, gradient = point.x, point.optimality, point.jac
        assert gradient is not None
        self.rounding.measure(x)
        least = self._options.prescribed_shift(self.count, norm, self.first_norm) or 0.0
        model, term = self.model(x, gradient, least), self.term
        active = working_set(term, x, gradient)
        start = ModelPoint(x, gradient)
        if active is not None and isinstance(term, Coordinatewise):
            model, term = model.restricted(active), term.restricted(active)
            start = ModelPoint(x[active], gradient[active])
        for _ in range(_RETRIES):
            self.problem.ledger.check_time()
            shifted = ModelMatrix(
                model.n, model.base, model.shift + self._shift, model.rows, model.signs
            )
            reached = self.subproblem.minimize(shifted, term, start, self.tolerance(norm))
            move, z = reached.z - start.z, reached.z
            length = float(move.dot(move))
            if not 0 < length < math.inf:
                return None
            linear = float(gradient.dot(move) if active is None else start.gradient.dot(move))
            linear += term.value(reached.z) - term.value(start.z)
            bend = float((reached.gradient - start.gradient).dot(move))
            if active is not None:
                z = x.copy()
                z[active] = reached.z
            step, excess = self._try(point, z, linear, linear + bend / 2)
            if step is not None:
                if step.length >= 1:
                    self._shift /= _RELAXATION
                elif step.length < _SHORT:
                    self._shift += _IMPLIED_SHARE * abs(bend) / length / step.length
                return step
            if excess is None:
                return None
            self._shift = max(_RAISE * self._shift, self._shift + _ERROR_WEIGHT * excess / length)
        return None

    def _extend(self, step: Step, path: Callable[[float], Array]) -> Step:
        """The model overstated the curvature, so Algorithm 3 may go beyond its minimiser."""
        if self._options.step != "auto" or self.curvature.secants.count:
            return step
        ceiling, longer = math.nextafter(step.value, -math.inf), self._longer
        found = backtrack(self.problem.total, path, lambda *_: ceiling, longer.trial, 0.5, 2.0)
        longer.update(1.0 if found is None else found.length)
        return step if found is None else found

    def _try(
        self, point: Iterate, z: Array, linear: float, predicted: float
    ) -> tuple[Step | None, float | None]:
        """Return the step, or else by how much the model fell short of the objective."""
        problem, (x, fun) = self.problem, point[:2]
        assert point.jac is not None
        # Rounding in x, across a boundary on which the gradient presses, changes the value too.
        hidden = self.rounding.of(fun + math.copysign(np.abs(point.jac).dot(np.abs(x)), fun))
        if predicted > HIDDEN * hidden:
            return None, None
        is_visible = predicted < -HIDDEN * hidden
        if is_visible and self.term.convex and linear < 0:

            def path(t: float) -> Array:
                between = x + t * (z - x)
                if t < 1 and problem.polyhedron is not None:
                    return problem.polyhedron.clip(between)
                return between if t < 1 else z if t == 1 else self.term.restore(between)

            step = self.length.search(problem.total, path, x, fun, linear, self.length.trial)
            if step is not None and step.length == 1 and step.value < fun + _SURPASSED * predicted:
                step = self._extend(step, path)
            return step, None
        reached = problem.total(z)
        if reached <= armijo_ceiling(fun, -predicted, hidden, self._options.decrease):
            return Step(1.0, z, reached), None
        return None, min(
            reached - fun - predicted, -_WORST_ERROR * predicted
        ) if is_visible else None
