"""Problems that CVXPY refuses, against what is known of their solutions."""

import runpy
from itertools import product
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvxpy_dc  # noqa: F401


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="dcbundle", **options)
    assert problem.status == cp.OPTIMAL
    return problem


def test_the_example_finds_its_sensors():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sensor_network.py"))
    assert names["error"] < 0.05


def test_a_variable_with_a_sparsity_penalty_starts_at_zero():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(60, 200)), cp.Variable(200)
    penalty = cp.sum(cp.minimum(cp.abs(x), 0.5))
    solved(cp.Minimize(cp.sum_squares(A @ x - A[:, :4].sum(1)) + 20 * penalty), local=True)
    np.testing.assert_allclose(x.value, np.arange(200) < 4, atol=1e-6)


def test_penalised_factors_do_not_start_at_zero():
    """That is a local minimum, of value 400."""
    u, v = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    solved(cp.Minimize(cp.sum_squares(cp.outer(u, v) - 10) + cp.norm1(u) + cp.norm1(v)), local=True)
    equal = minimize_scalar(lambda t: 4 * (t * t - 10) ** 2 + 4 * t, bounds=(1, 5))
    np.testing.assert_allclose([u.value, v.value], equal.x, atol=1e-4)


def test_a_ratio_has_the_optimum_of_its_convex_form():
    rng = np.random.default_rng(0)
    root, returns = rng.normal(size=(12, 8)), rng.uniform(0.1, 1, 8)
    w = cp.Variable(8, nonneg=True)
    ratio = solved(cp.Maximize(returns @ w / cp.norm(root @ w)), [cp.sum(w) == 1]).value
    assert 1 / ratio == pytest.approx(
        cp.Problem(cp.Minimize(cp.norm(root @ w)), [returns @ w == 1]).solve()
    )


def test_a_geometric_program():
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    stated = [2 * (h * w + h * d) <= 100, w * d <= 10, h / w <= 2, d / w >= 0.5]
    problem = solved(cp.Maximize(h * w * d), stated)
    assert problem.value == pytest.approx(problem.solve(gp=True), rel=1e-6)


def test_a_covariance_without_constraints_is_that_of_the_samples():
    samples = np.random.default_rng(0).normal(size=(6, 15))
    sigma = cp.Variable((6, 6), PSD=True)
    solved(cp.Minimize(cp.log_det(sigma) + cp.matrix_frac(samples, sigma) / 15))
    np.testing.assert_allclose(sigma.value, samples @ samples.T / 15, atol=1e-6)


def test_complex_phase_retrieval():
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(40, 4, 2)) @ [1, 1j], rng.normal(size=(4, 2)) @ [1, 1j]
    z = cp.Variable(4, complex=True)
    solved(cp.Minimize(cp.norm1(cp.abs(A @ z) - abs(A @ truth))))
    np.testing.assert_allclose(z.value * truth[0] / z.value[0], truth, atol=1e-6)


@pytest.mark.parametrize("atom", [cp.sigma_max, cp.normNuc, cp.lambda_max])
def test_a_matrix_norm_is_greatest_at_a_corner(atom):
    parts = np.random.default_rng(0).normal(size=(2, 3, 3))
    parts += parts.transpose(0, 2, 1)
    x = cp.Variable(2, bounds=[-1, 1])
    norm = atom(x[0] * parts[0] + x[1] * parts[1] + np.eye(3))
    corners, values = np.array([*product([-1, 1], repeat=2)]), []
    for x.value in corners:
        values.append(norm.value)
    x.value = corners[np.argmax(values)] / 2
    assert solved(cp.Maximize(norm), local=True).value == pytest.approx(max(values))


@pytest.mark.parametrize("sign", [1, -1])
def test_certify_finds_the_other_basin_and_encloses_the_optimum(sign):
    x = cp.Variable(bounds=[-4, 3], value=-2)
    gain = 2 * cp.abs(x) - cp.abs(x - 1)
    goal = cp.Minimize(-gain) if sign > 0 else cp.Maximize(gain)
    result = solved(goal, certify=True, local=True).solver_stats.extra_stats
    assert x.value == pytest.approx(3) and result.gap <= 1e-4
    assert result.lower_bound <= -4 * sign + 1e-9 and -4 * sign - 1e-9 <= result.upper_bound
    assert result.upper_bound - result.lower_bound <= 1e-3


def test_certify_names_the_variable_that_lacks_bounds():
    x = cp.Variable(2, name="position", value=[1.0, 0.0])
    goal = cp.Minimize(cp.sum_squares(x) - cp.abs(x[0] - x[1]))
    message = solved(goal, certify=True, time_limit=2).solver_stats.extra_stats.message
    assert "Finite bounds on 'position' may allow a proof" in message
