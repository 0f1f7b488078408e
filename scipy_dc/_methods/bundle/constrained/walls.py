"""The constraints that every point keeps to, as planes: the polyhedron, and a convex set."""

import numpy as np
from scipy import sparse

from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._methods.bundle.constrained.planes import NO_ROW, WALL, Planes
from scipy_dc._methods.bundle.point import made_feasible, norm
from scipy_dc._subproblems.rows import sum_by
from scipy_dc._typing import Array

_OUTSIDE = 1e-3  # the share of a step that a projection onto the set may take from it
_ROUNDING = 1e-12  # of a projection, beside x


class Walls:
    def __init__(self, problem: Problem, planes: Planes) -> None:
        self._problem, self._planes = problem, planes
        self._polyhedron = problem.polyhedron or Polyhedron.whole_space(problem.n)
        matrix = self._polyhedron.stacked[0]
        lengths = np.sqrt(matrix.power(2) @ problem.sizes(problem.x0) ** 2)
        self._factors = 1 / np.where(lengths > 0, lengths, 1.0)
        matrix = sparse.diags_array(self._factors) @ matrix
        self._normals = sparse.vstack([matrix, -matrix], "csr")

    def move_to(self, x: Array) -> None:
        _, low, high = self._polyhedron.steps_from(x)
        self._x, self._rooms = x, np.append(high, -low) * np.tile(self._factors, 2)
        planes = self._planes
        is_row = planes.tags != NO_ROW
        planes.anchors[is_row], planes.heights[is_row] = x, -self._rooms[planes.tags[is_row]]

    def after(self, step: Array) -> Array:
        """The point that the step leads to."""
        problem, target = self._problem, self._x + step
        return made_feasible(problem, target) if problem.region is None else problem.project(target)

    def add_crossed(self, step: Array) -> bool:
        is_crossed, x = self._normals @ step > self._rooms, self._x
        is_crossed[self._planes.tags[self._planes.tags != NO_ROW]] = False
        if len(tags := np.flatnonzero(is_crossed)):
            normals = self._normals[tags].toarray()
            self._planes.add(np.full(len(tags), WALL), normals, -self._rooms[tags], x, tags)
            return True
        if self._problem.region is None:
            return False
        outward = x + step - (nearest := self.after(step))
        if norm(outward) <= _OUTSIDE * norm(step) + _ROUNDING * norm(x):
            return False
        normal = outward / norm(outward * self._problem.sizes(x))
        self._planes.add(np.array([WALL]), normal[None], np.zeros(1), nearest)
        return True

    def multipliers(self) -> tuple[Array, Array]:
        """Of the bounds and of the linear rows, in the latest step."""
        planes, polyhedron, count = self._planes, self._polyhedron, len(self._factors)
        is_row = planes.tags != NO_ROW
        forces = sum_by(planes.tags[is_row], planes.weights[is_row], 2 * count)
        forces = (forces[count:] - forces[:count]) * self._factors
        linear, rows = len(polyhedron.row_lower), polyhedron.stacked[0]
        return forces[linear:] @ rows[linear:], forces[:linear]
