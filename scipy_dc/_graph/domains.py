"""The bounds and linear constraints that a function's domain implies."""

import numpy as np
from scipy import sparse

from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.tape import Tape, seconds_on_tape
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._graph.unary import Interval
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Matrix

_CLOSED = [op for op, atom in UNARY.items() if atom.is_closed]


@long_step(seconds_on_tape)
def domain_bounds(tape: Tape) -> Interval | None:
    """From terms such as sqrt(a * x[i] + b). None if there are no such terms."""
    is_root = (tape.op == int(Op.POWER)) & (tape.parameter > 0) & (tape.parameter % 1 != 0)
    is_closed = (tape.op[:, None] == np.array(_CLOSED)).any(axis=1)
    is_edged = is_root | is_closed
    if len(externals := np.flatnonzero(tape.op == int(Op.EXTERNAL))):  # one may ignore an input
        is_edged &= TapeEvaluator(tape).levels_below(tape.rows_of(externals)) == 0
    operations = np.flatnonzero(is_edged)
    rows = tape.first_row[operations]
    operations = operations[tape.indptr[rows + 1] - tape.indptr[rows] == 1]
    entries = tape.indptr[tape.first_row[operations]]
    operations = operations[(tape.indices[entries] < tape.n) & (tape.data[entries] != 0)]
    if len(operations) == 0:
        return None
    lower, upper = np.full(tape.n, -np.inf), np.full(tape.n, np.inf)
    for op in (Op.POWER, *_CLOSED):
        chosen = operations[tape.op[operations] == int(op)]
        _, variables, slope = tape.entries(tape.first_row[chosen])
        offset, everything = tape.offset[tape.first_row[chosen]], np.full(len(chosen), np.inf)
        edges = UNARY[op].restrict(-everything, everything, tape.parameter[chosen])
        low, high = np.sort((np.array(edges) - offset) / slope, axis=0)
        # Rounding must not put a bound just outside.
        margin = 4 * np.finfo(float).eps * np.abs(offset / slope)
        if op != Op.POWER:
            margin += 4 * np.finfo(float).eps / np.abs(slope)
        np.maximum.at(lower, variables, low + margin)
        np.minimum.at(upper, variables, high - margin)
    return lower, upper


@long_step(seconds_on_tape)
def domain_rows(tape: Tape) -> tuple[Matrix, Array, Array]:
    """``low <= matrix @ x <= high``, from terms such as log(a @ x + b)."""
    low, high = np.full(len(tape.op), -np.inf), np.full(len(tape.op), np.inf)
    for op in UNARY.keys() & set(tape.op.tolist()):
        own = tape.op == op
        low[own], high[own] = UNARY[op].restrict(low[own], high[own], tape.parameter[own])
    edged = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    rows = tape.first_row[edged]
    places, columns, data = tape.entries(rows)
    matrix = sparse.csr_array((data, (places, columns)), (len(rows), tape.n + len(tape.op)))
    kept = np.setdiff1d(places, places[columns >= tape.n])
    offset = tape.offset[rows[kept]]
    return matrix[kept][:, : tape.n], low[edged[kept]] - offset, high[edged[kept]] - offset
