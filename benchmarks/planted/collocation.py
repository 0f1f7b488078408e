"""Dynamic optimisation by Radau collocation, written as `pyomo.dae` writes it.

The variables at each point are a state, its derivative, a running cost, its derivative and a
control. The cost is least on a quadratic trajectory, which three Radau points reproduce exactly.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from benchmarks.planted.problem import Planted

DYNAMICS = {
    "linear": lambda state, library: -state,
    "second order": lambda state, library: -0.5 * state**2,
    "Arrhenius": lambda state, library: -state * library.exp(-1 / (1 + state**2)),
}
STARTS = ("constant", "missing", "rounding")
ELEMENTS = {"Pyomo": (2, 5, 10, 30), "traced": (2, 5, 10), "gradients": (1, 2, 3), "values": (1, 2)}
_RADAU = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])


def generate(seed: int, route: str) -> Planted:
    rng = np.random.default_rng(seed)
    name, start = str(rng.choice(list(DYNAMICS))), str(rng.choice(STARTS))
    elements, is_estimation = int(rng.choice(ELEMENTS[route])), rng.random() < 0.3
    horizon, drift = 10 ** rng.uniform(-0.5, 0.7), DYNAMICS[name]
    t = horizon * (np.arange(elements)[:, None] + _RADAU[1:]).ravel() / elements
    path = np.polynomial.Polynomial(
        rng.uniform([0.8, -0.3, -0.2], [1.2, 0.3, 0.2]), [-horizon, horizon]
    )
    m, rate, weight, floor = len(t), rng.uniform(0.5, 2), 10 ** rng.uniform(-1, 1), rng.random()
    inputs = path.deriv()(t) - rate * drift(path(t), np)
    state, rise, cost, spend, free = (slice(k * m, (k + 1) * m) for k in range(5))
    n = 4 * m + (1 if is_estimation else m)  # the last is the rate, or else the controls

    def rows(x: Any, library: Any) -> Any:
        spent = (x[state] - path(t)) ** 2 + floor / horizon
        if is_estimation:
            flow = drift(x[state], library) * x[4 * m] + inputs
        else:
            flow = rate * drift(x[state], library) + x[free]
            spent = spent + weight * (x[free] - inputs) ** 2
        return np.concatenate([x[rise] - flow, x[spend] - spent])

    slopes, first = _differentiation(elements, horizon)
    matrix = np.zeros((2 * m, n))
    matrix[:m, state] = matrix[m:, cost] = -slopes
    matrix[:m, rise] = matrix[m:, spend] = np.eye(m)
    sides = np.append(first * path(0), np.zeros(m))
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    if rng.random() < 0.6:
        lower[state], upper[state], lower[cost], upper[cost] = 0, 2, 0, rng.choice([2, np.inf])
    if is_estimation:
        lower[-1], upper[-1] = 0, 10
    return Planted(
        f"{'estimation' if is_estimation else 'control'}, {name}, {start} start, n = {n}",
        lambda x, library: x[3 * m - 1] + 0.0,
        _start(rng, start, m, n),
        floor,
        bounds=Bounds(lower, upper),
        linear=LinearConstraint(matrix, sides, sides),
        nonlinear=(rows, 0, 0),
    )


def _differentiation(elements: int, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the values at the points in each derivative, and those of the first value."""
    powers = np.vander(_RADAU, increasing=True)
    local = np.column_stack([0 * _RADAU, powers[:, :3] * [1, 2, 3]]) @ np.linalg.inv(powers)
    whole = np.zeros((3 * elements, 3 * elements + 1))
    for k in range(0, 3 * elements, 3):
        whole[k : k + 3, k : k + 4] = local[1:] * elements / horizon
    return whole[:, 1:], whole[:, 0]


def _start(rng: np.random.Generator, kind: str, m: int, n: int) -> np.ndarray:
    """Each kind of variable has one constant, or else no value, or what a solve leaves for zero."""
    x0 = rng.choice([0, 0.5, 1], 5).repeat(m)[:n]
    is_odd = (rng.random(5) < 0.6).repeat(m)[:n]
    if kind == "missing":
        return np.where(is_odd, np.nan, x0)
    remains = rng.normal(size=n) * 10.0 ** rng.choice([-9, -12, -15, -17, -45])
    return np.where(is_odd & (kind == "rounding"), remains, x0)
