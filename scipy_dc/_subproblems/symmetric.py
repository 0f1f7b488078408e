"""SuperLU with pivots on the diagonal only, since SciPy has no sparse Cholesky or LDL'."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scipy_dc._long_steps import factorisation_seconds, long_step
from scipy_dc._typing import Array, Matrix

_ROUNDING = 1e-12
# Beside a Hessian and rows of size one. Pivots on the diagonal are safe while the product of the
# shift and the rows' softness is about the rounding unit or more.
_SHIFTS, _SOFTNESS = (1e-7, 1e-5, 1e-3, 1e-2, 0.1, 0.3, 1.1), 1e-9
_SWEEPS = 8
_ORTHOGONAL = 1e-7  # what the softness lets a direction leave the rows by, with a margin


@long_step(lambda matrix: factorisation_seconds(matrix.shape[0]))
def symmetric_lu(matrix: Matrix) -> Any:
    """The factors of a symmetric matrix, or None if it is singular."""
    matrix = sparse.csc_array(matrix)
    # Minimum degree takes quadratic time on a dense row, which COLAMD sets aside.
    has_dense_row = np.diff(matrix.indptr).max() > 10 * np.sqrt(matrix.shape[0])
    try:
        return splu(
            matrix,
            permc_spec="COLAMD" if has_dense_row else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None


@long_step(lambda matrix: factorisation_seconds(len(matrix)))
def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Of a dense matrix, in ascending order."""
    return np.linalg.eigh(matrix)


def elimination_work(matrix: Matrix) -> float:
    """The multiplications of a sparse LDL', found by factorising. Infinite if it is singular."""
    if (factors := symmetric_lu(matrix)) is None:
        return np.inf
    lengths = np.diff(factors.L.indptr).astype(float)
    return float(lengths @ lengths) / 2


def definite_lu(matrix: Matrix) -> Any:
    """The same, or None if the pivots show that the matrix is not positive definite."""
    factors = symmetric_lu(matrix)
    if factors is None or (factors.perm_r != factors.perm_c).any():
        return None
    return factors if (factors.U.diagonal() > 0).all() else None


def is_semidefinite(matrix: Matrix) -> bool:
    """Up to rounding, whatever the variables' units. Diagonal dominance saves the factorisation."""
    diagonal, spread = matrix.diagonal(), abs(matrix).sum(axis=1)
    if (2 * diagonal >= (1 - _ROUNDING) * spread).all():
        return True
    if (diagonal[spread > 0] <= 0).any():
        return False
    shift = np.where(spread > 0, _ROUNDING * spread, 1.0)
    return definite_lu(matrix + sparse.diags_array(shift)) is not None


def weakest_direction(hessian: Matrix, normals: Matrix, guess: Array) -> Array | None:
    """A direction of about the least curvature that is orthogonal to the rows of `normals`.

    The Hessian is shifted until the KKT matrix has the inertia of a minimiser, and inverse
    iteration from `guess` does the rest. The largest entry is 1. None if the rows leave no
    direction, or the factorisations fail.
    """
    n, lengths = len(guess), np.sqrt(normals.multiply(normals).sum(axis=1))
    rows = sparse.diags_array(1 / lengths[lengths > 0]) @ normals[np.flatnonzero(lengths > 0)]
    count, hessian = rows.shape[0], hessian / (abs(hessian).sum(axis=1).max() or 1.0)
    matrix = sparse.block_array([[hessian, rows.T], [rows, sparse.csr_array((count, count))]])
    for shift in _SHIFTS:
        diagonal = np.append(np.full(n, shift), np.full(count, -_SOFTNESS))
        factors = symmetric_lu(matrix + sparse.diags_array(diagonal))
        if factors is not None and np.count_nonzero(factors.U.diagonal() < 0) <= count:
            for _ in range(_SWEEPS):
                guess = factors.solve(np.append(guess, np.zeros(count)))[:n]
                guess /= np.abs(guess).max()
            return guess if np.abs(rows @ guess).max(initial=0.0) < _ORTHOGONAL else None
    return None
