"""The steps that evaluate a program, in which common runs of nodes are replaced by cheaper ones."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dasum

from scipy_dc._graph.adjoints import Adjoints, spread
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.nodes import Combination, Elementwise, Node, Reduce, Select, Sum, over_block
from scipy_dc._graph.unary import Scaled
from scipy_dc._typing import Array, Indices

_CACHED = 50_000  # numbers in a temporary array that stays in the processor's cache
_ROUNDING = 4 * float(np.finfo(float).eps)  # of a product's terms, for each of them


class TotalOfElementwise(Elementwise):
    """The sum of all squares or absolute values, in one pass."""

    def value(self, *u: Array) -> Array:
        return np.array([dasum(u[0]) if self.op == Op.ABS else u[0] @ u[0]])

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        super().pull(over_block(adjoint, (1, len(u[0]), 1)), u, y, into)


class _Pairs(NamedTuple):
    """Each of the constant `points` less each centre, which is ``factor * child[centres]``."""

    points: Array
    centres: Indices
    factor: float
    is_by_point: bool  # the centres vary fastest


def _squared_distances(points: Array, centres: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(points, centres, "sqeuclidean")


@dataclass(eq=False)
class PairsNode(Node):
    pairs: _Pairs

    def centres(self, child: Array) -> Array:
        return self.pairs.factor * child[self.pairs.centres]

    @cached_property
    def centred(self) -> tuple[Array, Array]:
        """The mean of the points, and the points less it. A product would round a far mean."""
        mean = self.pairs.points.mean(axis=0)
        return mean, self.pairs.points - mean


@dataclass(eq=False)
class _Distances(PairsNode):
    is_squared: bool

    def value(self, *u: Array) -> Array:
        sides = self.pairs.points, self.centres(u[0])
        squares = _squared_distances(*(sides if self.pairs.is_by_point else sides[::-1])).ravel()
        return squares if self.is_squared else np.sqrt(squares, out=squares)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        pairs, (mean, points), weights = self.pairs, self.centred, spread(adjoint, self.size)
        weights = 2 * weights if self.is_squared else np.where(y > 0, weights / y, 0.0)
        table = weights.reshape(len(points), -1).T if pairs.is_by_point else weights
        table = table.reshape(-1, len(points))
        slopes = table.sum(axis=1)[:, None] * (self.centres(u[0]) - mean) - table @ points
        totals: Any = np.bincount(pairs.centres.ravel(), slopes.ravel(), len(u[0]))
        into.give(self.children[0], pairs.factor, totals)


class _Assignment(PairsNode):
    """The places in the child of each point's nearest centre. It has no slope."""

    def value(self, *u: Array) -> Any:
        centres, (mean, points) = self.centres(u[0]), self.centred
        shifted, nearest = centres - mean, np.empty(len(points), np.int64)
        squares = np.einsum("ij,ij->i", shifted, shifted)
        doubts = _ROUNDING * points.shape[1] * (self._squares + squares.max())
        for first in range(0, len(points), width := max(_CACHED // len(centres), 1)):
            part = slice(first, first + width)
            scores = (-2 * shifted) @ points[part].T
            scores += squares[:, None]
            is_close = scores <= scores.min(axis=0) + doubts[part]
            count, nearest[part] = self._tally @ is_close
            # The product cannot tell centres apart that are about equally far.
            if len(unsure := first + np.flatnonzero(count != 1)):
                nearest[unsure] = _squared_distances(self.pairs.points[unsure], centres).argmin(1)
        return self.pairs.centres.take(nearest, axis=0).ravel()

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        pass

    @cached_property
    def _squares(self) -> Array:
        return np.einsum("ij,ij->i", self.centred[1], self.centred[1])

    @cached_property
    def _tally(self) -> Array:
        """Counts the centres that are marked, and adds their numbers."""
        return np.arange(len(self.pairs.centres)) ** np.array([[0.0], [1.0]])


class _FromNearest(PairsNode):
    """Each point less its nearest centre. The second child is their `_Assignment`."""

    def value(self, *u: Any) -> Array:
        differences = (-self.pairs.factor * u[0]).take(u[1])
        differences += self.pairs.points.ravel()
        return differences

    def pull(self, adjoint: Scaled, u: Sequence[Any], y: Array, into: Adjoints) -> None:
        totals: Any = np.bincount(u[1], spread((1.0, adjoint[1]), self.size), len(u[0]))
        into.give(self.children[0], -self.pairs.factor * adjoint[0], totals)
        into.add(self.children[1], 0.0, None)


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
        if (selection := self._below(difference, Select)) is None:
            return
        if (pairs := _pairs(table[difference], table[selection], node.block)) is None:
            return
        source, (count, width) = table[selection].children, pairs.points.shape
        if (least := self._least_over_centres(number, pairs)) is None:
            table[number] = _Distances(node.size, source, pairs, square is not None)
            for unused in filter(None, (square, difference, selection)):
                del table[unused]
            return
        table[selection] = _Assignment(count * width, source, pairs)
        table[difference] = _FromNearest(count * width, (*source, selection), pairs)
        if square:
            table[square] = replace(table[square], size=count * width)
        table[number] = replace(node, size=count, block=(count, width, 1))
        table[least] = replace(table.pop(self._users[number]), size=count)

    def _least_over_centres(self, number: int, pairs: _Pairs) -> int | None:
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


def _pairs(difference: Combination, selection: Select, block: tuple[int, ...]) -> _Pairs | None:
    """If the lines of the block pair each of several points with each of several centres."""
    (weight,), width = difference.weights, block[1]
    if np.ndim(weight) or not np.ndim(difference.offset) or isinstance(selection.index, slice):
        return None
    places, points = (
        table.reshape(block).transpose(0, 2, 1).reshape(-1, width)
        for table in (selection.index, difference.offset)
    )
    is_first = places[:, 0] == places[0, 0]
    is_by_point = len(places) > 1 and not is_first[1]
    inner = int(is_first[1:].argmax()) + 1 if is_by_point else int(is_first.argmin())
    if inner < 2 or len(places) % inner:
        return None
    places, points = (table.reshape(-1, inner, width) for table in (places, points))
    if not is_by_point:
        places, points = places.transpose(1, 0, 2), points.transpose(1, 0, 2)
    if not ((places == places[0]).all() and (points == points[:, :1]).all()):
        return None
    return _Pairs(points[:, 0].copy(), places[0].copy(), -weight, is_by_point)
