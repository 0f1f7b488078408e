"""Brings variables, results and rows near 1, since a global solver's tolerances are absolute.

The spread of a quantity is about how far it moves from the start when a variable moves by its unit.
Its size is that or its value. All functions run under the caller's ``np.errstate``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._engines.contract import Limits
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import Forms, TapeProblem, tape_of
from scipy_dc._graph.lifting.ranges import forward_ranges
from scipy_dc._graph.tape import boundaries, owners
from scipy_dc._typing import Array, Indices

_HOMOGENEOUS = (Op.ABS, Op.MAX, Op.SUM_LARGEST)
# A variable that lies this many spreads from zero is measured from its value. The others keep
# their origin, since a shift would turn each monomial into a sum.
_FAR = 100.0


class Sizes:
    """`spreads` has those of the variables, and then those of the results."""

    def __init__(self, problem: TapeProblem, units: Array) -> None:
        self._problem, tape = problem, problem.tape
        rows = problem.evaluator.rows(problem.start)
        self._rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
        self._results = np.nan_to_num(problem.evaluator.results(rows), posinf=0.0, neginf=0.0)
        low, self._high = forward_ranges(problem)
        widths = self._high - low
        self.spreads = np.fmin(np.append(units, np.zeros(len(tape.op))), widths)
        for op, operations in problem.evaluator.groups():
            columns = tape.n + operations
            self.spreads[columns] = np.fmin(self._result_spreads(op, operations), widths[columns])

    def row_spreads(self, rows: Indices) -> Array:
        row, column, weight = self._problem.tape.entries(rows)
        spreads = np.zeros(len(rows))
        np.fmax.at(spreads, row, np.abs(weight) * self.spreads[column])
        return spreads

    def of_rows(self, rows: Indices) -> Array:
        return _usable(np.maximum(np.abs(self._rows[rows]), self.row_spreads(rows)))

    def of_results(self, operations: Indices) -> Array:
        spreads = self.spreads[self._problem.tape.n + operations]
        return _usable(np.maximum(np.abs(self._results[operations]), spreads))

    def _result_spreads(self, op: Op, operations: Indices) -> Array:
        tape = self._problem.tape
        rows, p = tape.rows_of(operations), tape.parameter[operations]
        starts = boundaries(tape.first_row[operations + 1] - tape.first_row[operations])[:-1]
        spreads, sizes = self.row_spreads(rows), self.of_rows(rows)
        widest, results = np.maximum.reduceat(spreads, starts), self._results[operations]
        if op == Op.PRODUCT:
            return np.maximum(spreads[::2] * sizes[1::2], spreads[1::2] * sizes[::2])
        if op == Op.POWER:
            return sizes**p * spreads / sizes
        if op == Op.LOG:
            return spreads / sizes
        if op == Op.EXP:  # one that has died out here may still reach 1 elsewhere
            size = np.maximum(results, np.minimum(self._high[tape.n + operations], 1.0))
            return size * np.minimum(spreads, 1.0)
        if op == Op.MAX:  # a steep piece that is far below does not count
            rise = np.maximum.reduceat(self._rows[rows] + spreads, starts) - results
            least = np.minimum.reduceat(np.where(spreads > 0, spreads, np.inf), starts)
            return np.minimum(np.maximum(rise, least), widest)
        return widest


class Normalised(NamedTuple):
    """The old variables are ``origin + scale * z``."""

    problem: TapeProblem
    origin: Array
    scale: Array


def normalised(problem: TapeProblem, units: Array, objective_unit: float) -> Normalised:
    """The same problem, with its objective divided by `objective_unit`."""
    tape, limits, x, sizes = problem.tape, problem.limits, problem.start, Sizes(problem, units)
    spreads = sizes.spreads[: tape.n]
    is_far = np.abs(x) >= _FAR * spreads
    origin, scale = np.where(is_far, x, 0.0), np.maximum(spreads, np.abs(x) * ~is_far)
    # An old column is shift + factor * the new one, and an old row is cut + divisor * the new one.
    shift, factor = (np.append(part, np.zeros(len(tape.op))) for part in (origin, scale))
    cut, divisor = np.zeros(len(tape.offset)), np.ones(len(tape.offset))
    for op, operations in problem.evaluator.groups():
        rows, columns = tape.rows_of(operations), tape.n + operations
        factor[columns] = 1.0
        if op in _HOMOGENEOUS:
            factor[columns] = sizes.of_results(operations)
            divisor[rows] = factor[columns].repeat(np.diff(tape.first_row)[operations])
        elif op == Op.EXP:
            factor[columns] = sizes.of_results(operations)
            cut[rows] = np.log(factor[columns])
        elif op in (Op.PRODUCT, Op.POWER, Op.LOG):
            own = divisor[rows] = sizes.of_rows(rows)
            if op == Op.LOG:
                shift[columns] = np.log(own)
            elif op == Op.POWER:
                factor[columns] = own ** tape.parameter[operations]
            else:
                factor[columns] = own[::2] * own[1::2]
    row, top = owners(tape.indptr), int(tape.first_row[-1])
    data = tape.data * factor[tape.indices]
    offset = tape.offset + np.bincount(row, tape.data * shift[tape.indices], len(cut)) - cut
    largest = np.zeros(len(cut))
    np.maximum.at(largest, row, np.abs(data))
    divisor[top:] = np.append(objective_unit, _usable(largest[top + 1 :]))
    forms = Forms.of_rows(replace(tape, data=data, offset=offset), np.arange(len(cut)))
    widths = np.diff(tape.first_row)
    tape = tape_of(tape.n, tape.op, tape.parameter, widths, [forms.times(1 / divisor)])
    lower, upper, start = ((part - origin) / _usable(scale) for part in (*limits[:2], x))
    limits = Limits(lower, upper, *np.divide(limits[2:], divisor[top + 1 :]))
    return Normalised(TapeProblem(tape, limits, start), origin, scale)


def _usable(sizes: Array) -> Array:
    return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
