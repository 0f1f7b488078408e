"""The scalar form of a program near a point, in which only the nearest kinks are kinks.

Each other kink is replaced by the piece that it has at the point. What then enters the output
linearly is summed into one row, so the tape of a large fit has little more than those kinks.
"""

from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.adjoints import Adjoints, spread
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.nodes import INPUT, Operation, RunningSum
from scipy_dc._graph.program import Program, Values
from scipy_dc._graph.reductions import REDUCTIONS
from scipy_dc._graph.tape import Tape, boundaries
from scipy_dc._graph.tape_editing import simplified
from scipy_dc._long_steps import long_step, rewriting_seconds
from scipy_dc._typing import Array, Indices, Mask

_PIECEWISE = (Op.ABS, Op.MAX, Op.SUM_LARGEST)  # a norm is curved, so it always stays


class _Kinks(NamedTuple):
    """Of one node, with a line for each element and in it an entry for each argument."""

    shares: Array  # the slopes of the piece that holds
    distances: Array  # in nudges, at which an argument would take the place of another


class _Operations(NamedTuple):
    """Some elements of a node. Columns are those of the whole unrolled program."""

    elements: Indices
    op: Any
    parameter: Any
    widths: Any
    counts: Any
    offset: Any
    columns: Indices
    values: Any


def rivals(program: Program) -> int:
    """How many arguments of absolute values and maxima could take the place of another."""
    kinks = (node for node in _piecewise(program).values() if node.op != Op.SUM_LARGEST)
    return sum(node.size * max(node.rows_each - 1, 1) for node in kinks)


@long_step(lambda program, *_: rewriting_seconds(program.work))
def tape_near(program: Program, x: Array, nudges: Array, count: int) -> Tape:
    """Of the only output, with the `count` nearest rivals and all that a nudge could reach."""
    program = program.unfused
    values, *nudged = (program.forward(y, keep_all=True) for y in (x, *(x + nudges)))
    with np.errstate(all="ignore"):
        kinks = {k: _kinks(node, values, nudged) for k, node in _piecewise(program).items()}
        distances = np.concatenate([[np.inf], *(k.distances.ravel() for k in kinks.values())])
        count = min(count, len(distances) - 1)
        reach = np.clip(np.partition(distances, count)[count], 1.0, np.finfo(float).max)
        tape = _Unrolling(program, values, kinks, reach).tape()
    return simplified(tape)[0]


def _piecewise(program: Program) -> dict[int, Operation]:
    nodes = program.nodes.items()
    return {k: node for k, node in nodes if isinstance(node, Operation) and node.op in _PIECEWISE}


def _arguments(node: Any, values: Values) -> Array:
    if hasattr(node, "block"):
        lines = values[node.children[0]].reshape(node.block).transpose(0, 2, 1)
        return lines.reshape(node.size, -1)
    return np.column_stack([values[child] for child in node.children])


def _kinks(node: Operation, values: Values, nudged: list[Values]) -> _Kinks:
    u, *others = (_arguments(node, state) for state in (values, *nudged))
    shares, pivots = np.sign(u), None
    if node.op != Op.ABS:
        shares = REDUCTIONS[node.op].slope(u[:, :, None], u, node.parameter)[1][:, :, 0]
        lowest = np.where(shares > 0, u, np.inf) if node.op == Op.SUM_LARGEST else -u
        pivots = np.arange(len(u)), lowest.argmin(axis=1)

    def gaps(table: Array) -> Array:
        return table if pivots is None else table - table[pivots][:, None]

    here = gaps(u)
    changes = np.maximum.reduce([np.abs(gaps(table) - here) for table in others])
    # A gap that no nudge changes, as that of the pivot itself, never closes.
    return _Kinks(shares, np.where(changes > 0, np.abs(here) / changes, np.inf))


class _Unrolling:
    """Goes back from the output. An element is `needed` if an operation that stays reads it."""

    def __init__(
        self, program: Program, values: Values, kinks: dict[int, _Kinks], reach: float
    ) -> None:
        self._program, self._values, self._kinks, self._reach = program, values, kinks, reach
        sizes = {number: node.size for number, node in program.nodes.items()}
        ends = boundaries(np.array(list(sizes.values())))
        self._starts = dict(zip(sizes, ends.tolist(), strict=False))
        self._is_needed = np.zeros(ends[-1], bool)
        self._linear = Adjoints(sizes, careful=True)  # the weights in the output's row
        self._terms: list[tuple[Indices, Array]] = []
        self._level = float(values[program.output][0])  # less the terms so far

    def tape(self) -> Tape:
        program, n, parts = self._program, self._program.n, []
        self._linear.add(program.output, 1.0, None)
        for number in reversed(list(program.nodes)[1:]):
            node, start = program.nodes[number], self._starts[number]
            is_kept = self._pass_on_weights(number)
            if (is_needed := self._is_needed[start : start + node.size]).any():
                chosen = np.flatnonzero(is_needed | isinstance(node, RunningSum))
                parts.append(self._operations(number, chosen, is_kept))
                self._is_needed[parts[-1].columns] = self._is_needed[start + chosen] = True
        self._add_terms(INPUT, np.arange(n), self._linear.writable(INPUT))
        columns, weights = map(np.concatenate, zip(*self._terms, strict=True))
        nothing = columns[:0]
        output = [len(columns)], [self._level], columns, weights
        parts = [*parts[::-1], _Operations(nothing, nothing, nothing, nothing, *output)]
        elements, op, parameter, widths, counts, offset, columns, weights = map(
            np.concatenate, zip(*parts, strict=True)
        )
        columns = np.append(np.arange(n), elements).searchsorted(columns)
        rows = boundaries(counts), columns, weights, offset
        return Tape(n, op, parameter.astype(float), boundaries(widths), *rows)

    def _pass_on_weights(self, number: int) -> Mask:
        """To the children, but for the elements that stay operations. Returns which those are."""
        node, values = self._program.nodes[number], self._values
        is_kept: Any = np.full(node.size, isinstance(node, Operation))
        if number in self._kinks:
            is_kept = (self._kinks[number].distances <= self._reach).any(axis=1)
        if not (node.children and self._linear.has(number)):
            return is_kept
        weights = spread(self._linear.take(number), node.size)
        if len(terms := np.flatnonzero(is_kept & (weights != 0))):
            self._add_terms(number, terms, weights[terms])
            weights = np.where(is_kept, 0.0, weights)
        if not is_kept.all():
            arguments = [values[child] for child in node.children]
            node.pull((1.0, weights), arguments, values[number], self._linear)
        return is_kept

    def _add_terms(self, number: int, elements: Indices, weights: Array) -> None:
        self._terms.append((self._starts[number] + elements, weights))
        self._is_needed[self._starts[number] + elements] = True
        self._level -= float(weights @ self._values[number][elements])

    def _operations(self, number: int, chosen: Indices, is_kept: Mask) -> _Operations:
        node, start, ones = self._program.nodes[number], self._starts[number], np.ones_like(chosen)
        starts = [self._starts[child] for child in node.children]
        if not isinstance(node, Operation):
            counts, columns, values, offset = node.rows_at(starts, start, chosen)
            identities = start + chosen, int(Op.POWER) * ones, ones, ones
            return _Operations(*identities, counts, offset, columns, values)
        table = node.rows(starts, start).columns.reshape(node.size, -1)[chosen]
        is_kept, is_read, shares = is_kept[chosen], np.ones(table.shape, bool), np.ones(1)
        if number in self._kinks:
            shares, distances = (part[chosen] for part in self._kinks[number])
            is_read = (shares != 0) | (distances <= self._reach) | (node.op == Op.ABS)
        # An operation has a row for each argument, and a piece has one row with all.
        read = is_read.sum(axis=1)
        widths = np.where(is_kept, read, 1)
        return _Operations(
            start + chosen,
            np.where(is_kept, int(node.op), int(Op.POWER)),
            np.where(is_kept, np.broadcast_to(node.parameter, node.size)[chosen], 1.0),
            widths,
            np.where(is_kept, 1, read).repeat(widths),
            np.zeros(widths.sum()),
            table[is_read],
            np.broadcast_to(np.where(is_kept[:, None], 1.0, shares), table.shape)[is_read],
        )
