"""The sweeps of lifting that cannot be written with arrays, since a tape may be very deep."""

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._graph.tape_hessian import Terms
from scipy_dc._graph.tape_kernels import LOGSUMEXP, NORM, POWER, PRODUCT, Flat
from scipy_dc._typing import Array, Indices, Mask


@compiled
def spread_forward(tape: Flat, is_marked: Mask) -> None:
    """Also mark each operation that depends on a marked one."""
    n, op, _, first_row, indptr, indices, _, _ = tape
    for j in range(len(op)):
        for k in range(indptr[first_row[j]], indptr[first_row[j + 1]]):
            if indices[k] >= n and is_marked[indices[k] - n]:
                is_marked[j] = True


@compiled
def spread_roles(tape: Flat, trend: Indices, has_kink: Mask, is_needed: Mask) -> None:
    """Set ``is_needed[j, 1 + role]`` for each role in which the outputs use operation j.

    `trend` has the sign of each operation's slope in each row, and then the outputs' roles.
    """
    n, op, _, first_row, indptr, indices, data, _ = tape
    for j in range(len(op), -1, -1):
        is_output = j == len(op)
        for role in range(-1, 2):
            if role == 1 if is_output else is_needed[j, 1 + role]:
                for i in range(first_row[j], len(trend) if is_output else first_row[j + 1]):
                    for k in range(indptr[i], indptr[i + 1]):
                        child = indices[k] - n
                        if child >= 0:
                            sign = (1 if data[k] > 0 else -1) if has_kink[child] else 0
                            is_needed[child, 1 + role * trend[i] * sign] = True


@compiled
def mark_shared_sums(tape: Flat, growth: float, uses: Array, length: Array, is_kept: Mask) -> None:
    """Mark the identities whose substitution would multiply their entries by over `growth`.

    `uses` and `length` are work space, and start as zeros.
    """
    n, op, parameter, first_row, indptr, indices, _, offset = tape
    for j in range(len(op), -1, -1):
        is_sum = j < len(op) and op[j] == POWER and parameter[j] == 1.0
        last = first_row[j + 1] if j < len(op) else len(offset)
        for k in range(indptr[first_row[j]], indptr[last]):
            if indices[k] >= n:
                uses[indices[k] - n] += min(uses[j], 1e9) if is_sum else 1.0
    for j in range(len(op)):
        if op[j] == POWER and parameter[j] == 1.0:
            for k in range(indptr[first_row[j]], indptr[first_row[j + 1]]):
                length[j] += length[indices[k] - n] if indices[k] >= n else 1.0
            length[j] += 1.0  # a long chain costs its length at each use, however short its sum
            is_kept[j] = length[j] * uses[j] > growth * (length[j] + uses[j])
            if not is_kept[j]:
                continue
        length[j] = 1.0


@compiled
def _gather(
    tape: Flat, first: int, last: int, ends: Indices, pool: Indices, seen: Indices, j: int, cap: int
) -> int:
    """List in `pool`, from ``ends[j]``, up to `cap` variables that these rows depend on."""
    n, indptr, indices = tape[0], tape[4], tape[5]
    end = ends[j]
    for k in range(indptr[first], indptr[last]):
        child = indices[k] - n
        for p in range(ends[child] if child >= 0 else 0, ends[child + 1] if child >= 0 else 1):
            variable = pool[p] if child >= 0 else indices[k]
            if not seen[variable] and end < ends[j] + cap:
                seen[variable], pool[end] = 1, variable
                end += 1
    for p in range(ends[j], end):
        seen[pool[p]] = 0
    return end - ends[j]


@compiled
def mark_long(
    tape: Flat, limit: int, ends: Indices, pool: Indices, seen: Indices, rows: Mask, whole: Mask
) -> bool:
    """Mark what must become a variable so that no curved argument has over `limit` variables.

    That is `rows` of smooth operations, and `whole` norms and log-sum-exps. Returns False if
    `pool` is too short. A marked row i then counts as the variable n + i.
    """
    n, op, first_row = tape[0], tape[1], tape[3]
    for j in range(len(op)):
        first, last = first_row[j], first_row[j + 1]
        if ends[j] + 2 * limit + 2 > len(pool):
            return False
        count = _gather(tape, first, last, ends, pool, seen, j, limit + 1)
        if count > limit and op[j] in (NORM, LOGSUMEXP):
            whole[j], pool[ends[j]], count = True, n + first, 1
        elif count > limit and op[j] >= PRODUCT:
            begin = ends[j]
            for i in range(first, last):
                count = _gather(tape, i, i + 1, ends, pool, seen, j, limit + 1)
                if count > limit:
                    rows[i], pool[ends[j]], count = True, n + i, 1
                ends[j] += count
            count, ends[j] = ends[j] - begin, begin
        ends[j + 1] = ends[j] + count
    return True


@compiled
def add_on_pattern(terms: Terms, indptr: Indices, indices: Indices, lower: Array) -> None:
    """Add the terms to the entries of a lower triangle, whose sorted CSR pattern holds them."""
    left, right, weight, start, stop, columns, values = terms
    for t in range(len(weight)):
        a, b = left[t], right[t]
        for p in range(start[a], stop[a]):
            if values[p] == 0.0:
                continue
            factor = weight[t] * values[p] * (2.0 if a == b else 1.0)
            for q in range(p if a == b else start[b], stop[b]):
                if values[q] == 0.0:
                    continue
                row, column = max(columns[p], columns[q]), min(columns[p], columns[q])
                low, high = indptr[row], indptr[row + 1] - 1
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if indices[middle] < column else (low, middle)
                lower[low] += factor * values[q] * (2.0 if row == column and a != b else 1.0)


@compiled
def push_forward(tape: Flat, partials: Array, moves: Array) -> Array:
    """The first-order change of each row. `moves` has that of x, and room for the results'."""
    n, op, _, first_row, indptr, indices, data, offset = tape
    change = np.empty(len(offset))
    for j in range(len(op) + 1):
        total = 0.0
        for i in range(first_row[j], first_row[j + 1] if j < len(op) else len(offset)):
            change[i] = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                change[i] += data[k] * moves[indices[k]]
            if j < len(op) and partials[i] != 0.0 and change[i] != 0.0:
                total += partials[i] * change[i]
        if j < len(op):
            moves[n + j] = total
    return change
