"""Smooth equations between a matrix and its factors, which are auxiliary variables."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxpy_dc._translate import starts
from cvxpy_dc._translate.builder import Block, Builder
from scipy_dc._frontend.modelling import Array, Indices

_SPARE = 0.1  # of the root of the least eigenvalue: the start of a factor's spare column


def symmetric_part(matrix: Any) -> Any:
    return (matrix + matrix.T) / 2


def require_symmetric(builder: Builder, matrix: Any) -> None:
    below = np.tril_indices(len(matrix), -1)
    builder.require(matrix[below] - matrix.T[below], terms=matrix)


def require_semidefinite(builder: Builder, matrix: Any) -> Block:
    """For a symmetric matrix. `semidefinite_dual` reads the block."""
    return builder.require(_lower(matrix - semidefinite(builder, builder.at_start(matrix))))


def semidefinite_dual(forces: Array, order: int) -> Array:
    dual = np.zeros((order, order))
    dual[np.tril_indices(order)] = forces
    return symmetric_part(dual)


def semidefinite(builder: Builder, start: Array) -> Any:
    """``L @ L.T + outer(v, v)``, for a triangular L whose diagonal is not negative.

    An engine's barrier on that diagonal is the cone's own, the logarithm of the determinant.
    L alone has false minima where a pivot is zero. In v they show as negative curvature.
    """
    values, vectors = starts.definite_spectrum(start)
    factor = _triangular(builder, _cholesky_of(values, vectors))
    spare = builder.variable(_SPARE * np.sqrt(values[0]) * vectors[:, :1])
    entries = _triangular_products(factor, factor, is_between=False) + _products(spare, spare)
    slots = _slots(len(start))
    return entries[np.maximum(slots, slots.T) - 1]


def cholesky(builder: Builder, matrix: Any) -> Any:
    """The lower triangular factor of a symmetric matrix, which it keeps positive definite."""
    spectrum = starts.definite_spectrum(builder.at_start(matrix), keeps_definite=True)
    factor = _triangular(builder, _cholesky_of(*spectrum))
    builder.require(_lower(matrix) - _triangular_products(factor, factor, is_between=False))
    return factor


def triangular_inverse(builder: Builder, factor: Any) -> Any:
    inverse = _triangular(builder, np.linalg.inv(builder.at_start(factor)))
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
    values, vectors = np.linalg.eigh(start)
    if is_semidefinite:
        values, vectors = starts.definite_spectrum(start, keeps_definite=True)
    values = builder.variable(values, 0.0 if is_semidefinite else -np.inf)
    vectors = orthonormal(builder, vectors)
    builder.require(_lower(matrix) - _products(vectors * values, vectors))
    return values, vectors


def singular_values(builder: Builder, matrix: Any) -> Any:
    """In no order. The variables have signs, since a pair of vectors cannot jump to turn one."""
    left, values, right = np.linalg.svd(builder.at_start(matrix), full_matrices=False)
    values = builder.variable(values)
    left, right = orthonormal(builder, left), orthonormal(builder, right.T)
    builder.require(matrix - (left * values) @ right.T)
    return abs(values)


def balanced(builder: Builder, matrix: Any) -> tuple[Any, Any]:
    """Free factors with ``left @ right.T == matrix``, which start with equal norms."""
    left, values, right = np.linalg.svd(builder.at_start(matrix), full_matrices=False)
    roots = np.sqrt(starts.kept_from_zero(values))
    left, right = builder.variable(left * roots), builder.variable(right.T * roots)
    builder.require(matrix - left @ right.T)
    return left, right


def _lower(matrix: Any) -> Any:
    return matrix[np.tril_indices(len(matrix))]


def _slots(order: int) -> Indices:
    """1 + the place of each entry in `_lower`, and 0 above the diagonal."""
    is_below = np.tri(order, dtype=bool)
    return is_below.cumsum().reshape(is_below.shape) * is_below


def _cholesky_of(values: Array, vectors: Array) -> Array:
    """By QR, which cannot fail on a nearly singular matrix."""
    factor = np.linalg.qr((vectors * np.sqrt(values)).T).R.T
    return factor * np.sign(factor.diagonal())


def _triangular(builder: Builder, start: Any) -> Any:
    """A lower triangular matrix whose diagonal is not negative."""
    least = np.where(np.eye(len(start)), 0.0, -np.inf)
    entries = builder.variable(_lower(start), _lower(least))
    return np.concatenate([np.zeros(1), entries])[_slots(len(start))]


def _products(left: Any, right: Any) -> Any:
    """The lower triangle of ``left @ right.T``."""
    rows, columns = np.tril_indices(len(left))
    return (left[rows] * right[columns]).sum(1)


def _triangular_products(left: Any, right: Any, is_between: bool) -> Any:
    """The same with only the terms ``left[i, k] * right[j, k]`` that are not zero.

    Those have k <= j, or if `is_between`, j <= k <= i.
    """
    rows, columns = np.tril_indices(len(left))
    inner = np.arange(len(left))
    is_used = inner <= columns[:, None]
    if is_between:
        is_used = (columns[:, None] <= inner) & (inner <= rows[:, None])
    entry, k = np.nonzero(is_used)
    sums = sparse.csr_array((np.ones(len(k)), (entry, np.arange(len(k)))))
    return sums @ (left[rows[entry], k] * right[columns[entry], k])
