"""The linear system of Step 3 of Algorithms 1 and 2."""

import math

import numpy as np

from scipy_dc._methods.newton.factor import SMALL, Solve, factorize, is_affordable, is_explicit
from scipy_dc._subproblems.cg import truncated_cg
from scipy_dc._typing import Array, Matrix

# Rounding leaves a singular matrix indefinite by about this share of each diagonal entry.
_ROUNDING = 2e-14
_FILLED = 1.2  # the growth of a sparse pattern after which its cost is judged again


class ShiftedSystem:
    """Solves with ``hessian + shift I``, keeping a factorisation while that matrix is unchanged."""

    def __init__(self, linear_solver: str) -> None:
        self._linear_solver = linear_solver
        self.hessian: Matrix | None = None
        self.shift = math.nan
        self.factor: Solve | None = None
        self._is_singular = False
        self._is_affordable, self._judged_size = True, 0

    @property
    def has_costly_factor(self) -> bool:
        """Whether there is a factorisation, and a new one would cost many solves with it."""
        hessian: Matrix = self.hessian
        return self.factor is not None and hessian.size > SMALL * hessian.shape[0]

    def is_direct(self, hessian: Matrix) -> bool:
        if not is_explicit(hessian):
            return False
        if self._linear_solver != "auto":
            return self._linear_solver == "direct"
        # A sparse pattern may fill in as x leaves a start with many zeros.
        if hessian.size > _FILLED * self._judged_size:
            self._is_affordable, self._judged_size = is_affordable(hessian), hessian.size
        return self._is_affordable

    def factorize(self, hessian: Matrix, shift: float) -> Solve | None:
        """Return None unless the matrix is positive semidefinite to within rounding."""
        if hessian is self.hessian and shift == self.shift:
            return self.factor
        self.hessian, self.shift, self.factor = hessian, shift, None  # frees the old factor
        if not self._is_singular:
            self.factor = factorize(hessian, shift)
        if self.factor is None and (diagonal := hessian.diagonal()).min() + shift > 0:
            # One shift for all entries would swamp the small ones.
            self.factor = factorize(hessian, shift + _ROUNDING * np.abs(diagonal))
            self._is_singular |= self.factor is not None
        return self.factor

    @staticmethod
    def inexact(hessian: Matrix, shift: float, rtol: float, reach: float) -> Solve:
        """Truncated conjugate gradients, scaled by the diagonal where that is at hand."""
        precondition = None
        if is_explicit(hessian) and (diagonal := hessian.diagonal() + shift).min() > 0:
            precondition = (1 / diagonal).__mul__

        def times(vector: Array) -> Array:
            image = hessian @ vector
            return image + shift * vector if shift else image

        return lambda b: truncated_cg(times, b, rtol, reach, precondition).step
