"""The compiled active-set method behind `SimplexQP`.

The working set is a base vertex, ``members[0]``, and k further members. Each of those gives
one column: its difference from the base for a vertex, the vector itself for a ray. The columns
are kept as a QR factorisation. R is the Cholesky factor of their Gram matrix, but updating it
through Q keeps twice the digits, which nearly parallel cuts need. Row i of `q` is column i of
Q, and row i of `r` is column i of R.

`offset` is the base minus the target, split as ``Q @ inside + outside``.
"""

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._typing import Array, Indices

SOLVED, CUT_OFF, UNFINISHED, UNBOUNDED = range(4)

_ROUNDING = 4e-15
_DEPENDENT = 1e-14  # the sine of the angle below which a column lies in the span of the others
_GAP = 1e-11  # relative duality gap


@compiled
def _split(q: Array, k: int, vector: Array, inside: Array) -> float:
    """Orthogonalise `vector` in place, with its coordinates in `inside`; return its new norm."""
    size = np.sqrt(np.dot(vector, vector))
    for i in range(k):
        inside[i] = 0.0
    for _ in range(3 if k else 0):
        part = np.dot(q[:k], vector)
        along = np.dot(part, q[:k])
        for i in range(k):
            inside[i] += part[i]
        for i in range(vector.size):
            vector[i] -= along[i]
        before, size = size, np.sqrt(np.dot(vector, vector))
        if size >= 0.5 * before:  # no cancellation, so one more pass would change nothing
            break
    return size


@compiled
def _back_substitute(r: Array, k: int, values: Array) -> None:
    for j in range(k - 1, -1, -1):
        column = r[j]
        value = values[j] / column[j]
        values[j] = value
        for i in range(j):
            values[i] -= value * column[i]


@compiled
def _append(
    q: Array, r: Array, members: Indices, k: int, vectors: Array, rays: int, entering: int
) -> bool:
    """Write column k. If it depends on the others, only its coordinates r[k, :k] are valid."""
    column, vector, base = q[k], vectors[entering], vectors[members[0]]
    share = 1.0 if entering >= rays else 0.0
    for i in range(column.size):
        column[i] = vector[i] - share * base[i]
    length = np.sqrt(np.dot(column, column))
    height = _split(q, k, column, r[k])
    members[k + 1] = entering
    if k == column.size or not height > _DEPENDENT * length:
        return False
    r[k, k] = height
    for i in range(column.size):
        column[i] /= height
    return True


@compiled
def remove(
    q: Array,
    r: Array,
    members: Indices,
    k: int,
    rays: int,
    position: int,
    inside: Array,
    outside: Array,
) -> None:
    """Take out ``members[position]`` by Givens rotations. Another vertex must remain."""
    if position == 0:  # the first vertex among the columns becomes the base
        position = 1
        while members[position] < rays:
            position += 1
        members[0] = members[position]
        for i in range(position):
            inside[i] += r[position - 1, i]
        for j in range(position, k):
            if members[j + 1] >= rays:
                for i in range(position):
                    r[j, i] -= r[position - 1, i]
    first = position - 1
    cosines, sines = np.empty(k), np.empty(k)
    for j in range(first, k - 1):
        members[j + 1] = members[j + 2]
        source, column = r[j + 1], r[j]
        for i in range(first):
            column[i] = source[i]
        carried = source[first]
        for i in range(first, j):
            column[i] = cosines[i] * carried + sines[i] * source[i + 1]
            carried = cosines[i] * source[i + 1] - sines[i] * carried
        column[j] = np.hypot(carried, source[j + 1])
        c, s = carried / column[j], source[j + 1] / column[j]
        cosines[j], sines[j] = c, s
        inside[j], inside[j + 1] = (
            c * inside[j] + s * inside[j + 1],
            c * inside[j + 1] - s * inside[j],
        )
        upper, lower = q[j], q[j + 1]
        for i in range(upper.size):
            upper[i], lower[i] = c * upper[i] + s * lower[i], c * lower[i] - s * upper[i]
    freed, amount = q[k - 1], inside[k - 1]
    for i in range(outside.size):
        outside[i] += amount * freed[i]


@compiled
def _ratio_test(
    members: Indices, k: int, rays: int, weights: Array, change: Array, longest: float
) -> tuple[int, float]:
    """Move the weights along `change` until one vanishes; return its position and the step."""
    blocking, step = -1, longest
    for i in range(k + 1):
        if change[i] < 0 and weights[members[i]] < -step * change[i]:
            blocking, step = i, -weights[members[i]] / change[i]
    if step < np.inf:
        for i in range(k + 1):
            weights[members[i]] = max(weights[members[i]] + step * change[i], 0.0)
    if blocking >= 0:
        weights[members[blocking]] = 0.0
    return blocking, step


@compiled
def _count_vertices(members: Indices, k: int, rays: int) -> int:
    count = 0
    for i in range(k + 1):
        count += members[i] >= rays
    return count


@compiled
def _face_minimiser(
    r: Array,
    members: Indices,
    k: int,
    rays: int,
    costs: Array,
    inside: Array,
    ties: Array,
    optimum: Array,
) -> None:
    """Write Q'd, at which all members tie, to `ties`, and their weights to `optimum`."""
    for j in range(k):
        cost = costs[members[j + 1]] - (costs[members[0]] if members[j + 1] >= rays else 0.0)
        ties[j] = (cost - np.dot(r[j][:j], ties[:j])) / r[j, j]
        optimum[j + 1] = -ties[j] - inside[j]
    _back_substitute(r, k, optimum[1:])
    optimum[0] = 1.0
    for j in range(1, k + 1):
        if members[j] >= rays:
            optimum[0] -= optimum[j]


@compiled
def _most_violated(
    vectors: Array,
    norms: Array,
    costs: Array,
    rays: int,
    base: int,
    step: Array,
    barred: Array,
    gap: float,
) -> int:
    products = np.dot(vectors, step)
    length = np.sqrt(np.dot(step, step))
    level = products[base] - costs[base]
    level_size = norms[base] * length + abs(costs[base])
    entering, largest = -1, 0.0
    for j in range(costs.size):
        excess = products[j] - costs[j]
        slack = _ROUNDING * (norms[j] * length + abs(costs[j]))
        if j >= rays:
            excess -= level
            slack += _ROUNDING * level_size + gap
        if excess > slack and barred[j] == 0:
            score = excess / (norms[j] + norms[base] if j >= rays else norms[j])
            if score > largest:
                entering, largest = j, score
    return entering


@compiled
def refactor(
    q: Array, r: Array, members: Indices, k: int, vectors: Array, rays: int, weights: Array
) -> int:
    """Factorise the working set anew, without members that have become dependent."""
    kept = 0
    for j in range(1, k + 1):
        member = members[j]
        if _append(q, r, members, kept, vectors, rays, member):
            kept += 1
        else:
            if member >= rays:
                weights[members[0]] += weights[member]
            weights[member] = 0.0
    return kept


@compiled
def pivot(
    q: Array,
    r: Array,
    members: Indices,
    k: int,
    weights: Array,
    vectors: Array,
    norms: Array,
    costs: Array,
    rays: int,
    target: Array,
    cutoff: float,
    budget: int,
    step: Array,
) -> tuple[int, int, int, float, float]:
    """Add at most `budget` members, each followed by the removals that it causes.

    Returns the status, the new k, the number of removals, the objective, and the largest norm
    of a base that was used.
    """
    inside, ties, change = np.empty(r.shape[0]), np.empty(r.shape[0]), np.empty(r.shape[0] + 1)
    outside, barred = np.empty(step.size), np.zeros(costs.size)
    for i in range(step.size):
        outside[i] = vectors[members[0], i] - target[i]
    distance = _split(q, k, outside, inside)
    removals, entering, largest_base = 0, -1, norms[members[0]]
    while True:
        _face_minimiser(r, members, k, rays, costs, inside, ties, change)
        for i in range(k + 1):
            change[i] -= weights[members[i]]
        blocking, _ = _ratio_test(members, k, rays, weights, change, 1.0)
        if blocking >= 0:
            if members[blocking] == entering:  # only rounding made it look violated
                barred[entering] = 1
            remove(q, r, members, k, rays, blocking, inside, outside)
            k, removals = k - 1, removals + 1
            largest_base = max(largest_base, norms[members[0]])
            distance = max(distance, np.sqrt(np.dot(outside, outside)))
            continue

        if np.dot(outside, outside) < 1e-4 * distance * distance:  # cancellation has tilted it
            distance = _split(q, k, outside, change)
            for i in range(k):
                inside[i] += change[i]
        along = np.dot(ties[:k], q[:k]) if k else np.zeros(step.size)
        for i in range(step.size):
            step[i] = along[i] - outside[i]
        value, size = 0.5 * np.dot(step, step), 0.0
        for i in range(k + 1):
            value += weights[members[i]] * costs[members[i]]
            size += weights[members[i]] * norms[members[i]]
        if value < cutoff:
            return CUT_OFF, k, removals, value, largest_base
        noise = 0.1 * _ROUNDING * size
        if 0 <= value <= noise * noise and costs.min() >= 0:
            for i in range(step.size):  # the target is in the hull, up to rounding
                step[i] = 0.0
            return SOLVED, k, removals, value, largest_base
        for i in range(k + 1):
            barred[members[i]] += 2
        gap = _GAP * abs(value)
        entering = _most_violated(vectors, norms, costs, rays, members[0], step, barred, gap)
        for i in range(k + 1):
            barred[members[i]] -= 2
        if entering < 0 or budget == 0:
            return SOLVED if entering < 0 else UNFINISHED, k, removals, value, largest_base
        budget -= 1

        # A dependent column takes over weight at no change of the step, until a member leaves.
        replaced_base = False
        while not replaced_base and not _append(q, r, members, k, vectors, rays, entering):
            for i in range(k):
                change[i + 1] = -r[k, i]
            _back_substitute(r, k, change[1:])
            change[0] = -1.0 if entering >= rays else 0.0
            for i in range(1, k + 1):
                if members[i] >= rays:
                    change[0] -= change[i]
            blocking, taken = _ratio_test(members, k, rays, weights, change, np.inf)
            if blocking < 0:
                return UNBOUNDED, k, removals, value, largest_base
            weights[entering] += taken
            removals += 1
            if blocking == 0 and _count_vertices(members, k, rays) == 1:
                members[0], replaced_base = entering, True  # rays do not depend on the base
                for i in range(step.size):
                    outside[i] = vectors[entering, i] - target[i]
                distance = _split(q, k, outside, inside)
            else:
                remove(q, r, members, k, rays, blocking, inside, outside)
                distance = max(distance, np.sqrt(np.dot(outside, outside)))
                k -= 1
            largest_base = max(largest_base, norms[members[0]])
        if not replaced_base:
            inside[k] = np.dot(q[k], outside)
            for i in range(step.size):
                outside[i] -= inside[k] * q[k, i]
            k += 1
