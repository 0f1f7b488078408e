"""Smooth functions of a variable matrix that give a matrix. They have no scalar form."""

import numpy as np
from scipy import linalg

from scipy_dc._graph.matrix_nodes import MatrixFunction
from scipy_dc._typing import Array


class Solution(MatrixFunction):
    """``inv(A) @ B`` of the matrix ``[A, B]``. It is NaN where A is singular."""

    def of(self, matrix: Array) -> Array:
        try:
            return np.linalg.solve(*np.hsplit(matrix, [len(matrix)])).ravel()  # type: ignore[return-value]
        except np.linalg.LinAlgError:
            return np.full(self.size, np.nan)

    def slope(self, matrix: Array, weights: Array) -> Array:
        n = len(matrix)
        of_sides = np.linalg.solve(matrix[:, :n].T, weights.reshape(n, -1))
        return np.hstack([-of_sides @ self.of(matrix).reshape(n, -1).T, of_sides])


class Cholesky(MatrixFunction):
    """The lower factor of a symmetric matrix. It is NaN unless that is positive definite."""

    def of(self, matrix: Array) -> Array:
        try:
            return np.asarray(np.linalg.cholesky(matrix), float).ravel()
        except np.linalg.LinAlgError:
            return np.full(self.size, np.nan)

    def slope(self, matrix: Array, weights: Array) -> Array:
        factor = self.of(matrix).reshape(self.shape)
        inner = np.tril(factor.T @ weights.reshape(self.shape))
        inner[np.diag_indices_from(inner)] /= 2
        for _ in range(2):
            inner = linalg.solve_triangular(
                factor, inner, trans="T", lower=True, check_finite=False
            ).T
        return inner
