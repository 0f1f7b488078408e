"""The base classes of ``scipy_dc.sets`` and ``scipy_dc.prox``.

Their hooks begin with an underscore, to keep them out of the public interface. Other modules use
the functions below.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeVar, cast

from scipy_dc._typing import Array


class ClosedSet(ABC):
    """A closed set, known through its projection."""

    convex: bool = False
    _is_separable = False  # if so, `_in_units` takes a different scale for each variable

    @abstractmethod
    def project(self, x: Array) -> Array:
        """Return a point of the set that is nearest to `x`."""

    def _jacobian(self, x: Array) -> Any:
        """A generalized Jacobian of the projection at `x`, where one is known."""
        return None

    def _as_polyhedron(self, n: int) -> Any:
        """The same set as a `Polyhedron`, or None if it is not one."""
        return None

    def _in_units(self, scale: Array) -> "ClosedSet":
        """The set of z with ``scale * z`` in this one."""
        return _SetInUnits(self, scale)


class Penalty(ABC):
    """A term of the objective, known through its value and proximal map."""

    convex: bool = False
    _is_separable = False  # if so, `_in_units` takes a different scale for each variable

    @abstractmethod
    def __call__(self, x: Array) -> float:
        """Return the value at `x`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """Return a minimiser over z of ``penalty(z) + |z - x|**2 / (2 * step)``."""

    def _jacobian(self, x: Array, step: float) -> Any:
        """A generalized Jacobian of the proximal map at `x`, where one is known."""
        return None

    def _in_units(self, scale: Array) -> "Penalty":
        """The penalty of ``scale * z``."""
        return _PenaltyInUnits(self, scale)


SetOrPenalty = TypeVar("SetOrPenalty", bound=ClosedSet | Penalty)


def is_separable(term: ClosedSet | Penalty) -> bool:
    return term._is_separable


def in_units(term: SetOrPenalty, scale: Array) -> SetOrPenalty:
    return cast(SetOrPenalty, term._in_units(scale))


def as_polyhedron(closed_set: ClosedSet, n: int) -> Any:
    return closed_set._as_polyhedron(n)


def projection_jacobian(closed_set: ClosedSet, x: Array) -> Any:
    return closed_set._jacobian(x)


def prox_jacobian(penalty: Penalty, x: Array, step: float) -> Any:
    return penalty._jacobian(x, step)


def _face_in_units(face: Any, scale: Array) -> Any:
    """Under one scale for all variables, only the walls of a face move."""
    return face and face._replace(cell=face.cell.rescaled(0 * scale, scale))


class _SetInUnits(ClosedSet):
    def __init__(self, stated: ClosedSet, scale: Array) -> None:
        self._stated, self._scale, self.convex = stated, scale, stated.convex

    def project(self, x: Array) -> Array:
        return self._stated.project(self._scale * x) / self._scale

    def _jacobian(self, x: Array) -> Any:
        return _face_in_units(self._stated._jacobian(self._scale * x), self._scale)


class _PenaltyInUnits(Penalty):
    def __init__(self, stated: Penalty, scale: Array) -> None:
        self._stated, self._scale, self.convex = stated, scale, stated.convex
        self._square = float(scale[0]) ** 2

    def __call__(self, x: Array) -> float:
        return self._stated(self._scale * x)

    def prox(self, x: Array, step: float) -> Array:
        return self._stated.prox(self._scale * x, self._square * step) / self._scale

    def _jacobian(self, x: Array, step: float) -> Any:
        face = self._stated._jacobian(self._scale * x, self._square * step)
        return _face_in_units(face, self._scale)
