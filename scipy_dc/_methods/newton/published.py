"""Steps 3 to 8 of Algorithm 1 as Aragón-Artacho, Mordukhovich and Pérez-Aros print them."""

import math

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.newton.iteration import Stepper
from scipy_dc._methods.newton.options import RcsnOptions
from scipy_dc._methods.newton.system import ShiftedSystem
from scipy_dc._typing import Array, Matrix

_RAISE = 10.0  # the factor on a rho that fails (23)


class PublishedStepper(Stepper):
    def __init__(self, problem: Problem, options: RcsnOptions) -> None:
        super().__init__(problem, options)
        self._options, self._system = options, ShiftedSystem(options.linear_solver)

    def step(self, point: Iterate) -> Step | None:
        x, fun, norm, _, w = point
        rho = self._options.prescribed_shift(self.count, norm, self.first_norm)
        assert w is not None and rho is not None
        if (hessian := self.curvature.hessian(x)) is None:
            return None
        # Step 3. By Remark 3.4, a large enough rho meets (23).
        zeta = self._options.min_curvature
        while (d := self._solve(hessian, rho, -w, x)) is None or not w @ d <= -zeta * (d @ d):
            self.problem.ledger.check_time()
            if (rho := max(_RAISE * rho, zeta)) == math.inf:
                return None
        # Steps 4 to 8.
        value, trial = self.problem.value, self.length.trial
        return self.length.search(value, lambda tau: x + tau * d, x, fun, float(w @ d), trial)

    def _solve(self, hessian: Matrix, rho: float, b: Array, x: Array) -> Array | None:
        """None unless the shifted matrix is positive definite."""
        if not self._system.is_direct(hessian):
            return self._system.inexact(hessian, rho, self.problem.tol, size_of(x))(b)
        solve = self._system.factorize(hessian, rho)
        return None if solve is None else solve(b)

    def restart(self) -> bool:
        return False
