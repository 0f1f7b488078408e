"""A function as a list of array-valued nodes, evaluated by NumPy."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from scipy_dc._graph.nodes import (
    INPUT,
    Adjoints,
    Combination,
    MatrixProduct,
    Node,
    Operation,
    Select,
    Sum,
    spread,
)
from scipy_dc._graph.tape import MAX_TAPE_SIZE, Op, Tape, TooLargeError, boundaries
from scipy_dc._typing import Array, Indices

Values = dict[int, Array]


class Program:
    """The nodes that `output` depends on. Children have lower numbers than their parents."""

    def __init__(self, nodes: Mapping[int, Node], output: int) -> None:
        needed, stack = {INPUT, output}, [output]
        while stack:
            fresh = set(nodes[stack.pop()].children) - needed
            needed |= fresh
            stack.extend(fresh)
        self.nodes = {number: nodes[number] for number in sorted(needed)}
        self.output = output
        self.n, self.n_outputs = nodes[INPUT].size, nodes[output].size
        self.work = sum(node.work for node in self.nodes.values())
        self._constants = {
            number: node.value()
            for number, node in self.nodes.items()
            if number != INPUT and not node.children
        }
        self._steps = [(number, node) for number, node in self.nodes.items() if node.children]

    def forward(self, x: Array) -> Values:
        """The value of every node."""
        values = {INPUT: x, **self._constants}
        with np.errstate(all="ignore"):
            for number, node in self._steps:
                values[number] = node.value(*[values[child] for child in node.children])
        return values

    def gradient(self, values: Values, weights: Array) -> Array:
        """Gradient of weights @ outputs, with one choice of subgradient at each kink."""
        with np.errstate(all="ignore"):
            for careful in (False, True):
                adjoints = Adjoints(self.nodes, careful)
                for _ in self._sweep(values, weights, adjoints):
                    pass
                gradient = adjoints.writable(INPUT)
                if not np.isnan(gradient @ gradient):
                    break
        return gradient

    def magnitude(self, values: Values, weights: Array) -> float:
        """How far weights @ outputs moves if every node errs by its own size, to first order."""
        with np.errstate(all="ignore"):
            return sum(
                np.nansum(np.abs(spread(adjoint, len(values[number])) * values[number]))
                for number, adjoint in self._sweep(values, weights, Adjoints(self.nodes, True))
            )

    def _sweep(self, values: Values, weights: Array, into: Adjoints) -> Iterator[tuple[int, Any]]:
        into.add(self.output, *((weights[0], None) if len(weights) == 1 else (1.0, weights)))
        for number, node in reversed(self._steps):
            adjoint = into.pending.pop(number)
            node.pull(adjoint, [values[child] for child in node.children], values[number], into)
            yield number, adjoint
        yield INPUT, into.pending.get(INPUT, (0.0, None))

    def unrolled(self) -> Tape:
        """A tape with an operation for every element; those of linear nodes are identities."""
        if self.work > MAX_TAPE_SIZE:
            raise TooLargeError(f"the function needs a tape of over {MAX_TAPE_SIZE:,} entries")
        starts, size = {}, 0
        for number, node in self.nodes.items():
            starts[number], size = size, size + node.size
        op, widths = np.full(size, int(Op.POWER)), np.ones(size, np.int64)
        parameter = np.ones(size)
        total = self.n_outputs + sum(_row_count(node) for node in self.nodes.values()) - self.n
        counts, offset, row = np.ones(total, np.int64), np.zeros(total), 0
        columns, data = [], []
        for number, node in list(self.nodes.items())[1:]:
            rows = node.rows([starts[child] for child in node.children], starts[number])
            span, row = slice(row, row + _row_count(node)), row + _row_count(node)
            counts[span], offset[span] = rows.counts, rows.offset
            columns.append(rows.columns.ravel())
            data.append(rows.values if np.ndim(rows.values) else np.ones(rows.columns.size))
            if isinstance(node, Operation):
                span = slice(starts[number], starts[number] + node.size)
                op[span], parameter[span], widths[span] = node.op, node.parameter, node.rows_each
        columns.append(starts[self.output] + np.arange(self.n_outputs))
        data.append(np.ones(self.n_outputs))
        n = self.n
        parts = boundaries(counts), np.concatenate(columns), np.concatenate(data), offset
        return Tape(n, op[n:], parameter[n:], boundaries(widths[n:]), *parts)

    def weighted_sum(self, columns: Indices, weights: Array, offset: float) -> "Program":
        """offset + weights @ z[columns], for ascending columns of the unrolled tape."""
        nodes, terms, factors, start = dict(self.nodes), [], [], 0

        def append(node: Node) -> int:
            number = next(reversed(nodes)) + 1
            nodes[number] = node
            return number

        for number, node in self.nodes.items():
            first, last = np.searchsorted(columns, [start, start + node.size])
            positions, own, start = (
                columns[first:last] - start,
                weights[first:last],
                start + node.size,
            )
            if first == last:
                continue
            if len(own) < node.size:
                number = append(Select(len(own), (number,), as_slice(positions)))
            block, is_uniform = (1, len(own), 1), (own == own[0]).all()
            if not is_uniform:
                number = append(MatrixProduct(1, (number,), block, own[None]))
            elif len(own) > 1:
                number = append(Sum(1, (number,), block))
            terms.append(number)
            factors.append(float(own[0]) if is_uniform else 1.0)
        return Program(nodes, append(Combination(1, tuple(terms), tuple(factors), offset)))

    def node_of(self, column: int) -> int:
        """The node that holds a column of the unrolled tape."""
        ends = np.cumsum([node.size for node in self.nodes.values()])
        return list(self.nodes)[np.searchsorted(ends, column, side="right")]


def _row_count(node: Node) -> int:
    return node.size * node.rows_each if isinstance(node, Operation) else node.size


def as_slice(positions: Indices) -> Any:
    """The positions as a slice if they are evenly spaced, so that NumPy needs no copy."""
    if len(positions) == 0:
        return positions
    start = int(positions[0])
    step = int(positions[1]) - start if len(positions) > 1 else 1
    if step == 0 or (len(positions) > 2 and (positions[1:] - positions[:-1] != step).any()):
        return positions
    stop = start + step * len(positions)
    return slice(start, stop if stop >= 0 else None, step)
