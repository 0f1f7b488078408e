import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, SR1, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from scipy_dc import DCFunction, problems, rcsn
from scipy_dc._methods.newton import system

HESSIANS = {
    "dense": {"hess": rosen_hess},
    "sparse": {"hess": lambda x: sparse.csc_array(rosen_hess(x))},
    "operator": {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "hessp": {"hessp": rosen_hess_prod},
    "differences": {"hess": "2-point"},
    "bfgs": {"hess": BFGS()},
    "sr1": {"hess": SR1()},
    "none": {},
}


@pytest.mark.parametrize("form", HESSIANS)
def test_rosenbrock_as_a_drop_in(form):
    x0 = [1.3, 0.7, 0.8, 1.9, 1.2]
    result = minimize(rosen, x0, jac=rosen_der, method=rcsn, **HESSIANS[form])
    assert result.success
    assert result.nit < 80
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("regularization", ["auto", "decreasing", "gradient", 0.0, 0.5])
@pytest.mark.parametrize("step", ["auto", "adaptive", "constant"])
def test_every_rule_of_the_paper_converges(regularization, step):
    options = {"regularization": regularization, "step": step}
    result = minimize(
        rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, method=rcsn, options=options
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize(("rule", "rho"), [("decreasing", 2), ("gradient", 10), (3.0, 3)])
def test_the_first_step_uses_the_papers_rho(rule, rho):
    fun = DCFunction(lambda x: x @ x / 2, lambda x: x, np.eye(1))
    result = minimize(fun, [2.0], method=rcsn, options={"regularization": rule, "maxiter": 1})
    assert_allclose(result.x, 2 - 2 / (1 + rho))


def test_algorithm_3_grows_the_step_after_two_accepted_trials():
    fun = DCFunction(lambda x: x @ x / 2, lambda x: x, np.eye(1))
    options = {"regularization": 99.0, "step": "adaptive", "maxiter": 5, "return_all": True}
    path = np.ravel(minimize(fun, [1.0], method=rcsn, options=options).allvecs)
    assert_allclose(100 * (1 - path[1:] / path[:-1]), [1, 1, 2, 4, 8])


def test_example_3_2_leaves_the_critical_point():
    example = problems.rcsn_example_3_2()
    result = minimize(example.fun, example.x0, method=rcsn)
    assert (result.success, result.stationarity) == (True, "clarke")
    assert_allclose(abs(result.x), 1)


def test_example_3_10_ends_at_a_global_minimiser():
    examples = [problems.rcsn_example_3_10(n, rng=n) for n in (*range(1, 30), 500)]
    starts = [(example, example.x0) for example in examples]
    starts += [(examples[1], x0) for x0 in itertools.product([-2, -1, 0, 1, 2], repeat=2)]
    for example, x0 in starts:
        result = minimize(example.fun, x0, method=rcsn)
        assert result.success
        assert_allclose(result.fun, example.best_value)


@pytest.mark.parametrize("n", [3, 150])
def test_quadratic_convergence_with_a_polyhedral_h(n):
    rng = np.random.default_rng(0)
    solution = rng.choice([-1, 1], n) * rng.uniform(1, 2, n)
    c = np.exp(solution) + solution - np.sign(solution)
    fun = DCFunction(
        lambda x: np.exp(x).sum() + x @ x / 2 - c @ x,
        lambda x: np.exp(x) + x - c,
        lambda x: np.diag(np.exp(x) + 1),
        lambda x: np.abs(x).sum(),
        np.sign,
    )
    start = solution + 0.2 * np.sign(solution)
    result = minimize(fun, start, method=rcsn, tol=1e-14, options={"return_all": True})
    errors = np.abs(np.array(result.allvecs) - solution).max(axis=1)
    assert errors[4] < 1e-14
    assert (errors[1:4] <= 0.6 * errors[:3] ** 2).all()


def test_g_need_only_have_a_lipschitz_gradient():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 5)), rng.standard_normal(40)
    fun = DCFunction(
        lambda x: np.sum(np.maximum(A @ x - b, 0) ** 2) / 2,
        lambda x: A.T @ np.maximum(A @ x - b, 0),
        lambda x: A.T * (A @ x > b) @ A,
    )
    result = minimize(fun, 10 * np.ones(5), method=rcsn)
    assert result.success
    assert np.abs(fun.grad_g(result.x)).max() < 1e-10


def test_a_constant_matrix_is_factorised_once(monkeypatch):
    calls, original = [], system.factorize
    monkeypatch.setattr(system, "factorize", lambda *args: calls.append(1) or original(*args))
    Q = np.diag(np.arange(1.0, 6))
    fun = DCFunction(
        lambda x: x @ Q @ x / 2,
        lambda x: Q @ x,
        lambda x: Q.copy(),
        lambda x: np.hypot(1, x - 1).sum() / 3,
        lambda x: (x - 1) / np.hypot(1, x - 1) / 3,
    )
    result = minimize(fun, np.ones(5), method=rcsn)
    assert result.success
    assert result.nit > 3
    assert len(calls) == 1


@pytest.mark.parametrize("form", ["hess", "hessp"])
def test_a_saddle_is_left_unless_that_is_switched_off(form):
    def curvature(x):
        return np.array([2, 12 * x[1] ** 2 - 4])

    forms = {"hess": lambda x: np.diag(curvature(x)), "hessp": lambda x, p: curvature(x) * p}
    fun = DCFunction(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, lambda x: [2 * x[0], 4 * x[1] ** 3 - 4 * x[1]]
    )
    for escapes, value in ((True, 0), (False, 1)):
        options = {"escape_saddles": escapes}
        result = minimize(fun, [1, 0], method=rcsn, options=options, **{form: forms[form]})
        assert_allclose(result.fun, value, atol=1e-12)


@pytest.mark.parametrize("form", ["none", "bfgs", "dense"])
def test_a_linear_function_is_found_unbounded_quickly(form):
    hess = {"none": None, "bfgs": BFGS(), "dense": np.zeros((2, 2))}[form]
    result = minimize(np.sum, [0, 0], jac=np.ones_like, hess=hess, method=rcsn)
    assert result.status == 6
    assert result.nit < 100


@pytest.mark.parametrize("hess", [None, BFGS(), lambda x: np.diag(np.cosh(x))])
def test_a_start_on_a_steep_wall_is_not_taken_for_convergence(hess):
    result = minimize(lambda x: np.cosh(x).sum(), [150, 3], jac=np.sinh, hess=hess, method=rcsn)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_a_large_sparse_problem_takes_memory_linear_in_n(solver):
    n = 20_000
    band = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    fun = DCFunction(
        lambda x: x @ (band @ x) / 2 + np.exp(x).sum(),
        lambda x: band @ x + np.exp(x),
        lambda x: band + sparse.diags_array(np.exp(x)),
    )
    tracemalloc.start()
    result = minimize(fun, np.zeros(n), method=rcsn, options={"linear_solver": solver})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 100 * 8 * n


LOG_RATES = np.random.default_rng(0).uniform(-0.3, 0.3, 20)


def chain_network(species=12):
    """Reactions A + B <-> 2 C along a chain, so that the total amount is conserved."""
    return sparse.diags_array([-1.0, -1.0, 2.0], offsets=[0, -1, -2], shape=(species, species - 2))


@pytest.mark.parametrize("split", ["product", "convex", "none"])
def test_steady_state_of_a_network(split):
    example = problems.reaction_network(chain_network(), split, log_rates=LOG_RATES)
    result = minimize(example.fun, example.x0, method=rcsn)
    S = chain_network().toarray()
    forward = np.exp(LOG_RATES[:10] + np.maximum(-S, 0).T @ result.x)
    backward = np.exp(LOG_RATES[10:] + np.maximum(S, 0).T @ result.x)
    assert result.success
    assert np.linalg.norm(S @ (forward - backward)) < 1e-5 * np.linalg.norm(forward + backward)


@pytest.mark.parametrize("split", ["product", "convex"])
def test_the_splits_of_a_network_have_exact_derivatives(split):
    fun = problems.reaction_network(chain_network(), split).fun
    whole = problems.reaction_network(chain_network(), "none").fun
    x, d = np.random.default_rng(0).uniform(-1, 1, (2, 12))

    def slope(function):
        return (function(x + 1e-6 * d) - function(x - 1e-6 * d)) / 2e-6

    assert_allclose(fun(x), whole(x))
    assert_allclose(fun.grad_g(x) @ d, slope(fun.g), rtol=1e-6)
    assert_allclose(fun.subgrad_h(x) @ d, slope(fun.h), rtol=1e-6)
    assert_allclose(fun.hess_g(x) @ d, slope(fun.grad_g), rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"memory": 0}}, "`memory` must be at least 1"),
        ({"options": {"linear_solver": "direct"}, "hessp": rosen_hess_prod}, "dense or sparse"),
        ({"options": {"regularization": "large"}}, "`regularization` must be one of"),
        ({"hess": BFGS(), "x0": np.zeros(10_001)}, "limited to 10000 variables"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(rosen, jac=rosen_der, method=rcsn, **{"x0": [0, 0], **arguments})
