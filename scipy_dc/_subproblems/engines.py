"""Which solver takes a factored subproblem, and the form in which each needs it."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._long_steps import long_step
from scipy_dc._subproblems import active_set_kernel
from scipy_dc._subproblems.factored import CHEAP_DENSE, MAX_DENSE, FactoredQP, Metric
from scipy_dc._subproblems.hinges import solve_by_hinges
from scipy_dc._subproblems.piecewise import solve_piecewise
from scipy_dc._typing import Array

_SECONDS_PER_ENTRY = 1e-8  # that a pivot reads
_FEW_PIVOTS, _PIVOTS_PER_ROW = 100, 10  # more would mean that the kernel cycles
_DENSE_COLUMN = 10  # entries, from which the kernel beats a sparse factorisation


class Engine(NamedTuple):
    """How a subproblem is to be solved."""

    always_osqp: bool = False
    deadline: float = math.inf  # on the clock of time.monotonic


def pivoting_seconds(variables: int) -> float:
    """Roughly, for the kernel: a few pivots for each variable, of quadratic cost."""
    return _SECONDS_PER_ENTRY * variables**3


def _worst_seconds(qp: FactoredQP, *_: object) -> float:
    """Each pivot also reads all rows."""
    size = len(qp.linear)
    return pivoting_seconds(size) + _SECONDS_PER_ENTRY * size * len(qp.rows.data)


@long_step(_worst_seconds)
def solve_factored(
    qp: FactoredQP, metric: Metric, units: Array, engine: Engine
) -> tuple[Array, Array] | None:
    """The step and one multiplier per row, or None. A maximum's multipliers sum to its mass.

    `units` has the likely size of each variable. Each solver that fails hands on to the next.
    """
    size, is_full = (
        len(qp.linear),
        isinstance(metric.matrix, np.ndarray) and metric.matrix.ndim == 2,
    )
    # A dense metric slows the other solvers, so the kernel then keeps larger problems.
    if size > CHEAP_DENSE * (2 if is_full else 1) and not engine.always_osqp:
        solution = solve_by_hinges(qp, metric, units, engine.deadline)
        if solution is not None or time.monotonic() > engine.deadline:
            return solution
    entries = len(qp.rows.data) + (metric.matrix.size if metric.matrix.ndim == 2 else 0)
    if size <= CHEAP_DENSE or (size <= MAX_DENSE and entries > _DENSE_COLUMN * size):
        if metric.matrix.ndim == 2 and metric.inverse_factor() is None:
            return None  # OSQP would print its complaint
        if not engine.always_osqp and (solution := by_kernel(qp, metric)) is not None:
            return solution
    return by_osqp(qp, metric, engine.deadline)


def by_kernel(qp: FactoredQP, metric: Metric) -> tuple[Array, Array] | None:
    factor = metric.inverse_factor()
    assert factor is not None
    n, size = len(factor), len(qp.linear)
    basis = np.zeros((size, size))
    basis[:n, :n] = factor
    basis.ravel()[n * (size + 1) :: size + 1] = qp.padding**-0.5
    finished, step, multipliers = active_set_kernel.solve(
        basis,
        qp.linear,
        *qp.rows,
        qp.offsets,
        qp.starts,
        qp.mass,
        qp.keys.copy(),
        qp.low,
        qp.high,
        _FEW_PIVOTS + _PIVOTS_PER_ROW * (size + qp.rows.height),
    )
    return (step, multipliers) if finished and np.isfinite(step).all() else None


def by_osqp(qp: FactoredQP, metric: Metric, deadline: float) -> tuple[Array, Array] | None:
    matrix = metric.matrix
    matrix = sparse.diags_array(matrix) if matrix.ndim == 1 else sparse.csr_array(matrix)
    if len(qp.padding):
        matrix = sparse.block_diag([matrix, sparse.diags_array(qp.padding)])
    rows, pieces = qp.rows.to_sparse(len(qp.linear)), len(qp.offsets)
    mass = qp.mass.repeat(np.diff(qp.starts))
    step = solve_piecewise(
        mass * qp.offsets,
        rows[:pieces].multiply(mass[:, None]),
        qp.starts,
        qp.linear,
        matrix,
        (rows[pieces:], qp.low, qp.high),
        deadline,
    )
    return step and (step.d, np.concatenate([mass * step.weights, step.multipliers]))
