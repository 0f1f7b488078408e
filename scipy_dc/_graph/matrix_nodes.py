"""Functions of a whole matrix. They have values and subgradients, and no scalar form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from scipy_dc._graph.adjoints import Adjoints, spread
from scipy_dc._graph.nodes import Node
from scipy_dc._graph.unary import Scaled
from scipy_dc._typing import Array


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return linalg.svd(matrix, full_matrices=False)
    except linalg.LinAlgError:  # the quick driver does not converge on rare matrices
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


@dataclass(eq=False)
class MatrixFunction(Node):
    """LAPACK raises on entries that are not finite, for which the results here are NaN."""

    shape: tuple[int, int]

    def of(self, matrix: Array) -> Array:
        raise NotImplementedError

    def slope(self, matrix: Array, weights: Array) -> Array:
        raise NotImplementedError

    def value(self, *u: Array) -> Array:
        is_finite = np.isfinite(u[0]).all()
        return self.of(u[0].reshape(self.shape)) if is_finite else np.full(self.size, np.nan)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        slope = np.full(self.shape, np.nan)
        if np.isfinite(y).all():
            slope = self.slope(u[0].reshape(self.shape), spread(adjoint, self.size))
        into.give(self.children[0], 1.0, slope.ravel())

    @property
    def work(self) -> int:
        return self.shape[0] * self.shape[1] * min(self.shape)


class Spectrum(MatrixFunction):
    """Values in ascending order. The sum of the k largest is convex in the matrix."""


class SingularValues(Spectrum):
    def of(self, matrix: Array) -> Array:
        return np.array(np.linalg.svd(matrix, compute_uv=False)[::-1], float)

    def slope(self, matrix: Array, weights: Array) -> Array:
        left, _, right = thin_svd(matrix)
        return (left * weights[::-1]) @ right


class Eigenvalues(Spectrum):
    """Of a symmetric matrix."""

    def of(self, matrix: Array) -> Array:
        return np.asarray(np.linalg.eigvalsh(matrix), float)

    def slope(self, matrix: Array, weights: Array) -> Array:
        vectors = np.linalg.eigh(matrix)[1][:, weights != 0]
        return (vectors * weights[weights != 0]) @ vectors.T


class LogDeterminant(MatrixFunction):
    """``log(abs(det(matrix)))``, which is smooth wherever it is finite."""

    def of(self, matrix: Array) -> Array:
        return np.array([np.linalg.slogdet(matrix)[1]])

    def slope(self, matrix: Array, weights: Array) -> Array:
        return weights[0] * np.linalg.inv(matrix).T
