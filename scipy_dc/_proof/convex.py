"""Proves a whole problem convex by the DC calculus: its objective, constraints and domain."""

import numpy as np

from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.calculus import Kind, decompose_tape
from scipy_dc._graph.lifting.draft import Forms, TapeProblem
from scipy_dc._graph.lifting.ranges import declared_ranges, forward_ranges, row_ranges
from scipy_dc._graph.tape import Tape
from scipy_dc._graph.tape_editing import TapeExtension, one_each, pruned, simplified
from scipy_dc._graph.unary import Interval
from scipy_dc._typing import Indices


def is_convex(problem: TapeProblem, box: Interval) -> bool:
    """`box` holds every feasible point."""
    tape, limits = problem.tape, problem.limits
    if not _is_convex_output(pruned(tape, np.zeros(1, np.int64))[0], box):
        return False
    outputs = tape.first_row[-1] + 1 + np.arange(len(limits.row_lower))
    floored, capped = _rows_at_edges(problem, box)
    floored = np.append(floored, outputs[np.isfinite(limits.row_lower)])
    capped = np.append(capped, outputs[np.isfinite(limits.row_upper)])
    signs = np.repeat([-1.0, 1.0], [len(floored), len(capped)])
    forms = Forms.of_rows(tape, np.append(floored, capped)).times(signs)
    is_curved = np.zeros(len(signs), bool)
    is_curved[forms.entries.row[forms.entries.column >= tape.n]] = True
    if not is_curved.any():
        return True
    # The calculus finds a maximum convex only if each piece is, so one pass serves all rows.
    forms, extension = forms.where(is_curved), TapeExtension(tape)
    column = extension.append(Op.MAX, 0.0, forms.entries, forms.offset, len(forms.offset))
    return _is_convex_output(extension.with_outputs(one_each(column), np.zeros(1)), box)


def _is_convex_output(tape: Tape, box: Interval) -> bool:
    kind, _, parts = decompose_tape(simplified(tape)[0], *box, None, False)
    return kind == Kind.DC and parts.indptr[-1] == parts.indptr[-2]


def _rows_at_edges(problem: TapeProblem, box: Interval) -> tuple[Indices, Indices]:
    """The arguments that a domain bounds from below, and from above.

    The calculus speaks only of where a function is defined, and ``(x**2 - 1)**1.5`` is so on two
    separate rays.
    """
    tape, (low, high) = problem.tape, declared_ranges(problem)
    low[: tape.n], high[: tape.n] = box
    low, high = row_ranges(
        tape, np.arange(tape.first_row[-1]), forward_ranges(problem, (low, high))
    )
    least, most = low.copy(), high.copy()
    for op in UNARY.keys() & set(tape.op.tolist()):
        operations = np.flatnonzero(tape.op == op)
        rows, p = tape.first_row[operations], tape.parameter[operations]
        least[rows], most[rows] = UNARY[op].restrict(low[rows], high[rows], p)
    return np.flatnonzero(least > low), np.flatnonzero(most < high)
