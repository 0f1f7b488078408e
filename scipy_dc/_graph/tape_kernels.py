"""Compiled sweeps over a tape.

In every product of derivatives 0 * inf counts as 0, so that a term with no weight cannot
spoil the others at the edge of its domain.
"""

import math
from typing import TypeAlias

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._graph.atoms import LAST_KINK, Op, two_derivatives
from scipy_dc._typing import Array, Indices, Mask
from scipy_dc._vector_kernels import add_entries, row_times

# n, op, parameter, first_row, indptr, indices, data, offset
Flat: TypeAlias = tuple[int, Indices, Array, Indices, Indices, Indices, Array, Array]

ABS, MAX, NORM, SUM_LARGEST = map(int, (Op.ABS, Op.MAX, Op.NORM, Op.SUM_LARGEST))
PRODUCT, POWER, LOGSUMEXP = map(int, (Op.PRODUCT, Op.POWER, Op.LOGSUMEXP))


@compiled
def _kth_largest(u: Array, first: int, last: int, k: int) -> float:
    """Hoare's selection; Numba's own sort takes seconds to compile."""
    work = np.empty(last - first)
    for i in range(first, last):
        work[i - first] = u[i]
    low, high = 0, last - first - 1
    while low < high:
        pivot, i, j = work[(low + high) // 2], low, high
        while i <= j:
            while work[i] > pivot:
                i += 1
            while work[j] < pivot:
                j -= 1
            if i <= j:
                work[i], work[j] = work[j], work[i]
                i, j = i + 1, j - 1
        if j < k - 1:
            low = i
        if k - 1 < i:
            high = j
    return work[k - 1]


@compiled
def _reduce(op: int, p: float, u: Array, first: int, last: int, partials: Array) -> float:
    """Value of a kink or a log-sum-exp; one of its subgradients goes to `partials`."""
    total = 0.0
    for i in range(first, last):
        partials[i] = 0.0
        total += u[i] * u[i]
    if total != total:
        return math.nan
    if op == ABS:
        if u[first] != 0.0:
            partials[first] = math.copysign(1.0, u[first])
        return abs(u[first])
    if op in (MAX, LOGSUMEXP):
        best = first
        for i in range(first, last):
            if u[i] > u[best]:
                best = i
        partials[best] = 1.0
        if op == MAX or math.isinf(u[best]):
            return u[best]
        total = 0.0
        for i in range(first, last):
            if i != best:
                partials[i] = math.exp(u[i] - u[best])
                total += partials[i]
        for i in range(first, last):
            partials[i] /= 1.0 + total
        return u[best] + math.log1p(total)
    if op == NORM:
        norm = math.sqrt(total)
        if norm > 0.0:
            for i in range(first, last):
                partials[i] = u[i] / norm
        return norm
    wanted = int(p)
    threshold, total = _kth_largest(u, first, last, wanted), 0.0
    for i in range(first, last):
        if u[i] > threshold:
            partials[i], total, wanted = 1.0, total + u[i], wanted - 1
    for i in range(first, last):
        if wanted > 0 and u[i] == threshold:
            partials[i], total, wanted = 1.0, total + u[i], wanted - 1
    return total


@compiled
def sweep(tape: Flat, x: Array) -> tuple[Array, Array]:
    """The values of the rows, and those of [x, y]."""
    n, op, parameter, first_row, indptr, indices, data, offset = tape
    z, u, unused = np.empty(n + len(op)), np.empty(len(offset)), np.empty(len(offset))
    for i in range(n):
        z[i] = x[i]
    for j in range(len(op) + 1):
        first = first_row[j]
        last = first_row[j + 1] if j < len(op) else len(offset)
        for i in range(first, last):
            u[i] = row_times(indices, data, indptr[i], indptr[i + 1], z, offset[i])
        if j == len(op):
            break
        if op[j] <= LAST_KINK or op[j] == LOGSUMEXP:
            z[n + j] = _reduce(op[j], parameter[j], u, first, last, unused)
        elif op[j] == PRODUCT:
            z[n + j] = u[first] * u[first + 1]
        else:
            z[n + j] = two_derivatives(op[j], parameter[j], u[first])[0]
    return u, z


@compiled
def constant_parts(tape: Flat, is_kept: Mask) -> Array:
    n, _, _, first_row, indptr, indices, data, offset = tape
    u = np.empty(len(offset))
    for i in range(len(offset)):
        total = offset[i]
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k] - n
            if j >= 0 and not is_kept[j]:
                total += data[k] * u[first_row[j]]
        u[i] = total
    return u


@compiled
def derivatives(tape: Flat, u: Array) -> tuple[Array, Array]:
    """Each operation's slope in each of its rows, and its one second derivative."""
    op, parameter, first_row = tape[1], tape[2], tape[3]
    partials, second = np.empty(first_row[-1]), np.empty(len(op))
    for j in range(len(op)):
        first = first_row[j]
        if op[j] <= LAST_KINK or op[j] == LOGSUMEXP:
            _reduce(op[j], parameter[j], u, first, first_row[j + 1], partials)
            second[j] = 1.0 if op[j] == LOGSUMEXP else 0.0
        elif op[j] == PRODUCT:
            partials[first], partials[first + 1], second[j] = u[first + 1], u[first], 1.0
        else:
            _, partials[first], second[j] = two_derivatives(op[j], parameter[j], u[first])
    return partials, second


@compiled
def pull_back(tape: Flat, partials: Array, seeded: Indices, seeds: Array, kinks: bool) -> Array:
    """Derivative of sum(seeds * rows[seeded]) in [x, y]; through kinks only if `kinks`."""
    n, op, _, first_row, indptr, indices, data, _ = tape
    adjoint = np.empty(n + len(op))
    for i in range(len(adjoint)):
        adjoint[i] = 0.0
    for i in range(len(seeded)):
        if seeds[i] != 0.0:
            add_entries(indices, data, indptr[seeded[i]], indptr[seeded[i] + 1], seeds[i], adjoint)
    for j in range(len(op) - 1, -1, -1):
        if adjoint[n + j] != 0.0 and (kinks or op[j] > LAST_KINK):
            for i in range(first_row[j], first_row[j + 1]):
                if partials[i] != 0.0:
                    weight = adjoint[n + j] * partials[i]
                    add_entries(indices, data, indptr[i], indptr[i + 1], weight, adjoint)
    return adjoint


@compiled
def levels(tape: Flat, wanted: Indices, level: Indices) -> None:
    """Set each operation's depth, or leave it 0 if no wanted row depends on it."""
    n, op, _, first_row, indptr, indices, _, _ = tape
    for row in wanted:
        for k in range(indptr[row], indptr[row + 1]):
            if indices[k] >= n:
                level[indices[k] - n] = 1
    for j in range(len(op) - 1, -1, -1):
        if level[j]:
            for k in range(indptr[first_row[j]], indptr[first_row[j + 1]]):
                if indices[k] >= n:
                    level[indices[k] - n] = 1
    for j in range(len(op)):
        if level[j]:
            for k in range(indptr[first_row[j]], indptr[first_row[j + 1]]):
                if indices[k] >= n and level[indices[k] - n] >= level[j]:
                    level[j] = level[indices[k] - n] + 1


@compiled
def reach(tape: Flat, wanted: Indices, is_leaf: Mask, marks: Indices, keys: Indices) -> int:
    """List what each wanted row depends on, down to the leaves, as row * len(z) + index.

    Returns the number of keys, or -1 if they do not fit. `marks` starts as all -1.
    """
    n, first_row, indptr, indices = tape[0], tape[3], tape[4], tape[5]
    count = 0
    for r in range(len(wanted)):
        base, done = r * len(marks), count
        first, last = wanted[r], wanted[r] + 1
        while True:
            for k in range(indptr[first], indptr[last]):
                if marks[indices[k]] != r:
                    if count == len(keys):
                        return -1
                    marks[indices[k]] = r
                    keys[count] = base + indices[k]
                    count += 1
            while done < count and is_leaf[keys[done] - base]:
                done += 1
            if done == count:
                break
            j = keys[done] - base - n
            first, last, done = first_row[j], first_row[j + 1], done + 1
    return count


@compiled
def eliminate(
    tape: Flat, partials: Array, plan: tuple[Indices, Mask, Indices, Indices], size: int
) -> Array:
    """Jacobian entries of the wanted rows in the leaves: one short reverse sweep a row."""
    n, _, _, first_row, indptr, indices, data, _ = tape
    wanted, is_leaf, starts, reached = plan
    adjoint, entries = np.empty(len(is_leaf)), np.empty(size)
    for i in range(len(adjoint)):
        adjoint[i] = 0.0
    for r in range(len(wanted) - 1, -1, -1):
        add_entries(indices, data, indptr[wanted[r]], indptr[wanted[r] + 1], 1.0, adjoint)
        for k in range(starts[r + 1] - 1, starts[r] - 1, -1):
            index = reached[k]
            weight, adjoint[index] = adjoint[index], 0.0
            if is_leaf[index]:
                size -= 1
                entries[size] = weight
            elif weight != 0.0:
                for i in range(first_row[index - n], first_row[index - n + 1]):
                    if partials[i] != 0.0:
                        factor = weight * partials[i]
                        add_entries(indices, data, indptr[i], indptr[i + 1], factor, adjoint)
    return entries
