"""Tells when Uno has stopped getting anywhere, so that another attempt can have the time."""

import math

from scipy_dc._engines.barrier import Residuals

# Iterations without a gain. A filter method wanders for a long time on its way to a solution.
_PATIENCE = 100
_FROZEN = 10  # iterations that change nothing at all
_VALUE, _VIOLATION, _ERROR = 1e-4, 0.9, 0.5  # what counts as a gain in each
_RESTORED = 1e-7  # the error at which a restoration has ended at a minimum of the violation


class Progress:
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
