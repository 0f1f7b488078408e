"""The Newton system: its factorisation, and when a new Hessian is worth its cost."""

import math
from enum import Enum

import numpy as np

from scipy_dc._core.stopping import size_of
from scipy_dc._methods.newton.curvature import Curvature
from scipy_dc._methods.newton.factor import SMALL, Solve, factorize, is_affordable, is_explicit
from scipy_dc._subproblems.cg import truncated_cg
from scipy_dc._typing import Array, Matrix

# Rounding leaves a singular matrix indefinite by about this share of each diagonal entry.
_ROUNDING = 2e-14
_FILLED = 1.2  # the growth of a sparse pattern after which its cost is judged again
# A factorisation serves this many steps, unless Newton's method gains the factor below in one.
_LIFETIME = 6
_FAST = 0.05
# Steps with and without the Hessian take turns, each until it gains no digit in this many.
_TURN, _DIGIT = 20, 0.1
_LONG = 0.1  # a step of this share of the size of x ends a turn without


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


class CurvatureSource(Enum):
    """What the secants correct."""

    FRESH = "the Hessian at this point"
    KEPT = "the last factorisation"
    NONE = "a multiple of the identity"


class Schedule:
    """Near a regular solution with a polyhedral h, it always asks for a fresh Hessian."""

    def __init__(self) -> None:
        self._source = CurvatureSource.FRESH
        self._age = 0
        self._norm = math.inf
        self._fresh_rate = 0.0
        self._goes_without: bool | None = None  # None until h has cancelled most of the Hessian
        self._milestone, self._waited = math.inf, 0

    def choose(
        self, x: Array, norm: float, curvature: Curvature, has_costly_factor: bool
    ) -> CurvatureSource:
        """Call it once per step, with the norm of the gradient."""
        rate, self._norm = norm / self._norm, norm
        if self._source is CurvatureSource.FRESH:
            self._fresh_rate = rate
        self._age += 1
        is_young = has_costly_factor and self._age < _LIFETIME and curvature.secants.count > 0
        if self._goes_without is None and has_costly_factor and curvature.h_dominates:
            self._goes_without = True
        if curvature.h_matters and self._is_turn_without(x, norm, curvature):
            self._source = CurvatureSource.NONE
        elif is_young and (curvature.h_matters or (self._fresh_rate > _FAST and rate < 2)):
            self._source = CurvatureSource.KEPT
        else:
            self._source, self._age = CurvatureSource.FRESH, 0
            if not curvature.h_matters:
                curvature.secants.clear()
        curvature.keeps_all = has_costly_factor
        return self._source

    def _is_turn_without(self, x: Array, norm: float, curvature: Curvature) -> bool:
        """Where h cancels most of it, the Hessian of g is only a guess at a preconditioner."""
        if self._goes_without is None:
            return False
        self._waited += 1
        # Long steps without the Hessian can run off along a valley whose floor sinks for ever.
        went_without = self._source is CurvatureSource.NONE and curvature.secants.count > 0
        if went_without and np.abs(curvature.secants.latest[0]).max() > _LONG * size_of(x):
            self._waited = _TURN + 1
        if self._waited > _TURN:
            self._goes_without = not self._goes_without
        if self._waited > _TURN or norm < _DIGIT * self._milestone:
            self._milestone, self._waited = norm, 0
        return self._goes_without
