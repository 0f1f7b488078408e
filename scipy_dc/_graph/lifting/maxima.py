"""Epigraph variables for maxima and for sums of the largest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.lifting.roles import Role, Signed
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Indices, Mask


class Epigraph(NamedTuple):
    """A problem whose only kinks are norms, and maxima that help."""

    problem: TapeProblem
    helps: Mask  # the kinks that do, norms too
    norms: Indices  # those that hurt
    # The start with each variable above its maximum by the mean slack. With one slack at zero and
    # the others large, a barrier method would take tiny steps.
    loose_start: Array
    is_penalised: bool

    def active_shares(self, x: Array | None = None) -> Array:
        """One subgradient of each kink at x, or at the start, with an entry for every row."""
        problem, evaluator = self.problem, self.problem.evaluator
        shares, rows = np.zeros(problem.tape.first_row[-1]), evaluator.kink_rows
        shares[rows] = evaluator.shares(evaluator.rows(problem.start if x is None else x))
        return shares


@long_step(lambda signed, *_: signed.problem.tape.rewriting_seconds)
def epigraph_form(signed: Signed, x: Array, penalty: float, penalises_norms: bool) -> Epigraph:
    """Lift the maxima, from the start x.

    Where the rise of a maximum hurts, the solution presses its variable down on it. Where it may
    do either, `penalty` does, by complementarity; that is exact once it is large enough. A norm
    that may do either is smooth but for one point, and is left as it is unless `penalises_norms`.
    """
    draft, role = Draft(replace(signed.problem, start=x)), signed.role
    tape, is_free, loose = draft.tape, role == Role.EITHER, x
    is_lifted = np.where(tape.op == Op.NORM, is_free & penalises_norms, role != Role.HELPS)
    lifted = np.flatnonzero(is_lifted & tape.is_kink())
    problem, op, is_free = draft.problem, tape.op[lifted], is_free[lifted]
    if len(lifted):
        columns = draft.variables_for(lifted, signed.least[lifted])
        is_max, is_sum, is_norm = op == Op.MAX, op == Op.SUM_LARGEST, op == Op.NORM
        draft.constrain(Forms.of_columns(columns[is_norm]) - _again(draft, lifted[is_norm]), 0.0)
        slack = above_pieces(draft, lifted[is_max], columns[is_max])
        above_sums(draft, lifted[is_sum], columns[is_sum])
        is_pair = is_free & is_max & (np.diff(tape.first_row)[lifted] == 2)
        _penalise_pairs(draft, lifted[is_pair], columns[is_pair], penalty)
        # The others pay for the variable less the kink itself, whose rise then only helps.
        others = is_free & ~is_pair
        excess = Forms.of_columns(columns[others]) - _again(draft, lifted[others])
        draft.add_to_objective(excess.times(penalty))
        problem = draft.finish()
        loose = problem.start.copy()
        loose[len(x) + np.flatnonzero(is_max)] += slack
        counts = is_norm.sum(), is_pair.sum() + others.sum()
        role = np.append(role, np.repeat([Role.HURTS, Role.HELPS], counts))[draft.origin]
    is_kink = problem.tape.is_kink()
    norms = np.flatnonzero(is_kink & (role == Role.HURTS))
    return Epigraph(problem, is_kink & (role == Role.HELPS), norms, loose, bool(is_free.any()))


def _again(draft: Draft, operations: Indices) -> Forms:
    """Copies of operations whose own results are replaced."""
    tape = draft.tape
    arguments, widths = draft.rows(tape.rows_of(operations)), np.diff(tape.first_row)[operations]
    return draft.apply(tape.op[operations], tape.parameter[operations], arguments, widths)


def above_pieces(draft: Draft, maxima: Indices, columns: Indices) -> Array:
    """Returns the mean slack of each maximum."""
    rows, owner = draft.arguments(maxima)
    draft.constrain(Forms.of_columns(columns[owner]) - draft.rows(rows), 0.0)
    slacks = draft.results[maxima][owner] - draft.row_values[rows]
    return np.bincount(owner, slacks) / np.bincount(owner)


def above_sums(draft: Draft, sums: Indices, columns: Indices) -> None:
    """The sum of the k largest is the least value of ``k t + sum(max(u - t, 0))``."""
    rows, owner = draft.arguments(sums)
    values, k = draft.row_values[rows], draft.tape.parameter[sums]
    descending = values[np.lexsort((-values, owner))]
    level = descending[owner.searchsorted(np.arange(len(sums))) + k.astype(np.int64) - 1]
    levels = draft.variables(level)
    excess = Forms.of_columns(draft.variables(np.maximum(values - level[owner], 0.0), 0.0))
    draft.constrain(excess + Forms.of_columns(levels[owner]) - draft.rows(rows), 0.0)
    total = Forms.of_columns(levels).times(k) + excess.summed(owner, len(sums))
    draft.constrain(Forms.of_columns(columns) - total, 0.0)


def _penalise_pairs(draft: Draft, pairs: Indices, columns: Indices, penalty: float) -> None:
    """By the product of the two slacks, which is smooth."""
    first, above = draft.tape.first_row[pairs], Forms.of_columns(columns)
    slacks = above - draft.rows(first), above - draft.rows(first + 1)
    draft.add_to_objective(draft.product(*slacks).times(penalty))
