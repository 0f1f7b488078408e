"""Epigraph variables for maxima and for sums of the largest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.lifting.roles import Role, Signed
from scipy_dc._graph.tape import Op
from scipy_dc._typing import Array, Indices, Mask


class Epigraph(NamedTuple):
    """A problem whose only kinks are norms, and maxima that help."""

    problem: TapeProblem
    helps: Mask  # the kinks that do, norms too
    norms: Indices  # those that hurt
    # The start with each variable above its maximum by the mean slack. With one slack at zero and
    # the others large, a barrier method would take tiny steps.
    loose_start: Array

    @classmethod
    def of(cls, problem: TapeProblem, role: Indices, loose_start: Array) -> "Epigraph":
        is_kink = problem.tape.is_kink()
        hurts = np.flatnonzero(is_kink & (role == Role.HURTS))
        return cls(problem, is_kink & (role == Role.HELPS), hurts, loose_start)

    def active_shares(self, x: Array | None = None) -> Array:
        """One subgradient of each kink at x, or at the start, with an entry for every row."""
        problem, evaluator = self.problem, self.problem.evaluator
        shares, rows = np.zeros(problem.tape.first_row[-1]), evaluator.kink_rows
        shares[rows] = evaluator.shares(evaluator.rows(problem.start if x is None else x))
        return shares


def has_complementarity(signed: Signed) -> bool:
    return bool((signed.role[_maxima(signed)] == Role.EITHER).any())


def epigraph_form(signed: Signed, x: Array, penalty: float) -> Epigraph:
    """Lift the maxima, from the start x.

    Where the rise of a maximum hurts, the solution presses its variable down on it. Where it may
    do either, `penalty` does: it is exact once it is large enough, as in Leyffer, López-Calva and
    Nocedal, "Interior methods for mathematical programs with complementarity constraints".
    """
    draft, maxima = Draft(replace(signed.problem, start=x)), _maxima(signed)
    lifted = maxima[signed.role[maxima] != Role.HELPS]
    if len(lifted) == 0:
        return Epigraph.of(draft.problem, signed.role, x)
    low, high = signed.ranges
    is_max, widths = draft.tape.op[lifted] == Op.MAX, np.diff(draft.tape.first_row)[lifted]
    columns = draft.variables_for(lifted, low[lifted], high[lifted])
    rows, owner = draft.arguments(lifted[is_max])
    draft.constrain(Forms.of_columns(columns[is_max][owner]) - draft.rows(rows), 0.0)
    _above_sums(draft, lifted[~is_max], columns[~is_max])
    is_free, is_pair = signed.role[lifted] == Role.EITHER, is_max & (widths == 2)
    _penalise_pairs(draft, lifted[is_free & is_pair], columns[is_free & is_pair], penalty)
    _penalise_excess(draft, lifted[is_free & ~is_pair], columns[is_free & ~is_pair], penalty)
    problem = draft.finish()
    loose, maxima = problem.start.copy(), lifted[is_max]
    slacks = draft.results[maxima][owner] - draft.row_values[rows]
    loose[len(x) + np.flatnonzero(is_max)] += np.bincount(owner, slacks) / widths[is_max]
    # The new operations are smooth, or maxima that the objective subtracts.
    role = np.append(signed.role, np.full(draft.origin.max(initial=0) + 1, Role.HELPS))
    return Epigraph.of(problem, role[draft.origin], loose)


def _maxima(signed: Signed) -> Indices:
    op = signed.problem.tape.op
    return np.flatnonzero((op == Op.MAX) | (op == Op.SUM_LARGEST))


def _above_sums(draft: Draft, sums: Indices, columns: Indices) -> None:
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


def _penalise_excess(draft: Draft, maxima: Indices, columns: Indices, penalty: float) -> None:
    """By the variable less the maximum itself, whose rise then only helps."""
    tape = draft.tape
    arguments, widths = draft.rows(tape.rows_of(maxima)), np.diff(tape.first_row)[maxima]
    again = draft.apply(tape.op[maxima], tape.parameter[maxima], arguments, widths)
    draft.add_to_objective((Forms.of_columns(columns) - again).times(penalty))
