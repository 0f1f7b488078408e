"""Sparse rows without the cost of a SciPy object, which would dominate small problems."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._typing import Array, Indices, Matrix


class Rows(NamedTuple):
    """The three arrays of the CSR format."""

    indptr: Indices
    indices: Indices
    data: Array

    @classmethod
    def of(cls, matrix: Matrix) -> "Rows":
        if isinstance(matrix, np.ndarray):
            count, width = matrix.shape
            columns = np.tile(np.arange(width), count)
            return cls(np.arange(count + 1) * width, columns, matrix.astype(float).ravel())
        csr = matrix.tocsr()
        return cls(csr.indptr.astype(np.int64), csr.indices.astype(np.int64), csr.data)

    @classmethod
    def identity(cls, n: int) -> "Rows":
        return cls(np.arange(n + 1), np.arange(n), np.ones(n))

    @classmethod
    def stack(cls, blocks: Sequence["Rows"]) -> "Rows":
        pointers, filled = [blocks[0].indptr], len(blocks[0].data)
        for block in blocks[1:]:
            pointers.append(block.indptr[1:] + filled)
            filled += len(block.data)
        return cls(
            np.concatenate(pointers),
            np.concatenate([block.indices for block in blocks]),
            np.concatenate([block.data for block in blocks]),
        )

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def lengths(self) -> Indices:
        return self.indptr[1:] - self.indptr[:-1]

    def owners(self) -> Indices:
        """The row of each entry."""
        return np.arange(self.height).repeat(self.lengths)

    def times(self, vector: Array) -> Array:
        return sum_by(self.owners(), self.data * vector[self.indices], self.height)

    def transposed_times(self, weights: Array, width: int) -> Array:
        return sum_by(self.indices, self.data * weights.repeat(self.lengths), width)

    def magnitudes(self) -> "Rows":
        return Rows(self.indptr, self.indices, np.abs(self.data))

    def part(self, start: int, stop: int) -> "Rows":
        first, last = self.indptr[start], self.indptr[stop]
        pointers = self.indptr[start : stop + 1] - first
        return Rows(pointers, self.indices[first:last], self.data[first:last])

    def take(self, rows: Indices) -> "Rows":
        lengths = self.lengths[rows]
        indptr = np.concatenate([[0], lengths.cumsum()])
        entries = (self.indptr[rows] - indptr[:-1]).repeat(lengths) + np.arange(indptr[-1])
        return Rows(indptr, self.indices[entries], self.data[entries])

    def to_dense(self, width: int) -> Array:
        cells = self.owners() * width + self.indices
        return sum_by(cells, self.data, self.height * width).reshape(self.height, width)

    def to_sparse(self, width: int) -> Matrix:
        parts = (self.data, self.indices, self.indptr)
        return sparse.csr_array(parts, shape=(self.height, width), copy=True)


def sum_by(bins: Indices, values: Array, count: int = 0) -> Array:
    """The sum of the values in each bin. With no values at all, bincount alone gives integers."""
    return np.bincount(bins, values, count).astype(float, copy=False)
