"""Removes what an engine need not see, and restores it in the answer."""

from dataclasses import replace

import numpy as np

from scipy_dc._engines.contract import Limits
from scipy_dc._graph.lifting.draft import Forms, TapeProblem, tape_of
from scipy_dc._graph.tape import Tape, boundaries
from scipy_dc._graph.tape_editing import pruned
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Indices, Mask


class ObjectiveVariables:
    """Substitutes the free variables that have a cost, and are otherwise only in one row each.

    In `problem` they are fixed at 0 and their rows are empty, so nothing is renumbered.
    """

    @long_step(lambda self, stated: stated.tape.rewriting_seconds)
    def __init__(self, stated: TapeProblem) -> None:
        self.stated = self.problem = stated
        tape, limits, top = stated.tape, stated.limits, int(stated.tape.first_row[-1])
        own, width = slice(tape.indptr[top], tape.indptr[top + 1]), tape.n + len(tape.op)
        cost = np.bincount(tape.indices[own], tape.data[own], width)
        is_named = (np.bincount(tape.indices, minlength=width) == 2) & (cost != 0)
        is_named[: tape.n] &= (limits.lower == -np.inf) & (limits.upper == np.inf)
        is_named[tape.n :] = False
        entries = own.stop + np.flatnonzero(is_named[tape.indices[own.stop :]])
        self._rows = entries
        if len(entries) == 0:
            return
        rows = tape.indptr.searchsorted(entries, "right") - top - 2
        variables, weights = tape.indices[entries], tape.data[entries]
        # The cost presses the row against this side.
        is_low = cost[variables] * weights > 0
        levels = np.where(is_low, limits.row_lower[rows], limits.row_upper[rows])
        chosen = np.flatnonzero(np.isfinite(levels) & (weights != 0))
        chosen = chosen[np.unique(rows[chosen], return_index=True)[1]]
        self._rows, self._variables = rows, variables = rows[chosen], variables[chosen]
        self._weights, self._levels, self._costs = weights[chosen], levels[chosen], cost[variables]
        self._duals = -self._costs / self._weights

        every = np.arange(len(tape.offset))
        factor, target = np.ones(len(every)), every.copy()
        factor[top + 1 + rows], target[top + 1 + rows] = self._duals, top
        forms = Forms.of_rows(tape, every).times(factor).summed(target, len(every))
        forms.entries.value[np.isin(forms.entries.column, variables)] = 0.0
        forms.offset[top] -= self._duals @ self._levels
        limits, start = Limits(*map(np.copy, limits)), stated.start.copy()
        limits.lower[variables] = limits.upper[variables] = start[variables] = 0.0
        limits.row_lower[rows], limits.row_upper[rows] = -np.inf, np.inf
        tape = tape_of(tape.n, tape.op, tape.parameter, np.diff(tape.first_row), [forms])
        self.problem = TapeProblem(tape, limits, start)

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """A point of `problem` as one of `stated`, and the outputs of `problem` there."""
        outputs = self.stated.evaluator.rows(x)[self.stated.tape.first_row[-1] :]
        if len(self._rows):
            x = x.copy()
            x[self._variables] = (self._levels - outputs[1 + self._rows]) / self._weights
            outputs[0] += self._costs @ x[self._variables]
            outputs[1 + self._rows] = 0.0
        return x, outputs

    def multipliers(self, y: Array) -> Array:
        y = y.copy()
        if len(self._rows):
            y[self._rows] = self._duals
        return y


class Reduced:
    """`problem` has no fixed variables, and no rows with one variable or without limits.

    The last `protected` rows stay as they are.
    """

    def __init__(self, whole: TapeProblem, protected: int = 0) -> None:
        self._whole = whole
        tape, limits = whole.tape, whole.limits
        first = int(tape.first_row[-1]) + 1
        is_open = np.arange(len(limits.row_lower)) < len(limits.row_lower) - protected
        without = _substituted(tape, limits.lower == limits.upper, limits.lower)
        rows = np.flatnonzero((np.diff(without.indptr[first:]) == 1) & is_open)
        rows = rows[without.indices[without.indptr[first + rows]] < tape.n]
        entries = without.indptr[first + rows]
        variables, weights = without.indices[entries], without.data[entries]
        sides = np.array([limits.row_lower[rows], limits.row_upper[rows]])
        low, high = np.sort((sides - without.offset[first + rows]) / weights, axis=0)
        lower, upper = limits.lower.copy(), limits.upper.copy()
        np.maximum.at(lower, variables, low)
        np.minimum.at(upper, variables, high)
        self._rows, self._variables, self._weights = rows, variables, weights
        self._sets = _first_of_each(variables, low, lower), _first_of_each(variables, high, upper)
        # Bounds that cross fix the variable; the violation that remains shows in the result.
        self._point = np.clip(np.minimum(lower, upper), limits.lower, limits.upper)
        is_fixed = lower >= upper
        without = _substituted(without, is_fixed, self._point)
        is_kept = np.isfinite(limits.row_lower) | np.isfinite(limits.row_upper)
        is_kept = (is_kept & (np.diff(without.indptr[first:]) > 0)) | ~is_open
        is_kept[rows] = False
        self._kept, self._free = np.flatnonzero(is_kept), np.flatnonzero(~is_fixed)
        if not is_kept.all():
            without = pruned(without, np.append(0, 1 + self._kept))[0]
        if is_fixed.any():
            place = boundaries(np.append(~is_fixed, np.ones(len(without.op), bool)))
            without = replace(without, n=len(self._free), indices=place[without.indices])
        bounds = lower[self._free], upper[self._free]
        limits = Limits(*bounds, limits.row_lower[self._kept], limits.row_upper[self._kept])
        self.problem = TapeProblem(without, limits, np.clip(whole.start[self._free], *bounds))

    def point(self, x: Array) -> Array:
        whole = self._point.copy()
        whole[self._free] = np.clip(x, self.problem.limits.lower, self.problem.limits.upper)
        return whole

    def forces(self, x: Array, y: Array) -> Array:
        """The gradient of the whole problem's Lagrangian, which its bounds balance."""
        evaluator = self._whole.evaluator
        return evaluator.gradient(evaluator.rows(x), np.append(1.0, y))

    def multipliers(self, x: Array, y: Array) -> Array:
        """Of all rows, at the restored point x. A row that became a bound takes its force."""
        whole = np.zeros(len(self._whole.limits.row_lower))
        whole[self._kept] = y
        if len(self._rows):
            force = self.forces(x, whole)[self._variables]
            holds = np.where(force > 0, *self._sets) & np.isfinite(force)
            whole[self._rows[holds]] = -(force / self._weights)[holds]
        return whole


def _first_of_each(variables: Indices, own: Array, tightest: Array) -> Mask:
    """For each variable, one of the rows that set its bound."""
    setting = np.flatnonzero(np.isfinite(own) & (own == tightest[variables]))
    is_first = np.zeros(len(variables), bool)
    is_first[setting[np.unique(variables[setting], return_index=True)[1]]] = True
    return is_first


def _substituted(tape: Tape, is_fixed: Mask, x: Array) -> Tape:
    """The fixed variables' entries moved into the offsets."""
    if not is_fixed.any():
        return tape
    is_gone = np.append(is_fixed, np.zeros(len(tape.op), bool))[tape.indices]
    gone = np.flatnonzero(is_gone)
    rows = tape.indptr.searchsorted(gone, "right") - 1
    shift = np.bincount(rows, tape.data[gone] * x[tape.indices[gone]], len(tape.offset))
    indptr, indices, data = boundaries(~is_gone)[tape.indptr], tape.indices, tape.data
    return replace(
        tape,
        indptr=indptr,
        indices=indices[~is_gone],
        data=data[~is_gone],
        offset=tape.offset + shift,
    )
