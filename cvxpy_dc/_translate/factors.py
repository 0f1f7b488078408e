"""Smooth equations between a matrix and its factors, which are auxiliary variables."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxpy_dc._translate import starts
from cvxpy_dc._translate.builder import Block, Builder
from scipy_dc._frontend.modelling import Array


def symmetric_part(matrix: Any) -> Any:
    return (matrix + matrix.T) / 2


def require_symmetric(builder: Builder, matrix: Any) -> None:
    below = np.tril_indices(len(matrix), -1)
    builder.require(matrix[below] - matrix.T[below], terms=matrix)


def _products(left: Any, right: Any) -> Any:
    """The lower triangle of ``left @ right.T``."""
    rows, columns = np.tril_indices(len(left))
    return (left[rows] * right[columns]).sum(1)


def _lower(matrix: Any) -> Any:
    return matrix[np.tril_indices(len(matrix))]


def square_root(builder: Builder, start: Array) -> Any:
    """A free factor F, whose ``F @ F.T`` starts near a symmetric matrix."""
    values, vectors = starts.definite_spectrum(start)
    import os

    form = os.environ.get("FORM", "full")
    if form == "tri":
        return _triangular(builder, np.linalg.cholesky((vectors * values) @ vectors.T), -np.inf)
    root = (vectors * np.sqrt(values)) @ vectors.T
    if form == "sym":
        index = np.zeros(root.shape, int)
        index[np.tril_indices(len(root))] = np.arange(len(_lower(root)))
        return builder.variable(_lower(root))[np.maximum(index, index.T)]
    return builder.variable(root)


def require_semidefinite(builder: Builder, matrix: Any) -> Block:
    """For a symmetric matrix. `semidefinite_dual` reads the block."""
    factor = square_root(builder, builder.at_start(matrix))
    return builder.require(_lower(matrix) - _products(factor, factor))


def semidefinite_dual(forces: Array, order: int) -> Array:
    dual = np.zeros((order, order))
    dual[np.tril_indices(order)] = forces
    return symmetric_part(dual)


def _triangular(builder: Builder, start: Array, least_diagonal: float) -> Any:
    rows, columns = np.tril_indices(len(start))
    entries = builder.variable(_lower(start), np.where(rows == columns, least_diagonal, -np.inf))
    slots = np.zeros(start.shape, np.int64)
    slots[rows, columns] = 1 + np.arange(len(rows))
    return np.concatenate([np.zeros(1), entries])[slots]


def _triangular_products(left: Any, right: Any, is_between: bool) -> Any:
    """Entries (i, j) of the lower triangle, as sums of ``left[i, k] * right[j, k]``.

    Only the terms that are not zero are formed: k <= j, or if `is_between`, j <= k <= i.
    """
    rows, columns = np.tril_indices(len(left))
    inner = np.arange(len(left))
    is_used = inner <= columns[:, None]
    if is_between:
        is_used = (columns[:, None] <= inner) & (inner <= rows[:, None])
    entry, k = np.nonzero(is_used)
    sums = sparse.csr_array((np.ones(len(k)), (entry, np.arange(len(k)))))
    return sums @ (left[rows[entry], k] * right[columns[entry], k])


def cholesky(builder: Builder, matrix: Any) -> Any:
    """The lower triangular factor of a symmetric matrix, which it keeps positive definite."""
    values, vectors = starts.definite_spectrum(builder.at_start(matrix), keeps_definite=True)
    # QR cannot fail on a nearly singular matrix, as Cholesky's method can.
    start = np.linalg.qr((vectors * np.sqrt(values)).T, "r").T
    factor = _triangular(builder, start * np.sign(start.diagonal()), 0.0)
    builder.require(_lower(matrix) - _triangular_products(factor, factor, is_between=False))
    return factor


def triangular_inverse(builder: Builder, factor: Any) -> Any:
    inverse = _triangular(builder, np.linalg.inv(builder.at_start(factor)), 0.0)
    identity = _lower(np.eye(len(factor)))
    builder.require(_triangular_products(factor, inverse.T, is_between=True), identity, identity)
    return inverse


def orthonormal(builder: Builder, start: Array) -> Any:
    """A matrix with orthonormal columns."""
    columns, identity = builder.variable(start), _lower(np.eye(start.shape[1]))
    builder.require(_products(columns.T, columns.T), identity, identity)
    return columns


def eigenpairs(builder: Builder, matrix: Any, is_semidefinite: bool = False) -> tuple[Any, Any]:
    """The eigenvalues of a symmetric matrix, in no order, and its eigenvectors."""
    start = builder.at_start(matrix)
    values, vectors = (
        starts.definite_spectrum(start, True) if is_semidefinite else np.linalg.eigh(start)
    )
    values = builder.variable(values, 0.0 if is_semidefinite else -np.inf)
    vectors = orthonormal(builder, vectors)
    builder.require(_lower(matrix) - _products(vectors * values, vectors))
    return values, vectors


def singular_values(builder: Builder, matrix: Any) -> Any:
    """In no order. A factor's sign can change only through zero, so they carry one."""
    left, values, right = np.linalg.svd(builder.at_start(matrix), full_matrices=False)
    values = builder.variable(values)
    builder.require(
        matrix - (orthonormal(builder, left) * values) @ orthonormal(builder, right.T).T
    )
    return abs(values)


def balanced(builder: Builder, matrix: Any) -> tuple[Any, Any]:
    """Free factors with ``left @ right.T == matrix``, which start with equal norms."""
    left, values, right = np.linalg.svd(builder.at_start(matrix), full_matrices=False)
    roots = np.sqrt(starts.kept_from_zero(values))
    left, right = builder.variable(left * roots), builder.variable(right.T * roots)
    builder.require(matrix - left @ right.T)
    return left, right
