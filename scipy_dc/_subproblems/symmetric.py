"""SuperLU with pivots on the diagonal only, since SciPy has no sparse Cholesky or LDL'."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scipy_dc._typing import Matrix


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


def definite_lu(matrix: Matrix) -> Any:
    """The same, or None if the pivots show that the matrix is not positive definite."""
    factors = symmetric_lu(matrix)
    if factors is None or (factors.perm_r != factors.perm_c).any():
        return None
    return factors if (factors.U.diagonal() > 0).all() else None
