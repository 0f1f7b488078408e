"""Proximal distances, after Auslender and Teboulle, "Interior gradient and proximal methods for
convex and conic optimization". This file has those whose steps have closed forms."""

from typing import Any, Protocol

import numpy as np
from scipy.special import expit

from scipy_dc._core.arrays import as_scalar, as_vector
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._methods.first_order.open_set import OpenSet
from scipy_dc._typing import Array

# One step may change a slack by this power of e at most, so that nothing overflows.
_LARGEST_EXPONENT = 40.0


class Distance(Protocol):
    """A proximal distance d(z, x)."""

    def value(self, z: Array, x: Array) -> float: ...

    def gradient(self, z: Array, x: Array) -> Array:
        """With respect to z."""

    def step(self, x: Array, slope: Array) -> Array:
        """The feasible z that minimises ``slope @ z + d(z, x)``."""


class Euclidean:
    """``|z - x|**2 / 2`` on the closed set."""

    def __init__(self, problem: Problem) -> None:
        self._project = problem.project

    def value(self, z: Array, x: Array) -> float:
        return 0.5 * float((z - x) @ (z - x))

    def gradient(self, z: Array, x: Array) -> Array:
        return z - x

    def step(self, x: Array, slope: Array) -> Array:
        return self._project(x - slope)


class UserDistance:
    """A user's object, with its arguments protected and its answers checked."""

    def __init__(self, distance: Any) -> None:
        self._own = distance

    def value(self, z: Array, x: Array) -> float:
        return as_scalar(self._own.value(z.copy(), x.copy()), "The result of `distance.value`")

    def gradient(self, z: Array, x: Array) -> Array:
        output = self._own.gradient(z.copy(), x.copy())
        return as_vector(output, len(x), "The result of `distance.gradient`")

    def step(self, x: Array, slope: Array) -> Array:
        output = self._own.step(x.copy(), slope.copy())
        return as_vector(output, len(x), "The result of `distance.step`")


def log_gap(t: Array) -> Array:
    """``(t - log(1 + t)) / t**2``, without the cancellation near zero."""
    return np.where(np.abs(t) < 1e-4, 0.5 - t / 3 + t * t / 4, (t - np.log1p(t)) / (t * t))


class Entropy:
    """The Kullback-Leibler distance between the slacks of a box.

    With both bounds it is the Fermi-Dirac distance. A free variable gets the Euclidean one.
    """

    def __init__(self, open_set: OpenSet) -> None:
        self._core = open_set.core
        self._lower, self._upper = open_set.hull.lower, open_set.hull.upper
        has_lower, has_upper = np.isfinite(self._lower), np.isfinite(self._upper)
        is_open = self._lower < self._upper
        self._below = np.flatnonzero(has_lower & is_open)
        self._above = np.flatnonzero(has_upper & is_open)
        self._both = np.flatnonzero(has_lower & has_upper & is_open)
        self._free = ~has_lower & ~has_upper

    def value(self, z: Array, x: Array) -> float:
        move = z - x
        total = 0.5 * float(move[self._free] @ move[self._free])
        for index, bound in ((self._below, self._lower), (self._above, self._upper)):
            slack = x[index] - bound[index]
            t = move[index] / slack
            total += float(np.abs(slack) @ (t * t * (1 - (1 + t) * log_gap(t))))
        return total

    def gradient(self, z: Array, x: Array) -> Array:
        move, below, above = z - x, self._below, self._above
        gradient = move * self._free
        gradient[below] += np.log1p(move[below] / (x[below] - self._lower[below]))
        gradient[above] -= np.log1p(move[above] / (x[above] - self._upper[above]))
        return gradient

    def step(self, x: Array, slope: Array) -> Array:
        exponent = np.clip(slope, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        move, below, above, both = -slope * self._free, self._below, self._above, self._both
        move[below] = (x[below] - self._lower[below]) * np.expm1(-exponent[below])
        move[above] = (x[above] - self._upper[above]) * np.expm1(exponent[above])
        # The step adds -exponent to the logit of x's place between its two bounds.
        low, high = x[both] - self._lower[both], self._upper[both] - x[both]
        share = expit(np.log(high / low) + exponent[both])
        move[both] = low * share * np.expm1(-exponent[both])
        return self._core.clip(x + move)


def is_simplex(polyhedron: Polyhedron) -> bool:
    """Whether the set is ``x >= lower`` with a fixed sum, and any upper bounds are implied."""
    if polyhedron.A is None or polyhedron.A.shape[0] != 1:
        return False
    row, lower = polyhedron.A.toarray()[0], polyhedron.lower
    if polyhedron.row_lower[0] != polyhedron.row_upper[0] or row[0] == 0 or (row != row[0]).any():
        return False
    mass = polyhedron.row_lower[0] / row[0] - lower.sum()
    return bool(0 < mass < np.inf and (polyhedron.upper - lower >= mass).all())


class SimplexEntropy(Entropy):
    """The Kullback-Leibler distance on a set for which `is_simplex` holds."""

    def __init__(self, open_set: OpenSet) -> None:
        super().__init__(open_set)
        hull = open_set.hull
        assert hull.A is not None
        self._above = self._both = np.empty(0, dtype=int)
        self._mass = hull.row_lower[0] / hull.A.data[0] - hull.lower.sum()

    def step(self, x: Array, slope: Array) -> Array:
        weights = (x - self._lower) * np.exp(np.maximum(slope.min() - slope, -_LARGEST_EXPONENT))
        return self._core.clip(self._lower + self._mass / weights.sum() * weights)
