"""Easy problems that are posed awkwardly: poles, coarse values, dependent rows, warm starts."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der

import scipy_dc
from scipy_dc import DCFunction, sets

SMOOTH = ["rcsn", "projected_newton", "bssm", "interior_subgradient", "plm", "dca", "bdca"]
ALL = [*SMOOTH, "dbdc", "pbdc"]
CENTRE = np.array([-0.55, -0.3, 0.4, 1.05])
HESSIAN = np.diag([1.0, 2.0, 3.0, 4.0]) + 0.7


def bowl(x):
    return (x - CENTRE) @ HESSIAN @ (x - CENTRE) / 2


def solve(name, g, grad_g, x0, **arguments):
    method = getattr(scipy_dc, name)
    return minimize(DCFunction(g, grad_g), x0, method=method, options={"trace": False}, **arguments)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("distance", [1e-10, 1e-14])
def test_a_start_beside_a_pole(name, distance):
    result = solve(name, lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, [distance, 2, 3])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("name", ["rcsn", "bssm"])
def test_a_start_high_on_a_wall(name):
    result = solve(name, lambda x: np.sum(np.exp(x) - x), np.expm1, [300, -3, 1])
    assert result.success
    np.testing.assert_allclose(result.x, 0, atol=1e-5)


@pytest.mark.parametrize("name", ALL)
def test_oracles_in_single_precision(name):
    result = solve(
        name,
        lambda x: np.float32(bowl(x) + 1),
        lambda x: (HESSIAN @ (x - CENTRE)).astype(np.float32),
        np.zeros(4),
    )
    assert result.success
    np.testing.assert_allclose(result.x, CENTRE, atol=2e-3)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("g", [lambda x: bowl(x) + 1e12, lambda x: np.float32(bowl(x) + 1e3)])
def test_differences_see_through_coarse_values(name, g):
    np.testing.assert_allclose(solve(name, g, None, np.zeros(4)).x, CENTRE, atol=0.1)


@pytest.mark.parametrize("name", ["rcsn", "projected_newton", "bssm", "dca", "dbdc"])
@pytest.mark.parametrize("offset", [0, 1e-14, 1e-11, 1])
def test_dependent_equalities_do_not_contradict_by_rounding(name, offset):
    rng = np.random.default_rng(0)
    rows, feasible = rng.normal(size=(2, 4)), rng.random(4)
    limits = (dependent := np.vstack([rows, rows.sum(axis=0)])) @ feasible
    result = solve(
        name,
        lambda x: x @ x,
        lambda x: 2 * x,
        feasible + offset,
        constraints=LinearConstraint(dependent, limits, limits),
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.pinv(rows) @ limits[:2], atol=1e-5)


@pytest.mark.parametrize("name", ["rcsn", "bssm"])
def test_a_warm_start_on_a_curved_boundary(name):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(6, 6)), 3 * rng.normal(size=6)
    parts = (lambda x: np.sum((A @ x - b) ** 2) / 2, lambda x: A.T @ (A @ x - b))
    region = [sets.Ball(0.5), sets.Simplex()]
    cold = solve(name, *parts, np.zeros(6), constraints=region)
    for _ in range(3):
        warm = solve(name, *parts, cold.x + 1e-6 * rng.normal(size=6), constraints=region)
        assert warm.success
        assert warm.nit <= cold.nit + 5
        assert warm.fun == pytest.approx(cold.fun, rel=1e-10)


def test_a_slope_that_presses_on_a_bound_hides_no_other():
    result = minimize(
        lambda x: 1e7 * x[0] + rosen(x[1:]),
        [0, -1.2, 1],
        jac=lambda x: np.r_[1e7, rosen_der(x[1:])],
        bounds=Bounds([0, -5, -5], 5),
        method=scipy_dc.dbdc,
        options={"trace": False},
    )
    np.testing.assert_allclose(result.x, [0, 1, 1], atol=5e-2)
