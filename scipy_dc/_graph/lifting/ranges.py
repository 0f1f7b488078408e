"""Interval arithmetic on a tape. All functions run under the caller's ``np.errstate``.

A range is known for each column: the variables, and then the results of the operations.
"""

import numpy as np

from scipy_dc._deadline import check_time
from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.reductions import REDUCTIONS, product_range
from scipy_dc._graph.tape import Tape, boundaries
from scipy_dc._graph.tape_editing import Entries
from scipy_dc._graph.unary import Interval
from scipy_dc._typing import Array, Indices

_SETTLED = 0.99  # of its width: sweeps go on while some range shrinks below this
_SWEEPS = 20  # at most, since two rows can shrink each other's ranges without end
_ROUNDING = 1e-12  # of a row's terms, by which what is inferred from it is widened


def declared_ranges(problem: TapeProblem) -> Interval:
    """The variables' bounds, with nothing yet known of the results."""
    unknown = np.full(len(problem.tape.op), np.inf)
    return np.append(problem.limits.lower, -unknown), np.append(problem.limits.upper, unknown)


def row_ranges(tape: Tape, rows: Indices, columns: Interval) -> Interval:
    return Entries(*tape.entries(rows)).ranges(columns, (tape.offset[rows], tape.offset[rows]))


def result_ranges(tape: Tape, op: Op, operations: Indices, rows: Interval) -> Interval:
    """Of operations of one kind, given those of their rows."""
    p, unknown = tape.parameter[operations], np.full(len(operations), np.inf)
    if op == Op.PRODUCT:
        ends = product_range(*rows)
    elif op in UNARY:
        ends = UNARY[op].range(*UNARY[op].restrict(*rows, p), p)
    elif op in REDUCTIONS:
        starts = boundaries(tape.first_row[operations + 1] - tape.first_row[operations])[:-1]
        ends = REDUCTIONS[op].range(*rows, starts, p)
    else:
        ends = -unknown, unknown
    return np.fmax(ends[0], -np.inf), np.fmin(ends[1], np.inf)


def forward_ranges(problem: TapeProblem, known: Interval | None = None) -> Interval:
    """Those that follow from the variables' bounds, or from the ranges that are `known`."""
    tape, (low, high) = problem.tape, map(np.copy, known or declared_ranges(problem))
    for op, operations in problem.evaluator.groups():
        check_time()
        rows, columns = row_ranges(tape, tape.rows_of(operations), (low, high)), tape.n + operations
        least, most = result_ranges(tape, op, operations, rows)
        low[columns], high[columns] = np.fmax(low[columns], least), np.fmin(high[columns], most)
    return low, high


def tightened_ranges(problem: TapeProblem, ceiling: float = np.inf) -> Interval:
    """They hold at every feasible point whose objective is at most `ceiling`.

    If they come to contradict each other, the last that did not are returned.
    """
    ranges = forward_ranges(problem)
    for _ in range(_SWEEPS):
        low, high = forward_ranges(problem, _backward(problem, ranges, ceiling))
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            break
        has_shrunk = high - low < _SETTLED * (ranges[1] - ranges[0])
        has_new_end = (np.isfinite([low, high]) > np.isfinite(ranges)).any()
        ranges = low, high
        if not (has_new_end or has_shrunk.any()):
            break
    return ranges


def _backward(problem: TapeProblem, ranges: Interval, ceiling: float) -> Interval:
    tape, limits, ranges = problem.tape, problem.limits, (ranges[0].copy(), ranges[1].copy())
    sides = np.append(-np.inf, limits.row_lower), np.append(ceiling, limits.row_upper)
    _narrow(tape, np.arange(tape.first_row[-1], len(tape.offset)), sides, ranges)
    for op, operations in reversed(list(problem.evaluator.groups())):
        check_time()
        widths = tape.first_row[operations + 1] - tape.first_row[operations]
        owner = operations.repeat(widths)
        results = ranges[0][tape.n + owner], ranges[1][tape.n + owner]
        sides = _argument_ranges(op, tape.parameter[owner], results)
        _narrow(tape, tape.rows_of(operations), sides, ranges)
    return ranges


def _argument_ranges(op: Op, p: Array, results: Interval) -> Interval:
    """What the range of a result, and the domain, say of each of its rows."""
    (low, high), unknown = results, np.full(len(p), np.inf)
    least, most = -unknown, unknown
    if op in (Op.MAX, Op.LOGSUMEXP):
        most = high
    elif op in (Op.ABS, Op.NORM):
        least, most = -high, high
    elif op == Op.EXP:
        most = np.log(np.maximum(high, np.finfo(float).tiny))
    elif op == Op.POWER:
        size = np.where(p > 0, np.maximum(-low, high) ** (1 / p), np.inf)
        least, most = np.where(p == 1, low, -size), np.where(p == 1, high, size)
    return UNARY[op].restrict(least, most, p) if op in UNARY else (least, most)


def _narrow(tape: Tape, rows: Indices, sides: Interval, ranges: Interval) -> None:
    """Shrink the ranges of the columns of rows that lie between `sides`."""
    entries = Entries(*tape.entries(rows))
    row, column, weight = entries.where(entries.value != 0)
    ends = weight * ranges[0][column], weight * ranges[1][column]
    offset = tape.offset[rows]
    most = _room(np.minimum(*ends), row, sides[1], offset) / weight
    least = -_room(-np.maximum(*ends), row, -sides[0], -offset) / weight
    np.fmax.at(ranges[0], column, np.where(weight > 0, least, most))
    np.fmin.at(ranges[1], column, np.where(weight > 0, most, least))


def _room(least: Array, row: Indices, limit: Array, offset: Array) -> Array:
    """How large each term can be under its row's `limit`, with the others at their `least`."""
    is_infinite = ~np.isfinite(least)
    finite = np.where(is_infinite, 0.0, least)
    others = np.bincount(row, finite)[row] - finite
    sizes = np.bincount(row, np.abs(finite))[row] + (np.abs(limit) + np.abs(offset))[row]
    room = (limit - offset)[row] - others + _ROUNDING * sizes
    return np.where(np.bincount(row, is_infinite)[row] > is_infinite, np.inf, room)
