"""What is known of each operation on several numbers. calculus.py combines these facts.

All functions act on arrays, under the caller's ``np.errstate``. `p` is the operation's parameter.
"""

from functools import reduce
from typing import Any

import numpy as np

from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.unary import Interval
from scipy_dc._typing import Array, Indices

SHORT_LINE = 16  # entries, up to which NumPy's overhead for each line exceeds its work there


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
        if u.shape[1] <= SHORT_LINE < u.shape[0]:
            return reduce(np.maximum, u.transpose(1, 0, 2))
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
        if u.shape[2] == 1 and u.shape[1] <= SHORT_LINE:
            return np.sqrt((u * u)[:, :, 0] @ np.ones(u.shape[1]))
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
