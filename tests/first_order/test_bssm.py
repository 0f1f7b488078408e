"""The boosted scaled subgradient method."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

from scipy_dc import DCFunction, bssm, problems, sets

PAPER = {"step": 0.3, "boost": 0.8, "shrink": 0.1, "decrease": 1e-3}
N = 12
HESSIAN = np.diag(np.logspace(0, 4, N)) + 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))
CENTRE = np.linspace(-1, 1, N)
BOWL = DCFunction(
    lambda x, *_: 0.5 * (x - CENTRE) @ HESSIAN @ (x - CENTRE), lambda x, *_: HESSIAN @ (x - CENTRE)
)


@pytest.mark.parametrize("n", [2, 10, 50, 100])
def test_example_6_1_is_solved_globally_from_every_start(n):
    fun = problems.bssm_example("6.1", n).fun
    for x0 in np.random.default_rng(n).uniform(-10, 10, (100, n)):
        result = minimize(fun, x0, method=bssm, options=PAPER)
        assert result.success
        assert np.abs(result.x + 1).max() < 1e-6


def test_the_first_iterate_is_that_of_algorithm_4_1():
    x0 = np.array([4.0, 7.0])  # the gradient is 2 x there, so d = -0.6 x
    options = {**PAPER, "maxiter": 1}
    result = minimize(problems.bssm_example("6.1").fun, x0, method=bssm, options=options)
    assert result.x == pytest.approx(x0 - (1 + 0.8) * 0.6 * x0)


def test_the_boost_stops_at_the_constraint_that_it_approaches():
    result = minimize(
        lambda x: -x[0],
        [0.0, 0.0],
        jac=lambda x: [-1, 0],
        method=bssm,
        constraints=LinearConstraint([[1, 1], [-1, 0]], ub=[3, 0.1]),
        options={"step": 1, "boost": 10, "maxiter": 1},
    )
    assert result.x == pytest.approx([3, 0])


def test_the_adaptive_boost_makes_up_for_a_short_step():
    fun, x0 = problems.bssm_example("6.1").fun, [-5.0, -3.0]
    plain = minimize(fun, x0, method=bssm, options={"step": 0.005, "boost": 0})
    boosted = minimize(fun, x0, method=bssm, options={"step": 0.005})
    assert plain.success and boosted.success
    assert 10 * boosted.nit < plain.nit


@pytest.mark.parametrize("step", ["bb", "bb1", "bb2"])
def test_each_step_rule_descends_to_the_minimum_of_rosenbrock(step):
    options = {"step": step, "return_all": True}
    result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=bssm, options=options)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert np.diff(result.allfuns).max() <= 1e-14


def test_a_fixed_step_that_is_too_long_is_shortened():
    result = minimize(problems.bssm_example("6.1").fun, [3, 4], method=bssm, options={"step": 50})
    assert result.x == pytest.approx([-1, -1])


@pytest.mark.parametrize(
    "scale",
    [np.diag(HESSIAN), HESSIAN, sparse.coo_matrix(HESSIAN), lambda x, factor: factor * HESSIAN],
    ids=["diagonal", "dense", "sparse", "callable"],
)
@pytest.mark.parametrize(
    "limits",
    [{}, {"bounds": Bounds(-0.5, 0.5)}, {"constraints": LinearConstraint(np.ones(N), 2, 3)}],
    ids=["free", "box", "linear"],
)
def test_a_scale_near_the_hessian_needs_few_iterations(scale, limits):
    result = minimize(BOWL, np.zeros(N), (2.0,), bssm, options={"scale": scale}, **limits)
    reference = minimize(lambda x: 1e-3 * BOWL(x), np.zeros(N), method="SLSQP", tol=1e-15, **limits)
    assert result.success
    assert result.nit <= 15
    assert result.fun == pytest.approx(1e3 * reference.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        (-np.ones(N), "positive definite"),
        (np.ones((N, N)) - np.eye(N), "positive definite"),
        (np.triu(HESSIAN), "symmetric"),
        (np.full(N, np.nan), "finite"),
        (np.ones(3), "shape"),
        (aslinearoperator(HESSIAN), "scale"),
    ],
)
def test_a_bad_scale_is_refused(scale, message):
    with pytest.raises(ValueError, match=message):
        minimize(BOWL, np.zeros(N), method=bssm, options={"scale": scale})


def test_a_scale_is_refused_with_a_curved_set():
    with pytest.raises(ValueError, match="Euclidean projection"):
        minimize(BOWL, CENTRE, method=bssm, constraints=sets.Ball(), options={"scale": HESSIAN})
