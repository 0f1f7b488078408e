"""The noise in a black box's values, from their differences along a short line.

The idea is that of Moré and Wild, "Estimating computational noise".
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from scipy_dc._core.differences import Stencil
from scipy_dc._typing import Array

# On the line, in spacings. At even ones, a rounded straight line can still be straight.
_PLACES = np.arange(9.0) ** 1.2
# One kink spoils three of their six third differences, so the third smallest is used.
_SPREAD = 3.0  # the noise beside that difference
_ASIDE = 1e-4  # units from x to the line, since kinks meet at x
_FAR = 0.1  # units, over which the change of the function is measured
_WIDENING = 8.0
_ROUNDING = 1e3  # times the precision of the type, which ordinary arithmetic may lose
_COARSEST = 1e-4  # noise beside the change over a unit; steps for more would span that unit
_LOUD = 1e-8  # the same, beyond which differences miss the accuracy that the verdict asks for
_PAUSE = 8  # the factor between the counts of the derivatives at which a clean function is tried


class Noise:
    """Of one function. `share` is its largest beside an output's change over a unit, or zero."""

    def __init__(self) -> None:
        self.share, self.level = 0.0, np.zeros(())
        self._count, self._due = 0, 1

    @property
    def is_loud(self) -> bool:
        return self.share > _LOUD

    @property
    def drowns_differences(self) -> bool:
        return self.share >= _COARSEST

    def fitted(self, stencil: Stencil, x: Array) -> Stencil:
        """Noise that has been seen is measured each time, since it may fall with the values."""
        self._count += 1
        if self.share or self._count >= self._due:
            self._due = _PAUSE * self._count
            self.level, self.share = _measure(stencil, x, np.random.default_rng(self._count))
        return stencil._replace(noise=self.level, blur=self.share)


def _measure(stencil: Stencil, x: Array, rng: np.random.Generator) -> tuple[Array, float]:
    direction = stencil.steps(x, _FAR, 1) / _FAR * rng.uniform(0.5, 1.0, len(x))

    @cache
    def at(distance: float) -> Array:
        return np.asarray(stencil.function(x + distance * direction))

    level = _level(at, stencil.eps)
    if level.any():
        shares = level * _FAR / np.abs(at(_FAR) - at(_ASIDE))
        is_noisy = (_ROUNDING * stencil.eps < shares) & (shares < math.inf)
        share = float(np.max(shares, where=is_noisy, initial=0.0))
        return np.where(is_noisy, level, 0.0), min(share, _COARSEST)
    return level, 0.0


def _level(at: Callable[[float], Array], eps: float) -> Array:
    """Rounded values are flat over the shortest spacing, so it grows until they change."""

    def values(points: int) -> Array:
        return np.array([at(_ASIDE + place * spacing) for place in _PLACES[:points]])

    def differences(points: int) -> Array:
        return np.abs(_third_differences()[: points - 3, :points] @ (values(points) - at(_ASIDE)))

    spacing = math.sqrt(eps)
    while not np.diff(values(3), axis=0).all(axis=0).any():
        if (spacing := spacing * _WIDENING) * _PLACES[-1] > _FAR:
            return np.zeros(at(_ASIDE).shape)
    rounding = _ROUNDING * eps * np.abs(at(_ASIDE))
    if not (differences(4) > rounding).any():
        return np.zeros(rounding.shape)
    level = _SPREAD * np.sort(differences(len(_PLACES)), axis=0)[2]
    return np.where((rounding < level) & (level < math.inf), level, 0.0)


@cache
def _third_differences() -> Array:
    """Each row has length one, and annuls the parabolas on four neighbouring places."""
    rows = np.zeros((len(_PLACES) - 3, len(_PLACES)))
    for k, row in enumerate(rows):
        places = _PLACES[k : k + 4]
        row[k : k + 4] = 1 / (places[:, None] - places + np.eye(4)).prod(axis=1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
