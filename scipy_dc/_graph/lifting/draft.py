"""A whole problem on one tape, and the means to add to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._engines.contract import Limits
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape import Tape, boundaries
from scipy_dc._graph.tape_editing import Entries, one_each, pruned
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._typing import Array, Indices, Mask


@dataclass(frozen=True)
class TapeProblem:
    """Minimise the first output from `start`, with the variables and other outputs in `limits`."""

    tape: Tape
    limits: Limits
    start: Array

    @cached_property
    def evaluator(self) -> TapeEvaluator:
        return TapeEvaluator(self.tape)


@dataclass(frozen=True)
class Forms:
    """A vector of affine functions of variables and of the results of operations."""

    entries: Entries
    offset: Array

    @classmethod
    def of_columns(cls, columns: Indices) -> "Forms":
        return cls(one_each(columns), np.zeros(len(columns)))

    @classmethod
    def of_rows(cls, tape: Tape, rows: Indices) -> "Forms":
        return cls(Entries(*tape.entries(rows)), tape.offset[rows])

    def __add__(self, other: "Forms") -> "Forms":
        return Forms(self.entries.join(other.entries), self.offset + other.offset)

    def __sub__(self, other: "Forms") -> "Forms":
        return self + other.times(-1.0)

    def plus(self, constant: Any) -> "Forms":
        return Forms(self.entries, self.offset + constant)

    def times(self, factor: Any) -> "Forms":
        factor = np.broadcast_to(factor, len(self.offset))
        return Forms(self.entries.times(factor[self.entries.row]), self.offset * factor)

    def where(self, keep: Mask) -> "Forms":
        entries = self.entries.where(keep[self.entries.row])
        return Forms(entries._replace(row=boundaries(keep)[entries.row]), self.offset[keep])

    def summed(self, target: Indices, count: int) -> "Forms":
        """`count` forms, to which form i is added at ``target[i]``."""
        entries = self.entries._replace(row=target[self.entries.row])
        return Forms(entries, np.bincount(target, self.offset, count).astype(float))


def tape_of(n: int, op: Indices, parameter: Array, widths: Indices, blocks: list[Forms]) -> Tape:
    """The tape whose rows are these forms, one block after another."""
    starts = boundaries(np.array([len(block.offset) for block in blocks]))
    row = np.concatenate([b.entries.row + at for b, at in zip(blocks, starts, strict=False)])
    column, value = (np.concatenate([block.entries[k] for block in blocks]) for k in (1, 2))
    matrix = sparse.csr_array((value, (row, column)), shape=(starts[-1], n + len(op)))
    matrix.eliminate_zeros()
    pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    offset = np.concatenate([block.offset for block in blocks])
    return Tape(n, op, parameter, boundaries(widths), *pattern, matrix.data, offset)


class Draft:
    """A problem under extension. Until `finish`, a new variable k has the column ``~k``.

    Afterwards `origin` has, for each operation, its place among the old ones and then the new.
    """

    def __init__(self, problem: TapeProblem) -> None:
        self.problem, self.tape = problem, problem.tape
        tape, limits = problem.tape, problem.limits
        self._variables = [(problem.start, limits.lower, limits.upper)]
        self._operations = [(tape.op, tape.parameter, np.diff(tape.first_row))]
        self._sides = [(limits.row_lower, limits.row_upper)]
        self._arguments: list[Forms] = []
        self._constraints: list[Forms] = []
        self._additions: list[Forms] = []
        self._new_results: list[tuple[Indices, Indices]] = []
        self._new_rows: list[tuple[Indices, Indices]] = []
        self._added, self._width = 0, tape.n + len(tape.op)
        self.origin = np.arange(len(tape.op))

    @property
    def n(self) -> int:
        """The number of variables so far."""
        return self.tape.n + self._added

    @cached_property
    def row_values(self) -> Array:
        """At the start."""
        return self.problem.evaluator.rows(self.problem.start)

    @cached_property
    def results(self) -> Array:
        """Of the operations, at the start."""
        return self.problem.evaluator.results(self.row_values)

    def rows(self, rows: Indices) -> Forms:
        return Forms.of_rows(self.tape, rows)

    def arguments(self, operations: Indices) -> tuple[Indices, Indices]:
        """The rows of these operations, and for each the place of its operation among them."""
        widths = self.tape.first_row[operations + 1] - self.tape.first_row[operations]
        return self.tape.rows_of(operations), np.arange(len(operations)).repeat(widths)

    def variables(self, start: Array, lower: Any = -np.inf, upper: Any = np.inf) -> Indices:
        count = len(start)
        self._variables.append((start, np.full(count, lower), np.full(count, upper)))
        self._added += count
        return ~np.arange(self._added - count, self._added)

    def variables_for(
        self, operations: Indices, lower: Any = -np.inf, upper: Any = np.inf
    ) -> Indices:
        """New variables that take the place of the operations' results everywhere."""
        columns = self.variables(self.results[operations], lower, upper)
        self._new_results.append((self.tape.n + operations, columns))
        return columns

    def define_rows(self, rows: Indices) -> None:
        """Replace each of these argument rows by a variable that is constrained to equal it."""
        columns = self.variables(self.row_values[rows])
        self._new_rows.append((rows, columns))
        self.constrain(self.rows(rows) - Forms.of_columns(columns), 0.0, 0.0)

    def remove(self, entries: Indices) -> None:
        """Drop these of the tape's entries. Forms that were taken before keep them."""
        data = self.tape.data.copy()
        data[entries] = 0.0
        self.tape = replace(self.tape, data=data)

    def redirect(self, entries: Indices, columns: Indices) -> None:
        """Move these of the tape's entries to other columns."""
        indices = self.tape.indices.copy()
        indices[entries] = columns
        self.tape = replace(self.tape, indices=indices)

    def apply(self, op: Any, parameter: Any, arguments: Forms, widths: Any = 1) -> Forms:
        """New operations on consecutive `arguments`. Only new rows can use them."""
        count = len(widths) if np.ndim(widths) else len(arguments.offset) // widths
        parts = np.full(count, op, np.int64), np.full(count, parameter, float)
        self._operations.append((*parts, np.full(count, widths, np.int64)))
        self._arguments.append(arguments)
        self._width += count
        return Forms.of_columns(np.arange(self._width - count, self._width))

    def product(self, left: Forms, right: Forms) -> Forms:
        return self._of_pairs(Op.PRODUCT, left, right)

    def hinge(self, forms: Forms) -> Forms:
        return self._of_pairs(Op.MAX, forms, forms.times(0.0))

    def _of_pairs(self, op: Op, left: Forms, right: Forms) -> Forms:
        even = 2 * np.arange(len(left.offset))
        pairs = left.summed(even, 2 * len(even)) + right.summed(even + 1, 2 * len(even))
        return self.apply(op, 0.0, pairs, 2)

    def constrain(self, forms: Forms, lower: Any, upper: Any = np.inf) -> None:
        count = len(forms.offset)
        self._constraints.append(forms)
        self._sides.append((np.full(count, lower), np.full(count, upper)))

    def add_to_objective(self, forms: Forms) -> None:
        self.add_to_outputs(forms, np.zeros(len(forms.offset), np.int64))

    def add_to_outputs(self, forms: Forms, outputs: Indices) -> None:
        self._additions.append(forms.summed(outputs, self.tape.n_outputs))

    def finish(self) -> TapeProblem:
        """The extended problem, without the operations that are no longer used."""
        tape, added = self.tape, self._added
        if not added:
            return self.problem
        own = self.rows(np.arange(tape.first_row[-1]))
        for rows, columns in self._new_rows:
            is_kept = np.ones(len(own.offset))
            is_kept[rows] = 0.0
            own = own.times(is_kept) + Forms.of_columns(columns).summed(rows, len(is_kept))
        outputs = sum(self._additions, self.rows(np.arange(tape.first_row[-1], len(tape.offset))))
        # Negative columns count from the end, where the new variables stand in reverse.
        place = np.arange(self._width + added)
        place[tape.n : self._width] += added
        place[self._width :] = tape.n + np.arange(added)[::-1]
        for old, new in self._new_results:
            place[old] = place[new]
        blocks = [
            replace(block, entries=block.entries._replace(column=place[block.entries.column]))
            for block in (own, *self._arguments, outputs, *self._constraints)
        ]
        start, lower, upper = map(np.concatenate, zip(*self._variables, strict=True))
        op, parameter, widths = map(np.concatenate, zip(*self._operations, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._sides, strict=True))
        whole = tape_of(len(start), op, parameter, widths, blocks)
        used, columns = pruned(whole, np.arange(whole.n_outputs))
        self.origin = columns[whole.n :] - whole.n
        return TapeProblem(used, Limits(lower, upper, row_lower, row_upper), start)
