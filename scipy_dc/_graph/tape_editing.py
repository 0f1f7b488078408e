"""New tapes from old ones."""

from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape import Tape, boundaries, seconds_on_tape
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._graph.unary import Interval
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Indices, Mask


class Entries(NamedTuple):
    """Entries of a sparse matrix, in any order. Duplicates add up."""

    row: Indices
    column: Indices
    value: Array

    def where(self, keep: Mask) -> "Entries":
        return Entries(self.row[keep], self.column[keep], self.value[keep])

    def times(self, factor: Any) -> "Entries":
        return self._replace(value=self.value * factor)

    def join(self, *others: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(self, *others, strict=True)))

    def ranges(self, columns: Interval, offsets: Interval) -> Interval:
        """The range of each row, given those of the columns and of what is added to the rows."""
        ends = self.value * columns[0][self.column], self.value * columns[1][self.column]
        low = offsets[0] + np.bincount(self.row, np.minimum(*ends), len(offsets[0]))
        high = offsets[1] + np.bincount(self.row, np.maximum(*ends), len(offsets[0]))
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    def merged(self, combine: np.ufunc = np.add) -> "Entries":
        """The entries in order, with duplicates combined."""
        if len(self.row) < 2:
            return self
        key = self.row * (self.column.max() + 1) + self.column
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        first = order[starts]
        value = combine.reduceat(self.value[order], starts)
        return Entries(self.row[first], self.column[first], value)


def one_each(columns: Indices, value: Any = 1.0) -> Entries:
    """Row i holds `value` in columns[i]."""
    return Entries(np.arange(len(columns)), columns, np.full(len(columns), value, float))


class TapeExtension:
    """The operations of a tape, to which more can be appended."""

    def __init__(self, tape: Tape) -> None:
        rows = tape.first_row[-1]
        size = tape.indptr[rows]
        self.n, self.width = tape.n, tape.n + len(tape.op)
        counts = np.diff(tape.first_row), np.diff(tape.indptr[: rows + 1])
        matrix = tape.indices[:size], tape.data[:size], tape.offset[:rows]
        self._parts: list[tuple[Any, ...]] = [(tape.op, tape.parameter, *counts, *matrix)]

    def append(
        self, op: Op, parameter: float, entries: Entries, offset: Array, rows_each: int = 1
    ) -> Indices:
        """Add operations on ``len(offset)`` new rows, and return their columns."""
        count = len(offset) // rows_each
        operations = np.full(count, int(op)), np.full(count, parameter), np.full(count, rows_each)
        self._parts.append((*operations, *_compressed(entries, offset)))
        self.width += count
        return np.arange(self.width - count, self.width)

    def append_sums(self, entries: Entries, count: int) -> Indices:
        return self.append(Op.POWER, 1.0, entries, np.zeros(count))

    def with_outputs(self, entries: Entries, offset: Array) -> Tape:
        return _assembled(self.n, self._parts, entries, offset)

    def appended_with_output(self, entries: Entries) -> Tape:
        """Only the new operations, with all older columns as the variables."""
        nothing = tuple(part[:0] for part in self._parts[0])
        variables = self.n + len(self._parts[0][0])
        return _assembled(variables, [nothing, *self._parts[1:]], entries, np.zeros(1))


def _assembled(n: int, parts: list[tuple[Any, ...]], outputs: Entries, offset: Array) -> Tape:
    last = (*(part[:0] for part in parts[0][:3]), *_compressed(outputs, offset))
    op, parameter, widths, counts, *matrix = map(np.concatenate, zip(*parts, last, strict=True))
    return Tape(n, op, parameter, boundaries(widths), boundaries(counts), *matrix)


def _compressed(entries: Entries, offset: Array) -> tuple[Indices, Indices, Array, Array]:
    order = np.argsort(entries.row, kind="stable")
    counts = np.bincount(entries.row, minlength=len(offset))
    return counts, entries.column[order], entries.value[order], offset


@long_step(seconds_on_tape)
def simplified(
    tape: Tape, outputs: Indices | None = None, spared: Mask | None = None
) -> tuple[Tape, Indices]:
    """The tape without identities, zeros, duplicate entries and unused operations.

    The identities `spared` stay. Also returns the old column of each new one.
    """
    outputs = np.arange(tape.n_outputs) if outputs is None else outputs
    is_kept = ~tape.is_identity() if spared is None else ~tape.is_identity() | spared
    kept = np.flatnonzero(is_kept)
    rows = np.concatenate([tape.rows_of(kept), tape.first_row[-1] + outputs])
    evaluator = TapeEvaluator(tape)
    indptr, indices, data = evaluator.substituted(rows, is_kept)
    offset = evaluator.constant_parts(is_kept)[rows]
    is_entry = data != 0
    if not is_entry.all():
        indptr, indices, data = boundaries(is_entry)[indptr], indices[is_entry], data[is_entry]
    first_row = boundaries(np.diff(tape.first_row)[kept])
    tape = Tape(
        tape.n, tape.op[kept], tape.parameter[kept], first_row, indptr, indices, data, offset
    )
    tape, used = pruned(tape, np.arange(len(outputs)))
    return tape, np.concatenate([np.arange(tape.n), tape.n + kept])[used]


@long_step(seconds_on_tape)
def pruned(tape: Tape, outputs: Indices) -> tuple[Tape, Indices]:
    """Some outputs, with only the operations that they use; and the old column of each new one."""
    is_used = np.concatenate([np.ones(tape.n, bool), TapeEvaluator(tape).levels(outputs) > 0])
    columns = np.flatnonzero(is_used)
    if is_used.all() and len(outputs) == tape.n_outputs:
        return tape, columns
    used = columns[tape.n :] - tape.n
    rows = np.concatenate([tape.rows_of(used), tape.first_row[-1] + outputs])
    is_wanted, counts = np.zeros(len(tape.offset), bool), np.diff(tape.indptr)
    is_wanted[rows] = True
    is_entry = np.repeat(is_wanted, counts)
    indices = boundaries(is_used)[tape.indices[is_entry]]
    matrix = boundaries(counts[rows]), indices, tape.data[is_entry], tape.offset[rows]
    first_row = boundaries(np.diff(tape.first_row)[used])
    return Tape(tape.n, tape.op[used], tape.parameter[used], first_row, *matrix), columns
