"""Proximal distances, after Auslender and Teboulle, "Interior gradient and proximal methods for
convex and conic optimization". This file has those whose steps have closed forms."""

from typing import Any, Protocol

import numpy as np
from scipy.special import expit

from scipy_dc._core.arrays import as_scalar, as_vector
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._methods.first_order.open_set import OpenSet
from scipy_dc._typing import Array, Mask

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


def _log_gap(t: Array) -> Array:
    """``(t - log(1 + t)) / t**2``, without the cancellation near zero."""
    return np.where(np.abs(t) < 1e-4, 0.5 - t / 3 + t * t / 4, (t - np.log1p(t)) / (t * t))


def entropy_cost(change: Array, slack: Array) -> float:
    """The Kullback-Leibler distance of ``slack + change`` from `slack`."""
    t = change / slack
    return float(np.abs(slack) @ (t * t * (1 - (1 + t) * _log_gap(t))))


def log_quadratic_cost(change: Array, slack: Array) -> float:
    """The log-quadratic distance with nu = 2 and mu = 1.

    For small changes it is ``3 * change**2 / 2`` however small the slack, so an iterate can leave
    the boundary at once.
    """
    return float((change * change) @ (1 + _log_gap(change / slack)))


def log_quadratic_force(change: Array, slack: Array) -> Array:
    return change * (2 + 1 / (1 + change / slack))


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
            total += entropy_cost(move[index], x[index] - bound[index])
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


class BoxLogQuadratic:
    """On a box, each variable has the slack of the bound that it approaches, or of its only one.

    That keeps the closed form of the orthant, where two slacks would need the root of a cubic.
    """

    def __init__(self, open_set: OpenSet) -> None:
        self._hull, self._core = open_set.hull, open_set.core
        self._no_lower = np.isinf(self._hull.lower)
        self._has_upper = np.isfinite(self._hull.upper)

    def value(self, z: Array, x: Array) -> float:
        sign, slack = self._side(x, z > x)
        return log_quadratic_cost(sign * (z - x), slack)

    def gradient(self, z: Array, x: Array) -> Array:
        sign, slack = self._side(x, z > x)
        return sign * log_quadratic_force(sign * (z - x), slack)

    def step(self, x: Array, slope: Array) -> Array:
        sign, slack = self._side(x, slope < 0)
        push = sign * slope
        # The larger root of 2 e**2 + (3 s + push) e + push s = 0, in its stable form.
        middle, root = 3 * slack + push, np.hypot(push - slack, np.sqrt(8) * slack)
        change = np.where(middle > 0, -2 * push * slack / (middle + root), (root - middle) / 4)
        return self._core.clip(x + sign * change)

    def _side(self, x: Array, rising: Mask) -> tuple[Array, Array]:
        upper = self._no_lower | (rising & self._has_upper)
        slack = np.where(upper, self._hull.upper - x, x - self._hull.lower)
        return np.where(upper, -1.0, 1.0), np.clip(slack, 1e-100, 1e100)
