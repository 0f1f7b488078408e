"""The kinds of fact that are known of a function of one number. atoms.py states the facts.

All functions act on arrays, under the caller's ``np.errstate``. `p` is the operation's parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from scipy_dc._typing import Array

Interval: TypeAlias = tuple[Array, Array]
# A vector as factor * array, which saves a pass over it. None stands for all ones.
Scaled: TypeAlias = tuple[Any, Array | None]


@dataclass(frozen=True)
class Unary:
    """A function of one number.

    Attributes
    ----------
    bend
        The sign of the curvature left and right of 0.
    turning_point
        Where the function may have an extremum inside its domain.
    is_closed
        Whether a minimiser can lie on the edge of the domain, which then becomes a bound. A
        logarithm keeps it away by itself.
    """

    function: Callable[[Array], Array]
    derivative: Callable[[Array, Array], Array]  # from the argument and the value
    bend: tuple[int, int]
    domain: tuple[float, float] = (-np.inf, np.inf)
    turning_point: float = 0.0
    is_closed: bool = False

    @property
    def ufunc(self) -> np.ufunc | None:
        """The function of NumPy or SciPy that means exactly this."""
        return self.function if isinstance(self.function, np.ufunc) else None

    @property
    def is_partial(self) -> bool:
        return self.domain != (-np.inf, np.inf)

    def value(self, u: Array, p: Any) -> Array:
        return self.function(u)

    def slope(self, u: Array, y: Array, p: Any) -> tuple[Any, Array]:
        return 1.0, self.derivative(u, y)

    def restrict(self, low: Array, high: Array, p: Any) -> Interval:
        """The part of an interval that lies in the domain."""
        return np.clip(low, *self.domain), np.clip(high, *self.domain)

    def curvature(self, low: Array, high: Array, p: Any) -> Array:
        """1 where convex on the interval, -1 where concave, and 0 where not known."""
        return _piecewise_curvature(low, high, *self.bend)

    def range(self, low: Array, high: Array, p: Any) -> Interval:
        inside = np.minimum(np.maximum(self.turning_point, low), high)
        inside = np.where(inside == high, high, inside)  # keeps the sign of a zero
        values = np.array([self.value(u, p) for u in (low, inside, high)])
        return values.min(axis=0), values.max(axis=0)

    def slopes(self, low: Array, high: Array, p: Any) -> Interval:
        """The least and greatest slope on an interval of known curvature."""
        ends = [np.multiply(*self.slope(u, self.value(u, p), p)) for u in (low, high)]
        return np.minimum(*ends), np.maximum(*ends)

    def trend(self, low: Array, high: Array, p: Any) -> Array:
        """1 where it never falls on the interval, -1 where it never rises, and else 0."""
        least, most = self.range(low, high, p)
        left, right = self.value(low, p), self.value(high, p)
        return np.select(
            [(left == least) & (right == most), (left == most) & (right == least)], [1, -1]
        )


def _piecewise_curvature(low: Array, high: Array, left: Any, right: Any) -> Array:
    return np.where(low >= 0, right, np.where((high <= 0) | (left == right), left, 0.0))


class Power(Unary):
    """Every fact depends on the exponent p, so the fields describe only the square."""

    def value(self, u: Array, p: Any) -> Array:
        if isinstance(p, float) and p in (3, 4):  # NumPy's general power is many times slower
            square = u * u
            return square * (u if p == 3 else square)
        return u**p

    def slope(self, u: Array, y: Array, p: Any) -> tuple[Any, Array]:
        if np.ndim(p):
            return 1.0, np.where(p == 0, 0.0, p * u ** (p - 1))
        if p == 2:
            return p, u
        slope = y / u  # many times faster than a second power
        return p, slope if np.isfinite(slope.sum()) else u ** (p - 1)

    def restrict(self, low: Array, high: Array, p: Any) -> Interval:
        least = np.where(p % 1 == 0, -np.inf, 0.0)
        low, high = np.maximum(low, least), np.maximum(high, least)
        # Signed zeros give a pole at an end the infinity of its own side.
        return low + 0.0, np.where((high == 0) & (low < 0), -0.0, high + 0.0)

    def curvature(self, low: Array, high: Array, p: Any) -> Array:
        right = np.where((p > 0) & (p < 1), -1.0, 1.0)
        curvature = _piecewise_curvature(low, high, np.where(p % 2, -right, right), right)
        return np.where((p < 0) & (low < 0) & (high > 0), 0.0, curvature)

    def range(self, low: Array, high: Array, p: Any) -> Interval:
        least, most = super().range(low, high, p)
        return np.where((p < 0) & (p % 2 == 1) & (low < 0) & (high > 0), -np.inf, least), most


class Taper(Unary):
    """The parabola begins at p, so the fields describe only the line before it."""

    def value(self, u: Array, p: Any) -> Array:
        capped = np.minimum(u, 1.0)
        return capped - np.maximum(capped - p, 0.0) ** 2 / (2 * (1 - p))

    def slope(self, u: Array, y: Array, p: Any) -> tuple[Any, Array]:
        return 1.0, np.clip((1 - u) / (1 - p), 0.0, 1.0)


class LogGamma(Unary):
    """Left of 0 it has a pole at each integer, and nothing is claimed."""

    def range(self, low: Array, high: Array, p: Any) -> Interval:
        least, most = super().range(low, high, p)
        return np.where(low >= 0, least, -np.inf), np.where(low >= 0, most, np.inf)

    def trend(self, low: Array, high: Array, p: Any) -> Array:
        return np.select(
            [low >= self.turning_point, (low >= 0) & (high <= self.turning_point)], [1, -1]
        )


@dataclass(frozen=True)
class Wave(Unary):
    """Keeps its curvature between the points `start` + k * `width`, where the sign flips."""

    start: float = 0.0
    width: float = np.pi
    amplitude: float = 1.0

    def curvature(self, low: Array, high: Array, p: Any) -> Array:
        piece = np.floor((low - self.start) / self.width)
        is_within = np.isfinite(piece) & (high <= self.start + (piece + 1) * self.width)
        return np.where(is_within, np.where(piece % 2, *self.bend), 0.0)

    def range(self, low: Array, high: Array, p: Any) -> Interval:
        bend = self.curvature(low, high, p)
        ends = self.function(low), self.function(high)
        return (
            np.where(bend < 0, np.minimum(*ends), -self.amplitude),
            np.where(bend > 0, np.maximum(*ends), self.amplitude),
        )

    def trend(self, low: Array, high: Array, p: Any) -> Array:
        least, most = self.slopes(low, high, p)
        return np.select([least >= 0, most <= 0], [1, -1]) * (self.curvature(low, high, p) != 0)


class Tangent(Wave):
    def curvature(self, low: Array, high: Array, p: Any) -> Array:
        # Rounding could put an end just beyond a pole.
        is_clear = (np.cos(low) * np.cos(high) > 0) & (high - low < np.pi)
        return is_clear * super().curvature(low, high, p)
