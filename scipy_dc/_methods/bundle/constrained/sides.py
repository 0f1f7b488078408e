"""The objective and each finite side of each constraint, as ``p - q`` with q convex or zero."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from scipy_dc._core.arrays import all_finite, dense_rows
from scipy_dc._core.differences import resolution
from scipy_dc._core.objective import NonlinearConstraints
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._typing import Array, Indices, Matrix

OBJECTIVE = 0


class Sides:
    """Side 0 is the objective. The others are to be at most zero.

    The lower side of a split row is h - g, so there p is h. Without a split, q is zero and p is
    the whole side, which need not be convex.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.nonlinear is not None
        self.problem, self.nonlinear = problem, problem.nonlinear
        lower, upper = self.nonlinear.lower, self.nonlinear.upper
        above, below = np.flatnonzero(upper < math.inf), np.flatnonzero(lower > -math.inf)
        self.rows = np.append(above, below)
        self.signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        self.limits = np.append(upper[above], lower[below])
        is_split = np.broadcast_to(self.nonlinear.is_split, len(lower))[self.rows]
        self.is_swapped = is_split & (self.signs < 0)
        self.has_q = self.nonlinear.subtracted is not None or bool(self.is_swapped.any())
        # A difference quotient across a kink is no subgradient.
        is_convex = problem.objective.convex_split and not problem.is_differenced
        self.is_convex = np.append(is_convex, is_split & (not self.nonlinear.is_differenced))
        is_differenced = problem.is_differenced or self.nonlinear.is_differenced
        self.resolution = is_differenced * resolution(problem.n, problem.ledger.precision)
        self.has_inside = np.append(False, (lower < upper)[self.rows])
        equal = np.flatnonzero(lower == upper)
        self.equalities = 1 + above.searchsorted(equal), 1 + len(above) + below.searchsorted(equal)

    def __len__(self) -> int:
        return 1 + len(self.rows)


class SideValues:
    """`values` of all sides, and their `q`. Slopes are taken when they are first asked for."""

    def __init__(self, sides: Sides, x: Array) -> None:
        self._sides, self.x = sides, x
        problem, subtracted = sides.problem, sides.nonlinear.subtracted
        h = problem.h(x)
        fun, rows = problem.g(x) - h, sides.nonlinear.values(x)[sides.rows]
        self.values = np.append(fun, sides.signs * (rows - sides.limits))
        parts = 0.0 if subtracted is None else subtracted.values(x)[sides.rows]
        self.q = np.append(h, parts + sides.is_swapped * rows)
        self._drops = np.zeros(len(sides))  # of p, where differences had to step off a kink
        self.is_finite = math.isfinite(self.values.sum() + self.q.sum())
        self.noise = 2 * problem.ledger.eps * (abs(fun) + 2 * abs(h))

    def tangents_of_p(self, wanted: Indices) -> tuple[Array, Array]:
        """Dense slopes for these sides, in rising order, and their heights. Raises `NotFinite`."""
        rows = [self.slope_of_g[None]] if wanted[0] == OBJECTIVE else []
        if len(others := wanted[wanted != OBJECTIVE] - 1):
            rows.append(dense_rows(self.jacobian, others) + self.slopes_of_q(others + 1))
        return np.vstack(rows), (self.values + self.q - np.maximum(self._drops, 0.0))[wanted]

    def slopes_of_q(self, wanted: Indices) -> Array:
        """Dense rows for these sides, in any order."""
        rows, is_objective = np.zeros((len(wanted), len(self.x))), wanted == OBJECTIVE
        if self._sides.problem.has_h:
            rows[is_objective] = self.slope_of_h
        if self._sides.has_q:
            rows[~is_objective] = dense_rows(self._jacobian_of_q, wanted[~is_objective] - 1)
        return rows

    def change_of_q(self, step: Array) -> Array:
        """As its tangents predict it."""
        rest = self._jacobian_of_q @ step if self._sides.has_q else np.zeros(len(self.q) - 1)
        return np.append(self.slope_of_h.dot(step), rest)

    @cached_property
    def slope_of_g(self) -> Array:
        slope = self._sides.problem.grad_g(self.x)
        self._drops[OBJECTIVE] = self._sides.problem.drop()
        return slope

    @cached_property
    def slope_of_h(self) -> Array:
        return self._sides.problem.subgrad_h(self.x)

    @cached_property
    def jacobian(self) -> Matrix:
        """Of the whole of each side but the objective."""
        sides = self._sides
        jacobian, drops = self._of_rows(sides.nonlinear)
        self._drops[1:] += (sides.signs + sides.is_swapped) * drops
        return _scaled_rows(jacobian, sides.signs)

    @cached_property
    def _jacobian_of_q(self) -> Matrix:
        sides, subtracted = self._sides, self._sides.nonlinear.subtracted
        parts = []
        if sides.is_swapped.any():
            parts.append(_scaled_rows(self.jacobian.copy(), -1.0 * sides.is_swapped))
        if subtracted is not None:
            jacobian, drops = self._of_rows(subtracted)
            self._drops[1:] += drops
            parts.append(jacobian)
        return sum(parts[1:], parts[0])

    def _of_rows(self, rows: NonlinearConstraints) -> tuple[Matrix, Array]:
        sides = self._sides
        jacobian = sides.problem.jacobian(rows, self.x)
        if not all_finite(jacobian):
            raise NotFinite(Status.NOT_FINITE, "It came from the Jacobian of a constraint.")
        is_in_order = np.array_equal(sides.rows, np.arange(jacobian.shape[0]))
        drops = np.asarray(sides.problem.drop(rows))[sides.rows]
        return jacobian if is_in_order else sparse.csr_array(jacobian[sides.rows]), drops


def _scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    matrix.data *= factors.repeat(np.diff(matrix.indptr))
    return matrix
