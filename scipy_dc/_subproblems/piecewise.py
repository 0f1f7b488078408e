"""The one subproblem: a sum of maxima, a linear term and a quadratic, over a polyhedron."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._subproblems.qp import QPSolver
from scipy_dc._typing import Array, Indices, Matrix


class PiecewiseStep(NamedTuple):
    """At the step d, ``w + B d + V'weights + C'multipliers = 0``."""

    d: Array
    weights: Array  # one per piece; those of each maximum sum to one
    multipliers: Array  # one per constraint row, positive at an upper limit


def solve_piecewise(
    offsets: Array,
    slopes: Matrix,
    starts: Indices,
    linear: Array,
    metric: Matrix | float,
    constraints: tuple[Matrix, Array, Array] | None = None,
    deadline: float = math.inf,
) -> PiecewiseStep | None:
    """Minimise ``sum_k max_i (a_i + v_i.d) + w.d + d'Bd / 2`` through OSQP.

    Maximum k is over the pieces ``starts[k]:starts[k + 1]`` of `offsets` (a) and `slopes` (V).
    `metric` (B) is a matrix, a diagonal or a number. `constraints` is ``(C, low, high)``, as
    from `Polyhedron.steps_from`. Returns None if no accurate solution was found.
    """
    n, counts = len(linear), np.diff(starts)
    groups, pieces = len(counts), len(offsets)
    if np.ndim(metric) < 2:
        metric = sparse.diags_array(np.broadcast_to(metric, n).astype(float))
    C, low, high = constraints or (sparse.csr_array((0, n)), np.empty(0), np.empty(0))
    slopes, group = sparse.csr_array(slopes), np.repeat(np.arange(groups), counts)
    # Each epigraph variable is measured in units of its slopes, from its value at d = 0.
    units, tops = np.ones(groups), np.zeros(groups)
    if pieces:
        sizes = abs(slopes).max(axis=1).toarray().ravel()
        units = np.maximum.reduceat(sizes, starts[:-1])
        units[units == 0] = 1.0
        tops = np.maximum.reduceat(offsets, starts[:-1])
    epigraph = sparse.csr_array((-units[group], group, np.arange(pieces + 1)), (pieces, groups))
    rows = sparse.vstack(
        [
            sparse.hstack([slopes, epigraph]),
            sparse.hstack([sparse.csr_array(C), sparse.csr_array((len(low), groups))]),
        ]
    )
    curvature = sparse.block_diag([sparse.csr_array(metric), sparse.csr_array((groups, groups))])
    solution = QPSolver(curvature, rows, deadline).solve(
        np.concatenate([linear, units]),
        np.concatenate([np.full(pieces, -np.inf), low]),
        np.concatenate([tops[group] - offsets, high]),
    )
    if solution is None:
        return None
    weights = np.maximum(solution.y[:pieces], 0.0)
    totals = np.bincount(group, weights, groups)
    weights /= np.where(totals > 0, totals, 1.0)[group]
    return PiecewiseStep(solution.x[:n], weights, solution.y[pieces:])
