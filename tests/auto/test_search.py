"""The search proposes starts where there may be other minima, and never loses a success."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from scipy.optimize import NonlinearConstraint, minimize

import pyomo_dc  # noqa: F401
from benchmarks.route_problems import cardinality_constraint
from scipy_dc import DCFunction, auto, dbdc


@pytest.mark.parametrize("seed", range(3))
def test_a_growing_penalty_finds_the_signs_that_were_sent(seed):
    rng, n = np.random.default_rng(seed), 100
    A, signs = rng.normal(size=(n, n)), rng.choice([-1.0, 1.0], n)
    y = A @ signs + rng.normal(size=n) * np.sqrt(n / 15)
    rows = {"type": "eq", "fun": lambda x: x**2 - 1}
    result = minimize(lambda x: np.linalg.norm(A @ x - y), 0 * y, method=auto, constraints=rows)
    assert result.success and result.x == pytest.approx(signs, abs=1e-6)


def test_a_growing_penalty_finds_the_support_under_a_cardinality_constraint():
    result = minimize(**cardinality_constraint(), method=auto)
    assert result.success and result.fun == pytest.approx(0.12052899, rel=1e-6)
    assert np.array_equal(np.flatnonzero(result.x), np.arange(10))


def test_a_tank_is_not_left_shut_down():
    m = pyo.ConcreteModel()
    m.feed = pyo.Var(bounds=(0, None), initialize=0.1)
    m.drain, m.reactant, m.product = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.volume = pyo.Constraint(expr=m.feed == m.drain)
    m.used = pyo.Constraint(expr=6 * m.feed - m.drain * m.reactant == m.reactant)
    m.made = pyo.Constraint(expr=m.drain * m.product == m.reactant)
    m.miss = pyo.Objective(expr=(m.feed - 0.4) ** 2)
    assert pyo.check_optimal_termination(pyo.SolverFactory("dcbundle").solve(m))
    assert pyo.value(m.miss) < 1e-8


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    ("fun", "constraints"),
    [
        (lambda x: np.cosh(x - 1).sum(), ()),
        (lambda x: abs(x - 1).sum() + x @ x, ()),
        (np.sum, NonlinearConstraint(lambda x: x @ x, -np.inf, 1)),
    ],
)
def test_a_convex_problem_gets_no_search(fun, constraints, trace):
    keywords = {"method": auto, "constraints": constraints}
    result, local = (
        minimize(fun, [0.3, 0.1], **keywords, options={"trace": trace, "local": local})
        for local in (False, True)
    )
    assert result.success and result.message == local.message  # it would count the descents
    assert result.nfev <= local.nfev + trace  # a graph's model is asked for its edges


def test_a_smooth_function_that_is_seen_to_be_nonconvex_gets_a_search():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 - 0.3 * x[0]

    assert minimize(wells, [-1.2], method=auto, options={"local": True}).x < 0
    assert minimize(wells, [-1.2], method=auto).x > 0


def wells_that_raise(error):
    """Its start leads to the minimum at 1, and it is not defined far from there."""
    raised = []

    def g(x):
        if abs(x[0] - 1) > 0.65:
            raised.append(x)
            raise error
        return x @ x

    return DCFunction(
        g, lambda x: 2 * x, None, lambda x: 2 * abs(x).sum(), lambda x: 2 * np.sign(x)
    ), raised


@pytest.mark.parametrize("method", [auto, dbdc])
@pytest.mark.parametrize("error", [ValueError, ZeroDivisionError, np.linalg.LinAlgError])
def test_an_undefined_point_of_the_search_is_only_rejected(method, error):
    f, raised = wells_that_raise(error)
    result = minimize(f, [1.5], method=method, options={"trace": False})
    assert raised and result.success and result.x == pytest.approx([1], abs=1e-5)


def test_other_errors_pass_through_the_search():
    with pytest.raises(KeyError):
        minimize(wells_that_raise(KeyError)[0], [1.5], method=auto, options={"trace": False})


def test_an_error_in_an_ordinary_step_passes_through():
    def fun(x):
        if x[0] < 2:
            raise ValueError("too low")
        return float(x @ x)

    with pytest.raises(ValueError, match="too low"):
        minimize(fun, [5.0], method=auto)


def test_a_covariance_fit_keeps_its_answer():
    data = np.random.default_rng(2).multivariate_normal([0.8, -0.3], [[1.4, 0.6], [0.6, 0.9]], 120)

    def surprise(p):
        return -stats.multivariate_normal.logpdf(data, p[:2], [[p[2], p[3]], [p[3], p[4]]]).sum()

    result = minimize(surprise, [0, 0, 1, 0, 1], method=auto)
    moments = np.append(data.mean(axis=0), np.cov(data.T, bias=True)[np.triu_indices(2)])
    assert result.success and result.x == pytest.approx(moments, abs=1e-4)


def test_a_convex_kink_in_a_lower_side_starts_no_search():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 10)), rng.normal(size=30)
    ball = {"type": "ineq", "fun": lambda x: 0.5 - abs(x).sum()}
    problem = {"fun": lambda x: abs(A @ x - b).sum(), "x0": np.zeros(10), "constraints": ball}
    result, local = (
        minimize(**problem, method=auto, options={"local": on}) for on in (False, True)
    )
    assert result.success and result.nhev == local.nhev and "Further" not in result.message
