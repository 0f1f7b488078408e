"""Decides when a new Hessian is worth its cost. It counts steps, so that runs are repeatable."""

import math
from enum import Enum

from scipy_dc._methods.newton.curvature import Curvature

# A factorisation serves this many steps, unless Newton's method gains the factor below in one.
_LIFETIME = 6
_FAST = 0.05
# Steps with and without the Hessian take turns, each until it gains no digit in this many.
_TURN = 20


class Source(Enum):
    """What the secants correct."""

    FRESH = "the Hessian at this point"
    KEPT = "the last factorisation"
    NONE = "a multiple of the identity"


class Schedule:
    """Near a regular solution with a polyhedral h, it always asks for a fresh Hessian."""

    def __init__(self) -> None:
        self._source = Source.FRESH
        self._age = 0
        self._norm = math.inf
        self._fresh_rate = 0.0
        self._goes_without: bool | None = None  # None until h has cancelled most of the Hessian
        self._milestone, self._waited = math.inf, 0

    def choose(self, norm: float, curvature: Curvature, has_costly_factor: bool) -> Source:
        """Call it once per step, with the norm of the gradient."""
        rate, self._norm = norm / self._norm, norm
        if self._source is Source.FRESH:
            self._fresh_rate = rate
        self._age += 1
        is_young = has_costly_factor and self._age < _LIFETIME and curvature.secants.count > 0
        if curvature.h_matters and self._is_turn_without(norm, curvature.h_share):
            self._source = Source.NONE
        elif is_young and (curvature.h_matters or (self._fresh_rate > _FAST and rate < 2)):
            self._source = Source.KEPT
        else:
            self._source, self._age = Source.FRESH, 0
            if not curvature.h_matters:
                curvature.secants.clear()
        curvature.keeps_all = has_costly_factor
        return self._source

    def _is_turn_without(self, norm: float, h_share: float) -> bool:
        """Where h cancels most of it, the Hessian of g is only a guess at a preconditioner."""
        if self._goes_without is None:
            if h_share <= 0.5:
                return False
            self._goes_without = True
        self._waited += 1
        if self._waited > _TURN:
            self._goes_without = not self._goes_without
        if self._waited > _TURN or norm < 0.1 * self._milestone:
            self._milestone, self._waited = norm, 0
        return self._goes_without
