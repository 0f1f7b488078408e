"""Our Steps 3 to 8 of Algorithm 1: rho adapts itself, and secants correct the Hessian of g."""

import math

from scipy.linalg.blas import ddot

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import TINY, size_of
from scipy_dc._methods.newton.factor import Solve
from scipy_dc._methods.newton.iteration import Stepper
from scipy_dc._methods.newton.options import RcsnOptions
from scipy_dc._methods.newton.system import CurvatureSource, Schedule, ShiftedSystem
from scipy_dc._typing import Array, Matrix

_REACH = 1e3  # the longest first trial, in units of the size of x
_CG_REACH = 10.0  # the same along negative curvature
_CAUTION = 10.0  # where the Hessian is only a guess, rho keeps a step within x's size over this
# Levenberg and Marquardt's rule: rho falls by a factor after a whole step. After one that was cut
# below a half it doubles, and gains a share of the curvature that the cut implies.
_RELAXATION, _IMPLIED_SHARE = 6.0, 0.1
_QUICK = 0.1  # a fall of the gradient by this factor in one step shows Newton's convergence
_SLIGHT_SHIFT = 1e-3  # of the curvature, which is not worth a new factorisation
_RAISE = 4.0  # the first factor on a rho that was too small
_ROUNDED = 1 - 1e-6  # condition (23) holds with equality where g is linear


class NewtonStepper(Stepper):
    def __init__(self, problem: Problem, options: RcsnOptions) -> None:
        super().__init__(problem, options)
        self._options = options
        self._is_plain = options.regularization != "auto" or options.memory == 0
        if self._is_plain:
            self.curvature.ignore_h()
        self._system = ShiftedSystem(options.linear_solver)
        self._schedule = Schedule()
        self._source = CurvatureSource.FRESH
        self._shift = 0.0  # the adapted rho
        self._needed = 0.0  # the last rho that had to be raised to make the matrix definite
        self._bend = 0.0  # the model's curvature along the last step
        self._last_norm = 0.0

    def restart(self) -> bool:
        self._schedule = Schedule()
        return super().restart()

    def step(self, point: Iterate) -> Step | None:
        x, fun, norm, _, gradient = point
        assert gradient is not None
        ascent = self._direction(x, gradient, norm)
        if ascent is None:
            return None
        slope, length = -ddot(gradient, ascent), math.sqrt(ddot(ascent, ascent))
        trial = self.length.trial
        if length > 1 and self._options.step == "auto":
            if self.curvature.h_matters:  # rescaling by the secants inflates null directions too
                trial = min(trial, size_of(x) / float(abs(ascent).max()))
            elif length > _REACH:
                trial = min(trial, _REACH * size_of(x) / length)
        step = self.length.search(
            self.problem.value,
            lambda t: x - ascent if t == 1.0 else x - t * ascent,
            x,
            fun,
            slope,
            trial,
        )
        if step is not None and length > 0 and self._source is CurvatureSource.FRESH:
            self._adapt(-slope / length / length, step.length, trial)
        return step

    def _adapt(self, bend: float, accepted: float, trial: float) -> None:
        """Levenberg and Marquardt's rule: a step that had to be cut asks for a larger rho."""
        self._bend = bend
        if accepted >= trial:
            self._shift /= _RELAXATION
        elif accepted < 0.5:
            self._shift = 2 * max(self._shift, self._needed) + _IMPLIED_SHARE * bend / accepted

    def _direction(self, x: Array, gradient: Array, norm: float) -> Array | None:
        """Step 3: the solution of ``(B + rho I) d = w``, which is the direction reversed."""
        curvature, system = self.curvature, self._system
        if not (curvature.has_hessian or self._is_plain) and curvature.scale:
            self._source = CurvatureSource.NONE  # plain L-BFGS, where each microsecond counts
            return curvature.secants.solve(gradient, curvature.scale)
        prescribed = self._options.prescribed_shift(self.count, norm, self.first_norm)
        if norm < _QUICK * self._last_norm and self._source is CurvatureSource.FRESH:
            self._shift *= norm / self._last_norm  # rho = O(|w|) keeps the convergence quadratic
        self._last_norm = norm

        source = CurvatureSource.FRESH
        if curvature.is_exact and not self._is_plain:
            source = self._schedule.choose(x, norm, curvature, system.has_costly_factor)
        if source is CurvatureSource.NONE:
            self._shift = _CAUTION * norm / size_of(x)
        self._source = source
        if source is CurvatureSource.KEPT and system.factor is not None:
            return self._corrected(gradient, system.factor)
        hessian = curvature.hessian(x) if source is CurvatureSource.FRESH else None
        if hessian is None:
            curvature.scale = curvature.scale or norm / size_of(x)
            return curvature.secants.solve(gradient, curvature.scale + (prescribed or 0.0))

        shift = self._shift if prescribed is None else prescribed
        if curvature.h_dominates and hessian is not system.hessian:
            # This is not the Hessian of f, so it is trusted for short steps only.
            shift = max(shift, _CAUTION * norm / size_of(x))
        if not system.is_direct(hessian):
            solve = system.inexact(hessian, shift, self.tolerance(norm), _CG_REACH * size_of(x))
            return curvature.secants.solve(gradient, solve)
        if hessian is system.hessian and shift <= system.shift <= _SLIGHT_SHIFT * self._bend:
            shift = system.shift if prescribed is None else shift
        least = 0.0 if prescribed is None else self._options.min_curvature
        return self._factorized_direction(hessian, shift, x, gradient, least)

    def _factorized_direction(
        self, hessian: Matrix, wanted: float, x: Array, gradient: Array, least: float
    ) -> Array | None:
        """Remark 3.4: raise rho until the matrix is definite and the direction descends enough."""
        shift, factor = wanted, 2.0
        while shift < math.inf:
            if (solve := self._system.factorize(hessian, shift)) is not None:
                d = self._corrected(gradient, solve)
                if least * _ROUNDED * d.dot(d) < gradient.dot(d) < math.inf:
                    self._needed = shift if shift > wanted else 0.0
                    return d
            self.problem.ledger.check_time()
            if shift == wanted:
                within_reach = self._last_norm / (_REACH * size_of(x))
                likely = max(self._needed / _RAISE, -2 * hessian.diagonal().min(), within_reach)
                shift = max(_RAISE * shift, likely, TINY)
            else:
                factor *= 2  # so that few trials cross any number of orders of magnitude
                shift *= factor
        return None

    def _corrected(self, gradient: Array, solve: Solve) -> Array:
        """The BFGS direction, from an initial matrix that is rescaled to fit the last secant."""
        secants = self.curvature.secants
        if secants.count == 0:
            return solve(gradient)
        s, y = secants.latest
        ratio = s.dot(y) / y.dot(solve(y))
        return secants.solve(gradient, lambda b: ratio * solve(b))
