"""Steps that minimise a linear term plus a fixed quadratic form over the constraints."""

import numpy as np
from scipy import sparse

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.newton.factor import best_storage, factorize
from scipy_dc._subproblems.qp import QPSolver
from scipy_dc._typing import Array, Matrix

_ROUNDING = 1e-12  # of the entries, in an eigenvalue


class StepMetric:
    """A symmetric matrix H, or a vector that holds its diagonal. `problem` has no `region`."""

    def __init__(self, problem: Problem, matrix: Matrix) -> None:
        if matrix.ndim == 2:
            diagonal = matrix.diagonal()
            nonzeros = matrix.count_nonzero() if sparse.issparse(matrix) else (matrix != 0).sum()
            matrix = diagonal if nonzeros == np.count_nonzero(diagonal) else best_storage(matrix)
        self.matrix = matrix
        self._polyhedron = problem.polyhedron
        self._qp: QPSolver | None = None
        if matrix.ndim == 2:
            self.solve = factorize(matrix, 0.0)
        else:
            self.solve = (lambda vector: vector / matrix) if matrix.min() > 0 else None

    @property
    def is_definite(self) -> bool:
        return self.solve is not None

    def is_singular(self) -> bool:
        """Rounding lets about half of all singular matrices pass Cholesky's factorisation."""
        matrix = self.matrix
        return matrix.ndim == 2 and factorize(matrix, -_ROUNDING * matrix.diagonal()) is None

    def is_semidefinite(self) -> bool:
        if self.matrix.ndim == 1:
            return bool(self.matrix.min() >= 0)
        return factorize(self.matrix, _ROUNDING * abs(self.matrix).max()) is not None

    def times(self, vector: Array) -> Array:
        return self.matrix * vector if self.matrix.ndim == 1 else self.matrix @ vector

    def step(self, x: Array, slope: Array) -> Array:
        """The feasible z that minimises ``slope @ (z - x) + (z - x) @ H @ (z - x) / 2``."""
        polyhedron = self._polyhedron
        if self.solve is not None:
            free = x - self.solve(slope)
            if polyhedron is None or polyhedron.violation(free) == 0:
                return free
            if polyhedron.is_box and self.matrix.ndim == 1:
                return polyhedron.clip(free)
        if polyhedron is not None:
            rows, below, above = polyhedron.steps_from(x)
            if self._qp is None:
                square = self.matrix if self.matrix.ndim == 2 else sparse.diags_array(self.matrix)
                self._qp = QPSolver(square, rows)
            solution = self._qp.solve(slope, below, above)
            if solution is not None:
                return polyhedron.clip(x + solution.x)
        raise Halt(Status.SUBPROBLEM_FAILED, "It was the quadratic program of a step.")
