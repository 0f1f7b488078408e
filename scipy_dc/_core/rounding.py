"""How much of a change in the objective may be rounding."""

import math

from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array

_OPERATIONS = 4  # roundings that a value is taken to have had
_CLEAR = 100  # times the rounding: a fall that no oracle's arithmetic explains
FAINT = 1e3  # times the rounding: a gain so small that the estimate must be a fresh one


class Rounding:
    """The error in a value of ``g - h`` grows with the parts, so h is measured now and then."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self._problem = problem
        self._measured_at: Array | None = None
        self.measure(x)

    def measure(self, x: Array) -> None:
        if x is not self._measured_at:
            self._cancelled, self._measured_at = 2 * abs(self._problem.h(x)), x

    def of(self, fun: float) -> float:
        return _OPERATIONS * self._problem.ledger.eps * (abs(fun) + self._cancelled)

    def beside(self, x: Array, fun: float, gain: float) -> float:
        """The rounding at x, measured anew if it could matter to `gain`."""
        if gain > FAINT * (rounding := self.of(fun)):
            return rounding
        self.measure(x)
        return self.of(fun)

    def is_clear(self, gain: float, fun: float) -> bool:
        return gain > _CLEAR * self.of(fun)

    def clearly_below(self, fun: float) -> float:
        return math.nextafter(fun - _CLEAR * self.of(fun), -math.inf)
