"""Small random piecewise problems, with the minima that enumerating all their pieces gives."""

from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, linprog, minimize

from scipy_dc import auto


class Case(NamedTuple):
    """In the variables y, which lie within `reach` of zero."""

    fun: Callable
    start: np.ndarray
    reach: float
    minimum: float
    excess: Callable | None = None  # of a constraint


def linear_case(rng, reach=3.0):
    """Two maxima, the absolute value of their difference, and the two largest of four rows.

    The signs are random, and so is whether a third maximum must stay above a level.
    """
    n = rng.integers(2, 5)
    A, b = rng.normal(size=(12, n)) * (rng.random((12, n)) < 0.8), rng.normal(size=12)
    cost, weights, is_constrained = rng.normal(size=n), rng.normal(size=4), rng.random() < 0.5
    start = rng.uniform(-1, 1, n)
    level = (A @ rng.uniform(-2, 2, n) + b)[9:].max()

    def fun(y):
        u = A @ y + b
        first, second, top = u[:3].max(), u[3:5].max(), np.sort(u[5:9])[-2:].sum()
        kinks = first, second, abs(first - second), top
        return cost @ y + sum(weight * kink for weight, kink in zip(weights, kinks, strict=True))

    rows, minimum = np.column_stack([A, b]), np.inf
    choices = range(3), range(3, 5), (1, -1), combinations(range(5, 9), 2)
    for i, j, sign, pair, held in product(*choices, range(9, 12) if is_constrained else [None]):
        difference = sign * (rows[i] - rows[j])
        below = [*(rows[:3] - rows[i]), *(rows[3:5] - rows[j]), -difference]
        below += [rows[k] - rows[m] for k in range(5, 9) if k not in pair for m in pair]
        if held is not None:
            below.append(np.append(np.zeros(n), level) - rows[held])
        piece = np.append(cost, 0) + weights @ [rows[i], rows[j], difference, sum(rows[[*pair]])]
        below = np.array(below)
        found = linprog(piece[:n], below[:, :n], -below[:, n], bounds=(-reach, reach))
        if found.status in (0, 3):
            minimum = min(minimum, found.fun + piece[n] if found.success else -np.inf)
    excess = (lambda y: level - (A[9:] @ y + b[9:]).max()) if is_constrained else None
    return Case(fun, start, reach, minimum, excess)


def quadratic_case(rng, reach=3.0):
    """A separable convex quadratic less three maxima. Each piece is least at a clipped point."""
    n = rng.integers(2, 5)
    A, b = rng.normal(size=(3, 3, n)), rng.normal(size=(3, 3))
    curvatures, centre = rng.uniform(0.2, 2, n), rng.normal(size=n)

    def fun(y):
        return curvatures @ (y - centre) ** 2 - sum((A[k] @ y + b[k]).max() for k in range(3))

    slopes = (sum(pieces) for pieces in product(*A))
    points = (np.clip(centre + slope / (2 * curvatures), -reach, reach) for slope in slopes)
    return Case(fun, rng.uniform(-1, 1, n), reach, min(map(fun, points)))


def solve_in_mixed_units(case, rng, decades=6, **options):
    """The result, and the unit of its objective. It stops at its first minimum."""
    n = len(case.start)
    scale, (unit, row_unit) = (10 ** rng.uniform(-decades, decades, size) for size in (n, 2))
    origin = scale * rng.choice([0, 0, 1, 1000], n)
    constraints = []
    if case.excess is not None:
        row = NonlinearConstraint(
            lambda x: row_unit * case.excess((x - origin) / scale), -np.inf, 0
        )
        constraints.append(row)
    result = minimize(
        lambda x: unit * case.fun((x - origin) / scale),
        origin + scale * case.start,
        method=auto,
        bounds=Bounds(origin - case.reach * scale, origin + case.reach * scale),
        constraints=constraints,
        options={"certify": True, "local": True, **options},
    )
    return result, unit
