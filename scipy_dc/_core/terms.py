"""The base classes of ``scipy_dc.sets`` and ``scipy_dc.prox``."""

from abc import ABC, abstractmethod
from typing import Any

from scipy_dc._typing import Array


class ClosedSet(ABC):
    """A closed set, known through its projection."""

    convex: bool = False

    @abstractmethod
    def project(self, x: Array) -> Array:
        """Return a point of the set that is nearest to `x`."""

    def _jacobian(self, x: Array) -> Any:
        """A generalized Jacobian of the projection at `x`, where one is known."""
        return None

    def _as_polyhedron(self, n: int) -> Any:
        """The same set as a `Polyhedron`, or None if it is not one."""
        return None


class Penalty(ABC):
    """A term of the objective, known through its value and proximal map."""

    convex: bool = False

    @abstractmethod
    def __call__(self, x: Array) -> float:
        """Return the value at `x`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """Return a minimiser over z of ``penalty(z) + |z - x|**2 / (2 * step)``."""

    def _jacobian(self, x: Array, step: float) -> Any:
        """A generalized Jacobian of the proximal map at `x`, where one is known."""
        return None
