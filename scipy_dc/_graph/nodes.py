"""Array-valued nodes. Each holds a flat vector and names its children by number.

A node can compute its value, pass an adjoint to its children, and write itself as scalar
operations for the tape. Nodes that act along an axis see their child as a 3-D `block`
(before, along, after).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy

from scipy_dc._graph.adjoints import Adjoints, spread
from scipy_dc._graph.array_kernels import times_sign, where_larger
from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.reductions import REDUCTIONS, SHORT_LINE
from scipy_dc._graph.tape import boundaries, ranges
from scipy_dc._graph.unary import Scaled
from scipy_dc._typing import Array, Indices, Matrix

Block: TypeAlias = tuple[int, int, int]
INPUT = 0  # the number of the node that is x
# Gathering a column costs as much as multiplying by 20, and pays only in a wide matrix.
_GATHERING, _LONG_VECTOR = 20, 500


class AffineRows(NamedTuple):
    """A node's rows on the tape: entries in each row, their columns and values, and offsets."""

    counts: Any
    columns: Indices
    values: Any = 1.0
    offset: Any = 0.0


def line_positions(block: Block) -> Indices:
    """A row for each line of a block, with the positions of its elements."""
    before, along, after = block
    return np.arange(before * along * after).reshape(block).transpose(0, 2, 1).reshape(-1, along)


def over_block(adjoint: Scaled, block: Block) -> Scaled:
    """Repeat the adjoint of a reduction along the reduced axis."""
    factor, array = adjoint
    if array is None or len(array) == 1:
        return (factor if array is None else factor * array[0]), None
    return factor, np.repeat(array.reshape(block[0], 1, block[2]), block[1], axis=1).ravel()


@dataclass(eq=False)
class Node:
    """The input x, and the base of all other nodes."""

    size: int
    children: tuple[int, ...]

    def value(self, *u: Array) -> Array:
        raise NotImplementedError

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        raise NotImplementedError

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        """`starts` has the first column of each child."""
        raise NotImplementedError

    def rows_at(self, starts: Sequence[int], own_start: int, chosen: Indices) -> AffineRows:
        """Those of some elements of a linear node, as flat arrays."""
        counts, columns, values, offset = self.rows(starts, own_start)
        ends = boundaries(counts := np.broadcast_to(counts, self.size))
        entries = ranges(ends[chosen], ends[chosen + 1])
        values = np.broadcast_to(values, columns.size)[entries]
        offset = np.broadcast_to(offset, self.size)[chosen]
        return AffineRows(counts[chosen], columns.ravel()[entries], values, offset)

    @property
    def work(self) -> int:
        """About how many entries its scalar form has."""
        return self.size * len(self.children)

    @property
    def effort(self) -> int:
        """About how many numbers an evaluation reads."""
        return self.work


@dataclass(eq=False)
class Combination(Node):
    """offset + sum of weight * child. Weights and the offset are floats or vectors."""

    weights: tuple[Any, ...]
    offset: Any

    def value(self, *u: Array) -> Array:
        if not u:
            return np.full(self.size, self.offset)
        terms = list(zip(self.weights, u, strict=True))
        if isinstance(self.offset, np.ndarray) or self.offset != 0:
            terms.append((1.0, self.offset))
        units = [w if isinstance(w, float) and abs(w) == 1 else 0 for w, _ in terms[:2]]
        if units in ([1, 1], [1, -1], [-1, 1]):
            (_, a), (_, b), *terms = terms
            total = a + b if units == [1, 1] else a - b if units[0] == 1 else b - a
        else:
            total = np.multiply(*terms.pop(0))
        for weight, array in terms:
            if isinstance(weight, float) and isinstance(array, np.ndarray) and self.size:
                daxpy(array, total, a=weight)
            else:
                total += weight * array
        return total

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        for child, weight in zip(self.children, self.weights, strict=True):
            if isinstance(weight, float):
                into.add(child, weight * adjoint[0], adjoint[1])
            else:
                into.add_product(child, adjoint, 1.0, weight)

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        values = np.empty((self.size, len(starts)))
        for k, weight in enumerate(self.weights):
            values[:, k] = weight
        columns = np.arange(self.size)[:, None] + np.array(starts, np.int64)
        return AffineRows(len(starts), columns, values.ravel(), self.offset)


@dataclass(eq=False)
class Select(Node):
    """Elements of the child, by a slice or by an array of positions."""

    index: Any

    def value(self, *u: Array) -> Array:
        return u[0][self.index] if isinstance(self.index, slice) else u[0].take(self.index)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        if isinstance(self.index, slice):
            into.add(self.children[0], *adjoint, self.index)
        else:
            totals: Any = np.bincount(self.index, adjoint[1], into.sizes[self.children[0]])
            into.give(self.children[0], adjoint[0], totals.astype(float, copy=False))

    @property
    def positions(self) -> Indices:
        if isinstance(self.index, slice):
            return self.index.start + self.index.step * np.arange(self.size)
        return self.index

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        return AffineRows(1, starts[0] + self.positions)


@dataclass(eq=False)
class Join(Node):
    """The children, one after another."""

    sizes: tuple[int, ...]

    def value(self, *u: Array) -> Array:
        return np.concatenate(u)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        (factor, array), start = adjoint, 0
        for child, size in zip(self.children, self.sizes, strict=True):
            into.add(child, factor, None if array is None else array[start : start + size])
            start += size

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        shift = np.array(starts) - (np.cumsum(self.sizes) - self.sizes)
        return AffineRows(1, np.repeat(shift, self.sizes) + np.arange(self.size))

    @property
    def work(self) -> int:
        return self.size


@dataclass(eq=False)
class Sum(Node):
    block: Block

    def value(self, *u: Array) -> Array:
        if self.block[2] == 1 and self.block[1] <= SHORT_LINE:
            return u[0].reshape(self.block[:2]) @ np.ones(self.block[1])
        return np.add.reduce(u[0].reshape(self.block), axis=1).ravel()

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        into.add(self.children[0], *over_block(adjoint, self.block))

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        return AffineRows(self.block[1], starts[0] + line_positions(self.block))

    @property
    def work(self) -> int:
        return self.size * self.block[1]


@dataclass(eq=False)
class RunningSum(Node):
    block: Block

    def value(self, *u: Array) -> Array:
        return u[0].reshape(self.block).cumsum(axis=1).ravel()

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        array = spread((1.0, adjoint[1]), self.size).reshape(self.block)
        into.add(self.children[0], adjoint[0], array[:, ::-1].cumsum(axis=1)[:, ::-1].ravel())

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        position, after = np.arange(self.size), self.block[2]
        is_first = position // after % self.block[1] == 0
        previous = np.where(is_first, starts[0] + position, own_start + position - after)
        values = np.column_stack([np.ones(self.size), ~is_first]).ravel()
        return AffineRows(2, np.column_stack([starts[0] + position, previous]), values)


@dataclass(eq=False)
class MatrixProduct(Node):
    """A constant dense or CSR matrix, or an `Operator`, times each line of the block."""

    block: Block
    matrix: Matrix

    def _apply(self, matrix: Matrix, vector: Array) -> Array:
        before, _, after = self.block
        if before == after == 1:
            return matrix @ vector
        lines = vector.reshape(before, -1, after).transpose(1, 0, 2).reshape(-1, before * after)
        return (matrix @ lines).reshape(-1, before, after).transpose(1, 0, 2).ravel()

    def value(self, *u: Array) -> Array:
        matrix = self.matrix
        if isinstance(matrix, np.ndarray) and len(u[0]) == matrix.shape[1] > _LONG_VECTOR:
            used = np.flatnonzero(u[0])
            if _GATHERING * len(used) < len(u[0]) and self._is_finite:
                return u[0][used] @ matrix.T[used]
        return self._apply(matrix, u[0])

    @cached_property
    def _is_finite(self) -> bool:
        """Otherwise leaving out the columns of zeros would hide a NaN."""
        return bool(np.isfinite(self.matrix @ np.ones(self.matrix.shape[1])).all())

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        factor, array = adjoint
        if array is None and self.size == 1 and isinstance(self.matrix, np.ndarray):
            into.add(self.children[0], factor, self.matrix[0])
        else:
            array = spread((1.0, array), self.size)
            into.give(self.children[0], factor, self._apply(self.matrix.T, array))

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        (before, along, after), matrix = self.block, self.matrix
        if before == after == 1 and isinstance(matrix, np.ndarray):
            columns = np.tile(starts[0] + np.arange(along), self.size)
            return AffineRows(along, columns, matrix.ravel())
        return self.rows_at(starts, own_start, np.arange(self.size))

    def rows_at(self, starts: Sequence[int], own_start: int, chosen: Indices) -> AffineRows:
        (before, along, after), height = self.block, self.matrix.shape[0]
        line, row, place = np.unravel_index(chosen, (before, height, after))
        matrix = sparse.csr_array(self.matrix[row])
        counts, firsts = np.diff(matrix.indptr), starts[0] + line * along * after + place
        columns = firsts.repeat(counts) + matrix.indices * np.int64(after)
        return AffineRows(counts, columns, matrix.data, np.zeros(len(chosen)))

    @property
    def work(self) -> int:
        return self.matrix.size * self.block[0] * self.block[2]

    @property
    def effort(self) -> int:
        return getattr(self.matrix, "effort", self.matrix.size) * self.block[0] * self.block[2]


@dataclass(eq=False)
class Operation(Node):
    """A nonlinear node: each element is one operation of the tape."""

    op: Op
    parameter: Any

    @property
    def rows_each(self) -> int:
        return len(self.children)

    @property
    def is_square(self) -> bool:
        return self.op == Op.POWER and isinstance(self.parameter, float) and self.parameter == 2

    @property
    def slope_needs_value(self) -> bool:
        return isinstance(self, Reduce) or (self.op > Op.PRODUCT and not self.is_square)

    @property
    def work(self) -> int:
        return self.size * self.rows_each

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        return AffineRows(1, np.arange(self.size)[:, None] + np.array(starts))


class Elementwise(Operation):
    def value(self, *u: Array) -> Array:
        return UNARY[self.op].value(u[0], self.parameter)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        (child,) = self.children
        if self.op == Op.ABS:
            into.give(child, 1.0, times_sign(*_for_kernel(adjoint, u[0])))
        else:
            into.add_product(child, adjoint, *UNARY[self.op].slope(u[0], y, self.parameter))


def _for_kernel(adjoint: Scaled, *arrays: Array) -> tuple[Any, ...]:
    """Numba compiles anew for each type and layout."""
    weights = np.empty(0) if adjoint[1] is None else adjoint[1]
    return float(adjoint[0]), *map(np.ascontiguousarray, (weights, *arrays))


class Product(Operation):
    def value(self, *u: Array) -> Array:
        return u[0] * u[1]

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        into.add_product(self.children[0], adjoint, 1.0, u[1])
        into.add_product(self.children[1], adjoint, 1.0, u[0])


class Maximum(Operation):
    """The larger of two children."""

    def value(self, *u: Array) -> Array:
        return np.maximum(*u)

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        for k, child in enumerate(self.children):
            if child in into.sizes:
                factor, weights, own, other = _for_kernel(adjoint, u[k], u[1 - k])
                into.give(child, 1.0, where_larger(factor, weights, own, other, k == 0))


@dataclass(eq=False)
class Reduce(Operation):
    block: Block

    def value(self, *u: Array) -> Array:
        return REDUCTIONS[self.op].value(u[0].reshape(self.block), self.parameter).ravel()

    def pull(self, adjoint: Scaled, u: Sequence[Array], y: Array, into: Adjoints) -> None:
        arguments, results = u[0].reshape(self.block), y.reshape(self.block[::2])
        if self.op == Op.MAX:  # only one entry of each line is touched
            (before, along, after), slopes = self.block, np.zeros(len(u[0]))
            lines = np.arange(before)[:, None] * along + arguments.argmax(axis=1)
            slopes[(lines * after + np.arange(after)).ravel()] = spread(adjoint, self.size)
            into.give(self.children[0], 1.0, slopes)
            return
        if self.op == Op.NORM and self.size > 1:
            weights = np.where(y > 0, spread(adjoint, self.size) / y, 0.0)
            into.add_product(self.children[0], over_block((1.0, weights), self.block), 1.0, u[0])
            return
        factor, slope = REDUCTIONS[self.op].slope(arguments, results, self.parameter)
        into.add_product(self.children[0], over_block(adjoint, self.block), factor, slope.ravel())

    @property
    def rows_each(self) -> int:
        return self.block[1]

    def rows(self, starts: Sequence[int], own_start: int) -> AffineRows:
        return AffineRows(1, starts[0] + line_positions(self.block))
