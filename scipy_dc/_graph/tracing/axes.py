"""Operations along the axes of traced values: reductions, matrix products and sorting."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from scipy import sparse

from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.matrix_nodes import Spectrum
from scipy_dc._graph.tracing import arithmetic
from scipy_dc._graph.tracing.formulas import Formula
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.traced import Storage, Traced, as_traced, joined, operand
from scipy_dc._typing import Array, Indices

_OUTLYING = 1e5  # times the usual size, from which rounding nears the accuracy of a solve
_MAX_SORTED_WORK = 10_000_000  # each rank that is used on its own costs a pass over its line


def _block(shape: tuple[int, ...], first: int, last: int) -> nodes.Block:
    return math.prod(shape[:first]), math.prod(shape[first:last]), math.prod(shape[last:])


def _lines(a: Traced, axis: Any, keepdims: bool) -> tuple[Traced, tuple[int, ...]]:
    """`a` as a block whose middle axis is to be reduced, and the shape of the result."""
    axes = sorted(range(a.ndim) if axis is None else normalize_axis_tuple(axis, a.ndim))
    sizes = [
        1 if k in axes else size for k, size in enumerate(a.shape) if keepdims or k not in axes
    ]
    if axes and axes[-1] - axes[0] >= len(axes):
        a = a.viewed(np.moveaxis(a.index, axes, range(len(axes))))
        axes = list(range(len(axes)))
    first = axes[0] if axes else 0
    return a.reshape(_block(a.shape, first, first + len(axes))), tuple(sizes)


def reduce(op: Op, a: Traced, axis: Any = None, keepdims: bool = False, k: float = 0.0) -> Traced:
    """Apply MAX, NORM, LOGSUMEXP or SUM_LARGEST."""
    lines, shape = _lines(a, axis, keepdims)
    if lines.shape[1] == 0:
        raise ValueError("a reduction of no numbers")
    if lines.shape[1] == 1:
        single = arithmetic.unary(Op.ABS, lines) if op == Op.NORM else lines.flatten()
        return single.reshape(shape)
    if op in (Op.MAX, Op.SUM_LARGEST) and (ordered := _in_known_order(lines)) is not None:
        return total(ordered[-int(k or 1) :]).reshape(shape)
    number = a.recorder.add(nodes.Reduce, math.prod(shape), (lines.as_node(),), op, k, lines.shape)
    return Traced.of(a.recorder, number, shape)


def _in_known_order(lines: Traced) -> Traced | None:
    """A line that is a multiple of a whole spectrum, ascending. Its largest need no kink."""
    recorder, (number, index) = lines.recorder, lines.source()
    terms, offset = recorder.terms(number)
    if len(terms) != 1 or np.any(offset) or lines.size != lines.shape[1]:
        return None
    ((number, weight),) = terms.items()
    if isinstance(node := recorder.nodes[number], nodes.Select):
        number, index = node.children[0], node.positions[index]
    if not (isinstance(recorder.nodes[number], Spectrum) and isinstance(weight, float)):
        return None
    order = np.argsort(weight * index.ravel())
    return lines.flatten()[order]


def total(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    lines, shape = _lines(a, axis, keepdims)
    if a.size == 0:
        return Traced.constant(a.recorder, np.zeros(shape))
    if isinstance(order := a.storage.resolve, Sorted):
        result = order.total(lines.index.transpose(0, 2, 1).reshape(-1, lines.shape[1]))
        if result is not None:
            return result.reshape(shape)
    recorder, size = a.recorder, math.prod(shape)
    terms, offset = recorder.terms(lines.as_node())
    is_plain = all(isinstance(number, float) for number in (offset, *terms.values()))
    # Summing each term on its own saves the passes that would scale and add them.
    if not (size == 1 and is_plain and offset == 0):
        terms = {lines.as_node(): 1.0}
    sums = [(w, recorder.add(nodes.Sum, size, (term,), lines.shape)) for term, w in terms.items()]
    return Traced.of(recorder, recorder.combine(size, sums), shape)


def running_total(a: Traced, axis: int | None = None) -> Traced:
    block = _lines(a, axis, True)[0].shape
    number = a.recorder.add(nodes.RunningSum, a.size, (a.as_node(),), block)
    return Traced.of(a.recorder, number, (a.size,) if axis is None else a.shape)


def matmul(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    if not isinstance(a, Traced) and not isinstance(b, Traced):
        return a @ b
    if a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        raise ValueError(f"`@` got the shapes {a.shape} and {b.shape}")
    if not isinstance(a, Traced) and a.ndim <= 2:
        return times(a, b, max(b.ndim - 2, 0))
    if not isinstance(b, Traced) and b.ndim <= 2:
        return times(b.T, a, a.ndim - 1)
    if b.ndim == 1:
        return arithmetic.multiply(a, b).sum(-1)
    if a.ndim == 1:
        return arithmetic.multiply(a[:, None], b).sum(-2)
    return arithmetic.multiply(a[..., None], b[..., None, :, :]).sum(-2)


def times(matrix: Any, a: Traced, axis: int) -> Traced:
    """A constant matrix or vector times the lines of `a` along an axis."""
    shape = a.shape[:axis] + matrix.shape[:-1] + a.shape[axis + 1 :]
    if a.size == 0 or 0 in shape:
        return Traced.constant(a.recorder, np.zeros(shape))
    matrix = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
    block = _block(a.shape, axis, axis + 1)
    number = a.recorder.add(nodes.MatrixProduct, math.prod(shape), (a.as_node(),), block, matrix)
    return Traced.of(a.recorder, number, shape)


def sort(a: Traced, axis: int | None = -1) -> Traced:
    a = a.flatten() if axis is None else a
    axis = normalize_axis_index(-1 if axis is None else axis, a.ndim)
    moved = a.viewed(np.moveaxis(a.index, axis, -1))
    lines = Traced.of(a.recorder, moved.as_node(), (a.size // a.shape[axis], a.shape[axis]))
    index = np.moveaxis(lines.index.reshape(moved.shape), -1, axis)
    return Traced(a.recorder, Storage(lines.as_node(), Sorted(lines)), index)


class Sorted:
    """The rows of `lines` in ascending order. A run of ranks sums to a difference of two kinks.

    Both also hold the ranks on one side of the run, which cancel. So that side is the one with the
    smaller numbers: an outlier, which a median or a trimmed sum is to ignore, would swamp the run.
    """

    def __init__(self, lines: Traced) -> None:
        self._lines, self._width = lines, lines.shape[1]

    def __call__(self, index: Indices) -> Traced:
        line, rank = np.divmod(index, self._width)
        ranks, column = np.unique(rank, return_inverse=True)
        recorder = self._lines.recorder
        if len(ranks) * self._lines.size > _MAX_SORTED_WORK:
            raise Unsupported(
                "it uses the elements of a long sorted array in other ways than a sum"
            )
        node, columns = joined(recorder, [self._between(r, r + 1) for r in ranks])
        places = np.array(columns)[column.reshape(index.shape), line]
        return Traced.at(recorder, node, np.asarray(places))

    def formula(self, index: Indices) -> Formula:
        return Formula(np.take, (Formula(np.sort, (self._lines.formula(),)), index))

    def total(self, index: Indices) -> Traced | None:
        """The sum of each row of `index`, if all hold one run of ranks of a single line."""
        line, rank = np.divmod(np.sort(index, axis=1), self._width)
        first, count = rank[0, 0], index.shape[1]
        if (rank != first + np.arange(count)).any() or (line != line[:, :1]).any():
            return None
        return self._between(first, first + count)[line[:, 0]]

    def _between(self, first: int, last: int) -> Traced:
        width, lines = self._width, self._lines
        if last == width or (first > 0 and not self._has_outliers_above(first, last)):
            sums = self._largest(lines, width - first), self._largest(lines, width - last)
        else:
            sums = self._largest(-lines, first), self._largest(-lines, last)
        return as_traced(lines.recorder, arithmetic.subtract(*sums))

    def _has_outliers_above(self, first: int, last: int) -> bool:
        """As far as the start shows."""
        sizes = self._sizes_at_start
        usual = np.median(sizes, axis=1) + sizes[:, first:last].max(axis=1)
        below, above = (
            bool(((part.max(axis=1) > _OUTLYING * usual) & (usual > 0)).any())
            for part in (sizes[:, :first], sizes[:, last:])
        )
        if below and above:
            raise Unsupported("it takes middle ranks of values with huge outliers on both sides")
        return above

    @cached_property
    def _sizes_at_start(self) -> Array:
        return np.abs(np.sort(self._lines.at_start(), axis=1))

    def _largest(self, lines: Traced, k: int) -> Any:
        if k in (0, self._width):
            return total(lines, 1) if k else 0.0
        return reduce(Op.MAX, lines, 1) if k == 1 else reduce(Op.SUM_LARGEST, lines, 1, k=float(k))
