"""Barzilai-Borwein step sizes, with their safeguard."""

import math
from collections import deque

from scipy_dc._core.stopping import TINY, size_of
from scipy_dc._methods.first_order.descent import Descent, Linearised

_GROWTH, _MOST_GROWTH = 10.0, 1e10  # of a step, without curvature and with it
_THRESHOLD, _RAISE, _LOWER, _REMEMBERED = 0.5, 1.1, 0.9, 3  # of ABBmin
# A projection loses as many digits as its argument lies orders of magnitude away.
_FARTHEST, _FIRST_SHARE = 1e4, 1e-3


def unit_step(point: Linearised) -> float:
    """The step size at which the residual moves x by its own size."""
    return size_of(point.x) / max(float(abs(point.residual).max()), TINY)


class SpectralStep:
    """Chooses each trial step from the two quotients of the last move.

    "bb" is the ABBmin rule of Frassoldati, Zanni and Zanghirati with a varying threshold: the
    long quotient where the two nearly agree, else the least of the latest short ones.
    """

    def __init__(self, descent: Descent, rule: str = "bb") -> None:
        self._rule = rule
        self._projects = not descent.is_box
        self._recent: deque[float] = deque(maxlen=_REMEMBERED)
        self._threshold = _THRESHOLD

    def first(self, point: Linearised) -> float:
        """At a warm start the residual is tiny, and would send the projection far away."""
        if not self._projects:
            return unit_step(point)
        return min(unit_step(point), _FIRST_SHARE * self.limited(point, math.inf))

    def trial(self, point: Linearised, long: float, short: float, accepted: float) -> float:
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
            self._threshold *= _RAISE if agree else _LOWER
            step = long if agree else min(self._recent)
        return self.limited(point, min(step, _MOST_GROWTH * accepted))

    def limited(self, point: Linearised, step: float) -> float:
        if self._projects:
            reach = _FARTHEST * size_of(point.x) / max(float(abs(point.gradient).max()), TINY)
            return min(step, reach)
        return min(step, 1 / TINY)
