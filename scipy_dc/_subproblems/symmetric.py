"""SuperLU with pivots on the diagonal only, since SciPy has no sparse Cholesky or LDL'."""

from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._engines.fill import require_factor
from scipy_dc._long_steps import factorisation_seconds, long_step
from scipy_dc._thread_bound import sparse_lu
from scipy_dc._typing import Array, Matrix

_ROUNDING = 1e-12
FACTOR_BYTES = 36  # for each entry of L: it has one in U too, and SuperLU grows both by half
# Beside a Hessian and rows of size one. Pivots on the diagonal are safe while the product of the
# shift and the rows' softness is about the rounding unit or more.
LEAST_SHIFT, SOFTNESS = 1e-7, 1e-9
_SHIFTS = (LEAST_SHIFT, 1e-5, 1e-3, 1e-2, 0.1, 0.3, 1.1)
_SWEEPS, _KEPT = 8, (0, 1, 3, 7)


@long_step(lambda matrix: factorisation_seconds(matrix.shape[0]))
def symmetric_lu(matrix: Matrix) -> Any:
    """The factors of a symmetric matrix, or None if it is singular."""
    matrix = sparse.csc_array(matrix)
    require_factor(matrix.shape[0], lambda: sparse.tril(matrix).coords, FACTOR_BYTES)
    # Minimum degree takes quadratic time on a dense row, which COLAMD sets aside.
    has_dense_row = np.diff(matrix.indptr).max() > 10 * np.sqrt(matrix.shape[0])
    return sparse_lu(
        matrix,
        permc_spec="COLAMD" if has_dense_row else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


@long_step(lambda matrix: factorisation_seconds(len(matrix)))
def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Of a dense matrix, in ascending order."""
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:  # entries a hundred decades apart can stop LAPACK's iteration
        sizes = np.abs(matrix)
        return np.linalg.eigh(np.where(sizes < np.finfo(float).eps * sizes.max(), 0.0, matrix))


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


def weak_directions(hessian: Matrix, normals: Matrix, seeds: list[Array]) -> list[Array]:
    """Directions orthogonal to the `normals`, which have about unit length.

    The Hessian is shifted until the KKT matrix has the inertia of a minimiser. Inverse iteration
    then leads from each seed to its Newton step, and on to the least curvature.
    """
    n, count, found = hessian.shape[0], normals.shape[0], []
    hessian = hessian / abs(hessian).sum(axis=1).max()
    matrix = sparse.block_array([[hessian, normals.T], [normals, sparse.csr_array((count, count))]])
    for shift in _SHIFTS:
        diagonal = np.append(np.full(n, shift), np.full(count, -SOFTNESS))
        factors = symmetric_lu(matrix + sparse.diags_array(diagonal))
        if factors is None or np.count_nonzero(factors.U.diagonal() < 0) > count:
            continue
        for direction in filter(np.any, seeds):
            for sweep in range(_SWEEPS):
                direction = factors.solve(np.append(direction, np.zeros(count)))[:n]
                direction /= np.abs(direction).max()
                found += [direction] * (sweep in _KEPT)
        break
    return found
