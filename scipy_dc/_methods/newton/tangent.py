"""The semismooth Newton system, which is a Newton system on the tangent space of a face."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from scipy_dc._methods.newton.factor import (
    SMALL,
    Solve,
    best_storage,
    factorize,
    is_affordable,
    is_explicit,
)
from scipy_dc._methods.newton.model import ModelMatrix
from scipy_dc._subproblems.cg import Solution, truncated_cg
from scipy_dc._typing import Array, Indices, Matrix
from scipy_dc.sets._face import Face

# How near a wall counts as on it, where OSQP rather than clipping put the point there.
_TOUCHING = 1e-12

# A factorisation costs about this many products if it is sparse, and else one per this many rows.
_SPARSE_PRODUCTS, _DENSE_ROWS = 20, 20
_SHIFTS = (1e-8, 1e-3, 0.1, 2.0)  # of the largest entry, to make a preconditioner definite


class Tangent:
    """The directions from z that stay on a face, in the coordinates `free`."""

    def __init__(self, face: Face, z: Array) -> None:
        cell = face.cell
        margin = 0.0 if cell.A is None else _TOUCHING * np.abs(z).max()
        self.free = np.flatnonzero((z - cell.lower > margin) & (cell.upper - z > margin))
        self.walls = len(z) - len(self.free)
        normals: Matrix | None = face.normals
        if cell.A is not None:
            level, slack = cell.A @ z, 100 * margin * (abs(cell.A) @ np.ones(len(z)))
            tight = (level - cell.row_lower <= slack) | (cell.row_upper - level <= slack)
            rows = cell.A[np.flatnonzero(tight | (cell.row_lower == cell.row_upper))]
            self.walls += rows.shape[0]
            if rows.shape[0]:
                normals = rows if normals is None else sparse.vstack([rows, normals], format="csr")
        self.project = _unchanged if normals is None else _projector(normals[:, self.free])

    def widen(self, vector: Array, n: int) -> Array:
        whole = np.zeros(n)
        whole[self.free] = vector
        return whole


def _unchanged(vector: Array) -> Array:
    return vector


def _projector(normals: Matrix) -> Callable[[Array], Array]:
    """Projects onto the null space of rows that may be dependent."""
    m, n = normals.shape
    if sparse.issparse(normals) and m * n <= max(SMALL**2, 10 * normals.nnz):
        normals = normals.toarray()
    lengths = np.sqrt((normals * normals).sum(axis=1))
    scale = 1 / np.where(lengths > 0, lengths, 1.0)
    rows = (
        sparse.diags_array(scale) @ normals if sparse.issparse(normals) else (normals.T * scale).T
    )
    columns = rows.T
    gram, shift = best_storage(rows @ columns), 1e-13
    while (solve := factorize(gram, shift)) is None and shift < 1:
        shift *= 100

    def project(vector: Array) -> Array:
        assert solve is not None
        for _ in range(2):  # the second pass removes what the shift and rounding left
            vector = vector - columns @ solve(rows @ vector)
        return vector

    return project


class FaceMatrix:
    """The curvature of a model and of a face together, on the face's tangent space."""

    def __init__(
        self, model: ModelMatrix, face: Face, tangent: Tangent, step: float, damping: float = 0.0
    ) -> None:
        free = tangent.free
        self.model, self.tangent = model.restricted(free), tangent
        bend = face.curvature[free] if isinstance(face.curvature, np.ndarray) else face.curvature
        self.diagonal = bend / step + damping
        self._relief = None if face.relief is None else face.relief[:, free] / step**0.5

    def times(self, vector: Array) -> Array:
        image = self.model @ vector + self.diagonal * vector
        if self._relief is not None:
            image -= (self._relief @ vector) @ self._relief
        return self.tangent.project(image)


class TangentSolver:
    """Conjugate gradients, preconditioned by a factorisation once that is worth its cost.

    A factorisation stays in use, even for a changed matrix, for as long as it works.
    """

    def __init__(self, linear_solver: str) -> None:
        self._linear_solver = linear_solver
        self._free: Indices | None = None
        self._solve: Solve | None = None

    def solve(self, matrix: FaceMatrix, b: Array, rtol: float, reach: float) -> Array:
        model, tangent = matrix.model, matrix.tangent
        base: Matrix = model.base

        def run(solve: Solve | None, iterations: int | None = None) -> Solution:
            precondition = None if solve is None else lambda v: tangent.project(solve(v))
            return truncated_cg(matrix.times, b, rtol, reach, precondition, iterations)

        if not is_explicit(base) or self._linear_solver == "cg":
            return run(None).step
        if model.n > SMALL:
            is_known = self._free is not None and np.array_equal(tangent.free, self._free)
            if is_known or self._linear_solver == "auto":
                budget = _SPARSE_PRODUCTS if sparse.issparse(base) else model.n // _DENSE_ROWS
                solution = run(self._solve if is_known else None, budget)
                if solution.finished:
                    return solution.step
            if self._linear_solver == "auto" and not is_affordable(base):
                return run(None).step
        self._free = tangent.free
        self._solve = _definite_factor(base, model.shift + matrix.diagonal)
        return run(self._solve).step


def _definite_factor(matrix: Matrix, diagonal: float | Array) -> Solve | None:
    if (solve := factorize(matrix, diagonal)) is not None:
        return solve
    size = abs(matrix).max() + np.abs(diagonal).max()
    for share in _SHIFTS:
        if (solve := factorize(matrix, diagonal + share * size)) is not None:
            break
    return solve
