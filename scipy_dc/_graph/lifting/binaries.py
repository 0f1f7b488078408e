"""Kinks as variables: above their pieces if their rise may hurt, on a chosen one if it may help.

A kink is not copied for each of its roles, as it is for a descent. A relaxation would then lose
that the copies are equal.
"""

from dataclasses import replace

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.lifting.maxima import above_pieces, above_sums
from scipy_dc._graph.lifting.ranges import row_ranges
from scipy_dc._graph.lifting.roles import Role, shared_roles, without_abs
from scipy_dc._graph.unary import Interval
from scipy_dc._typing import Array, Indices, Mask

# A constant beside a binary, in a problem whose sizes are near 1. A larger one would turn the
# tolerance on integrality into an error of that size, so a product takes its place.
_LARGEST_CONSTANT = 1e6


def with_binaries(problem: TapeProblem, ranges: Interval) -> tuple[TapeProblem, Mask]:
    """A problem with no ABS, MAX or SUM_LARGEST, and which of its variables are binary.

    It keeps the feasible points at which the variables and results are within `ranges`.
    """
    problem = without_abs(problem)
    tape, (low, high) = problem.tape, ranges
    limits = problem.limits._replace(lower=low[: tape.n], upper=high[: tape.n])
    draft = Draft(problem := replace(problem, limits=limits))
    roles, chooser = shared_roles(problem), _Chooser(draft, ranges)
    for op, above, below in (
        (Op.MAX, above_pieces, chooser.on_one_piece),
        (Op.SUM_LARGEST, above_sums, chooser.on_one_sum),
    ):
        kinks = np.flatnonzero(tape.op == op)
        columns = draft.variables_for(kinks, low[tape.n + kinks], high[tape.n + kinks])
        may_hurt, may_help = roles[kinks] != Role.HELPS, roles[kinks] != Role.HURTS
        above(draft, kinks[may_hurt], columns[may_hurt])
        below(kinks[may_help], columns[may_help])
    problem = draft.finish()
    is_binary = np.zeros(problem.tape.n, bool)
    is_binary[tape.n + ~chooser.binaries] = True
    return problem, is_binary


class _Chooser:
    """`binaries` are the draft's columns of those that it has added."""

    def __init__(self, draft: Draft, ranges: Interval) -> None:
        self._draft, self._ranges, self.binaries = draft, ranges, np.empty(0, np.int64)

    def on_one_piece(self, maxima: Indices, columns: Indices) -> None:
        draft = self._draft
        rows, owner = draft.arguments(maxima)
        low = row_ranges(draft.tape, rows, self._ranges)[0]
        slack = self._ranges[1][draft.tape.n + maxima[owner]] - low
        # Of two pieces, each falls short by their difference, in which terms may cancel.
        pairs = np.flatnonzero(np.bincount(owner)[owner] == 2)
        others = pairs.reshape(-1, 2)[:, ::-1].ravel()
        difference = draft.rows(rows[others]) - draft.rows(rows[pairs])
        entries = difference.entries.merged()
        offsets = difference.offset, difference.offset
        most = entries.where(entries.value != 0).ranges(self._ranges, offsets)[1]
        slack[pairs] = np.minimum(slack[pairs], np.maximum(most, 0.0))
        chosen = self._choose(rows, owner, np.ones(len(maxima)))
        self._at_most_zero(Forms.of_columns(columns[owner]) - draft.rows(rows), slack, chosen)

    def on_one_sum(self, sums: Indices, columns: Indices) -> None:
        """Each row has a share, which is at most the row if that is chosen, and else at most 0."""
        draft = self._draft
        rows, owner = draft.arguments(sums)
        low, high = row_ranges(draft.tape, rows, self._ranges)
        counts = draft.tape.parameter[sums]
        chosen = self._choose(rows, owner, counts)
        start = draft.row_values[rows] * self._is_among_largest(rows, owner, counts)
        shares = Forms.of_columns(draft.variables(start, np.minimum(low, 0), np.maximum(high, 0)))
        self._at_most_zero(shares - draft.rows(rows), -low, chosen)
        self._at_most_zero(shares, high, chosen.times(-1.0).plus(1.0))
        draft.constrain(shares.summed(owner, len(sums)) - Forms.of_columns(columns), 0.0)

    def _choose(self, rows: Indices, owner: Indices, counts: Array) -> Forms:
        """A binary for each row, of which so many are 1 in each operation."""
        start = self._is_among_largest(rows, owner, counts).astype(float)
        columns = self._draft.variables(start, 0.0, 1.0)
        self.binaries = np.append(self.binaries, columns)
        self._draft.constrain(Forms.of_columns(columns).summed(owner, len(counts)), counts, counts)
        return Forms.of_columns(columns)

    def _is_among_largest(self, rows: Indices, owner: Indices, counts: Array) -> Mask:
        places = np.argsort(np.lexsort((-self._draft.row_values[rows], owner)))
        return places - owner.searchsorted(owner) < counts[owner]

    def _at_most_zero(self, forms: Forms, most: Array, switch: Forms) -> None:
        """Where the `switch` is 1. Elsewhere the forms are known to be at most `most`."""
        draft, is_modest = self._draft, np.abs(most) <= _LARGEST_CONSTANT
        relief = switch.times(-1.0).plus(1.0).times(np.where(is_modest, most, 0.0))
        draft.constrain((forms - relief).where(is_modest), -np.inf, 0.0)
        draft.constrain(
            draft.product(forms.where(~is_modest), switch.where(~is_modest)), -np.inf, 0.0
        )
