"""DCA and BDCA, with each way of solving their subproblem."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.special import huber

from scipy_dc import DCFunction, bdca, dca, problems, sets

TARGET = np.array([3.0, -0.5, 0.2, -2.0])
HESSIAN = 2 * np.eye(4) + 0.5
both_methods = pytest.mark.parametrize("method", [dca, bdca])


def length(x, *_):
    return np.linalg.norm(x)


def direction(x, *_):
    return x / np.linalg.norm(x)


def quadratic(hess_g=None):
    return DCFunction(
        lambda x: 0.5 * x @ HESSIAN @ x - TARGET @ x,
        lambda x: HESSIAN @ x - TARGET,
        hess_g,
        length,
        direction,
    )


SPARSE_RECOVERY = DCFunction(
    lambda x, weight: 0.5 * np.sum((x - TARGET) ** 2) + weight * np.abs(x).sum(),
    lambda x, weight: x - TARGET + weight * np.sign(x),
    h=length,
    subgrad_h=direction,
)
# The proximal map of l1 - l2 lengthens the soft-thresholded vector by one.
SHRUNK = np.array([2.0, 0.0, 0.0, -1.0])
RECOVERED = SHRUNK + direction(SHRUNK)


def soft_threshold(w, weight):
    return np.sign(TARGET + w) * np.maximum(np.abs(TARGET + w) - weight, 0)


@pytest.mark.parametrize("hess_g", [HESSIAN, sparse.csr_array(HESSIAN), None])
def test_the_iterates_are_those_of_the_textbook(hess_g):
    options = {"return_all": True, "maxiter": 3}
    path = minimize(quadratic(hess_g), np.ones(4), method=dca, options=options).allvecs
    exact = [np.linalg.solve(HESSIAN, TARGET + direction(x)) for x in path[:-1]]
    assert np.array(path[1:]) == pytest.approx(
        np.array(exact), abs=1e-3 if hess_g is None else 1e-12
    )


@both_methods
@pytest.mark.parametrize(
    "limits", [{"bounds": Bounds(-0.5, 1)}, {"constraints": LinearConstraint(np.ones(4), 1, 2)}]
)
def test_a_quadratic_subproblem_needs_no_inner_iterations(method, limits):
    result = minimize(quadratic(HESSIAN), np.ones(4), method=method, **limits)
    reference = minimize(quadratic(), result.x + 0.01, method="SLSQP", tol=1e-14, **limits)
    assert result.success
    assert result.nhev == 2
    assert result.x == pytest.approx(reference.x, abs=1e-5)


@both_methods
def test_a_hessian_that_is_constant_only_near_the_start(method):
    fun = DCFunction(
        lambda x: huber(1.0, x).sum() + 0.05 * x @ x,
        lambda x: np.clip(x, -1, 1) + 0.1 * x,
        lambda x: np.diag((np.abs(x) < 1) + 0.1),
        lambda x: TARGET @ x,
        lambda x: TARGET,
    )
    result = minimize(fun, np.full(4, 0.1), method=method)
    assert result.x == pytest.approx([20, -0.5 / 1.1, 0.2 / 1.1, -10], abs=1e-6)


@both_methods
@pytest.mark.parametrize("argmin", [soft_threshold, None])
def test_a_nonsmooth_g_ends_at_the_known_solution(method, argmin):
    result = minimize(SPARSE_RECOVERY, np.ones(4), (1.0,), method, options={"argmin": argmin})
    assert result.success
    assert "argmin" not in result.message
    assert result.x == pytest.approx(RECOVERED, abs=1e-5)


@both_methods
@pytest.mark.parametrize("argmin", [lambda w: np.ones(4), lambda w: 5 * w, lambda w: w * np.nan])
def test_a_wrong_argmin_is_noticed(method, argmin):
    result = minimize(quadratic(), np.ones(4), method=method, options={"argmin": argmin})
    assert "`argmin` did not solve" in result.message
    assert HESSIAN @ result.x - TARGET == pytest.approx(direction(result.x), abs=1e-6)


@both_methods
def test_an_argmin_on_a_ball_solves_a_trust_region_problem(method):
    curvature, ball = np.array([-2.0, -1.0, 1.0, 3.0]), sets.Ball(2.0)
    fun = DCFunction(
        lambda x: 1.5 * x @ x - TARGET @ x,
        lambda x: 3 * x - TARGET,
        h=lambda x: 0.5 * (3 - curvature) @ x**2,
        subgrad_h=lambda x: (3 - curvature) * x,
    )
    options = {"argmin": lambda w: ball.project((w + TARGET) / 3)}
    result = minimize(fun, np.zeros(4), method=method, constraints=ball, options=options)
    multipliers = TARGET / result.x - curvature
    assert result.success
    assert multipliers == pytest.approx(np.full(4, multipliers[0]), abs=1e-5)
    assert multipliers[0] >= 2  # which makes the solution global


def test_the_boost_saves_most_iterations_when_the_split_is_loose():
    example = problems.clustering(np.random.default_rng(0).normal(size=(200, 2)), 8)
    plain, boosted = (minimize(example.fun, example.x0, method=method) for method in (dca, bdca))
    assert plain.success and boosted.success
    assert 3 * boosted.nit < plain.nit
