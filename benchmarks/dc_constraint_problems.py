"""Problems with reverse-convex or DC constraints, split by hand for us and for DCCP."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint

from scipy_dc import DCFunction


class Case(NamedTuple):
    """Minimise the convex `fun` subject to ``g <= h``. `model(cvxpy, x)` states that for DCCP."""

    name: str
    fun: Callable
    g: Callable
    h: Callable
    x0: np.ndarray
    model: Callable[[Any, Any], tuple[Any, list]]

    @property
    def split(self) -> NonlinearConstraint:
        return NonlinearConstraint(DCFunction(self.g, h=self.h), -np.inf, 0)

    def constraint(self, x: np.ndarray) -> np.ndarray:
        """At least zero where x is feasible."""
        return np.atleast_1d(self.h(x) - self.g(x))


def circle_packing(rng: np.random.Generator) -> Case:
    radii = np.linspace(1, 3, 8)
    i, j = np.triu_indices(8, 1)

    def model(cp, x):
        steps = cp.vstack([x[i] - x[j], x[8 + i] - x[8 + j]])
        apart = cp.norm(steps, 2, axis=0) >= radii[i] + radii[j]
        return cp.max(cp.abs(x) + np.tile(radii, 2)), [apart]

    return Case(
        "Packing 8 circles",
        lambda x: (abs(x) + np.tile(radii, 2)).max(),
        lambda x: radii[i] + radii[j],
        lambda x: np.hypot(x[i] - x[j], x[8 + i] - x[8 + j]),
        5 * rng.normal(size=16),
        model,
    )


def path_planning(rng: np.random.Generator) -> Case:
    m, centres = 25, np.array([[2, 2.5], [4, 3.5], [6, 6.5], [8, 7.5]])

    def model(cp, x):
        steps = [
            cp.diff(cp.hstack([np.zeros(1), part, np.full(1, 10.0)])) for part in (x[:m], x[m:])
        ]
        clear = [cp.norm(cp.vstack([x[:m] - a, x[m:] - b]), 2, axis=0) >= 1 for a, b in centres]
        return m * sum(map(cp.sum_squares, steps)), clear

    return Case(
        "A path of 25 points around 4 discs",
        lambda x: m * (np.diff(x.reshape(2, m), prepend=0, append=10) ** 2).sum(),
        lambda x: np.ones(4 * m),
        lambda x: np.hypot(x[:m] - centres[:, :1], x[m:] - centres[:, 1:]).ravel(),
        np.tile(np.linspace(0, 10, m + 2)[1:-1], 2) + 0.01 * rng.normal(size=2 * m),
        model,
    )


def cardinality(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(60, 30))
    y = A[:, :5] @ rng.uniform(1, 2, 5) + 0.5 * rng.normal(size=60)
    return Case(
        "Least squares with 5 of 30 entries",
        lambda x: ((A @ x - y) ** 2).sum(),
        lambda x: abs(x).sum(),
        lambda x: np.sort(abs(x))[-5:].sum(),
        np.linalg.lstsq(A, y)[0],
        lambda cp, x: (cp.sum_squares(A @ x - y), [cp.norm1(x) <= cp.sum_largest(cp.abs(x), 5)]),
    )


def sparse_direction(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(40, 20))
    return Case(
        "Least l1 image outside the unit ball, 40 x 20",
        lambda x: abs(A @ x).sum(),
        lambda x: 1.0,
        np.linalg.norm,
        np.linalg.svd(A)[2][-1],
        lambda cp, x: (cp.norm1(A @ x), [cp.norm2(x) >= 1]),
    )


def beamforming(rng: np.random.Generator) -> Case:
    real, imaginary = rng.normal(size=(2, 12, 8))
    first, second = np.hstack([real, -imaginary]), np.hstack([imaginary, real])
    return Case(
        "Least power for 12 receivers of 8 antennas",
        lambda x: x @ x,
        lambda x: np.ones(12),
        lambda x: (first @ x) ** 2 + (second @ x) ** 2,
        rng.normal(size=16),
        lambda cp, x: (cp.sum_squares(x), [cp.square(first @ x) + cp.square(second @ x) >= 1]),
    )


def value_at_risk(rng: np.random.Generator) -> Case:
    """The sixth largest loss is the sum of the largest six less that of the largest five."""
    R = rng.uniform(0, 0.4, 10) + rng.normal(size=(100, 10)) * rng.uniform(0.5, 2, 10)
    mean = R.mean(axis=0)

    def model(cp, x):
        limit = cp.sum_largest(-R @ x, 6) <= cp.sum_largest(-R @ x, 5) + 1
        return cp.sum_squares(x) / 10 - mean @ x, [limit]

    return Case(
        "Return under a value-at-risk limit, 100 x 10",
        lambda x: x @ x / 10 - mean @ x,
        lambda x: np.sort(-R @ x)[-6:].sum(),
        lambda x: np.sort(-R @ x)[-5:].sum() + 1,
        np.full(10, 0.1),
        model,
    )


def l1_minus_l2(rng: np.random.Generator) -> Case:
    A = rng.normal(size=(30, 40))
    y = A[:, :4] @ rng.uniform(1, 2, 4) + 0.3 * rng.normal(size=30)
    return Case(
        "Least squares under an l1 - l2 budget, 30 x 40",
        lambda x: ((A @ x - y) ** 2).sum(),
        lambda x: abs(x).sum(),
        lambda x: np.linalg.norm(x) + 2.5,
        A.T @ y / 30,
        lambda cp, x: (cp.sum_squares(A @ x - y), [cp.norm1(x) <= cp.norm2(x) + 2.5]),
    )


CASES = (
    circle_packing,
    path_planning,
    cardinality,
    sparse_direction,
    beamforming,
    value_at_risk,
    l1_minus_l2,
)
