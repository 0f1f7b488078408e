"""A function as a list of array-valued nodes, evaluated by NumPy."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from scipy_dc._graph.adjoints import Adjoints, spread
from scipy_dc._graph.atoms import LAST_KINK, UNARY, Op
from scipy_dc._graph.distances import DistanceStep
from scipy_dc._graph.fusion import fused
from scipy_dc._graph.matrix_nodes import MatrixFunction, Spectrum
from scipy_dc._graph.nodes import (
    INPUT,
    Combination,
    Elementwise,
    MatrixProduct,
    Node,
    Operation,
    Select,
    Sum,
)
from scipy_dc._graph.tape import MAX_TAPE_SIZE, Tape, TooLargeError, boundaries
from scipy_dc._long_steps import check_abandoned, long_step, rewriting_seconds
from scipy_dc._memory import fits
from scipy_dc._typing import Array, Indices

Values = dict[int, Array]
_NODE_ENTRIES = 100  # unrolling a node costs as much as this many entries, whatever its size
_TAPE_BYTES = 400  # for each entry, at the peak of making a tape and lifting it
_FREED = np.empty(0)


class Program:
    """The nodes that `output` depends on. Children have lower numbers than their parents."""

    def __init__(self, nodes: Mapping[int, Node], output: int, fuses: bool = True) -> None:
        needed, stack = {INPUT, output}, [output]
        while stack:
            fresh = set(nodes[stack.pop()].children) - needed
            needed |= fresh
            stack.extend(fresh)
        self.nodes = {number: nodes[number] for number in sorted(needed)}
        self.output = output
        self.n, self.n_outputs = nodes[INPUT].size, nodes[output].size
        self.work = sum(node.work for node in self.nodes.values())
        self.has_matrix_functions = any(isinstance(n, MatrixFunction) for n in self.nodes.values())
        self._constants = {
            number: node.value()
            for number, node in self.nodes.items()
            if number != INPUT and not node.children
        }
        steps = {number: node for number, node in self.nodes.items() if node.children}
        self._steps = fused(steps) if fuses else list(steps.items())
        self.effort = sum(node.effort for _, node in self._steps)  # `work`, less what fusing saves
        self._may_have_infinite_slope = any(
            isinstance(node, Operation) and node.op > LAST_KINK and not node.is_square
            for _, node in self._steps
        )
        self._spent = _last_uses(self._steps, output)
        self._sizes = {INPUT: self.n, **{number: node.size for number, node in self._steps}}

    @cached_property
    def unfused(self) -> "Program":
        """The same with a step for each node."""
        return Program(self.nodes, self.output, fuses=False)

    @property
    def operations(self) -> set[Op]:
        return {node.op for node in self.nodes.values() if isinstance(node, Operation)}

    @property
    def has_kinks(self) -> bool:
        has_spectrum = any(isinstance(node, Spectrum) for node in self.nodes.values())
        return has_spectrum or any(op <= LAST_KINK for op in self.operations)

    @property
    def is_partial(self) -> bool:
        """Whether it may be undefined somewhere."""
        return self.has_matrix_functions or any(
            not node.is_square and (node.op == Op.POWER or UNARY[node.op].is_partial)
            for node in self.nodes.values()
            if isinstance(node, Elementwise)
        )

    @cached_property
    def can_unroll(self) -> bool:
        is_small = self.work <= MAX_TAPE_SIZE and fits(_TAPE_BYTES * self.work)
        return is_small and not self.has_matrix_functions

    def forward(self, x: Array, keep_all: bool = False) -> Values:
        """The output and what `gradient` needs. The rest is freed early, to stay in the cache."""
        values = {INPUT: x, **self._constants}
        with np.errstate(all="ignore"):
            for number, node in self._steps:
                values[number] = node.value(*[values[child] for child in node.children])
                for spent in () if keep_all else self._spent.get(number, ()):
                    values[spent] = _FREED
        return values

    def gradient(self, values: Values, weights: Array) -> Array:
        """Gradient of weights @ outputs, with one choice of subgradient at each kink."""
        with np.errstate(all="ignore"):
            for careful in (False, True):
                adjoints = Adjoints(self._sizes, careful)
                for _ in self._sweep(values, weights, adjoints):
                    pass
                gradient = adjoints.writable(INPUT)
                if not (self._may_have_infinite_slope and np.isnan(gradient @ gradient)):
                    break
        return gradient

    def magnitude(self, values: Values, weights: Array) -> float:
        """How far weights @ outputs moves if every node errs by its own size, to first order."""
        with np.errstate(all="ignore"):
            return sum(
                np.nansum(np.abs(spread(adjoint, len(values[number])) * values[number]))
                for number, adjoint in self._sweep(values, weights, Adjoints(self._sizes, True))
            )

    def slopes_in(self, numbers: Collection[int]) -> Values:
        """Those of the only output in nodes in which it is linear."""
        return self.slopes_at(self.forward(np.zeros(self.n), keep_all=True), numbers)

    def slopes_at(self, values: Values, numbers: Collection[int]) -> Values:
        """Of the only output. The sweep ends at the last of these nodes."""
        sweep = self._sweep(values, np.ones(1), Adjoints(self._sizes, True))
        with np.errstate(all="ignore"):
            found = (
                (number, np.array(spread(adjoint, self._sizes[number])))
                for number, adjoint in sweep
                if number in numbers
            )
            return dict(islice(found, len(numbers)))

    @property
    def steps(self) -> list[tuple[int, Node]]:
        """The nodes as they are evaluated, where some sums have taken in their terms."""
        return self._steps

    @property
    def degree(self) -> float:
        """Of the output as a polynomial, at most. It is infinite if it may be none."""
        degrees = {INPUT: 1.0}
        for number, node in list(self.nodes.items())[1:]:
            own = [degrees[child] for child in node.children] or [0.0]
            if not isinstance(node, Operation | MatrixFunction):
                degrees[number] = max(own)
            elif isinstance(node, Operation) and (node.is_square or node.op == Op.PRODUCT):
                degrees[number] = own[0] + own[-1]
            else:
                degrees[number] = np.inf
        return degrees[self.output]

    def _sweep(self, values: Values, weights: Array, into: Adjoints) -> Iterator[tuple[int, Any]]:
        into.add(self.output, *((weights[0], None) if len(weights) == 1 else (1.0, weights)))
        for number, node in reversed(self._steps):
            adjoint = into.take(number)
            node.pull(adjoint, [values[child] for child in node.children], values[number], into)
            yield number, adjoint
        yield INPUT, (1.0, into.writable(INPUT))

    @long_step(lambda self: rewriting_seconds(self.work + _NODE_ENTRIES * len(self.nodes)))
    def unrolled(self) -> Tape:
        """A tape with an operation for every element; those of linear nodes are identities."""
        if self.has_matrix_functions:
            raise TooLargeError("a matrix function has no scalar form")
        if not self.can_unroll:
            raise TooLargeError(
                f"the function needs a tape of {self.work:,} entries and about "
                f"{_TAPE_BYTES * self.work / 1e9:.2g} GB. The most is {MAX_TAPE_SIZE:,}, or "
                "what fits in memory; `auto` needs none"
            )
        starts, size = {}, 0
        for number, node in self.nodes.items():
            starts[number], size = size, size + node.size
        op, widths = np.full(size, int(Op.POWER)), np.ones(size, np.int64)
        parameter = np.ones(size)
        total = self.n_outputs + sum(_row_count(node) for node in self.nodes.values()) - self.n
        counts, offset, row = np.ones(total, np.int64), np.zeros(total), 0
        columns, data = [], []
        for number, node in list(self.nodes.items())[1:]:
            check_abandoned()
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


def _last_uses(steps: list[tuple[int, Node]], output: int) -> dict[int, list[int]]:
    """For each step, the values that neither a later step nor the reverse sweep reads."""
    last_use = {child: number for number, node in steps for child in node.children}
    kept = {INPUT, output}
    for number, node in steps:
        if isinstance(node, Operation):
            kept.update(node.children, [number] if node.slope_needs_value else [])
        elif isinstance(node, MatrixFunction | DistanceStep):
            kept.update(node.children, [number])
    spent: dict[int, list[int]] = {}
    for child in last_use.keys() - kept:
        spent.setdefault(last_use[child], []).append(child)
    return spent


def _row_count(node: Node) -> int:
    return node.size * node.rows_each if isinstance(node, Operation) else node.size


def as_slice(positions: Indices) -> Any:
    """The positions as a slice if they are evenly spaced, so that NumPy needs no copy."""
    if len(positions) == 0:
        return positions
    start = int(positions[0])
    step = int(positions[1]) - start if len(positions) > 1 else 1
    is_even = step and positions[-1] == start + step * (len(positions) - 1)
    if not is_even or (len(positions) > 2 and (positions[1:] - positions[:-1] != step).any()):
        return positions
    stop = start + step * len(positions)
    return slice(start, stop if stop >= 0 else None, step)
