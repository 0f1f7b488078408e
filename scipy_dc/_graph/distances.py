"""Steps that evaluate many distances without the array of all their differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._graph.adjoints import Adjoints, spread
from scipy_dc._graph.nodes import Combination, Node, Select
from scipy_dc._graph.unary import Scaled
from scipy_dc._typing import Array, Indices

_CACHED = 50_000  # numbers in a temporary array that stays in the processor's cache
_ROUNDING = 4 * float(np.finfo(float).eps)  # of a product's terms, for each of them


class DistanceStep(Node):
    """Its slopes need its children and its value."""


@dataclass(eq=False)
class Lengths(DistanceStep):
    """Of the lines of ``child[heads] - child[tails]``, which are `width` long.

    The kernels get copies, since Numba would compile anew for a view or a read-only array.
    """

    heads: Indices
    tails: Indices
    width: int
    is_squared: bool

    @property
    def work(self) -> int:
        return len(self.heads)

    def value(self, *u: Array) -> Array:
        return _lengths(np.array(u[0]), self.heads, self.tails, self.width, self.is_squared)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        weights = np.require(spread((1.0, adjoint[1]), self.size), requirements=("C", "W"))
        ends = self.heads, self.tails, self.width, self.is_squared
        into.give(self.children[0], adjoint[0], _pulls(np.array(u[0]), *ends, y, weights))


@compiled
def _lengths(source: Array, heads: Indices, tails: Indices, width: int, is_squared: bool) -> Array:
    lengths = np.empty(len(heads) // width)
    for line in range(len(lengths)):
        total = 0.0
        for k in range(line * width, (line + 1) * width):
            difference = source[heads[k]] - source[tails[k]]
            total += difference * difference
        lengths[line] = total if is_squared else math.sqrt(total)
    return lengths


@compiled
def _pulls(
    source: Array,
    heads: Indices,
    tails: Indices,
    width: int,
    is_squared: bool,
    lengths: Array,
    weights: Array,
) -> Array:
    totals = np.zeros(len(source))
    for line in range(len(lengths)):
        if lengths[line] != 0.0:
            factor = 2 * weights[line] if is_squared else weights[line] / lengths[line]
            for k in range(line * width, (line + 1) * width):
                force = factor * (source[heads[k]] - source[tails[k]])
                totals[heads[k]] += force
                totals[tails[k]] -= force
    return totals


class Pairs(NamedTuple):
    """Each of the constant `points` less each centre, which is ``factor * child[centres]``."""

    points: Array
    centres: Indices
    factor: float
    is_by_point: bool  # the centres vary fastest


def _squared_distances(points: Array, centres: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(points, centres, "sqeuclidean")


@dataclass(eq=False)
class _OfPairs(DistanceStep):
    pairs: Pairs

    @property
    def work(self) -> int:
        return max(self.size, len(self.pairs.points) * len(self.pairs.centres))

    def centres(self, child: Array) -> Array:
        return self.pairs.factor * child[self.pairs.centres]

    @cached_property
    def centred(self) -> tuple[Array, Array]:
        """The mean of the points, and the points less it. A product would round a far mean."""
        mean = self.pairs.points.mean(axis=0)
        return mean, self.pairs.points - mean


@dataclass(eq=False)
class Distances(_OfPairs):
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


class Assignment(_OfPairs):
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


class FromNearest(_OfPairs):
    """Each point less its nearest centre. The second child is their `Assignment`."""

    def value(self, *u: Any) -> Array:
        differences = (-self.pairs.factor * u[0]).take(u[1])
        differences += self.pairs.points.ravel()
        return differences

    def pull(self, adjoint: Scaled, u: Sequence[Any], y: Array, into: Adjoints) -> None:
        totals: Any = np.bincount(u[1], spread((1.0, adjoint[1]), self.size), len(u[0]))
        into.give(self.children[0], -self.pairs.factor * adjoint[0], totals)
        into.add(self.children[1], 0.0, None)


def pairs_of(difference: Combination, selection: Select, block: tuple[int, ...]) -> Pairs | None:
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
    return Pairs(points[:, 0].copy(), places[0].copy(), -weight, is_by_point)
