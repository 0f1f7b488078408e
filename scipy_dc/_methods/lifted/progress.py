"""Tells when to stop Uno or POUNCE: it has arrived, or it is getting nowhere."""

import math

from scipy_dc._core.kkt import AT_STALL
from scipy_dc._engines.barrier import Residuals
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._typing import Array

# Iterations without a gain. A filter method wanders for a long time on its way to a solution.
_PATIENCE = 100
_FROZEN = 10  # iterations that change nothing at all
_VALUE, _VIOLATION, _ERROR = 1e-4, 0.9, 0.5  # what counts as a gain in each
_RESTORED = 1e-7  # the error at which a restoration has ended at a minimum of the violation

_POLISHING = 5  # iterations without a gain in accuracy, after which rounding is the cause
_MOVING = 0.25  # what an iteration counts for while f still changes
_ONTO_KINKS = 1e-3  # of the tolerance; it brings a point so near its kinks that it can be snapped
# The most that the last step may have changed f, beside its size. It refutes a residual that is
# small only beside huge terms.
_SETTLED = 1e-4


class Progress:
    """Gives up on a solve, so that another attempt can have the time."""

    def __init__(self) -> None:
        self._value = self._violation = self._error = math.inf
        self._latest = math.inf, math.inf
        self._idle = self._frozen = 0

    def is_poor(self, value: float, residuals: Residuals) -> bool:
        """Call it once an iteration."""
        violation = residuals.infeasibility
        error = math.inf if residuals.is_restoring else residuals.error
        if residuals.is_restoring and residuals.error <= _RESTORED * min(violation, 1.0):
            return True
        is_same = all(map(math.isclose, self._latest, (value, violation)))
        self._latest, self._idle = (value, violation), self._idle + 1
        self._frozen = self._frozen + 1 if is_same else 0
        if error < _ERROR * self._error:
            self._frozen = 0
        if (
            value < self._value - _VALUE * abs(value)
            or violation < _VIOLATION * self._violation
            or error < _ERROR * self._error
        ):
            self._idle, self._value = 0, value
            self._violation, self._error = min(violation, self._violation), min(error, self._error)
        return self._idle >= _PATIENCE or self._frozen >= _FROZEN


class Best:
    """Keeps the iterate with the best verdict, and tells when no better one is worth waiting for.

    `passed` is that verdict if it meets the tolerance. `answer` is the iterate, if it at least
    meets `AT_STALL`.
    """

    def __init__(self, tolerance: float, has_kinks: bool) -> None:
        self._tolerance, self._aim = tolerance, tolerance * (_ONTO_KINKS if has_kinks else 1.0)
        self._value = self._error = math.inf
        self._waited = 0.0
        self.answer: tuple[Array, Array] | None = None
        self.passed: Verdict | None = None

    def is_final(self, answer: tuple[Array, Array], value: float, verdict: Verdict | None) -> bool:
        """Call it once an iteration."""
        change, self._value = abs(value - self._value), value
        # While f still moves, Uno is on its way to the next barrier parameter, not stalled.
        is_moving = self.passed is None and change > self._tolerance * abs(value)
        self._waited += _MOVING if is_moving else 1.0
        if verdict is not None and change <= _SETTLED * (abs(value) + verdict.least_size):
            self._consider(answer, verdict)
        if self.passed is not None and self.passed.error <= self._aim:
            return True
        return self.answer is not None and self._waited >= _POLISHING

    def _consider(self, answer: tuple[Array, Array], verdict: Verdict) -> None:
        error = verdict.own_error
        if verdict.passes(self._tolerance):
            if self.passed is None or verdict.error < self.passed.error:
                self._waited *= self.passed is not None
                self.answer, self.passed = answer, verdict
        elif self.passed is None and error < min(self._error, AT_STALL) and verdict.is_met:
            self._waited *= error > _ERROR * self._error
            self.answer, self._error = answer, error
