"""Decides when a new Hessian is worth its cost. It counts steps, so that runs are repeatable."""

import math
from enum import Enum

import numpy as np

from scipy_dc._core.stopping import size_of
from scipy_dc._methods.newton.curvature import Curvature
from scipy_dc._typing import Array

# A factorisation serves this many steps, unless Newton's method gains the factor below in one.
_LIFETIME = 6
_FAST = 0.05
# Steps with and without the Hessian take turns, each until it gains no digit in this many.
_TURN, _DIGIT = 20, 0.1
_LONG = 0.1  # a step of this share of the size of x ends a turn without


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
