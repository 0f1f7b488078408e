"""A tape's Jacobian and Hessian on patterns that hold at every point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._graph import tape_hessian
from scipy_dc._graph.lifting import kernels
from scipy_dc._graph.tape import MAX_HESSIAN_SIZE, owners
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._typing import Array, Indices, Matrix


class Derivatives:
    """The `SmoothFunctions` of a tape. A kink that is left in it acts as its active piece.

    `count` is called before each new point is evaluated.
    """

    def __init__(self, evaluator: TapeEvaluator, count: Callable[[], None] = lambda: None) -> None:
        self._evaluator, self._count, self.n = evaluator, count, evaluator.tape.n
        self.jacobians = self.hessians = 0
        indptr, columns = evaluator.jacobian_pattern
        self.jacobian_pattern = owners(indptr), columns
        terms = evaluator.structural_terms()
        # Adding up so many products one by one costs more than a dense matrix does.
        self._is_dense = self.n**2 <= min(terms.products(), MAX_HESSIAN_SIZE)
        lower: Any
        if self._is_dense:
            lower = np.nonzero(np.tril(tape_hessian.dense_hessian(terms, self.n)))
        else:
            lower = sparse.tril(tape_hessian.sparse_hessian(terms, self.n), format="csr")
            lower.sort_indices()
            lower = owners(lower.indptr), lower.indices.astype(np.int64)
        self.hessian_pattern: tuple[Indices, Indices] = lower
        self._starts = lower[0].searchsorted(np.arange(self.n + 1))
        self._key, self._rows = b"", np.empty(0)
        self._jacobian: Array | None = None

    def values(self, x: Array) -> Array:
        return self._rows_at(x)[self._evaluator.tape.first_row[-1] :]

    def jacobian(self, x: Array) -> Array:
        rows = self._rows_at(x)
        if self._jacobian is None:
            self.jacobians += 1
            self._jacobian = self._evaluator.jacobian_entries(rows)
        return self._jacobian

    def hessian(self, x: Array, weights: Array) -> Array:
        self.hessians += 1
        terms = self._evaluator.hessian_terms(self._rows_at(x), weights)
        if self._is_dense:
            return tape_hessian.dense_hessian(terms, self.n)[self.hessian_pattern]
        entries = np.zeros(len(self.hessian_pattern[1]))
        kernels.add_on_pattern(terms, self._starts, self.hessian_pattern[1], entries)
        return entries

    def jacobian_matrix(self, x: Array) -> Matrix:
        shape = self._evaluator.tape.n_outputs, self.n
        return sparse.csr_array((self.jacobian(x), self.jacobian_pattern), shape)

    def hessian_matrix(self, x: Array, weights: Array) -> Matrix:
        rows, columns = self.hessian_pattern
        entries = self.hessian(x, weights) * np.where(rows == columns, 0.5, 1.0)
        half = sparse.csr_array((entries, columns, self._starts), (self.n, self.n))
        return sparse.csr_array(half + half.T)

    def _rows_at(self, x: Array) -> Array:
        if (key := x.tobytes()) != self._key:
            self._count()
            self._key, self._rows, self._jacobian = key, self._evaluator.rows(x), None
        return self._rows
