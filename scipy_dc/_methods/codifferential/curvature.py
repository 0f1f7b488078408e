"""Positive semidefinite metrics: from the Hessian of the Lagrangian, or by BFGS updates."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgeqp3, dorgqr, dpotrf

from scipy_dc._subproblems.symmetric import definite_lu, eigenpairs
from scipy_dc._typing import Array, Matrix

INDEPENDENT = 1e-9  # the least part of a unit normal that the others do not span
_DENSE_ROUNDING, _SPARSE_ROUNDING = 1e-13, 1e-12  # of the Hessian's size
_SHORT_ROW = 30  # entries; a longer normal would fill the matrix
_STIFFENING = 3  # times the Hessian's size, across the face
_SHIFTS = (0.0, 1e-3, 1e-2, 0.1, 0.3)  # shares of what would make it diagonally dominant
_POWELL = 0.2  # the share of its curvature that an update leaves at least


def range_basis(normals: Array) -> Array:
    """Orthonormal columns that span the rows."""
    lengths = np.sqrt((normals * normals).sum(axis=1))
    columns = (normals[lengths > 0] / lengths[lengths > 0, None]).T
    if columns.size == 0:
        return columns
    factored, _, reflectors, _, _ = dgeqp3(columns)
    rank = int((np.abs(factored.diagonal()) > INDEPENDENT).sum())
    return dorgqr(factored[:, :rank], reflectors[:rank])[0]


def convexify(hessian: Array, normals: Callable[[], Array]) -> Array:
    """A semidefinite matrix that agrees with `hessian` along the active face, where it can.

    Near a minimiser the Hessian is positive on that face, and only there does Newton's fast
    convergence need it. So the face is decoupled before negative eigenvalues are removed.
    """
    shift = _DENSE_ROUNDING * np.abs(hessian).max()
    if not dpotrf(hessian + shift * np.eye(len(hessian)))[1]:
        return hessian
    basis = range_basis(normals())
    if basis.size:
        across = basis.T @ hessian
        coupling = basis @ (across - across @ basis @ basis.T)
        hessian = hessian - coupling - coupling.T
    values, vectors = eigenpairs(hessian)
    return (vectors * np.maximum(values, 0.0)) @ vectors.T


def convexify_sparse(hessian: Matrix, normals: Callable[[], Matrix]) -> Matrix:
    """The same without an eigendecomposition: stiffen across the face, then shift if need be."""
    spread = abs(hessian).sum(axis=1)
    size, identity = float(spread.max()), sparse.eye_array(hessian.shape[0])
    deficit = np.maximum(spread - abs(hessian.diagonal()) - hessian.diagonal(), 0.0)
    if not deficit.any() or definite_lu(hessian + _SPARSE_ROUNDING * size * identity) is not None:
        return hessian
    rows = normals()
    rows = rows[np.flatnonzero((np.diff(rows.indptr) <= _SHORT_ROW) & (abs(rows).sum(axis=1) > 0))]
    rows = sparse.csr_array(rows.multiply(1 / abs(rows).sum(axis=1)[:, None]))
    stiffened = hessian + _STIFFENING * size * (rows.T @ rows) + _SPARSE_ROUNDING * size * identity
    for fraction in _SHIFTS:
        candidate = stiffened + sparse.diags_array(fraction * deficit)
        if definite_lu(candidate) is not None:
            return sparse.csr_array(candidate)
    return sparse.csr_array(hessian + sparse.diags_array(deficit))  # diagonally dominant


def bfgs_update(matrix: Array | None, step: Array, change: Array) -> Array | None:
    """With Powell's damping. SciPy's class is not used since it warns when `change` is zero."""
    slope = step @ change
    if matrix is None:
        if not slope > 0:
            return None
        matrix = np.eye(len(step)) * (slope / (step @ step))
    image = matrix @ step
    curvature = step @ image
    if not curvature > 0:
        return matrix
    if slope < _POWELL * curvature:
        blend = (1 - _POWELL) * curvature / (curvature - slope)
        change = blend * change + (1 - blend) * image
        slope = step @ change
    updated = matrix + np.outer(change, change / slope) - np.outer(image, image / curvature)
    return updated if np.isfinite(updated).all() else matrix
