"""The one subproblem in the form that structure gives, and the choice of its solver."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from scipy_dc._subproblems.piecewise import solve_piecewise
from scipy_dc._subproblems.rows import Rows
from scipy_dc._typing import Array, Indices, Matrix

_ALWAYS_DENSE = 300
MAX_DENSE = 2000  # variables; a pivot of the kernel costs their square


class Metric:
    """A positive definite matrix: a diagonal (1-D), dense or sparse."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._inverse_factor: Array | None = None

    def __matmul__(self, vector: Array) -> Array:
        return self.matrix * vector if self.matrix.ndim == 1 else self.matrix @ vector

    def inverse_factor(self) -> Array | None:
        """The inverse of the Cholesky factor, or None if rounding has broken it."""
        if self.matrix.ndim == 1:
            return np.diag(self.matrix**-0.5)
        if self._inverse_factor is None:
            dense = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
            factor, failed = dpotrf(dense, lower=False)
            if failed:
                return None
            self._inverse_factor = dtrtri(factor, lower=False, overwrite_c=True)[0].T
        return self._inverse_factor


class FactoredQP(NamedTuple):
    """Minimise ``sum_k mass_k max_i (a_i + v_i.z) + linear.z + z'Bz / 2``.

    `rows` holds the slopes v of the pieces, then the constraints ``low <= C z <= high``.
    The last ``len(padding)`` variables have that diagonal in B, and the metric covers the rest.
    """

    linear: Array
    rows: Rows
    offsets: Array
    starts: Indices
    mass: Array
    keys: Indices  # the piece of each maximum that is likely to be active
    low: Array
    high: Array
    padding: Array

    def solve(self, metric: Metric, use_osqp: bool = False) -> tuple[Array, Array] | None:
        """The step and one multiplier per row, or None. A maximum's multipliers sum to its mass."""
        size = len(self.linear)
        entries = len(self.rows.data) + (metric.matrix.size if metric.matrix.ndim == 2 else 0)
        if not use_osqp and (size <= _ALWAYS_DENSE or (size <= MAX_DENSE and entries > 10 * size)):
            solution = self._by_kernel(metric)
            if solution is not None:
                return solution
        return self._by_osqp(metric)

    def _by_kernel(self, metric: Metric) -> tuple[Array, Array] | None:
        from scipy_dc._subproblems import active_set_kernel

        factor = metric.inverse_factor()
        if factor is None:
            return None
        n, size = len(factor), len(self.linear)
        basis = np.zeros((size, size))
        basis[:n, :n] = factor
        basis.ravel()[n * (size + 1) :: size + 1] = self.padding**-0.5
        finished, step, multipliers = active_set_kernel.solve(
            basis,
            self.linear,
            *self.rows,
            self.offsets,
            self.starts,
            self.mass,
            self.keys.copy(),
            self.low,
            self.high,
            100 + 10 * (size + self.rows.height),
        )
        return (step, multipliers) if finished and np.isfinite(step).all() else None

    def _by_osqp(self, metric: Metric) -> tuple[Array, Array] | None:
        matrix = metric.matrix
        matrix = sparse.diags_array(matrix) if matrix.ndim == 1 else sparse.csr_array(matrix)
        if len(self.padding):
            matrix = sparse.block_diag([matrix, sparse.diags_array(self.padding)])
        rows, pieces = self.rows.to_sparse(len(self.linear)), len(self.offsets)
        mass = self.mass.repeat(np.diff(self.starts))
        step = solve_piecewise(
            mass * self.offsets,
            rows[:pieces].multiply(mass[:, None]),
            self.starts,
            self.linear,
            matrix,
            (rows[pieces:], self.low, self.high),
        )
        return step and (step.d, np.concatenate([mass * step.weights, step.multipliers]))
