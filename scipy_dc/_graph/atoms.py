"""What is known of each operation on its own. The rules that combine them are in calculus.py.

All functions act on arrays, under the caller's ``np.errstate``. `p` is the operation's parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from scipy_dc._graph.tape import Op
from scipy_dc._typing import Array, Indices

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
    """

    function: Callable[[Array], Array]
    derivative: Callable[[Array, Array], Array]  # from the argument and the value
    bend: tuple[int, int]
    domain: tuple[float, float] = (-np.inf, np.inf)
    turning_point: float = 0.0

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


class _Power(Unary):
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


class _Taper(Unary):
    """The parabola begins at p, so the fields describe only the line before it."""

    def value(self, u: Array, p: Any) -> Array:
        capped = np.minimum(u, 1.0)
        return capped - np.maximum(capped - p, 0.0) ** 2 / (2 * (1 - p))

    def slope(self, u: Array, y: Array, p: Any) -> tuple[Any, Array]:
        return 1.0, np.clip((1 - u) / (1 - p), 0.0, 1.0)


def _pseudo_huber(u: Array) -> Array:
    return np.where(np.isinf(u), np.inf, u * (u / (1 + np.hypot(1, u))))


@dataclass(frozen=True)
class _Wave(Unary):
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


class _Tangent(_Wave):
    def curvature(self, low: Array, high: Array, p: Any) -> Array:
        # Rounding could put an end just beyond a pole.
        is_clear = (np.cos(low) * np.cos(high) > 0) & (high - low < np.pi)
        return is_clear * super().curvature(low, high, p)


UNARY: dict[Op, Unary] = {
    Op.ABS: Unary(np.abs, lambda u, y: np.sign(u), (1, 1)),
    Op.POWER: _Power(np.square, lambda u, y: 2 * u, (1, 1)),
    Op.EXP: Unary(np.exp, lambda u, y: y, (1, 1)),
    Op.LOG: Unary(np.log, lambda u, y: 1 / u, (-1, -1), (0.0, np.inf)),
    Op.XLOGX: Unary(
        lambda u: special.xlogy(u, u), lambda u, y: np.log(u) + 1, (1, 1), (0.0, np.inf), 1 / np.e
    ),
    Op.SIN: _Wave(np.sin, lambda u, y: np.cos(u), (1, -1)),
    Op.COS: _Wave(np.cos, lambda u, y: -np.sin(u), (1, -1), start=-np.pi / 2),
    Op.TAN: _Tangent(np.tan, lambda u, y: 1 + y * y, (-1, 1), width=np.pi / 2, amplitude=np.inf),
    Op.ARCSIN: Unary(np.arcsin, lambda u, y: 1 / np.sqrt(1 - u * u), (-1, 1), (-1.0, 1.0)),
    Op.ARCCOS: Unary(np.arccos, lambda u, y: -1 / np.sqrt(1 - u * u), (1, -1), (-1.0, 1.0)),
    Op.ARCTAN: Unary(np.arctan, lambda u, y: 1 / (1 + u * u), (1, -1)),
    Op.SINH: Unary(np.sinh, lambda u, y: np.cosh(u), (-1, 1)),
    Op.COSH: Unary(np.cosh, lambda u, y: np.sinh(u), (1, 1)),
    Op.TANH: Unary(np.tanh, lambda u, y: 1 - y * y, (1, -1)),
    Op.ARCSINH: Unary(np.arcsinh, lambda u, y: 1 / np.sqrt(u * u + 1), (1, -1)),
    Op.ARCCOSH: Unary(np.arccosh, lambda u, y: 1 / np.sqrt(u * u - 1), (-1, -1), (1.0, np.inf)),
    Op.ARCTANH: Unary(np.arctanh, lambda u, y: 1 / (1 - u * u), (-1, 1), (-1.0, 1.0)),
    Op.LOG1P: Unary(np.log1p, lambda u, y: 1 / (1 + u), (-1, -1), (-1.0, np.inf)),
    Op.EXPM1: Unary(np.expm1, lambda u, y: np.exp(u), (1, 1)),
    Op.EXPIT: Unary(special.expit, lambda u, y: y * special.expit(-u), (1, -1)),
    Op.HUBER: Unary(lambda u: special.huber(1.0, u), lambda u, y: np.clip(u, -1, 1), (1, 1)),
    Op.PSEUDO_HUBER: Unary(_pseudo_huber, lambda u, y: np.sin(np.arctan(u)), (1, 1)),
    Op.TAPER: _Taper(np.positive, lambda u, y: np.ones_like(u), (-1, -1)),
}


class Reduction:
    """A convex function of several numbers, with slopes in [0, 1] unless it says otherwise.

    `value` and `slope` reduce axis 1 of a 3-D array. `range` and `slopes` get flat arrays, in
    which each operation's rows begin at `starts`.
    """

    slopes_sum_to_one = False

    def value(self, u: Array, p: float) -> Array:
        raise NotImplementedError

    def slope(self, u: Array, y: Array, p: float) -> tuple[Any, Array]:
        raise NotImplementedError

    def range(self, low: Array, high: Array, starts: Indices, p: Array) -> Interval:
        raise NotImplementedError

    def slopes(self, low: Array, high: Array) -> Interval:
        return np.zeros(len(low)), np.ones(len(low))


def _ones_at(u: Array, chosen: Indices) -> Array:
    slope = np.zeros(u.shape)
    if u.size == u.shape[1]:
        slope[0, chosen.ravel()] = 1.0
    else:
        np.put_along_axis(slope, chosen, 1.0, axis=1)
    return slope


class _Max(Reduction):
    slopes_sum_to_one = True

    def value(self, u: Array, p: float) -> Array:
        return u.max(axis=1)

    def slope(self, u: Array, y: Array, p: float) -> tuple[Any, Array]:
        return 1.0, _ones_at(u, u.argmax(axis=1, keepdims=True))

    def range(self, low: Array, high: Array, starts: Indices, p: Array) -> Interval:
        return np.maximum.reduceat(low, starts), np.maximum.reduceat(high, starts)


class _LogSumExp(Reduction):
    slopes_sum_to_one = True

    def value(self, u: Array, p: float) -> Array:
        if u.shape[1] == 2:
            return np.logaddexp(u[:, 0], u[:, 1])
        # The largest term stays out of the sum, or it would swallow those far below it.
        top = u.max(axis=1)
        others = np.exp(u - np.nan_to_num(top)[:, None])
        np.put_along_axis(others, u.argmax(axis=1, keepdims=True), 0.0, axis=1)
        return top + np.log1p(others.sum(axis=1))

    def slope(self, u: Array, y: Array, p: float) -> tuple[Any, Array]:
        return 1.0, np.exp(u - y[:, None])

    def range(self, low: Array, high: Array, starts: Indices, p: Array) -> Interval:
        return np.logaddexp.reduceat(low, starts), np.logaddexp.reduceat(high, starts)


class _SumLargest(Reduction):
    def value(self, u: Array, p: float) -> Array:
        return np.partition(u, -int(p), axis=1)[:, -int(p) :].sum(axis=1)

    def slope(self, u: Array, y: Array, p: float) -> tuple[Any, Array]:
        return 1.0, _ones_at(u, np.argpartition(u, -int(p), axis=1)[:, -int(p) :])

    def range(self, low: Array, high: Array, starts: Indices, p: Array) -> Interval:
        return p * np.minimum.reduceat(low, starts), p * np.maximum.reduceat(high, starts)


class _Norm(Reduction):
    def value(self, u: Array, p: float) -> Array:
        if u.size == u.shape[1]:
            return np.sqrt(u[0].T @ u[0])
        return np.sqrt(np.einsum("ijk,ijk->ik", u, u))

    def slope(self, u: Array, y: Array, p: float) -> tuple[Any, Array]:
        inverse = np.where(y > 0, 1 / y, 0.0)
        return (inverse.item(), u) if y.size == 1 else (1.0, u * inverse[:, None])

    def range(self, low: Array, high: Array, starts: Indices, p: Array) -> Interval:
        least, most = UNARY[Op.ABS].range(low, high, p)
        return np.hypot.reduceat(least, starts), np.hypot.reduceat(most, starts)

    def slopes(self, low: Array, high: Array) -> Interval:
        return np.where(low < 0, -1.0, 0.0), np.where(high > 0, 1.0, 0.0)


REDUCTIONS: dict[Op, Reduction] = {
    Op.MAX: _Max(),
    Op.NORM: _Norm(),
    Op.SUM_LARGEST: _SumLargest(),
    Op.LOGSUMEXP: _LogSumExp(),
}


def product_range(low: Array, high: Array) -> Interval:
    """The range of each product of two consecutive rows."""
    corners = np.array([a[::2] * b[1::2] for a in (low, high) for b in (low, high)])
    corners[np.isnan(corners)] = 0.0
    return corners.min(axis=0), corners.max(axis=0)
