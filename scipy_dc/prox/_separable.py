"""Penalties that are a sum over the coordinates of a piecewise quadratic in ``abs(x)``."""

import copy
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from scipy_dc._core.options import ABOVE_ONE, POSITIVE
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.terms import Penalty
from scipy_dc._typing import Array, Indices
from scipy_dc.sets._checks import checked, entries, fitting, point
from scipy_dc.sets._face import Face


class Piece(NamedTuple):
    """``bend * a**2 / 2 + slope * a + level``, from the end of the last piece up to `end`."""

    end: Any
    bend: Any
    slope: Any
    level: Any


def weights(weight: ArrayLike) -> Array:
    array = entries(weight, "weight")
    if (array < 0).any():
        raise ValueError(f"`weight` must not be negative, got {weight!r}.")
    return array


class Separable(Penalty):
    """A subclass lists its pieces; the value, the prox and its Jacobian follow from them."""

    _is_separable = True

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = weights(weight)

    @abstractmethod
    def _pieces(self) -> list[Piece]: ...

    def __call__(self, x: ArrayLike) -> float:
        """Return the value at `x`."""
        x = point(x)
        fitting(self._weight, len(x), "weight")
        size = np.abs(x)
        values = [(p.bend / 2 * size + p.slope) * size + p.level for p in self._pieces()]
        return float(self._by_piece(size, values).sum())

    def prox(self, x: ArrayLike, step: float) -> Array:
        """Return a minimiser over z of ``penalty(z) + |z - x|**2 / (2 * step)``."""
        x = point(x)
        fitting(self._weight, len(x), "weight")
        return self._prox_within(x, checked(step, POSITIVE, "step"), None)

    def _prox_within(self, x: Array, step: float, box: Polyhedron | None) -> Array:
        """The best of the minimisers on each piece. Clipping afterwards would need convexity."""
        sign = np.sign(x if box is None else box.clip(x))
        target = sign * x
        least: Any = 0.0
        most: Any = np.inf
        if box is not None:
            least = np.maximum(np.where(sign < 0, -box.upper, box.lower), 0.0)
            most = np.where(sign < 0, -box.lower, box.upper)
        best, lowest, start = target, np.full(len(x), np.inf), 0.0
        for end, bend, slope, level in self._pieces():
            low, high = np.maximum(start, least), np.minimum(end, most)
            is_convex = (curvature := 1 + step * bend) > 0
            free = (target - step * slope) / np.where(is_convex, curvature, 1.0)
            if not np.all(is_convex):  # there the end that is farther from the top wins
                rate = curvature * (low + high) / 2 + step * slope - target
                free = np.where(is_convex, free, np.where(rate < 0, high, low))
            size = np.minimum(np.maximum(free, low), high)
            cost = step * ((bend / 2 * size + slope) * size + level) + (size - target) ** 2 / 2
            better = (cost < lowest) & (low <= high)
            best, lowest, start = np.where(better, size, best), np.where(better, cost, lowest), end
        return sign * best + 0.0  # adding zero turns -0.0 into 0.0

    def _by_piece(self, size: Array, values: list[Any]) -> Array:
        chosen = values[-1]
        for piece, value in zip(self._pieces()[-2::-1], values[-2::-1], strict=True):
            chosen = np.where(size <= piece.end, value, chosen)
        return chosen

    def _slopes(self, x: Array) -> Array:
        """The derivative with respect to ``abs(x)``."""
        size = np.abs(x)
        return self._by_piece(size, [p.bend * size + p.slope for p in self._pieces()])

    def _face_at(self, z: Array, step: float) -> Face:
        smooth = self._weight == 0
        lower = np.where((z < 0) | smooth, -np.inf, 0.0)
        upper = np.where((z > 0) | smooth, np.inf, 0.0)
        bend = self._by_piece(np.abs(z), [piece.bend for piece in self._pieces()])
        return Face(Polyhedron(lower, upper), step * bend)

    def _jacobian(self, x: Array, step: float) -> Face:
        return self._face_at(self.prox(x, step), step)

    def _restricted(self, indices: Indices) -> Self:
        """The same penalty on some of the coordinates."""
        if len(self._weight) == 1:
            return self
        part = copy.copy(self)
        part._weight = self._weight[indices]
        return part

    def _in_units(self, scale: Array) -> Penalty:
        return _InUnits(self, scale)


class Coordinates:
    """What the methods use of a separable penalty, beyond its public interface."""

    def __init__(self, penalty: Separable) -> None:
        self.weight = penalty._weight
        self.slopes, self.face_at = penalty._slopes, penalty._face_at
        self.prox_within, self.restricted = penalty._prox_within, penalty._restricted

    def relief_slopes(self, x: Array) -> Array:
        """The gradient of the convex function ``L1(weight) - penalty``."""
        return np.sign(x) * (self.weight - self.slopes(x))


class _InUnits(Separable):
    def __init__(self, stated: Separable, scale: Array) -> None:
        super().__init__(stated._weight * scale)
        self._stated, self._scale = stated, scale

    def _pieces(self) -> list[Piece]:
        scale = self._scale
        return [
            Piece(end / scale, bend * scale**2, slope * scale, level)
            for end, bend, slope, level in self._stated._pieces()
        ]

    def _restricted(self, indices: Indices) -> Self:
        return type(self)(self._stated._restricted(indices), self._scale[indices])


class L1(Separable):
    """The lasso penalty ``sum(weight * abs(x))``.

    Parameters
    ----------
    weight : float or array_like
        One weight for all coordinates, or one for each. Zero leaves a coordinate free.
    """

    convex = True

    def _pieces(self) -> list[Piece]:
        return [Piece(np.inf, 0.0, self._weight, 0.0)]

    def _prox_within(self, x: Array, step: float, box: Polyhedron | None) -> Array:
        threshold = step * self._weight
        z = x - np.minimum(np.maximum(x, -threshold), threshold)
        return z if box is None else box.clip(z)

    def _in_units(self, scale: Array) -> Penalty:
        return L1(self._weight * scale)


class L0(Separable):
    """The count of nonzeros, ``sum(weight * (x != 0))``. Not convex, nor continuous.

    Parameters
    ----------
    weight : float or array_like
        One weight for all coordinates, or one for each. Zero leaves a coordinate free.
    """

    def _pieces(self) -> list[Piece]:
        return [Piece(0.0, 0.0, 0.0, 0.0), Piece(np.inf, 0.0, 0.0, self._weight)]

    def _in_units(self, scale: Array) -> Penalty:
        return self


class MCP(Separable):
    """The minimax concave penalty. Not convex.

    For each ``a = abs(x[i])`` it is ``weight * a - a**2 / (2 * gamma)`` up to
    ``a = gamma * weight``, and constant beyond.

    Parameters
    ----------
    weight : float or array_like
        The slope at zero, for all coordinates or for each. Zero leaves a coordinate free.
    gamma : float
        Positive. As it grows, the penalty tends to `L1`.
    """

    def __init__(self, weight: ArrayLike = 1.0, gamma: float = 3.0) -> None:
        super().__init__(weight)
        self._gamma = checked(gamma, POSITIVE, "gamma")

    def _pieces(self) -> list[Piece]:
        weight, gamma = self._weight, self._gamma
        return [
            Piece(gamma * weight, -1 / gamma, weight, 0.0),
            Piece(np.inf, 0.0, 0.0, gamma * weight**2 / 2),
        ]


class SCAD(Separable):
    """The smoothly clipped absolute deviation. Not convex.

    For each ``a = abs(x[i])`` its slope is `weight` up to ``a = weight``, and then falls
    linearly to zero at ``a = gamma * weight``.

    Parameters
    ----------
    weight : float or array_like
        The slope at zero, for all coordinates or for each. Zero leaves a coordinate free.
    gamma : float
        Above 1. As it grows, the penalty tends to `L1`.
    """

    def __init__(self, weight: ArrayLike = 1.0, gamma: float = 3.7) -> None:
        super().__init__(weight)
        self._gamma = checked(gamma, ABOVE_ONE, "gamma")

    def _pieces(self) -> list[Piece]:
        weight, gamma = self._weight, self._gamma
        bend = -1 / (gamma - 1)
        return [
            Piece(weight, 0.0, weight, 0.0),
            Piece(gamma * weight, bend, -bend * gamma * weight, bend * weight**2 / 2),
            Piece(np.inf, 0.0, 0.0, (gamma + 1) * weight**2 / 2),
        ]


class CappedL1(Separable):
    """The penalty ``sum(weight * minimum(abs(x), cap))``. Not convex.

    Parameters
    ----------
    weight : float or array_like
        One weight for all coordinates, or one for each. Zero leaves a coordinate free.
    cap : float
        The positive size beyond which a coordinate costs no more.
    """

    def __init__(self, weight: ArrayLike = 1.0, cap: float = 1.0) -> None:
        super().__init__(weight)
        self._cap = checked(cap, POSITIVE, "cap")

    def _pieces(self) -> list[Piece]:
        weight, cap = self._weight, self._cap
        return [Piece(cap, 0.0, weight, 0.0), Piece(np.inf, 0.0, 0.0, weight * cap)]
