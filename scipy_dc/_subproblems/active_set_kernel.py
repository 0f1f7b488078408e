"""An exact solver for the one subproblem when it is small or dense.

It is Goldfarb and Idnani's dual active-set method, extended to sums of maxima. Each maximum has
a key piece. Its other active pieces are constraints ``piece - key <= 0``, and the key carries the
weight that they leave. When that weight runs out, another piece becomes the key.

``basis @ normals = [triangle; 0]`` and ``basis' basis`` is the inverse of the metric throughout.
"""

import math

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._typing import Array, Indices
from scipy_dc._vector_kernels import add_entries, add_multiple, rotate, row_times

_DEPENDENT = 1e-12
_CHUNK = 100  # maxima and rows that are priced before the worst so far is taken


@compiled
def _terms(
    indptr: Indices, indices: Indices, data: Array, offsets: Array, row: int, reach: Array
) -> float:
    """The size of those whose rounding a row's value carries."""
    size = abs(offsets[row]) if row < len(offsets) else 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        size += abs(data[entry]) * reach[indices[entry]]
    return size


@compiled
def _drop(basis: Array, triangle: Array, active: Indices, position: int, count: int) -> None:
    """Remove a normal, and restore the triangle by Givens rotations. It is stored by columns."""
    for column in range(position, count - 1):
        active[column] = active[column + 1]
        for i in range(column + 2):
            triangle[column, i] = triangle[column + 1, i]
    for i in range(position, count - 1):
        length = math.hypot(triangle[i, i], triangle[i, i + 1])
        cos, sin = triangle[i, i] / length, triangle[i, i + 1] / length
        for column in range(i, count - 1):
            upper, lower = triangle[column, i], triangle[column, i + 1]
            triangle[column, i] = cos * upper + sin * lower
            triangle[column, i + 1] = cos * lower - sin * upper
        rotate(cos, sin, basis[i], basis[i + 1])


@compiled
def _append(basis: Array, triangle: Array, count: int, image: Array, direction: Array) -> None:
    """Add the normal with this `image` by a Householder reflection. It spoils `direction`."""
    n, squares = len(image), 0.0
    for i in range(count, n):
        squares += image[i] * image[i]
    pivot = math.copysign(math.sqrt(squares), image[count])
    for i in range(count):
        triangle[count, i] = image[i]
    triangle[count, count] = -pivot
    add_multiple(pivot, basis[count], direction)
    image[count] += pivot
    for i in range(count, n):
        factor = image[i] / (pivot * image[count])
        if factor != 0:
            add_multiple(-factor, direction, basis[i])


@compiled
def solve(
    basis: Array,
    linear: Array,
    indptr: Indices,
    indices: Indices,
    data: Array,
    offsets: Array,
    starts: Indices,
    mass: Array,
    key: Indices,
    low: Array,
    high: Array,
    max_pivots: int,
) -> tuple[bool, Array, Array]:
    """The rows are the pieces, then the constraints. Overwrites `basis` and `key`.

    Returns whether it finished, the step, and a multiplier for each row.
    """
    n, groups, pieces, rows = len(linear), len(mass), len(offsets), len(indptr) - 1
    units = groups + rows - pieces
    y, side, norms = np.zeros(rows), np.ones(rows), np.zeros(rows)
    group, state = np.zeros(rows, np.int64), np.zeros(rows, np.int64)  # 1 active, 2 redundant
    d, reach, normal, direction = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    rate, key_rate = np.zeros(n), np.zeros(groups)
    triangle, active = np.zeros((n, n)), np.zeros(n, np.int64)
    # Not literals, for which Numba would compile each helper once more.
    count, none = int(np.int64(0)), int(np.int64(-1))
    for i in range(n):
        normal[i] = linear[i]
        for j in range(n):
            direction[j] += basis[i, j] * basis[i, j]
    for row in range(rows):
        group[row] = -1
        for entry in range(indptr[row], indptr[row + 1]):
            norms[row] += data[entry] * data[entry] * direction[indices[entry]]
        norms[row] = math.sqrt(norms[row]) + 1e-300
    for k in range(groups):
        for row in range(starts[k], starts[k + 1]):
            group[row] = k
        y[key[k]] = mass[k]
        add_entries(indices, data, indptr[key[k]], indptr[key[k] + 1], mass[k], normal)
    image = np.dot(basis, normal)
    for i in range(n):
        add_multiple(-image[i], basis[i], d)
    for j in range(n):
        reach[j] = abs(d[j])

    unit, refinements = 0, 0
    for _ in range(max_pivots):
        # Find the most violated piece or row.
        entering, excess, noise, best = none, 0.0, 0.0, 0.0
        for priced in range(units):
            if entering >= 0 and priced >= _CHUNK:
                break
            unit = (unit + 1) % units
            first, stop = pieces + unit - groups, pieces + unit - groups + 1
            top = top_norm = 0.0
            if unit < groups:
                first, stop = starts[unit], starts[unit + 1]
                row = key[unit]
                top = row_times(indices, data, indptr[row], indptr[row + 1], d, 0.0) + offsets[row]
                top_norm = norms[row]
            for row in range(first, stop):
                if state[row] != 0 or (unit < groups and row == key[unit]):
                    continue
                value = row_times(indices, data, indptr[row], indptr[row + 1], d, 0.0)
                if unit < groups:
                    value += offsets[row] - top
                else:
                    side[row] = 1.0 if value > high[row - pieces] else -1.0
                    value = max(value - high[row - pieces], low[row - pieces] - value)
                if value / (norms[row] + top_norm) > best:
                    size = _terms(indptr, indices, data, offsets, row, reach)
                    if unit < groups:
                        size += _terms(indptr, indices, data, offsets, key[unit], reach)
                    if value > 1e-14 * size:
                        entering, excess, noise = row, value, size
                        best = value / (norms[row] + top_norm)

        if entering < 0:
            if refinements == 2:
                for row in range(pieces, rows):
                    y[row] *= side[row]
                return True, d, y
            # d came from far away, and carries that distance's rounding. Put it back on the face.
            refinements += 1
            for i in range(count):
                row = active[i]
                value = row_times(indices, data, indptr[row], indptr[row + 1], d, 0.0)
                if row < pieces:
                    other = key[group[row]]
                    value -= row_times(indices, data, indptr[other], indptr[other + 1], d, 0.0)
                    value += offsets[row] - offsets[other]
                elif side[row] > 0:
                    value -= high[row - pieces]
                else:
                    value = low[row - pieces] - value
                for j in range(i):
                    value -= triangle[i, j] * rate[j]
                rate[i] = value / triangle[i, i]
            for i in range(count):
                add_multiple(-rate[i], basis[i], d)
            for j in range(n):
                reach[j] = abs(d[j]) + 1e-3 * reach[j]
            continue

        # Raise its multiplier until it is met, dropping what blocks the way.
        own = group[entering]
        while True:
            for j in range(n):
                normal[j] = direction[j] = 0.0
            add_entries(
                indices, data, indptr[entering], indptr[entering + 1], side[entering], normal
            )
            if own >= 0:
                add_entries(indices, data, indptr[key[own]], indptr[key[own] + 1], -1.0, normal)
            image = np.dot(basis, normal)
            whole = free = 0.0
            for i in range(n):
                whole += image[i] * image[i]
                if i < count:
                    rate[i] = image[i]
                elif image[i] != 0:
                    free += image[i] * image[i]
                    add_multiple(image[i], basis[i], direction)
            for i in range(count - 1, -1, -1):
                rate[i] /= triangle[i, i]
                for j in range(i):
                    rate[j] -= triangle[i, j] * rate[i]
            dependent = free <= _DEPENDENT * _DEPENDENT * whole
            if dependent and y[entering] == 0 and excess <= 1e-11 * noise:
                state[entering] = 2
                break

            step = np.inf if dependent else excess / free
            leaving = emptied = none
            if own >= 0:
                key_rate[own] = 1.0
            for i in range(count):
                if group[active[i]] >= 0:
                    key_rate[group[active[i]]] -= rate[i]
                if rate[i] > 0 and y[active[i]] < step * rate[i]:
                    step, leaving = y[active[i]] / rate[i], i
            for i in range(count + 1):
                k = group[active[i]] if i < count else own
                if k >= 0 and key_rate[k] > 0 and y[key[k]] < step * key_rate[k]:
                    step, leaving, emptied = y[key[k]] / key_rate[k], -1, k
            if not step < np.inf:
                return False, d, y
            y[entering] += step
            for i in range(count + 1):
                k = group[active[i]] if i < count else own
                if i < count:
                    y[active[i]] = max(0.0, y[active[i]] - step * rate[i])
                if k >= 0:
                    y[key[k]] = max(0.0, y[key[k]] - step * key_rate[k])
                    key_rate[k] = 0.0
            if not dependent:
                excess = max(0.0, excess - step * free)
                for j in range(n):
                    d[j] -= step * direction[j]
                    reach[j] = max(reach[j], abs(d[j]))
            if leaving < 0 and emptied < 0:
                _append(basis, triangle, count, image, direction)
                active[count], state[entering] = entering, 1
                count += 1
                break

            for row in range(rows):
                state[row] &= 1
            if emptied < 0:
                y[active[leaving]] = 0.0
            else:
                # The group's first active piece becomes its key, which keeps the triangle.
                y[key[emptied]] = 0.0
                for i in range(count):
                    if group[active[i]] == emptied:
                        if leaving < 0:
                            leaving = i
                        else:
                            for j in range(leaving + 1):
                                triangle[i, j] -= triangle[leaving, j]
                if leaving < 0:
                    key[emptied] = entering
                    break
                key[emptied] = active[leaving]
            state[active[leaving]] = 0
            _drop(basis, triangle, active, leaving, count)
            count -= 1
    return False, d, y
