"""Curvature of sums of products of affine terms."""

import numpy as np
from scipy import linalg, sparse

from scipy_dc._graph.tape import Tape
from scipy_dc._graph.tape_editing import Entries, one_each
from scipy_dc._typing import Array, Indices, Matrix

_MAX_PRODUCTS = 2e8  # multiplications spent on forming one matrix
_MAX_ENTRIES = 1e7
_MAX_DENSE_ORDER = 2000
_MAX_SPARSE_ORDER = 400  # for the eigenvalues of a sparse matrix
_DENSE_SHARE = 0.25


class Quadratic:
    """The form x'Qx / 2 on the variables that occur in it."""

    def __init__(self, variables: Indices, matrix: Matrix) -> None:
        self._variables, order = variables, len(variables)
        # Equilibration makes the rounding tolerance independent of the variables' units.
        diagonal, largest = np.abs(matrix.diagonal()), abs(matrix).max(axis=1).toarray().ravel()
        self._scale = np.sqrt(diagonal if diagonal.all() else np.where(largest, largest, 1.0))
        inverse = sparse.diags_array(1 / self._scale)
        self._matrix = inverse @ matrix @ inverse
        self._is_dense = matrix.nnz > _DENSE_SHARE * order**2 and order <= _MAX_DENSE_ORDER
        self._tolerance = 8 * np.finfo(float).eps * abs(self._matrix).sum(axis=1).max()

    @classmethod
    def of(cls, tape: Tape, operations: Indices, weights: Array) -> "Quadratic | None":
        """The form of weights @ (products and squares of affine rows); None if it is too large."""
        factors = [
            Entries(*tape.entries(rows))
            for rows in (tape.first_row[operations], tape.first_row[operations + 1] - 1)
        ]
        variables = np.union1d(factors[0].column, factors[1].column)
        shape = len(operations), len(variables)
        left, right = (
            sparse.csr_array((f.value, (f.row, np.searchsorted(variables, f.column))), shape)
            for f in factors
        )
        products = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
        if not 0 < products <= _MAX_PRODUCTS or min(products, shape[1] ** 2) > _MAX_ENTRIES:
            return None
        half = left.T @ sparse.diags_array(weights) @ right
        return cls(variables, sparse.csr_array(half + half.T))

    def curvature(self) -> int:
        """1 if proved convex, -1 if proved concave, else 0."""
        for sign in (1, -1):
            matrix = sign * self._matrix
            if (matrix.diagonal() < 0).any():
                continue
            if _deficit(matrix).max() <= self._tolerance:
                return sign
            if self._is_dense or len(self._variables) <= _MAX_SPARSE_ORDER:
                least = linalg.eigvalsh(matrix.toarray(), subset_by_index=[0, 0])[0]
                if least >= -self._tolerance:
                    return sign
        return 0

    def correction(self) -> tuple[Entries, int]:
        """Rows whose squares, when added, make the form convex; and their number.

        A dense form gets its negative eigenvectors. A sparse one stays sparse: it gets the
        diagonal that makes it diagonally dominant.
        """
        if not self._is_dense:
            deficit = _deficit(self._matrix)
            short = np.flatnonzero(deficit > 0)
            roots = np.sqrt(deficit[short] / 2) * self._scale[short]
            return one_each(self._variables[short], roots), len(short)
        eigenvalues, vectors = linalg.eigh(self._matrix.toarray())
        negative = eigenvalues < 0
        rows = (vectors[:, negative] * np.sqrt(-eigenvalues[negative] / 2)).T * self._scale
        row, column = np.nonzero(rows)
        return Entries(row, self._variables[column], rows[row, column]), len(rows)


def _deficit(matrix: Matrix) -> Array:
    """How far each row is from diagonal dominance."""
    diagonal = matrix.diagonal()
    return abs(matrix).sum(axis=1) - np.abs(diagonal) - diagonal


def product_corrections(tape: Tape, operations: Indices) -> Entries:
    """Rows r with a * b + r**2 convex: r = (t a - b / t) / 2, where t balances a and b."""
    first = tape.first_row[operations]
    a, b = Entries(*tape.entries(first)), Entries(*tape.entries(first + 1))
    size_a, size_b = (np.bincount(f.row, f.value**2, len(first)) for f in (a, b))
    balance = np.where((size_a > 0) & (size_b > 0), size_b / size_a, 1.0) ** 0.25
    return a.times(0.5 * balance[a.row]).join(b.times(-0.5 / balance[b.row]))
