"""An interior-point solver for large subproblems, whose linear systems have a row per variable.

A maximum of two pieces is a linear term plus a hinge, and a constraint is a hinge of infinite
slope. Neither needs a variable or an equation of its own, as it would in a general QP.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from scipy_dc._subproblems.factored import MAX_DENSE, FactoredQP, Metric
from scipy_dc._subproblems.qp_refine import longest
from scipy_dc._subproblems.symmetric import symmetric_lu
from scipy_dc._typing import Array, Matrix

_ACCURATE, _USABLE = 1e-12, 1e-7
_SOFTEST = 1e-11  # the least compliance of a row, which keeps the systems definite
_MAX_ITERATIONS = 60
_MAX_LONG_ENTRIES = 10_000_000

Solve = Callable[[Array], Array]
System = Callable[[Array, Array], tuple[Array, Array]]


def _cholesky(matrix: Array) -> Solve | None:
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-14
    factor, failed = dpotrf(matrix.T, overwrite_a=True, clean=False)
    return None if failed else lambda right: dpotrs(factor, right)[0]


def _sparse_solver(matrix: Matrix) -> Solve | None:
    diagonal = matrix.diagonal()
    if matrix.nnz == len(diagonal) == np.count_nonzero(diagonal):
        return lambda right: (right.T / diagonal).T
    factors = symmetric_lu(matrix + sparse.diags_array(1e-15 * diagonal))
    return None if factors is None else factors.solve


class _Rows:
    """A matrix R whose long rows are kept dense, and out of sparse factorisations."""

    def __init__(self, rows: Matrix) -> None:
        count, size = rows.shape
        is_long = np.diff(rows.indptr) > max(30, 2 * math.sqrt(size))
        self._long, self._short = np.flatnonzero(is_long), np.flatnonzero(~is_long)
        self.fits = len(self._long) * size <= _MAX_LONG_ENTRIES
        self._count, self._sparse = count, rows[self._short]
        self._transposed = self._sparse.T.tocsr()
        self._dense = rows[self._long].toarray() if self.fits else np.empty(0)

    def times(self, z: Array) -> Array:
        if not len(self._long):
            return self._sparse @ z
        values = np.empty(self._count)
        values[self._short], values[self._long] = self._sparse @ z, self._dense @ z
        return values

    def transposed_times(self, y: Array) -> Array:
        if not len(self._long):
            return self._transposed @ y
        return self._transposed @ y[self._short] + y[self._long] @ self._dense

    def factorise(self, curvature: Matrix, stiffness: Array) -> System | None:
        """Factorise the equations ``B dz + R'dy = -force``, ``dy = stiffness * (R dz + gap)``."""
        weighted = self._sparse.copy()
        weighted.data *= stiffness[self._short].repeat(np.diff(weighted.indptr))
        matrix = curvature + self._transposed @ weighted
        is_stiff = stiffness[self._long] > 0
        apart, long, size = self._long[is_stiff], self._dense[is_stiff], matrix.shape[0]
        if isinstance(matrix, np.ndarray) or (size <= MAX_DENSE and 2 * len(long) > size):
            long *= np.sqrt(stiffness[apart, None])
            solve, apart, long = _cholesky(matrix + long.T @ long), apart[:0], long[:0]
        else:
            solve = _sparse_solver(matrix)
        if solve is None:
            return None
        # The long rows' multipliers come from their Schur complement.
        image, eliminated = solve(long.T) if len(long) else long.T, stiffness.copy()
        eliminated[apart] = 0.0
        correct = _cholesky(np.diag(1 / stiffness[apart]) + long @ image) if len(long) else np.copy
        if correct is None:
            return None

        def system(force: Array, gap: Array) -> tuple[Array, Array]:
            dz = solve(-force - self.transposed_times(eliminated * gap))
            held = correct(long @ dz + gap[apart])
            dz -= image @ held
            dy = eliminated * (self.times(dz) + gap)
            dy[apart] = held
            return dz, dy

        return system


class _HingeQP(NamedTuple):
    """Minimise ``q.z + z'Bz / 2 + sum_i max(floor_i t_i, cap_i t_i)``, where ``t = R z - c``.

    A floor is 0, or -inf for an equation. Rows with a finite cap come first, equations last.
    """

    B: Matrix
    q: Array
    R: _Rows
    c: Array
    floor: Array
    cap: Array

    def force(self, z: Array, y: Array) -> Array:
        return self.B @ z + self.q + self.R.transposed_times(y)

    def error(self, z: Array, y: Array) -> float:
        misfit = y - np.clip(y + self.R.times(z) - self.c, self.floor, self.cap)
        length = min(max(np.abs(z).max(), 1.0), 1e3)
        error = np.maximum(np.abs(self.force(z, y)).max(), np.abs(misfit).max(initial=0) / length)
        return float(error) if np.isfinite(error) else math.inf

    def refined(self, system: System, stiffness: Array, force: Array, gap: Array) -> list[Array]:
        dz, dy = system(force, gap)
        misfit = self.R.times(dz) + gap - dy / stiffness
        ez, ey = system(force + self.B @ dz + self.R.transposed_times(dy), misfit)
        return [dz + ez, dy + ey]


def _follow_path(qp: _HingeQP, deadline: float) -> tuple[float, Array, Array]:
    """Mehrotra's method, with the polish tried once the active rows begin to show.

    `gaps` are the rows' slacks and then the hinges' excesses; `duals` are their multipliers.
    """
    hinges, sided = np.isfinite(qp.cap).sum(), np.isfinite(qp.floor).sum()
    z, y, c = np.zeros(len(qp.q)), np.zeros(len(qp.c)), qp.c
    gaps = 1 + np.concatenate([np.maximum(c[:sided], 0), np.maximum(-c[:hinges], 0)])
    y[:sided] = np.where(np.isfinite(qp.cap), 0.5 * qp.cap, 1 / (1 + np.abs(c)))[:sided]
    duals = np.concatenate([y[:sided], y[:hinges]])
    best, threshold = (math.inf, z, y), 1e-9

    def per_row(values: Array, sign: float) -> Array:
        totals = np.zeros(len(c))
        totals[:sided] = values[:sided]
        totals[:hinges] += sign * values[sided:]
        return totals

    for _ in range(_MAX_ITERATIONS):
        mean = gaps @ duals / max(len(gaps), 1)
        if mean < threshold:
            best = min(best, _polish(qp, z, y), key=lambda answer: answer[0])
            threshold = 1e-2 * mean
            if best[0] <= _ACCURATE or threshold < 1e-19:
                break
        stiffness = 1 / (per_row(gaps / duals, 1.0) + _SOFTEST)
        if time.monotonic() > deadline or (solve := qp.R.factorise(qp.B, stiffness)) is None:
            break
        force, values, aim = qp.force(z, y), qp.R.times(z) - c, np.zeros(len(gaps))
        for is_predictor in (True, False):
            gap = values + per_row(aim / duals, -1.0)
            dz, dy = solve(force, gap) if is_predictor else qp.refined(solve, stiffness, force, gap)
            d_duals = np.concatenate([dy[:sided], -dy[:hinges]])
            d_gaps = (aim - gaps * d_duals) / duals - gaps
            step = min(1.0, 0.995 * longest(gaps, d_gaps), 0.995 * longest(duals, d_duals))
            if is_predictor:
                ratio = (gaps + step * d_gaps) @ (duals + step * d_duals) / (gaps @ duals)
                aim = ratio**3 * mean - step * d_gaps * d_duals
        if not np.isfinite(dz).all():
            break
        z, y = z + step * dz, y + step * dy
        gaps, duals = gaps + step * d_gaps, duals + step * d_duals
    return best


def _polish(qp: _HingeQP, z: Array, y: Array) -> tuple[float, Array, Array]:
    """Solve with the active rows as equations, so that the others' multipliers are exact."""
    best = (math.inf, z, y)
    for _ in range(3):
        pushed = y + qp.R.times(z) - qp.c
        is_active = (qp.floor < pushed) & (pushed < qp.cap)
        y = np.where(is_active, y, np.clip(pushed, qp.floor, qp.cap))
        stiffness = np.where(is_active, 1e9, 0.0)
        if best[0] == math.inf:  # on a degenerate face, the steps below can do worse than none
            best = (qp.error(z, y), z, y)
        if (solve := qp.R.factorise(qp.B, stiffness)) is None:
            break
        for _ in range(5):
            dz, dy = solve(qp.force(z, y), qp.R.times(z) - qp.c)
            z, y = z + dz, y + dy
        within = np.clip(y, qp.floor, qp.cap)
        if not (error := qp.error(z, within)) < best[0]:
            break
        best = (error, z, within)
        if error <= _ACCURATE:
            break
    return best


def solve_by_hinges(
    qp: FactoredQP, metric: Metric, units: Array, deadline: float
) -> tuple[Array, Array] | None:
    """As `solve_factored`, given the unit of each variable. None if the KKT check fails.

    A maximum of more than two pieces is its key piece plus an excess, which is a new variable.
    """
    size, pieces, counts = len(qp.linear), len(qp.offsets), np.diff(qp.starts)
    rows = qp.rows.to_sparse(size)
    rows.data *= units[rows.indices]
    group, many = np.arange(len(counts)).repeat(counts), np.flatnonzero(counts > 2)
    others = np.flatnonzero((np.arange(pieces) != qp.keys[group]) & (qp.mass[group] > 0))
    others = others[np.argsort(counts[group[others]] > 2, kind="stable")]
    owner, is_equation = group[others], qp.low == qp.high
    sides = (np.isfinite(qp.high) & ~is_equation, np.isfinite(qp.low) & ~is_equation, is_equation)
    above, below, equal = map(np.flatnonzero, sides)
    blocks = [rows[others] - rows[qp.keys[owner]], sparse.csr_array((len(many), size))]
    blocks += [rows[pieces + above], -rows[pieces + below], rows[pieces + equal]]
    R = sparse.vstack(blocks, "csr")
    rises = qp.offsets[qp.keys[owner]] - qp.offsets[others]
    c = np.concatenate([rises, np.zeros(len(many)), qp.high[above], -qp.low[below], qp.high[equal]])

    hinges, ends = int((counts[owner] == 2).sum()), len(others) + len(many)
    lengths = abs(R).max(axis=1).toarray().ravel() if R.nnz else np.zeros(len(c))
    column = np.append(many.searchsorted(owner[hinges:]), np.arange(len(many)))
    excess_units = np.zeros(len(many))
    np.maximum.at(excess_units, column, lengths[hinges:ends])
    excess_units[excess_units == 0] = 1.0
    lengths[hinges:ends] = excess_units[column]
    lengths[lengths == 0] = 1.0
    entries = (-excess_units[column], (np.arange(hinges, ends), column))
    R = sparse.hstack([R, sparse.csr_array(entries, shape=(len(c), len(many)))], "csr")
    R.data /= lengths.repeat(np.diff(R.indptr))

    q = np.append(qp.linear * units + qp.mass @ rows[qp.keys], qp.mass[many] * excess_units)
    floor, cap = np.zeros(len(c)), np.full(len(c), np.inf)
    floor[len(c) - len(equal) :], cap[:hinges] = (
        -np.inf,
        (qp.mass[owner] * lengths[: len(owner)])[:hinges],
    )
    cost = max(np.abs(q).max(), cap[:hinges].max(initial=0.0)) or 1.0
    curvature = _curvature(metric, qp.padding, units, len(many), cost)
    scaled = _HingeQP(curvature, q / cost, _Rows(R), c / lengths, floor, cap / cost)
    if not scaled.R.fits:
        return None
    with np.errstate(all="ignore"):
        error, z, duals = _follow_path(scaled, deadline)
    if not error <= _USABLE:
        return None

    y, is_capped = np.zeros(qp.rows.height), duals[: len(others)] == scaled.cap[: len(others)]
    parts = np.split(cost * duals / lengths, np.cumsum([b.shape[0] for b in blocks[:-1]]))
    y[others] = np.where(is_capped, qp.mass[owner], parts[0])
    y[qp.keys] = np.maximum(qp.mass - np.bincount(owner, y[others], len(counts)), 0.0)
    y[qp.keys[many]] = parts[1]
    y[pieces + above], y[pieces + equal] = parts[2], parts[4]
    y[pieces + below] -= parts[3]
    return z[:size] * units, y


def _curvature(metric: Metric, padding: Array, units: Array, excesses: int, cost: float) -> Matrix:
    """The metric in these units, over all the variables."""
    matrix, n = metric.matrix / cost, metric.matrix.shape[0]
    tail = np.append(padding * units[n:] ** 2 / cost, np.full(excesses, 1e-14))
    if matrix.ndim == 1:
        return sparse.diags_array(np.append(matrix * units[:n] ** 2, tail), format="csr")
    if isinstance(matrix, np.ndarray):
        whole = np.diag(np.append(np.zeros(n), tail))
        whole[:n, :n] = matrix * np.outer(units[:n], units[:n])
        return whole
    scaling = sparse.diags_array(units[:n])
    blocks = [scaling @ matrix @ scaling, sparse.diags_array(tail)]
    return sparse.csr_array(sparse.block_diag(blocks) if len(tail) else blocks[0])
