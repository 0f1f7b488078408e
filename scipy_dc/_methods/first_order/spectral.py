"""Barzilai-Borwein step sizes, with their safeguard."""

import math
from collections import deque

from scipy_dc._core.stopping import size_of
from scipy_dc._methods.first_order.descent import Descent, Point

_GROWTH = 10.0
# A projection loses as many digits as its argument lies orders of magnitude away.
_FARTHEST = 1e4


def unit_step(point: Point) -> float:
    """The step size at which the residual moves x by its own size."""
    return size_of(point.x) / max(float(abs(point.residual).max()), 1e-300)


class SpectralStep:
    """Chooses each trial step from the two quotients of the last move.

    "bb" is the ABBmin rule of Frassoldati, Zanni and Zanghirati with a varying threshold: the
    long quotient where the two nearly agree, else the least of the latest short ones.
    """

    def __init__(self, descent: Descent, rule: str = "bb") -> None:
        self._rule = rule
        self._projects = not descent.is_box
        self._recent: deque[float] = deque(maxlen=3)
        self._threshold = 0.5

    def first(self, point: Point) -> float:
        """At a warm start the residual is tiny, and would send the projection far away."""
        if not self._projects:
            return unit_step(point)
        return min(unit_step(point), self.limited(point, math.inf) / 1e3)

    def trial(self, point: Point, long: float, short: float, accepted: float) -> float:
        """`accepted` is the last step size. It grows where the move saw no positive curvature."""
        if not 0 < long < math.inf:
            step = _GROWTH * accepted
        elif self._rule == "bb1" or not 0 < short < math.inf:
            step = long
        elif self._rule == "bb2":
            step = short
        else:
            self._recent.append(short)
            agree = short >= self._threshold * long
            self._threshold *= 1.1 if agree else 0.9
            step = long if agree else min(self._recent)
        return self.limited(point, min(step, 1e10 * accepted))

    def limited(self, point: Point, step: float) -> float:
        if self._projects:
            reach = _FARTHEST * size_of(point.x) / max(float(abs(point.gradient).max()), 1e-300)
            return min(step, reach)
        return min(step, 1e300)
