"""Which solver takes a factored subproblem, and the form in which each needs it."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from scipy_dc._subproblems import costs
from scipy_dc._subproblems.factored import MAX_DENSE, FactoredQP, Metric
from scipy_dc._subproblems.hinges import solve_by_hinges
from scipy_dc._subproblems.piecewise import solve_piecewise
from scipy_dc._typing import Array

MAX_PIVOTED = 300  # variables; twice as many with a dense metric, which slows the other solvers


class Engine(NamedTuple):
    """How a subproblem is to be solved."""

    always_osqp: bool = False
    as_lp: bool = False  # the rows bound the step, and the metric may be left out
    deadline: float = math.inf  # on the clock of time.monotonic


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
    if engine.as_lp and (solution := by_highs(qp, engine.deadline)) is not None:
        return solution
    if size > MAX_PIVOTED * (2 if is_full else 1) and not engine.always_osqp:
        if is_full or _is_tall_and_dense(qp, metric):
            solution = solve_by_hinges(qp, metric, units, engine.deadline)
        else:
            solution = by_sparse_solver(qp, metric, engine.deadline, uses_clarabel=True)
        if solution is not None or time.monotonic() > engine.deadline:
            return solution
    entries = len(qp.rows.data) + (metric.matrix.size if metric.matrix.ndim == 2 else 0)
    if size <= MAX_PIVOTED or (size <= MAX_DENSE and entries > 10 * size):
        if metric.matrix.ndim == 2 and metric.inverse_factor() is None:
            return None  # OSQP would print its complaint
        if not engine.always_osqp and (solution := by_kernel(qp, metric)) is not None:
            return solution
    return by_sparse_solver(qp, metric, engine.deadline)


def _is_tall_and_dense(qp: FactoredQP, metric: Metric) -> bool:
    size, lengths = len(qp.linear) + int((np.diff(qp.starts) > 2).sum()), qp.rows.lengths
    if metric.matrix.ndim == 2:
        lengths = np.append(lengths, np.diff(sparse.csr_array(metric.matrix).indptr))
    return costs.normal_equations(size, lengths) < costs.sparse_barrier(
        size + len(qp.mass), lengths
    )


def by_kernel(qp: FactoredQP, metric: Metric) -> tuple[Array, Array] | None:
    from scipy_dc._subproblems import active_set_kernel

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
        100 + 10 * (size + qp.rows.height),
    )
    return (step, multipliers) if finished and np.isfinite(step).all() else None


def by_highs(qp: FactoredQP, deadline: float) -> tuple[Array, Array] | None:
    """Each maximum is its key piece plus an excess, which leaves a row less for each."""
    size, pieces, groups = len(qp.linear), len(qp.offsets), len(qp.mass)
    n, rows = size - len(qp.padding), qp.rows.to_sparse(size)
    group = np.arange(groups).repeat(np.diff(qp.starts))
    others = np.flatnonzero(np.arange(pieces) != qp.keys[group])
    keys, low, high = qp.keys[group[others]], qp.low[n:], qp.high[n:]
    above, below = np.flatnonzero(high < np.inf), np.flatnonzero(low > -np.inf)
    limits = rows[pieces + n :]
    matrix = sparse.vstack([rows[others] - rows[keys], limits[above], -limits[below]], "csr")
    right = np.concatenate([qp.offsets[keys] - qp.offsets[others], high[above], -low[below]])
    # HiGHS has absolute tolerances, so rows, excesses and costs are brought near one.
    sizes = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.ones(len(right))
    sizes[sizes == 0] = 1.0
    units = np.full(groups, 1e-300)
    np.maximum.at(units, group[others], sizes[: len(others)])
    entries = (-units[group[others]], (np.arange(len(others)), group[others]))
    matrix = sparse.hstack([matrix, sparse.csr_array(entries, shape=(len(right), groups))])
    cost = np.concatenate([qp.linear + qp.mass @ rows[qp.keys], qp.mass * units])
    cost_unit = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
    bounds = np.full((size + groups, 2), [-np.inf, np.inf])
    bounds[:n, 0], bounds[:n, 1], bounds[size:, 0] = qp.low[:n], qp.high[:n], 0.0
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
    y = np.zeros(qp.rows.height)
    y[others] = duals[0]
    y[qp.keys] = np.maximum(qp.mass - np.bincount(group[others], duals[0], groups), 0.0)
    y[pieces : pieces + n] = -cost_unit * (result.lower.marginals + result.upper.marginals)[:n]
    y[pieces + n + above] += duals[1]
    y[pieces + n + below] -= duals[2]
    return result.x[:size], y


def by_sparse_solver(
    qp: FactoredQP, metric: Metric, deadline: float, uses_clarabel: bool = False
) -> tuple[Array, Array] | None:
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
        uses_clarabel,
    )
    return step and (step.d, np.concatenate([mass * step.weights, step.multipliers]))
