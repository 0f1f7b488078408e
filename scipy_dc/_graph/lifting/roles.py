"""Which way each kink acts on the problem. One that acts in several ways is copied for each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._engines.contract import Limits
from scipy_dc._enums import IntEnum
from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.lifting import kernels
from scipy_dc._graph.lifting.draft import Forms, TapeProblem, tape_of
from scipy_dc._graph.lifting.ranges import declared_ranges, result_ranges, row_ranges
from scipy_dc._graph.tape import Tape, boundaries
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Indices, Mask


class Role(IntEnum):
    """What the rise of a result does to the objective or to a constraint."""

    HELPS = -1
    EITHER = 0
    HURTS = 1


class Signed(NamedTuple):
    """A problem with no ABS, in which each operation that depends on a kink has one `role`.

    A variable that stands for a result must not fall below `least`, on which the roles rest.
    """

    problem: TapeProblem
    role: Indices
    least: Array


@long_step(lambda problem: problem.tape.rewriting_seconds)
def signed(problem: TapeProblem) -> Signed:
    tape, count = problem.tape, len(problem.tape.op)
    has_kink, least = tape.is_kink(), np.full(count, -np.inf)
    if not has_kink.any():
        return Signed(problem, np.zeros(count, np.int64), least)
    kernels.spread_forward(problem.evaluator.flat, has_kink)
    trend = np.ones(tape.first_row[-1], np.int64)
    is_inner = _feeds_curved(tape, has_kink)
    if is_inner.any():
        with np.errstate(all="ignore"):
            trend, low = _trends(problem)
        least[is_inner] = low[is_inner]
    tape, trend = _with_abs_as_max(tape, trend)
    trend = np.concatenate([trend, output_roles(problem.limits)])
    is_needed = np.zeros((count, len(Role)), bool)
    kernels.spread_roles(TapeEvaluator(tape).flat, trend, has_kink, is_needed)
    origin, role = np.nonzero(is_needed)
    tape = _copied(tape, trend, has_kink, is_needed)
    return Signed(replace(problem, tape=tape), role - 1, least[origin])


def shared_roles(problem: TapeProblem) -> Indices:
    """The role of every operation as it stands. One that is used in several ways does either."""
    tape = problem.tape
    trend = np.concatenate([_trends(problem)[0], output_roles(problem.limits)])
    is_needed = np.zeros((len(tape.op), len(Role)), bool)
    kernels.spread_roles(problem.evaluator.flat, trend, np.ones(len(tape.op), bool), is_needed)
    return np.where(is_needed.sum(axis=1) == 1, is_needed.argmax(axis=1) - 1, Role.EITHER)


def output_roles(limits: Limits) -> Indices:
    held = np.isfinite(limits.row_upper).astype(np.int64) - np.isfinite(limits.row_lower)
    return np.append(Role.HURTS, held)


def _feeds_curved(tape: Tape, has_kink: Mask) -> Mask:
    """The results with a kink that reach an operation whose trend depends on their range."""
    is_curved = ~(np.isin(tape.op, [Op.ABS, Op.MAX, Op.SUM_LARGEST]) | tape.is_identity())
    rows = tape.rows_of(np.flatnonzero(is_curved & has_kink))
    return has_kink & (TapeEvaluator(tape).levels_below(rows) > 0)


def _trends(problem: TapeProblem) -> tuple[Indices, Array]:
    """By interval arithmetic: the sign of the slope in each row, or 0, and each least result."""
    tape = problem.tape
    least, most = declared_ranges(problem)
    trend = np.ones(tape.first_row[-1], np.int64)
    for op, operations in problem.evaluator.groups():
        rows, p = tape.rows_of(operations), tape.parameter[operations]
        low, high = row_ranges(tape, rows, (least, most))
        sign = (low >= 0).astype(np.int64) - ((high <= 0) & (low < 0))
        if op == Op.PRODUCT:
            trend[rows] = sign.reshape(-1, 2)[:, ::-1].ravel()
        elif op == Op.EXTERNAL:
            trend[rows] = 0
        elif op in UNARY:
            trend[rows] = UNARY[op].trend(*UNARY[op].restrict(low, high, p), p)
        else:
            trend[rows] = sign if op == Op.NORM else 1
        columns = tape.n + operations
        least[columns], most[columns] = result_ranges(tape, op, operations, (low, high))
    return trend, least[tape.n :]


def without_abs(problem: TapeProblem) -> TapeProblem:
    trend = np.ones(problem.tape.first_row[-1], np.int64)
    return replace(problem, tape=_with_abs_as_max(problem.tape, trend)[0])


def _with_abs_as_max(tape: Tape, trend: Indices) -> tuple[Tape, Indices]:
    """As max(u, -u), whose two rows can have opposite roles."""
    is_abs = tape.op == Op.ABS
    if not is_abs.any():
        return tape, trend
    copies, own = np.ones(len(tape.offset), np.int64), tape.first_row[:-1][is_abs]
    copies[own] = 2
    rows = np.arange(len(copies)).repeat(copies)
    forms = Forms.of_rows(tape, rows).times(np.where(np.diff(rows, prepend=-1), 1.0, -1.0))
    op, widths = np.where(is_abs, Op.MAX, tape.op), np.diff(tape.first_row) + is_abs
    trend[own] = 1
    return tape_of(tape.n, op, tape.parameter, widths, [forms]), trend[rows[: widths.sum()]]


def _copied(tape: Tape, trend: Indices, has_kink: Mask, is_needed: Mask) -> Tape:
    """One copy of each operation for each of its roles."""
    origin, role = np.nonzero(is_needed)
    widths, outputs = np.diff(tape.first_row)[origin], np.arange(tape.first_row[-1], len(trend))
    rows = np.concatenate([tape.rows_of(origin), outputs])
    row_role = trend[rows] * np.append((role - 1).repeat(widths), np.ones_like(outputs))
    forms = Forms.of_rows(tape, rows)
    row, column, value = forms.entries
    inner = np.flatnonzero(column >= tape.n)
    child = column[inner] - tape.n
    wanted = row_role[row[inner]] * np.where(value[inner] > 0, 1, -1) * has_kink[child]
    column[inner] = tape.n + boundaries(is_needed.ravel())[len(Role) * child + 1 + wanted]
    return tape_of(tape.n, tape.op[origin], tape.parameter[origin], widths, [forms])
