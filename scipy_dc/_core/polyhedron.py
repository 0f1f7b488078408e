"""Bounds and linear constraints in one canonical form."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._core.emptiness import elastic_solution, is_empty
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.terms import ClosedSet
from scipy_dc._engines.contract import Limits
from scipy_dc._subproblems.knapsack import project_knapsack
from scipy_dc._subproblems.qp import QPSolver
from scipy_dc._typing import Array, Matrix

PROJECTED = 1e-9  # the violation that a projection may leave
_NO_ROWS = np.empty(0)
_ROUNDING = 4e-16  # of a row's value, as a share of its terms


def room_from(values: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """How far feasible `values` may fall and rise. Rounding in them never excludes staying put."""
    free = low < high
    return np.minimum(low - values, 0.0) * free, np.maximum(high - values, 0.0) * free


@dataclass(eq=False)
class Polyhedron(ClosedSet):
    """``lower <= x <= upper`` and ``row_lower <= A @ x <= row_upper``.

    `A` is a ``csr_array``, or None for a box. Missing sides are infinite. An instance keeps the
    warm start of its last projection, so each run works on its own `fresh` copy.
    """

    lower: Array
    upper: Array
    A: Matrix | None = None
    row_lower: Array = None  # type: ignore[assignment]
    row_upper: Array = None  # type: ignore[assignment]
    convex = True

    def __post_init__(self) -> None:
        if self.A is None or self.A.shape[0] == 0:
            self.A, self.row_lower, self.row_upper = None, _NO_ROWS, _NO_ROWS

    @classmethod
    def whole_space(cls, n: int) -> "Polyhedron":
        return cls(np.full(n, -np.inf), np.full(n, np.inf))

    @property
    def is_box(self) -> bool:
        return self.A is None

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def unless_whole_space(self) -> "Polyhedron | None":
        return self if self.has_bounds or not self.is_box else None

    def fresh(self) -> "Polyhedron":
        return replace(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_projector"}

    def intersect(self, *others: "Polyhedron") -> "Polyhedron":
        parts = (self, *others)
        blocks = [part.A for part in parts if part.A is not None]
        return Polyhedron(
            reduce(np.maximum, (part.lower for part in parts)),
            reduce(np.minimum, (part.upper for part in parts)),
            sparse.vstack(blocks, format="csr") if blocks else None,
            np.concatenate([part.row_lower for part in parts]),
            np.concatenate([part.row_upper for part in parts]),
        )

    def rescaled(self, origin: Array, scale: Array, rows: Array | float = 1.0) -> "Polyhedron":
        """The set of z with ``origin + scale * z`` in this one. Its rows are divided by `rows`."""
        bounds = (self.lower - origin) / scale, (self.upper - origin) / scale
        if self.A is None:
            return Polyhedron(*bounds)
        matrix, shift = self.A.copy(), self.A @ origin
        divisors = np.broadcast_to(rows, len(shift)).repeat(np.diff(matrix.indptr))
        matrix.data *= scale[matrix.indices] / divisors
        sides = (self.row_lower - shift) / rows, (self.row_upper - shift) / rows
        return Polyhedron(*bounds, matrix, *sides)

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds alone."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def violation(self, x: Array) -> float:
        worst = np.maximum(self.lower - x, x - self.upper).max(initial=0.0)
        if self.A is None:
            return float(worst)
        rows = self.A @ x
        return float(np.maximum(self.row_lower - rows, rows - self.row_upper).max(initial=worst))

    @cached_property
    def stacked(self) -> tuple[Matrix, Array, Array]:
        """``(C, low, high)`` with ``low <= C @ x <= high``: the rows, then the bounds."""
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        matrix = sparse.csr_array(
            (np.ones(len(bounded)), bounded, np.arange(len(bounded) + 1)),
            shape=(len(bounded), len(self.lower)),
        )
        if self.A is not None:
            matrix = sparse.vstack([self.A, matrix], format="csr")
        return (
            matrix,
            np.concatenate([self.row_lower, self.lower[bounded]]),
            np.concatenate([self.row_upper, self.upper[bounded]]),
        )

    def steps_from(self, x: Array) -> tuple[Matrix, Array, Array]:
        """`stacked` for a step d from a feasible x."""
        matrix, low, high = self.stacked
        return matrix, *room_from(matrix @ x, low, high)

    def max_step(self, x: Array, direction: Array) -> float:
        """The largest t for which ``x + t * direction`` is feasible, from a feasible x."""
        if self.A is None:
            rate, below, above = direction, self.lower - x, self.upper - x
            moving = rate != 0
        else:
            matrix, below, above = self.steps_from(x)
            rate = matrix @ direction
            # A direction along a face leaves it by rounding only.
            moving = np.abs(rate) > 1e-10 * self._row_sizes * np.abs(direction).max()
        room = np.where(rate > 0, above, below)
        return max(0.0, float((room[moving] / rate[moving]).min(initial=np.inf)))

    def project(self, x: Array) -> Array:
        """The nearest point. Halts the run if the polyhedron is empty."""
        clipped = self.clip(x)
        if self._bounds_cross:
            raise Halt(Status.INFEASIBLE, "A lower bound lies above its upper bound.")
        if self.A is None or self.violation(clipped) == 0:
            return clipped
        if self.A.shape[0] == 1:
            row, low, high = self.A.toarray()[0], self.row_lower[0], self.row_upper[0]
            if (nearest := project_knapsack(x, self.lower, self.upper, row, low, high)) is not None:
                return nearest
        matrix, low, high = self.stacked
        rows = matrix @ clipped
        rounding = _ROUNDING * (self._magnitudes @ np.abs(clipped))
        if (np.maximum(low - rows, rows - high) <= rounding).all():
            return clipped
        # Solving for the displacement keeps the accuracy independent of where the origin is.
        # Beside a tiny one, though, rounding makes dependent rows contradict each other.
        for origin in (clipped, (1 - 1e-4) * clipped):
            rows = matrix @ origin
            solution = self._projector.solve(origin - x, low - rows, high - rows)
            if solution is not None:
                return self.clip(origin + solution.x)
        self.halt_if_empty()
        raise Halt(Status.SUBPROBLEM_FAILED, "It was the projection onto the constraints.")

    def is_empty(self, slack: float = 0.0) -> bool:
        """Whether that can be proved, with each row widened by `slack`."""
        return self.A is not None and is_empty(self.A, self._limits(slack))

    def some_point(self) -> Array | None:
        """One that an LP finds, for a start where no projection succeeds."""
        found = None if self.A is None else elastic_solution(self.A, self._limits())
        return None if found is None else self.clip(found[0])

    def halt_if_empty(self, slack: float = 0.0) -> None:
        if self.is_empty(slack):
            raise Halt(
                Status.INFEASIBLE, "The bounds and linear constraints contradict each other."
            )

    def _limits(self, slack: float = 0.0) -> Limits:
        return Limits(self.lower, self.upper, self.row_lower - slack, self.row_upper + slack)

    @cached_property
    def _bounds_cross(self) -> bool:
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    @cached_property
    def _magnitudes(self) -> Matrix:
        return abs(self.stacked[0])

    @cached_property
    def _row_sizes(self) -> Array:
        return np.asarray(self._magnitudes.sum(axis=1)).ravel()

    @cached_property
    def _projector(self) -> QPSolver:
        return QPSolver(sparse.eye_array(len(self.lower)), self.stacked[0])

    def _as_polyhedron(self, n: int) -> "Polyhedron":
        return self
