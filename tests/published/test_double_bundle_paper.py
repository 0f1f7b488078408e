"""Joki, Bagirov, Karmitsa, Mäkelä and Taheri: Algorithms 1 to 3."""

import numpy as np
import pytest
from numpy.linalg import norm
from published_cases import KINKED_G, SMOOTH, X0, assert_follows, for_each, lowest_of_planes
from scipy.optimize import minimize

from scipy_dc import DCFunction, dbdc


def cuts(value, gradient, points, x):
    """The linearisation errors at x, and the subgradients."""
    errors = [value(x) - value(y) - gradient(y) @ (x - y) for y in points]
    return np.array(errors), np.array([gradient(y) for y in points])


def direction(f, x, b1, b2, t):
    """Problem (28): d, Delta_1 + Delta_2 and Delta_2."""
    errors, slopes = cuts(f.g, f.grad_g, b1, x)
    found = []
    for error, xi in zip(*cuts(f.h, f.subgrad_h, b2, x), strict=True):
        d, change = lowest_of_planes(error - errors, slopes - xi, t)
        found.append((change + d @ d / (2 * t), d, change, error - xi @ d))
    return min(found, key=lambda entry: entry[0])[1:]


def algorithm_2(f, x, t, m2=0.2, r=0.75, c=0.1, epsilon_1=5e-5, increase=1e7):
    b1, b2, f0 = [x], [x], f(x)

    def t_min():
        return r * epsilon_1 / (2 * (norm(f.grad_g(x)) + steepest))

    while True:
        steepest = max(norm(f.subgrad_h(y)) for y in b2)
        t = chosen = min(max(t, t_min()), increase * t_min())
        while True:  # Algorithm 3
            d, change, delta_2 = direction(f, x, b1, b2, t)
            if f(y := x + d) - f(x) <= m2 * change:
                break
            if f(y) > f0 and norm(d) > epsilon_1:
                t -= r * (t - t_min())
                continue
            b1, b2 = [*b1, y], [*b2, y] if delta_2 >= 0 else b2
            if f(y) - f(x) >= -m2 * change:
                t -= c * (t - t_min())
            steepest = max(steepest, norm(f.subgrad_h(y)))
        b1, b2, t = [*b1, y], [*b2, y], 2 * t if t == chosen else t
        yield (x := y)


@pytest.mark.parametrize("first", [0.05, 3.0, None])
@for_each(smooth=SMOOTH, kinked=KINKED_G)
def test_main_iterations(f, first):
    options = {"initial_step": first, "bundle_size": 100, "h_bundle_size": 100}
    assert_follows(algorithm_2(f, X0, first or np.inf), 6, dbdc, f, X0, options, 1e-5)


def test_algorithm_1_leaves_a_point_that_is_only_critical():
    # Both oracles return 0 at 0, where the derivative of f is 1.
    f = DCFunction(
        g=lambda x: max(x[0] ** 2, x[0]),
        grad_g=lambda x: 2 * x if x[0] ** 2 >= x[0] else np.ones(1),
        h=lambda x: max(x[0] ** 2 / 2, -x[0]),
        subgrad_h=lambda x: x if x[0] ** 2 / 2 >= -x[0] else -np.ones(1),
    )
    result = minimize(f, [0.0], method=dbdc, options={"published": True})
    assert result.stationarity == "clarke"
    assert result.x == pytest.approx([-0.5], abs=1e-4)
