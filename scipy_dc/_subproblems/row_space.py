"""Least-squares solves with a matrix whose rows may be dependent, dense or sparse."""

import numpy as np
from scipy import sparse

from scipy_dc._long_steps import factorisation_seconds, long_step
from scipy_dc._subproblems.symmetric import symmetric_lu
from scipy_dc._typing import Array, Matrix

_DENSE_WORK = 1e6  # operations of an SVD that cost less than setting up a sparse factorisation
_FULL = 0.1  # the fraction of nonzeros from which sparse factors are dense anyway
_DEPENDENT = 1e-13  # a singular value, relative to the largest
# The regularisation that allows pivots on the diagonal, and the refinements that remove its error.
_SOFTNESS, _REFINEMENTS = 1e-10, 3


class RowSpace:
    """The rows should have about unit length. `rank` is an upper bound if the matrix is sparse."""

    def __init__(self, matrix: Matrix) -> None:
        (m, n), self._factors = matrix.shape, None
        self.matrix, self.rank = matrix, min(m, n)
        if sparse.issparse(matrix):
            if m * n * self.rank > _DENSE_WORK and matrix.nnz < _FULL * m * n:
                corner = -_SOFTNESS * sparse.eye_array(m)
                blocks = [[sparse.eye_array(n), matrix.T], [matrix, corner]]
                self._factors = symmetric_lu(sparse.block_array(blocks))
                if self._factors is None:
                    raise np.linalg.LinAlgError("The augmented system is singular.")
                self._transposed = sparse.csr_array(matrix.T)
                return
            matrix = matrix.toarray()
        left, values, right = _svd(matrix)
        self.rank = rank = int((values > _DEPENDENT * values.max(initial=0.0)).sum())
        self._left, self._right = left[:, :rank] / values[:rank], right[:rank]

    def nullity(self, rng: np.random.Generator) -> int:
        """How many directions the rows leave, or a few more if they are sparse.

        Dependent rows leave more than `rank` says. A random vector's part along them tells.
        """
        n = self.matrix.shape[1]
        if self._factors is None:
            return n - self.rank
        left = float((self.split(rng.standard_normal(n))[0] ** 2).sum())
        # It has the chi-squared distribution, whose variance is twice its mean.
        return max(n - self.rank, int(left + 3 * np.sqrt(2 * left)) + 3) if left > _SOFTNESS else 0

    def least_norm(self, changes: Array) -> Array:
        """The shortest step that changes the rows by so much, or as nearly as can be."""
        if self._factors is None:
            return changes @ self._left @ self._right
        return self._augmented(np.zeros(self.matrix.shape[1]), changes)[0]

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Its part that is orthogonal to the rows, and the rows' weights in the rest."""
        if self._factors is None:
            along = self._right @ vector
            return vector - along @ self._right, self._left @ along
        return self._augmented(vector, np.zeros(self.matrix.shape[0]))

    def _augmented(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        assert self._factors is not None
        step, weights = np.zeros(len(top)), np.zeros(len(bottom))
        for _ in range(_REFINEMENTS):
            residual = np.append(
                top - step - self._transposed @ weights, bottom - self.matrix @ step
            )
            change = self._factors.solve(residual)
            step, weights = step + change[: len(top)], weights + change[len(top) :]
        return step, weights


@long_step(lambda matrix: factorisation_seconds(min(matrix.shape)))
def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    return np.linalg.svd(matrix, full_matrices=False)
