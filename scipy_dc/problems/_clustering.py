"""Minimum sum-of-squares clustering as a DC problem."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.cluster.vq import vq

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array, Matrix
from scipy_dc.problems._data import as_points
from scipy_dc.problems._example import Example

# `vq` may form all distances between its arguments, so it gets the points a block at a time.
_BLOCK = 8192


def clustering(points: ArrayLike, k: int, *, rng: Any = 0) -> Example:
    """Place `k` centres to minimise the sum of squared distances to the nearest one.

    This is the k-means objective. g sums the squared distances from every point to every
    centre, and h leaves out each point's nearest. Memory is linear in the number of points.

    Parameters
    ----------
    points : array_like, shape (m, d)
        The data, one point a row.
    k : int
        The number of centres, from 1 to m.
    rng : int or numpy.random.Generator
        Seeds the starting centres.

    Returns
    -------
    Example
        ``x.reshape(k, d)`` holds the centres. They start at data points drawn by greedy
        k-means++: each is the best of a few, sampled in proportion to their squared distance
        from the centres so far.
    """
    data = as_points("points", points)
    if not isinstance(k, Integral) or not 1 <= k <= len(data):
        raise ValueError(f"k must be an integer from 1 to {len(data)}, got {k!r}")
    parts = _SumOfSquares(data, k)
    fun = DCFunction(parts.g, parts.grad_g, parts.hess_g, parts.h, parts.subgrad_h)
    x0 = _seed_centres(data, k, np.random.default_rng(rng)).ravel()
    return Example(f"clustering, {len(data)} points, k = {k}", fun, x0, None)


class _SumOfSquares:
    """The oracles. They work about the data's mean, which keeps g and h small."""

    def __init__(self, points: Array, k: int) -> None:
        self.k = k
        self.mean = points.mean(axis=0)
        self.points = points - self.mean
        self.scatter = float(np.sum(self.points**2))
        self._latest: tuple[Array, Any, float] | None = None

    def g(self, x: Array) -> float:
        return len(self.points) * float(np.sum(self._centres(x) ** 2)) + self.k * self.scatter

    def grad_g(self, x: Array) -> Array:
        return 2 * len(self.points) * self._centres(x).ravel()

    def hess_g(self, x: Array) -> Matrix:
        return 2 * len(self.points) * sparse.eye_array(len(x))

    def h(self, x: Array) -> float:
        return self.g(x) - self._assign(self._centres(x))[1]

    def subgrad_h(self, x: Array) -> Array:
        centres = self._centres(x)
        labels, _ = self._assign(centres)
        sizes = np.bincount(labels, minlength=self.k)
        sums = np.column_stack([np.bincount(labels, axis, self.k) for axis in self.points.T])
        return 2 * ((len(self.points) - sizes)[:, None] * centres + sums).ravel()

    def _centres(self, x: Array) -> Array:
        return np.reshape(x, (self.k, -1)) - self.mean

    def _assign(self, centres: Array) -> tuple[Any, float]:
        """Each point's nearest centre and the objective, shared between h and its subgradient."""
        latest = self._latest  # read once: another thread may replace it
        if latest is None or not np.array_equal(latest[0], centres):
            blocks = [
                vq(self.points[first : first + _BLOCK], centres, check_finite=False)
                for first in range(0, len(self.points), _BLOCK)
            ]
            labels = np.concatenate([nearest for nearest, _ in blocks]).clip(0, self.k - 1)
            latest = self._latest = (centres, labels, sum(float(d @ d) for _, d in blocks))
        return latest[1], latest[2]


def _seed_centres(points: Array, k: int, rng: np.random.Generator) -> Array:
    def squared_distances(index: int) -> Array:
        return np.sum((points - points[index]) ** 2, axis=1)

    chosen = [int(rng.integers(len(points)))]
    nearest = squared_distances(chosen[0])
    while len(chosen) < k:
        mass = np.cumsum(nearest)
        draws = np.searchsorted(mass, mass[-1] * rng.random(2 + int(np.log(k))))
        chosen.append(min(draws, key=lambda i: np.minimum(nearest, squared_distances(i)).sum()))
        nearest = np.minimum(nearest, squared_distances(chosen[-1]))
    return points[chosen]
