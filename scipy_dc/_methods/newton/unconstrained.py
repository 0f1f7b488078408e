"""Algorithm 1: the regularised Newton direction for g, and a line search on ``g - h``."""

import math

from scipy.linalg.blas import ddot

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.newton.cg import concave_direction
from scipy_dc._methods.newton.factor import Solve
from scipy_dc._methods.newton.iteration import Stepper
from scipy_dc._methods.newton.options import RcsnOptions
from scipy_dc._methods.newton.schedule import Schedule, Source
from scipy_dc._methods.newton.system import ShiftedSystem
from scipy_dc._typing import Array, Matrix

_REACH = 1e3  # the longest first trial, in units of the size of x


class NewtonStepper(Stepper):
    def __init__(self, problem: Problem, options: RcsnOptions) -> None:
        super().__init__(problem, options)
        self._options = options
        self._is_plain = options.regularization != "auto" or options.memory == 0
        if self._is_plain:
            self.curvature.ignore_h()
        self._system = ShiftedSystem(options.linear_solver)
        self._schedule = Schedule()
        self._source = Source.FRESH
        self._shift = 0.0  # the adapted rho
        self._needed = 0.0  # the last rho that had to be raised to make the matrix definite
        self._bend = 0.0  # the model's curvature along the last step
        self._last_norm = 0.0

    def residual(self, x: Array, gradient: Array) -> Array:
        return gradient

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
        trial = self.search.trial
        if length > 1 and self._options.step == "auto":
            if self.curvature.h_matters:  # rescaling by the secants inflates null directions too
                trial = min(trial, size_of(x) / float(abs(ascent).max()))
            elif length > _REACH:
                trial = min(trial, _REACH * size_of(x) / length)
        step = self.search.armijo(
            self.problem.value,
            lambda t: x - ascent if t == 1.0 else x - t * ascent,
            fun,
            slope,
            trial,
        )
        if step is not None and length > 0 and self._source is Source.FRESH:
            self._adapt(-slope / length / length, step.length, trial)
        return step

    def _adapt(self, bend: float, accepted: float, trial: float) -> None:
        """Levenberg and Marquardt's rule: a step that had to be cut asks for a larger rho."""
        self._bend = bend
        if accepted >= trial:
            self._shift /= 6
        elif accepted < 0.5:
            self._shift = 2 * max(self._shift, self._needed) + 0.1 * bend / accepted

    def _direction(self, x: Array, gradient: Array, norm: float) -> Array | None:
        """Step 3: the solution of ``(B + rho I) d = w``, which is the direction reversed."""
        curvature, system = self.curvature, self._system
        if not (curvature.has_hessian or self._is_plain) and curvature.scale:
            self._source = Source.NONE  # plain L-BFGS, where each microsecond counts
            return curvature.secants.solve(gradient, curvature.scale)
        prescribed = self._options.prescribed_shift(self.count, norm, self.first_norm)
        if (
            norm < 0.1 * self._last_norm and self._source is Source.FRESH
        ):  # rho = O(|w|) keeps the convergence quadratic
            self._shift *= norm / self._last_norm
        self._last_norm = norm

        source = Source.FRESH
        if curvature.is_exact and not self._is_plain:
            source = self._schedule.choose(x, norm, curvature, system.has_costly_factor)
        if source is Source.NONE:
            self._shift = 10 * norm / size_of(x)  # so that the next Newton step is a short one
        self._source = source
        if source is Source.KEPT and system.factor is not None:
            return self._corrected(gradient, system.factor)
        hessian = curvature.hessian(x) if source is Source.FRESH else None
        if hessian is None:
            curvature.scale = curvature.scale or norm / size_of(x)
            return curvature.secants.solve(gradient, curvature.scale + (prescribed or 0.0))

        shift = self._shift if prescribed is None else prescribed
        if curvature.h_dominates and hessian is not system.hessian:
            # This is not the Hessian of f, so it is trusted for short steps only.
            shift = max(shift, 10 * norm / size_of(x))
        if not system.is_direct(hessian):
            solve = system.inexact(hessian, shift, self.tolerance(norm), 10 * size_of(x))
            return curvature.secants.solve(gradient, solve)
        # A shift that is small beside the curvature is not worth a new factorisation.
        if hessian is system.hessian and shift <= system.shift <= 1e-3 * self._bend:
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
                if least * (1 - 1e-6) * d.dot(d) < gradient.dot(d) < math.inf:
                    self._needed = shift if shift > wanted else 0.0
                    return d
            self.problem.ledger.check_time()
            if shift == wanted:
                within_reach = self._last_norm / (_REACH * size_of(x))
                likely = max(self._needed / 4, -2 * hessian.diagonal().min(), within_reach, 1e-300)
                shift = max(4 * shift, likely)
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

    def escape(self, point: Iterate) -> Step | None:
        system = self._system
        if not self.probes_saddles or (hessian := self.curvature.hessian(point.x)) is None:
            return None
        if system.is_direct(hessian) and system.factorize(hessian, 0.0) is not None:
            return None
        noise = self.problem.rng.standard_normal(self.problem.n)
        return self.leave_saddle(point, concave_direction(hessian.__matmul__, noise))
