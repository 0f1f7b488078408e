"""A tape's Hessian as a sum of outer products of sparse tangents.

The Hessian is S + S', where S sums weight * left * right' over the terms. A tangent is the
gradient in x of a slot: slots number the argument rows, then the operations' results, then
for each operation the direction in which a norm grows.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_dc._compile import compiled
from scipy_dc._graph.tape import MAX_HESSIAN_SIZE, TooLargeError
from scipy_dc._graph.tape_kernels import LOGSUMEXP, NORM, PRODUCT, Flat
from scipy_dc._typing import Array, Indices, Matrix

# A term goes to BLAS when it fills this share of the matrix: BLAS is about that much faster.
_LONG_TERM = 1 / 24
_ALWAYS_FORMED = 200  # variables
_LARGEST_BLOCK = 1000
_PANEL_SIZE = 4_000_000


class Terms(NamedTuple):
    """Slot s has the tangent ``values[start[s]:stop[s]]`` at ``columns[start[s]:stop[s]]``."""

    left: Indices
    right: Indices
    weight: Array
    start: Indices
    stop: Indices
    columns: Indices
    values: Array

    def products(self) -> float:
        """How many entries the terms have together."""
        length = (self.stop - self.start).astype(float)
        off_diagonal = self.left != self.right
        return float((length[self.left] * (1 + off_diagonal)) @ length[self.right])

    def size(self, n: int) -> int:
        """An upper bound on the Hessian's nonzeros."""
        return int(min(n * n, self.products()))


@compiled
def _list_terms(
    tape: Flat,
    u: Array,
    partials: Array,
    bend: Array,
    slots: Indices,
    weight: Array,
    needed: Indices,
) -> int:
    """One term for each operation that bends; a norm or log-sum-exp has one a row, and one more."""
    op, first_row, indptr = tape[1], tape[3], tape[4]
    count = 0
    for j in range(len(op)):
        first, last = first_row[j], first_row[j + 1]
        if bend[j] == 0.0:
            continue
        if op[j] == NORM:
            norm = 0.0
            for i in range(first, last):
                norm += u[i] * u[i]
            if norm > 0.0:
                half = 0.5 * bend[j] / math.sqrt(norm)
                for i in range(first, last + 1):
                    slot = i if i < last else first_row[-1] + len(op) + j
                    slots[0, count], slots[1, count], needed[slot] = slot, slot, 1
                    weight[count] = half if i < last else -half
                    count += 1
        elif (
            op[j] == LOGSUMEXP
            and last == first + 2
            and (indptr[first] == indptr[first + 1] or indptr[first + 1] == indptr[last])
        ):  # softplus, whose three terms are multiples of one
            slot = first + 1 if indptr[first] == indptr[first + 1] else first
            slots[0, count], slots[1, count], needed[slot] = slot, slot, 1
            weight[count] = 0.5 * bend[j] * partials[first] * partials[first + 1]
            count += 1
        elif op[j] == LOGSUMEXP:
            for i in range(first, last + 1):
                slot = i if i < last else first_row[-1] + j
                slots[0, count], slots[1, count], needed[slot] = slot, slot, 1
                weight[count] = 0.5 * bend[j] * (partials[i] if i < last else -1.0)
                count += 1
        else:
            slots[0, count], slots[1, count] = first, last - 1
            weight[count] = bend[j] if op[j] == PRODUCT else 0.5 * bend[j]
            needed[first], needed[last - 1] = 1, 1
            count += 1
    return count


@compiled
def _spread_need(tape: Flat, partials: Array, needed: Indices) -> None:
    n, op, _, first_row, indptr, indices, _, _ = tape
    for j in range(len(op) - 1, -1, -1):
        for i in range(first_row[j], first_row[j + 1]):
            if needed[first_row[-1] + j] and partials[i] != 0.0:
                needed[i] = 1
            if needed[i]:
                for k in range(indptr[i], indptr[i + 1]):
                    if indices[k] >= n:
                        needed[first_row[-1] + indices[k] - n] = 1


@compiled
def _add_tangent(terms: Terms, slot: int, source: int, factor: float, position: Indices) -> None:
    """Add factor times a tangent to the slot being built."""
    start, stop, columns, values = terms.start, terms.stop, terms.columns, terms.values
    begin, end = start[slot], stop[slot]
    for k in range(start[source], stop[source] if factor != 0.0 else 0):
        column = columns[k]
        if values[k] != 0.0:
            if position[column] < begin:
                position[column], columns[end], values[end] = end, column, 0.0
                end += 1
            values[position[column]] += factor * values[k]
    stop[slot] = end


@compiled
def _push_tangents(
    tape: Flat, u: Array, partials: Array, needed: Indices, terms: Terms, position: Indices
) -> bool:
    """Fill in the needed tangents; False if they do not fit."""
    n, op, _, first_row, indptr, indices, data, _ = tape
    used, results, columns, values = 0, first_row[-1], terms.columns, terms.values
    for j in range(len(op)):
        first, last = first_row[j], first_row[j + 1]
        for i in range(first, last + 2):
            slot = i if i < last else results + j + (i - last) * len(op)
            if not needed[slot]:
                continue
            if used + n > len(terms.values):
                return False
            terms.start[slot], terms.stop[slot] = used, used
            if i < last:
                end = used
                for k in range(indptr[i], indptr[i + 1]):
                    column = indices[k]
                    if column < n:
                        if position[column] < used:
                            position[column], columns[end], values[end] = end, column, 0.0
                            end += 1
                        values[position[column]] += data[k]
                terms.stop[slot] = end
                for k in range(indptr[i], indptr[i + 1]):
                    if indices[k] >= n:
                        _add_tangent(terms, slot, results + indices[k] - n, data[k], position)
            else:
                norm = 0.0
                for k in range(first, last):
                    norm += u[k] * u[k]
                for k in range(first, last):
                    factor = partials[k] if i == last else u[k] / math.sqrt(norm)
                    _add_tangent(terms, slot, k, factor, position)
            used = terms.stop[slot]
    return True


@compiled
def _add_short_terms(terms: Terms, longest: float, half: Array) -> int:
    """Add the terms of at most `longest` entries and zero their weights; count the rest."""
    left, right, weight, start, stop, columns, values = terms
    remaining = 0
    for t in range(len(weight)):
        a, b = left[t], right[t]
        if (stop[a] - start[a]) * (stop[b] - start[b]) > longest:
            remaining += 1
            continue
        for i in range(start[a], stop[a]):
            if values[i] != 0.0:
                factor, row = weight[t] * values[i], columns[i]
                for k in range(start[b], stop[b]):
                    if values[k] != 0.0:
                        half[row, columns[k]] += factor * values[k]
        weight[t] = 0.0
    return remaining


@compiled
def _scatter(terms: Terms, slots: Indices, rows: Array) -> None:
    start, stop, columns, values = terms.start, terms.stop, terms.columns, terms.values
    for i in range(len(slots)):
        for k in range(start[slots[i]], stop[slots[i]]):
            rows[i, columns[k]] = values[k]


def _dense_tangents(terms: Terms, slots: Indices, n: int) -> Array:
    rows = np.zeros((len(slots), n))
    _scatter(terms, slots, rows)
    return rows


def collect_terms(
    tape: Flat, u: Array, partials: Array, bend: Array, others: tuple[Indices, Array] | None
) -> Terms:
    """`bend` is each operation's adjoint times its second derivative, or a norm's weight.

    `others` are the slots and the weights of further terms.
    """
    n, n_ops, n_rows = tape[0], len(bend), len(partials)
    needed, start, stop = np.zeros((3, n_rows + 2 * n_ops), np.int64)
    slots, weight = np.empty((2, n_rows + n_ops), np.int64), np.empty(n_rows + n_ops)
    count = _list_terms(tape, u, partials, bend, slots, weight, needed)
    if others is not None:
        needed[others[0]] = 1
        slots, weight = (
            np.hstack([slots[:, :count], others[0]]),
            np.append(weight[:count], others[1]),
        )
        count = len(weight)
    _spread_need(tape, partials, needed)
    listed = slots[0, :count], slots[1, :count], weight[:count], start, stop
    capacity = 2 * (len(tape[6]) + 2 * n)
    while True:
        terms = Terms(*listed, np.empty(capacity, np.int64), np.empty(capacity))
        if _push_tangents(tape, u, partials, needed, terms, np.full(n, -1, np.int64)):
            return terms
        if capacity >= MAX_HESSIAN_SIZE:
            raise TooLargeError(f"the Hessian needs over {MAX_HESSIAN_SIZE:,} stored derivatives")
        capacity = min(4 * capacity, MAX_HESSIAN_SIZE)


def _tangents(terms: Terms, slots: Indices, n: int) -> Matrix:
    length = terms.stop[slots] - terms.start[slots]
    indptr = np.concatenate([[0], np.cumsum(length)])
    take = np.repeat(terms.start[slots] - indptr[:-1], length) + np.arange(indptr[-1])
    return sparse.csr_array((terms.values[take], terms.columns[take], indptr), (len(slots), n))


def dense_hessian(terms: Terms, n: int) -> Array:
    """Sum the terms, which are used up."""
    if n * n > MAX_HESSIAN_SIZE:
        raise TooLargeError(f"a dense Hessian of order {n} has over {MAX_HESSIAN_SIZE:,} entries")
    half = np.zeros((n, n))
    is_small = n * n * len(terms.weight) < 200_000
    with np.errstate(all="ignore"):
        if _add_short_terms(terms, math.inf if is_small else n * n * _LONG_TERM, half):
            long = np.flatnonzero(terms.weight)
            for panel in np.array_split(long, 1 + len(long) * n // _PANEL_SIZE):
                _add_long_terms(terms, panel, half)
        return half + half.T


def _add_long_terms(terms: Terms, chosen: Indices, half: Array) -> None:
    n, weight = len(half), terms.weight[chosen]
    is_square = terms.left[chosen] == terms.right[chosen]
    for sign in (1.0, -1.0):  # BLAS does half the work for a matrix times its own transpose
        if (is_taken := is_square & (sign * weight > 0)).any():
            rows = _dense_tangents(terms, terms.left[chosen[is_taken]], n)
            rows *= np.sqrt(sign * weight[is_taken, None])
            half += sign * (rows.T @ rows)
    if len(others := chosen[~is_square | np.isnan(weight)]):
        left, right = (_dense_tangents(terms, side[others], n) for side in terms[:2])
        half += left.T @ (terms.weight[others, None] * right)


def sparse_hessian(terms: Terms, n: int) -> Matrix:
    """Sum the terms, which are used up."""
    size = terms.size(n)
    if size > MAX_HESSIAN_SIZE:
        raise TooLargeError(f"the Hessian may have {size:,} nonzeros, over {MAX_HESSIAN_SIZE:,}")
    if size == n * n:
        return sparse.csr_array(dense_hessian(terms, n))
    right = _tangents(terms, terms.right, n)
    with np.errstate(all="ignore"):
        right.data *= np.repeat(terms.weight, np.diff(right.indptr))
    half = _tangents(terms, terms.left, n).T.tocsr() @ right
    return sparse.csr_array(half + half.T)


def best_hessian(terms: Terms, n: int, sparse_sum: Callable[[Terms, int], Matrix]) -> Matrix:
    """Sum the terms in the form that is cheapest to make and use."""
    size = terms.size(n)
    is_full = 4 * size > n * n
    is_low_rank = is_full and n > _ALWAYS_FORMED and 2 * terms.stop.max(initial=0) < n * n
    if is_low_rank or (n * n if is_full else size) > MAX_HESSIAN_SIZE:
        return FactoredHessian(terms, n)
    return dense_hessian(terms, n) if is_full or n <= 50 else sparse_sum(terms, n)


class FactoredHessian(LinearOperator):
    """A Hessian that is never formed, such as A'A for a wide A. It gives principal blocks."""

    def __init__(self, terms: Terms, n: int) -> None:
        super().__init__(float, (n, n))
        self._weight = terms.weight
        self._left = self._right = self._factor(terms, terms.left)
        if not np.array_equal(terms.left, terms.right):
            self._right = self._factor(terms, terms.right)

    def _factor(self, terms: Terms, slots: Indices) -> Matrix:
        """The tangents as columns, so that a variable's row is quick to take."""
        n = self.shape[0]
        if 3 * (terms.stop[slots] - terms.start[slots]).sum() > n * len(slots):
            return np.ascontiguousarray(_dense_tangents(terms, slots, n).T)
        return _tangents(terms, slots, n).T.tocsr()

    def _matvec(self, vector: Array) -> Array:
        left, right, vector = self._left, self._right, vector.ravel()
        half = left @ (self._weight * (right.T @ vector))
        return 2 * half if left is right else half + right @ (self._weight * (left.T @ vector))

    def _adjoint(self) -> "FactoredHessian":
        return self

    def __getitem__(self, block: tuple[Indices, Indices]) -> Matrix:
        """``self[np.ix_(indices, indices)]``, formed only if it is small."""
        indices = block[0].ravel()
        part = copy.copy(self)
        part.shape, part._left = (len(indices), len(indices)), self._left[indices]
        part._right = part._left if self._left is self._right else self._right[indices]
        if len(indices) > min(max(len(self._weight), _ALWAYS_FORMED), _LARGEST_BLOCK):
            return part
        half = (part._left * self._weight) @ part._right.T
        return half + half.T
