"""Proves that linear constraints contradict each other. An engine's word is not enough."""

import numpy as np
from scipy import sparse

from scipy_dc._core.units.balance import balanced_lengths
from scipy_dc._deadline import check_time
from scipy_dc._engines.contract import ConicProblem, Ending, Limits
from scipy_dc._engines.linear import Highs
from scipy_dc._typing import Array, Matrix

_CANCELLED = 1e-11  # of its terms: a sum that is zero but for the errors of a simplex method


def is_empty(matrix: Matrix, limits: Limits) -> bool:
    """HiGHS proposes weights for the rows, and Farkas' lemma is checked on the rows as given."""
    matrix = sparse.csr_array(matrix)
    if (found := elastic_solution(matrix, limits)) is None:
        return False
    weights = found[1]
    sums, terms = weights @ matrix, np.abs(weights) @ abs(matrix)
    sums[np.abs(sums) <= _CANCELLED * terms] = 0.0
    # weights @ (matrix @ x) is at least the sum of `least`, and at most that of `most`.
    least = -_largest(-sums, limits.lower, limits.upper)
    most = _largest(weights, limits.row_lower, limits.row_upper)
    rounding = _CANCELLED * (np.abs(least).sum() + np.abs(most).sum())
    return bool(least.sum() - most.sum() > rounding)


def _largest(weights: Array, lower: Array, upper: Array) -> Array:
    return weights * np.where(weights > 0, upper, np.where(weights < 0, lower, 0.0))


def elastic_solution(matrix: Matrix, limits: Limits) -> tuple[Array, Array] | None:
    """A point and the duals of the least sum of violations, with entries and sides near 1."""
    m, n = matrix.shape
    sides = np.nan_to_num(np.abs([limits.row_lower, limits.row_upper]), posinf=0.0).max(axis=0)
    whole = sparse.hstack([matrix, sides[:, None]], "csr")
    lengths = balanced_lengths(whole, np.ones(n + 1), np.zeros(n + 1, bool))
    lengths = lengths[:n] / lengths[n]
    rows = abs(matrix) @ lengths
    rows = np.where(rows > 0, rows, 1.0)
    scaled = sparse.diags_array(1 / rows) @ matrix @ sparse.diags_array(lengths)
    elastic = Limits(
        np.append(limits.lower / lengths, np.zeros(2 * m)),
        np.append(limits.upper / lengths, np.full(2 * m, np.inf)),
        limits.row_lower / rows,
        limits.row_upper / rows,
    )
    costs, slacks = np.append(np.zeros(n), np.ones(2 * m)), sparse.eye_array(m)
    flat, A = sparse.csr_array((len(costs), len(costs))), sparse.hstack([scaled, slacks, -slacks])
    answer = Highs().solve(ConicProblem(flat, costs, A, elastic), check_time)
    if answer.ending is not Ending.FINISHED:
        return None
    return answer.x[:n] * lengths, np.where(np.abs(answer.y) > _CANCELLED, answer.y, 0.0) / rows
