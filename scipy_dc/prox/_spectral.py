"""A norm of a matrix of variables, as a penalty. Only tracing makes one."""

import numpy as np
from scipy.optimize import isotonic_regression

from scipy_dc._core.terms import Penalty
from scipy_dc._graph.matrix_nodes import SingularValues, thin_svd
from scipy_dc._graph.spectral import MatrixEntries
from scipy_dc._typing import Array


class MatrixNorm(Penalty):
    """``weights @`` the singular values, both ascending: the nuclear, spectral and Ky Fan norms."""

    convex = True

    def __init__(self, node: SingularValues, weights: Array, entries: MatrixEntries) -> None:
        self._node, self._weights, self._entries = node, weights, entries
        self.variables = entries.variables
        self._latest = np.empty(0), 0.0  # a result of the prox, whose value comes with it

    def __call__(self, x: Array) -> float:
        point, value = self._latest
        if np.array_equal(point, x):
            return value
        return float(self._weights @ self._node.value(self._matrix(x)))

    def prox(self, x: Array, step: float) -> Array:
        """The singular vectors stay. The values fall by their weights, and keep their order."""
        if not np.isfinite(x).all():
            return x.copy()
        (variables, scale, offset), z = self._entries, x.copy()
        left, values, right = thin_svd(self._matrix(x).reshape(self._node.shape))
        values = isotonic_regression(values[::-1] - step * scale**2 * self._weights).x
        values = np.maximum(values, 0.0)
        z[variables] = (((left * values[::-1]) @ right).ravel() - offset) / scale
        self._latest = z.copy(), float(self._weights @ values)
        return z

    def _matrix(self, x: Array) -> Array:
        variables, scale, offset = self._entries
        return scale * x[variables] + offset
