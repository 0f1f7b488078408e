"""Balls, spheres and the sparse vectors: sets whose projection has a closed form."""

import math

import numpy as np
from numpy.typing import ArrayLike

from scipy_dc._core.options import POSITIVE, integer
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.terms import ClosedSet
from scipy_dc._typing import Array, Indices
from scipy_dc.sets._checks import SIZE, checked, entries, fitting, point, sides, spread
from scipy_dc.sets._face import Face, open_face, orthant_of
from scipy_dc.sets._polyhedral import onto_simplex


def _length(offset: Array) -> float:
    length = math.sqrt(np.vdot(offset, offset))
    return length if 1e-150 < length < math.inf else math.hypot(*offset)


def _onto_ball(x: Array, center: Array, radius: float) -> Array:
    offset = x - center
    distance = _length(offset)
    return x.copy() if distance <= radius else center + offset * (radius / distance)


def _ball_face(offset: Array, radius: float) -> Face:
    return open_face(len(offset)) if _length(offset) < radius else _sphere_face(offset, radius)


def _sphere_face(offset: Array, radius: float) -> Face:
    n, distance = len(offset), _length(offset)
    if distance == 0:
        offset = np.eye(1, n)[0]
    return Face(Polyhedron.whole_space(n), distance / radius - 1, offset[None])


class _Centred(ClosedSet):
    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self._radius = checked(radius, POSITIVE, "radius")
        self._center = entries(center, "center")


def center_and_radius(ball: _Centred, n: int) -> tuple[Array, float]:
    return spread(ball._center, n, "center"), ball._radius


class Ball(_Centred):
    """The points with ``|x - center| <= radius`` in the Euclidean norm.

    Parameters
    ----------
    radius : float
        Positive.
    center : float or array_like
        The origin by default.
    """

    convex = True

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `x`."""
        x = point(x)
        return _onto_ball(x, fitting(self._center, len(x), "center"), self._radius)

    def _jacobian(self, x: Array) -> Face:
        return _ball_face(x - self._center, self._radius)


class Sphere(_Centred):
    """The points with ``|x - center| == radius`` in the Euclidean norm. Not convex.

    Parameters
    ----------
    radius : float
        Positive.
    center : float or array_like
        The origin by default.
    """

    def project(self, x: ArrayLike) -> Array:
        """Return a point of the set that is nearest to `x`."""
        x = point(x)
        offset = x - fitting(self._center, len(x), "center")
        if not offset.any():  # every point of the sphere is nearest
            offset[0] = 1.0
        return self._center + offset / _length(offset) * self._radius

    def _jacobian(self, x: Array) -> Face:
        return _sphere_face(x - self._center, self._radius)


class L1Ball(_Centred):
    """The points with ``sum(abs(x - center)) <= radius``.

    Parameters
    ----------
    radius : float
        Positive.
    center : float or array_like
        The origin by default.
    """

    convex = True

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `x`."""
        x = point(x)
        offset = x - fitting(self._center, len(x), "center")
        if np.abs(offset).sum() <= self._radius:
            return x.copy()
        return self._center + np.sign(offset) * onto_simplex(np.abs(offset), self._radius)

    def _jacobian(self, x: Array) -> Face:
        if np.abs(x - self._center).sum() < self._radius:
            return open_face(len(x))
        signs = np.sign(self.project(x) - self._center)
        orthant = orthant_of(signs)
        cell = Polyhedron(orthant.lower + self._center, orthant.upper + self._center)
        return Face(cell, normals=signs[None])


class GridBalls(ClosedSet):
    """The union of the balls whose centres have integer coordinates. Not convex.

    The nearest centre is found by rounding, so the number of balls does not matter.

    Parameters
    ----------
    radius : float
        The radius of every ball. With 0 the set is the grid itself.
    lower, upper : float or array_like, optional
        Limits on the centres' coordinates. None or infinity leaves a side open.
    """

    def __init__(
        self, radius: float, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        self._radius = checked(radius, SIZE, "radius")
        low, high = sides(lower, upper)
        self._lower, self._upper = np.ceil(low), np.floor(high)
        if (self._lower > self._upper).any():
            raise ValueError(
                f"An integer must lie between `lower` and `upper`, got {lower!r} and {upper!r}."
            )

    def project(self, x: ArrayLike) -> Array:
        """Return a point of the set that is nearest to `x`."""
        x = point(x)
        return _onto_ball(x, self._nearest_center(x), self._radius)

    def _nearest_center(self, x: Array) -> Array:
        return np.minimum(
            np.maximum(np.rint(x), fitting(self._lower, len(x), "lower")), self._upper
        )

    def _jacobian(self, x: Array) -> Face:
        center = self._nearest_center(x)
        if self._radius == 0:
            return Face(Polyhedron(center, center))
        return _ball_face(x - center, self._radius)


class Sparse(ClosedSet):
    """The points with at most `k` nonzero coordinates. Not convex.

    Parameters
    ----------
    k : int
        At least 1.
    """

    def __init__(self, k: int) -> None:
        self._k = checked(k, integer(1), "k")

    def project(self, x: ArrayLike) -> Array:
        """Return a point of the set that is nearest to `x`."""
        x = point(x)
        nearest, support = np.zeros_like(x), self._support(x)
        nearest[support] = x[support]
        return nearest

    def _support(self, x: Array) -> Indices:
        return np.argpartition(-np.abs(x), min(self._k, len(x)) - 1)[: self._k]

    def _jacobian(self, x: Array) -> Face:
        room = np.zeros_like(x)
        room[self._support(x)] = np.inf
        return Face(Polyhedron(-room, room))
