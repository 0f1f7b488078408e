"""Factorisations of a symmetric matrix plus a diagonal shift, chosen by the matrix's pattern."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from scipy_dc._long_steps import factorisation_seconds, is_in_step, long_step
from scipy_dc._subproblems.symmetric import definite_lu
from scipy_dc._typing import Array, Matrix

Solve: TypeAlias = Callable[[Array], Array]

# Above this share of nonzeros, dense storage costs about the same and its Cholesky far less.
_DENSE_SHARE = 0.1
SMALL = 100  # up to this order, dense algebra costs less than the calls around it
# Factors are affordable up to this many entries, or this multiple of the matrix's own.
_FILL_ENTRIES = 4e6
_FILL_RATIO = 30


def is_explicit(matrix: Matrix) -> bool:
    """Whether the entries are at hand, as opposed to products only."""
    return isinstance(matrix, np.ndarray) or sparse.issparse(matrix)


def best_storage(matrix: Matrix) -> Matrix:
    """Return a sparse matrix as a dense array if it is small or nearly full, else as CSR."""
    if not sparse.issparse(matrix):
        return matrix
    n = matrix.shape[0]
    if n <= SMALL or matrix.nnz > _DENSE_SHARE * n * n:
        return matrix.toarray()
    return matrix.tocsr()


def is_affordable(matrix: Matrix) -> bool:
    """Whether a factorisation is sure to take memory in proportion to the matrix's own."""
    if not sparse.issparse(matrix):
        return isinstance(matrix, np.ndarray)
    n = matrix.shape[0]
    allowed = max(_FILL_ENTRIES, _FILL_RATIO * (matrix.nnz + n))
    if n * n / 2 <= allowed or _envelope(matrix).sum() <= allowed:
        return True
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return bool(_envelope(matrix[order][:, order]).sum() <= allowed)


def factorize(matrix: Matrix, shift: float | Array) -> Solve | None:
    """Factorise ``matrix + diag(shift)``; return None if it is not positive definite."""
    if isinstance(matrix, np.ndarray):
        return _dense(matrix, shift)
    n = matrix.shape[0]
    bandwidth = int(_envelope(matrix).max())
    if bandwidth == 0:
        diagonal = matrix.diagonal() + shift
        return (lambda b: b / diagonal) if diagonal.min() > 0 else None
    if bandwidth * n <= 4 * (matrix.nnz + n):
        return _banded(matrix, shift, bandwidth)
    return _general(matrix, shift)


def _envelope(matrix: Matrix) -> Array:
    """Each nonempty row's reach to the left of the diagonal. Cholesky fills in no further."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    if rows.size == 0:
        return np.zeros(1)
    first = np.minimum.reduceat(matrix.indices[: matrix.indptr[-1]], matrix.indptr[rows])
    return np.maximum(rows - first, 0)


@long_step(lambda matrix, _: factorisation_seconds(len(matrix)))
def _dense(matrix: Array, shift: float | Array) -> Solve | None:
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    if is_in_step():  # SciPy's holds the GIL, and NumPy's needs a copy
        try:
            factor, info = np.linalg.cholesky(shifted, upper=True).T, 0
        except np.linalg.LinAlgError:
            return None
    else:
        factor, info = lapack.dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
    return None if info else lambda b: lapack.dpotrs(factor, b, lower=True)[0]


def _banded(matrix: Matrix, shift: float | Array, bandwidth: int) -> Solve | None:
    n = matrix.shape[0]
    if bandwidth == 1:
        d, e, info = lapack.dpttrf(matrix.diagonal() + shift, matrix.diagonal(-1))
        return None if info else lambda b: lapack.dpttrs(d, e, b)[0]
    bands = np.zeros((bandwidth + 1, n), order="F")
    for k in range(bandwidth + 1):
        bands[k, : n - k] = matrix.diagonal(-k)
    bands[0] += shift
    factor, info = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
    return None if info else lambda b: lapack.dpbtrs(factor, b, lower=True)[0]


def _general(matrix: Matrix, shift: float | Array) -> Solve | None:
    lu = definite_lu(matrix + sparse.diags_array(np.broadcast_to(shift, matrix.shape[0])))
    return None if lu is None else lu.solve
