"""The steps that evaluate a program, in which common runs of nodes are replaced by cheaper ones."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

from scipy_dc._graph.adjoints import Adjoints
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.distances import Assignment, Distances, FromNearest, Lengths, Pairs, pairs_of
from scipy_dc._graph.nodes import Combination, Elementwise, Node, Reduce, Select, Sum, over_block
from scipy_dc._graph.unary import Scaled
from scipy_dc._typing import Array, Indices


class TotalOfElementwise(Elementwise):
    """The sum of all squares or absolute values, in one pass."""

    def value(self, *u: Array) -> Array:
        return np.array([dasum(u[0]) if self.op == Op.ABS else u[0] @ u[0]])

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        super().pull(over_block(adjoint, (1, len(u[0]), 1)), u, y, into)


def fused(nodes: Mapping[int, Node]) -> list[tuple[int, Node]]:
    """A node that a step has taken in may have no value, or another."""
    steps = _Steps(nodes)
    for join in (steps.join_distances, steps.join_total):
        for number in list(steps.table):
            if isinstance(steps.table.get(number), Sum | Reduce):
                join(number)
    return list(steps.table.items())


class _Steps:
    def __init__(self, nodes: Mapping[int, Node]) -> None:
        self.table: dict[int, Any] = dict(nodes)
        self._uses = Counter(child for node in self.table.values() for child in node.children)
        self._users = {child: k for k, node in self.table.items() for child in node.children}

    def _below(self, number: int | None, kind: type[Node]) -> Any:
        """The number of a node's only child, if that is of this kind and has no other use."""
        if number is None or len(children := self.table[number].children) != 1:
            return None
        is_own = self._uses[children[0]] == 1 and isinstance(self.table.get(children[0]), kind)
        return children[0] if is_own else None

    def join_total(self, number: int) -> None:
        node, below = self.table[number], self._below(number, Elementwise)
        if isinstance(node, Sum) and node.size == 1 and below is not None:
            term = self.table[below]
            if term.is_square or term.op == Op.ABS:
                self.table[number] = TotalOfElementwise(1, term.children, term.op, term.parameter)
                del self.table[below]

    def join_distances(self, number: int) -> None:
        table, node = self.table, self.table[number]
        square = self._below(number, Elementwise) if isinstance(node, Sum) else None
        is_distance = table[square].is_square if square else getattr(node, "op", None) == Op.NORM
        difference: Any = self._below(square or number, Combination) if is_distance else None
        if difference is not None and (ends := self._ends(difference, node.block)):
            source = table[table[difference].children[0]].children
            table[number] = Lengths(node.size, source, *ends, node.block[1], square is not None)
            for unused in filter(None, (square, difference, *table[difference].children)):
                del table[unused]
            return
        if (selection := self._below(difference, Select)) is None:
            return
        if (pairs := pairs_of(table[difference], table[selection], node.block)) is None:
            return
        source, (count, width) = table[selection].children, pairs.points.shape
        if (least := self._least_over_centres(number, pairs)) is None:
            table[number] = Distances(node.size, source, pairs, square is not None)
            for unused in filter(None, (square, difference, selection)):
                del table[unused]
            return
        table[selection] = Assignment(count * width, source, pairs)
        table[difference] = FromNearest(count * width, (*source, selection), pairs)
        if square:
            table[square] = replace(table[square], size=count * width)
        table[number] = replace(node, size=count, block=(count, width, 1))
        table[least] = replace(table.pop(self._users[number]), size=count)

    def _ends(self, number: int, block: tuple[int, ...]) -> tuple[Indices, Indices] | None:
        """The places that a node subtracts, if both come from one other node."""
        node = self.table[number]
        ends: list[Any] = [self.table.get(child) for child in node.children]
        is_own = all(self._uses[child] == 1 for child in node.children)
        if not (len(ends) == 2 and is_own and all(isinstance(end, Select) for end in ends)):
            return None
        signs = {weight for weight in node.weights if isinstance(weight, float)}
        is_difference = signs == {1.0, -1.0} and not np.any(node.offset) and block[2] == 1
        if not (is_difference and ends[0].children == ends[1].children):
            return None
        heads, tails = (np.require(end.positions, np.int64, ("C", "W")) for end in ends)
        return heads, tails

    def _least_over_centres(self, number: int, pairs: Pairs) -> int | None:
        """The maximum of the negated distances of each point, if that is their only use."""
        least = self._users.get(negated := self._users.get(number, -1))
        if least is None or self._below(self._below(least, Combination), Node) != number:
            return None
        node, (weight,) = self.table[least], self.table[negated].weights
        counts = len(pairs.points), len(pairs.centres)
        block = (*counts, 1) if pairs.is_by_point else (1, *counts[::-1])
        is_uniform = isinstance(weight, float) and np.ndim(self.table[negated].offset) == 0
        is_maximum = isinstance(node, Reduce) and node.op == Op.MAX and node.block == block
        return least if is_maximum and is_uniform and weight < 0 else None
