"""The look at curvature, alone: the method under it calls every start optimal."""

import math

import numpy as np
import pytest
from credulous import ORACLES, claiming, judged
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_dc import auto, prox, sets
from scipy_dc._methods.auto import AUTO

every_oracle = pytest.mark.parametrize("oracle", ORACLES)


def rotated(values, seed=0):
    n = len(values)
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0] * np.c_[values]


@every_oracle
@pytest.mark.parametrize("decades", [2, 5, 8])
def test_a_narrow_valley_is_followed_to_its_minimum(oracle, decades):
    matrix = rotated(np.logspace(0, -decades, 5))
    result = judged(lambda x: 1 + ((matrix @ x - 1) ** 2).sum(), np.zeros(5), oracle)
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


@every_oracle
def test_the_model_is_local_though_the_units_are_far_too_long(oracle):
    def fun(x):
        return 1 + np.cosh(x[0] - x[1]) + (1e-7 * (x[0] + x[1]) - 21) ** 2

    assert judged(fun, [1e8, 1e8], oracle, x_scale=1e8).fun == pytest.approx(2, abs=1e-5)


@every_oracle
def test_a_faint_slope_is_followed_though_the_units_are_far_too_short(oracle):
    def fun(x):
        return x[0] ** 2 + (1e-11 * x[1] - 1) ** 2 + 1

    assert judged(fun, [0, 0], oracle, x_scale=1).fun == pytest.approx(1, abs=1e-5)


@every_oracle
def test_a_curved_valley_is_followed(oracle):
    def fun(x):
        return 1e8 * (x[1] - x[0] ** 2) ** 2 + 1e-3 * (x[0] - 1) ** 2 + 1

    assert judged(fun, [0, 0], oracle).fun < 1 + 1e-4


@every_oracle
def test_newtons_step_keeps_to_a_bound_that_it_would_cross(oracle):
    def fun(x):
        return 1e10 * (x[0] - x[1]) ** 2 + ((x[1:] - 1) ** 2).sum()

    bounds = [(None, 0)] + [(None, None)] * 5
    assert judged(fun, np.zeros(6), oracle, bounds, maxiter=2).fun < 1.01


@pytest.mark.parametrize("oracle", ORACLES[1:])
@pytest.mark.parametrize("n", [3, 4, 6])
def test_a_saddle_at_the_tip_of_a_narrow_cone_is_left(oracle, n):
    """Each variable is at least the next, and the last at least zero."""
    rows = LinearConstraint(np.eye(n) - np.eye(n, k=1), 0, 1)
    assert judged(lambda x: 1 - x[-1] ** 2, np.zeros(n), oracle, None, rows, maxiter=2).fun < 0.99


@every_oracle
@pytest.mark.parametrize("n", [2, 20, 400])
def test_a_saddle_is_left(oracle, n):
    def fun(x):
        return x @ x + 50 * (x[0] - x[1]) ** 4 - (x[0] - x[1]) ** 2

    assert judged(fun, np.zeros(n), oracle).fun == pytest.approx(-1 / 800, rel=1e-4)


def test_a_faint_saddle_of_a_large_sparse_model_is_left():
    """The lowest eigenvalue of the string's 2,000 is about 2.5e-6, and the next four times that."""

    def fun(x):
        return (np.diff(x) ** 2).sum() + x[0] ** 2 + x[-1] ** 2 + (x**4 - 6e-6 * x**2).sum()

    rows = NonlinearConstraint(lambda x: x[0] + x[1] ** 2, -1, 1)
    assert judged(fun, np.zeros(2000), constraints=rows, maxiter=5).fun < -1e-10


def test_dependent_rows_of_a_large_sparse_model_hide_no_saddle():
    chain = sparse.eye_array(399, 400) - sparse.eye_array(399, 400, k=1)
    twice = LinearConstraint(sparse.vstack([chain, 2 * chain]), 0, 0)
    assert judged(lambda x: np.cos(x).mean(), np.zeros(400), constraints=twice).fun < 0


@every_oracle
def test_terms_of_higher_order_are_tried(oracle):
    assert judged(lambda x: x[0] ** 2 + x[1] ** 3 + x[1] ** 4, [0, 0], oracle).fun < -0.1


@every_oracle
def test_a_product_is_tried_off_all_its_bounds_at_once(oracle):
    assert judged(lambda x: -np.prod(x), np.zeros(6), oracle, bounds=Bounds(0, 1)).fun < -0.9


@every_oracle
def test_a_maximum_along_a_curved_constraint_is_left(oracle):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = judged(lambda x: x[0] + 0.1 * x[1] ** 2, [1, 0], oracle, constraints=circle)
    assert result.fun < 0.9 and result.maxcv < 1e-6


@every_oracle
def test_a_saddle_on_a_kink_is_left(oracle):
    def fun(x):
        return 10 * abs(x[0] - 2 * x[1]) + np.cos(x[0] + x[1]) + x[2] ** 2

    assert judged(fun, [0, 0, 0], oracle).fun < 0


def test_a_saddle_on_a_curved_kink_is_left():
    assert judged(lambda x: 10 * abs(x @ x - 1) + x[0], [1, 0]).fun < 0.9


def test_a_kink_without_force_is_left_to_its_free_side():
    assert judged(lambda x: np.maximum(x[0], 0) - x[0] ** 2, [0], bounds=[(-1, 1)]).fun < -0.9


@every_oracle
def test_a_saddle_on_a_set_or_under_a_penalty_is_left(oracle):
    on_ball = judged(lambda x: -(x[0] ** 2) - 2 * x[1] ** 2, [1, 0], oracle, None, sets.Ball())
    assert on_ball.fun < -1.5

    def fun(x):
        return (x[0] + x[1] - 2.5) ** 2 + np.cos(x[0] - x[1]) + 0.5 * x[2]

    assert judged(fun, [1, 1, 0], oracle, penalty=prox.L1(1.0)).fun < 2.5


@every_oracle
def test_a_plateau_is_crossed(oracle):
    assert judged(lambda x: -np.exp(-((x[0] - 10) ** 4)), [0], oracle, x_scale=1).fun < -0.9


@every_oracle
def test_the_message_says_when_the_point_is_flat(oracle):
    assert "flat" in judged(lambda x: 1 + (x[0] - x[1]) ** 2, [1, 1], oracle).message
    assert (
        "flat" not in judged(lambda x: 1 + (x[0] - x[1]) ** 2 + x[0] ** 4, [0, 0], oracle).message
    )


@every_oracle
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0] - 3 * x[1]) ** 2 + x[1],
        lambda x: x @ np.array([[1, -0.3], [-0.3, 0.09]]) @ x + 0.01 * x[1],
        lambda x: abs(x[0] - 3 * x[1]) + 0.1 * x[1],
        lambda x: x[0] ** 2 - np.log(1 - x[1]),
    ],
    ids=["square", "form", "kink", "logarithm"],
)
def test_a_ray_is_unbounded(fun, oracle):
    result = judged(fun, [0, 0], oracle, method=AUTO)
    assert result.status == 6 and result.fun < -30


def test_a_point_that_is_lost_in_rounding_on_a_ray_is_unbounded():
    form = np.array([[1, -0.3], [-0.3, 0.09]])
    far = claiming(at=[-0.9e14, -3e14])
    assert judged(lambda x: x @ form @ x + x[1], [0, 0], method=far).status == 6


@pytest.mark.parametrize("oracle", ORACLES[:2])
@pytest.mark.parametrize(
    ("fun", "best"),
    [
        (lambda x: (1e-20 * x[0] - 1) ** 2 + x[1] ** 2, 0),
        (lambda x: np.maximum(-x[0], x[0] - 2e20) + x[1] ** 2, -1e20),
        (lambda x: 1 / (1 + x[0] ** 2) ** 0.25 + x[1] ** 2, 0),
    ],
    ids=["far minimum", "far kink", "asymptote"],
)
def test_a_large_x_is_not_unbounded(fun, best, oracle):
    result = judged(fun, [1, 0], oracle, method=AUTO)
    assert result.status != 6 and result.fun == pytest.approx(best, abs=1e-4, rel=1e-6)


def test_a_short_fall_into_noise_is_not_unbounded():
    def fun(x):
        return 10 * np.exp(-x[0] / 50) + np.sin(np.exp(2 * x[0] - 40)) ** 2

    assert judged(fun, [0], method=claiming(at=[60])).status != 6


def test_variables_that_drift_at_no_gain_are_not_unbounded():
    drifted = claiming(at=[1, 1e18, 1e18])
    result = judged(lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2, [0, 0, 0], method=drifted)
    assert result.status != 6 and result.fun == 0


@every_oracle
@pytest.mark.parametrize("seed", [*range(6), 37, 59])
def test_the_rounding_in_a_singular_matrix_is_no_ray(oracle, seed):
    root = np.random.default_rng(seed).normal(size=(5, 12))
    form = root.T @ root
    result = judged(lambda x: (x - 1) @ (form @ (x - 1)), np.zeros(12), oracle)
    assert result.success and abs(result.fun) < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_a_plunge_by_rounding_alone_is_neither_unbounded_nor_a_success(seed):
    root = np.random.default_rng(seed).normal(size=(2, 3))
    form, far = root.T @ root, claiming(at=1e30 * np.cross(*root))
    result = judged(lambda x: x @ (form @ x), np.ones(3), "values", method=far)
    assert result.status != 6 and (result.fun > -1e-6 or not result.success)


def test_an_error_at_a_trial_point_only_rejects_that_point():
    def fun(x):
        return (x[0] - 1) ** 2 + 0 * math.sqrt(5 - abs(x[1]))

    def jac(x):
        return [2 * (x[0] - 1), 0]

    assert minimize(fun, [0, 0], jac=jac, method=auto, options={"trace": False}).success


def test_trials_keep_to_bounds_and_linear_rows():
    matrix, seen = sparse.csr_array([[1.0, 1, 1, 0], [1, -1, 0, 0]]), []

    def fun(x):
        seen.append(x)
        return -(x[0] ** 2)

    rows = LinearConstraint(matrix, [1, -np.inf], [1, 0])
    result = judged(fun, [0, 0, 1, 0], "given", Bounds(0, 1), rows, jac=lambda x: x * [-2, 0, 0, 0])
    assert result.fun < -0.01
    assert np.min(seen) >= 0 and np.max(seen) <= 1
    assert min(np.min(rows.residual(x)) for x in seen) > -1e-12
