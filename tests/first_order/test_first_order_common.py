"""What holds for all five first-order methods."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_dc import DCFunction, bdca, bssm, dca, interior_subgradient, plm, problems

pytestmark = pytest.mark.parametrize("method", [bssm, interior_subgradient, dca, bdca, plm])


def test_it_leaves_critical_points_that_are_not_stationary(method):
    result = minimize(problems.bssm_example("6.1", 6).fun, np.tile([0.0, -1.0], 3), method=method)
    assert result.stationarity == "clarke"
    assert result.x == pytest.approx(-np.ones(6), abs=1e-6)


@pytest.mark.parametrize(
    "limits",
    [{}, {"bounds": Bounds(0, np.inf)}, {"constraints": LinearConstraint([1, -2, 0], -1, 1)}],
    ids=["free", "orthant", "strip"],
)
def test_a_linear_fall_is_found_unbounded_quickly(method, limits):
    fun = DCFunction(
        lambda x: x @ x, lambda x: 2 * x, None, lambda x: x @ x + x.sum(), lambda x: 2 * x + 1
    )
    result = minimize(fun, [0.5, 0.2, 0.1], method=method, **limits)
    assert result.status == 6
    assert result.nit < 100


def test_a_trial_point_outside_the_domain_shortens_the_step(method):
    fun = DCFunction(lambda x: np.sum(50 * x - np.log(x)), lambda x: 50 - 1 / x)
    result = minimize(fun, [3.0, 0.5], method=method)
    assert result.success
    assert result.x == pytest.approx([0.02, 0.02])


def test_a_start_at_the_solution_is_a_success(method):
    result = minimize(optimize.rosen, [1 + 1e-13, 1], jac=optimize.rosen_der, method=method)
    assert result.success


def test_a_plain_function_needs_no_split(method):
    result = minimize(lambda x: x @ x + x.sum() - np.abs(x).sum(), [2.0, -3.0], method=method)
    assert result.success
    assert result.x == pytest.approx([-1, -1], abs=1e-6)
