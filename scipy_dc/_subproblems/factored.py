"""The one subproblem in the form that structure gives, and the choice of its solver."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import linprog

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


class Engine(NamedTuple):
    """How a subproblem is to be solved."""

    always_osqp: bool = False
    as_lp: bool = False  # the rows bound the step, and the metric may be left out
    deadline: float = math.inf  # on the clock of time.monotonic


class FactoredQP(NamedTuple):
    """Minimise ``sum_k mass_k max_i (a_i + v_i.z) + linear.z + z'Bz / 2``.

    `rows` holds the slopes v of the pieces, then the constraints ``low <= C z <= high``, of
    which the first are the bounds of the variables that the metric covers.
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

    def solve(self, metric: Metric, engine: Engine) -> tuple[Array, Array] | None:
        """The step and one multiplier per row, or None. A maximum's multipliers sum to its mass."""
        if engine.as_lp and (solution := self._by_highs(engine.deadline)) is not None:
            return solution
        size = len(self.linear)
        entries = len(self.rows.data) + (metric.matrix.size if metric.matrix.ndim == 2 else 0)
        is_dense = size <= _ALWAYS_DENSE or (size <= MAX_DENSE and entries > 10 * size)
        if is_dense and metric.matrix.ndim == 2 and metric.inverse_factor() is None:
            return None  # OSQP would print its complaint
        if is_dense and not engine.always_osqp:
            solution = self._by_kernel(metric)
            if solution is not None:
                return solution
        return self._by_osqp(metric, engine.deadline)

    def _by_kernel(self, metric: Metric) -> tuple[Array, Array] | None:
        from scipy_dc._subproblems import active_set_kernel

        factor = metric.inverse_factor()
        assert factor is not None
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

    def _by_highs(self, deadline: float) -> tuple[Array, Array] | None:
        """Each maximum is its key piece plus an excess, which leaves a row less for each."""
        size, pieces, groups = len(self.linear), len(self.offsets), len(self.mass)
        n, rows = size - len(self.padding), self.rows.to_sparse(size)
        group = np.arange(groups).repeat(np.diff(self.starts))
        others = np.flatnonzero(np.arange(pieces) != self.keys[group])
        keys, low, high = self.keys[group[others]], self.low[n:], self.high[n:]
        above, below = np.flatnonzero(high < np.inf), np.flatnonzero(low > -np.inf)
        limits = rows[pieces + n :]
        matrix = sparse.vstack([rows[others] - rows[keys], limits[above], -limits[below]], "csr")
        right = np.concatenate(
            [self.offsets[keys] - self.offsets[others], high[above], -low[below]]
        )
        # HiGHS has absolute tolerances, so rows, excesses and costs are brought near one.
        sizes = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.ones(len(right))
        sizes[sizes == 0] = 1.0
        units = np.full(groups, 1e-300)
        np.maximum.at(units, group[others], sizes[: len(others)])
        entries = (-units[group[others]], (np.arange(len(others)), group[others]))
        matrix = sparse.hstack([matrix, sparse.csr_array(entries, shape=(len(right), groups))])
        cost = np.concatenate([self.linear + self.mass @ rows[self.keys], self.mass * units])
        cost_unit = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
        bounds = np.full((size + groups, 2), [-np.inf, np.inf])
        bounds[:n, 0], bounds[:n, 1], bounds[size:, 0] = self.low[:n], self.high[:n], 0.0
        result = linprog(
            cost / cost_unit,
            matrix.multiply(1 / sizes[:, None]),
            right / sizes,
            bounds=bounds,
            options={
                "primal_feasibility_tolerance": 1e-9,
                "dual_feasibility_tolerance": 1e-9,
                "time_limit": max(deadline - time.monotonic(), 1e-3),
            },
        )
        if result.status != 0:
            return None
        duals = np.split(
            np.maximum(-cost_unit * result.ineqlin.marginals / sizes, 0.0),
            [len(others), len(others) + len(above)],
        )
        y = np.zeros(self.rows.height)
        y[others] = duals[0]
        y[self.keys] = np.maximum(self.mass - np.bincount(group[others], duals[0], groups), 0.0)
        y[pieces : pieces + n] = -cost_unit * (result.lower.marginals + result.upper.marginals)[:n]
        y[pieces + n + above] += duals[1]
        y[pieces + n + below] -= duals[2]
        return result.x[:size], y

    def _by_osqp(self, metric: Metric, deadline: float) -> tuple[Array, Array] | None:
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
            deadline,
        )
        return step and (step.d, np.concatenate([mass * step.weights, step.multipliers]))
