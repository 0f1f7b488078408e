"""Compiled passes over a codifferential.

A piece is a combination (`mix`) of the rows of the Jacobian, whose columns are the n variables
and then the maxima. Maximum k has the pieces ``order[starts[k]:starts[k + 1]]``.
"""

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._typing import Array, Indices

Csr = tuple[Indices, Indices, Array]
_MOST_INLINED = 4


@compiled
def propagate(
    jacobian: Csr, mix: Csr, offsets: Array, order: Indices, starts: Indices, moves: Array
) -> Indices:
    """Complete `moves`, which begins with a step, by the change of each maximum.

    Returns the piece that attains each.
    """
    indptr, indices, data = jacobian
    mix_ptr, mix_row, mix_factor = mix
    count = len(starts) - 1
    n, chosen = len(moves) - count, np.zeros(count, np.int64)
    for k in range(count):
        top = -np.inf
        for position in range(starts[k], starts[k + 1]):
            piece = order[position]
            value = offsets[piece]
            for term in range(mix_ptr[piece], mix_ptr[piece + 1]):
                row = mix_row[term]
                for entry in range(indptr[row], indptr[row + 1]):
                    value += mix_factor[term] * data[entry] * moves[indices[entry]]
            if value > top or position == starts[k]:
                top, chosen[k] = value, piece
        moves[n + k] = top
    return chosen


@compiled
def majorise(
    jacobian: Csr,
    mix: Csr,
    offsets: Array,
    order: Indices,
    starts: Indices,
    chosen: Indices,
    cutoff: Array,
    top: Array,
    weight: float,
    capacity: int,
) -> tuple[int, Indices, Array, Indices, Array, Indices, Array]:
    """The convex majorant in which each subtracted maximum is replaced by its `chosen` piece.

    It starts from `weight` times piece 0 (the objective) plus `top` (a weight per column), and
    overwrites `top` with the result's. Then each maximum that is added gives a run of rows: its
    pieces with offsets of at least `cutoff`. Rows may refer to inner maxima with positive factors.

    Returns the number of rows (-1 if `capacity` is too small), three pairs of index and value
    arrays, and for each row (end of its entries, end of its sources, its maximum). The pairs are
    the rows' entries, and their sources: the pieces that each row sums. Row 0 is the top's.
    """
    indptr, indices, data = jacobian
    mix_ptr, mix_row, mix_factor = mix
    count, width = len(starts) - 1, len(top)
    n = width - count
    columns, values = np.empty(capacity, np.int64), np.empty(capacity)
    sources, shares = np.empty(capacity, np.int64), np.empty(capacity)
    table = np.zeros(3 * (_MOST_INLINED * len(offsets) + 1), np.int64)
    is_inner = np.zeros(count)
    total, mark, touched = np.zeros(width), np.zeros(width, np.int64), np.zeros(width, np.int64)
    filled = cited = rows = 0
    for k in range(count, -1, -1):
        if k < count and top[n + k] <= 0 and is_inner[k] == 0:
            continue
        position = -1 if k == count else starts[k]
        inlined = -1  # which piece of the row's only inner maximum is written in its place
        while position < (0 if k == count else starts[k + 1]):
            piece, factor = (0, weight) if k == count else (order[position], 1.0)
            if k < count and offsets[piece] < cutoff[k]:
                position += 1
                continue
            used = pending = inner = 0
            cursor, last_inner, stamp, done = n + k, -1, rows + 1, False
            if k == count:
                for column in range(n, width):
                    total[column], mark[column], touched[used] = top[column], stamp, column
                    used += 1
                pending = count
            while piece >= 0:
                if cited == capacity:
                    return -1, columns, values, sources, shares, table, is_inner
                sources[cited], shares[cited] = piece, factor
                cited += 1
                for term in range(mix_ptr[piece], mix_ptr[piece + 1]):
                    row = mix_row[term]
                    for entry in range(indptr[row], indptr[row + 1]):
                        column = indices[entry]
                        if mark[column] != stamp:
                            total[column], mark[column], touched[used] = 0.0, stamp, column
                            used += 1
                            if column >= n:
                                pending += 1
                        total[column] += factor * mix_factor[term] * data[entry]
                piece = -1
                while pending > 0 and piece < 0:  # outer maxima first, so that weights cancel
                    cursor -= 1
                    if mark[cursor] == stamp:
                        pending -= 1
                        if total[cursor] < 0:
                            piece, factor, total[cursor] = chosen[cursor - n], total[cursor], 0.0
                        elif total[cursor] > 0:
                            inner, last_inner = inner + 1, cursor - n
                # max(a + |b|, c) is max(a + b, a - b, c), which needs no variable for |b|.
                if piece < 0 and inner == 1 and k < count and not done:
                    first, stop = starts[last_inner], starts[last_inner + 1]
                    if stop - first <= _MOST_INLINED:
                        inlined = max(inlined, 0)
                        cursor, done = n + last_inner, True
                        piece, factor, total[cursor] = order[first + inlined], total[cursor], 0.0
                        inlined = inlined + 1 if first + inlined + 1 < stop else -1
                        for index in range(used):
                            if n <= touched[index] < cursor:
                                pending += 1
            if filled + used > capacity:
                return -1, columns, values, sources, shares, table, is_inner
            for index in range(used):
                column = touched[index]
                if k == count:
                    top[column] = total[column]
                elif total[column] != 0:
                    columns[filled], values[filled] = column, total[column]
                    filled += 1
                    if column >= n:
                        is_inner[column - n] = 1.0
            table[3 * rows], table[3 * rows + 1], table[3 * rows + 2] = filled, cited, k
            rows += 1
            if inlined < 0:
                position += 1
    return rows, columns, values, sources, shares, table, is_inner
