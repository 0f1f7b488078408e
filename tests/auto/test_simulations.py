"""Square systems: as many equations as free variables, and no objective."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, minimize

import pyomo_dc  # noqa: F401
from scipy_dc import auto


def roots(equations, x0, **keywords):
    rows = NonlinearConstraint(equations, 0, 0)
    return minimize(lambda x: 0.0, x0, method=auto, constraints=rows, **keywords)


def test_a_boundary_value_problem_has_its_known_solution():
    """Bratu's problem, whose solution is a logarithm of a hyperbolic cosine."""
    t = np.linspace(0, 1, 1001)

    def equations(u):
        inner = np.diff(u, 2) / t[1] ** 2 + np.exp(u[1:-1])
        return np.concatenate([u[:1], inner, u[-1:]])

    theta = brentq(lambda s: s - 2**0.5 * np.cosh(s / 4), 0, 3)
    result = roots(equations, 0 * t)
    assert result.success and result.method == "newton" and result.nit < 10
    exact = -2 * np.log(np.cosh((t - 0.5) * theta / 2) / np.cosh(theta / 4))
    np.testing.assert_allclose(result.x, exact, atol=1e-6)


def test_a_chain_that_overflows_as_a_whole_is_solved_block_by_block():
    """The linear model of a chaotic map doubles its error at each link."""
    order = np.random.default_rng(0).permutation(1500)

    def equations(shuffled):
        x = shuffled[order]
        return np.append(x[0] - 0.3, x[1:] - 3.2 * x[:-1] * (1 - x[:-1]))[order]

    expected = [0.3]
    while len(expected) < len(order):
        expected.append(3.2 * expected[-1] * (1 - expected[-1]))
    result = roots(equations, np.zeros(len(order)))
    assert result.success and result.method == "newton"
    np.testing.assert_allclose(result.x[order], expected, atol=1e-9)


def test_kinks_bounds_and_units_do_not_matter():
    def equations(x):
        return np.array([1e9 * (abs(x[0]) - 2e-6), np.log(x[1]) - np.maximum(1e6 * x[0], 1)])

    result = roots(equations, [1e-6, 1e3], bounds=Bounds(0, np.inf))
    assert result.success and result.method == "newton"
    np.testing.assert_allclose(result.x, [2e-6, np.e**2], rtol=1e-10)


@pytest.mark.parametrize(
    "equations",
    [
        lambda x: np.array([x @ x - 2, x[0] * x[1] - 0.5]),  # singular at the start
        lambda x: np.array([x[0] ** 3 - 1, x[0] ** 2 - 1]),  # singular by its pattern
    ],
)
def test_a_singular_system_goes_on_to_another_route(equations):
    result = roots(equations, np.zeros(2))
    assert result.success
    np.testing.assert_allclose(equations(result.x), 0, atol=1e-7)


def test_pipes_in_parallel_start_from_no_flow():
    resistances = np.arange(1.0, 401)

    def equations(v):
        return np.append(resistances * v[1:] * abs(v[1:]) - v[0], v[1:].sum() - 30)

    result, shares = roots(equations, np.zeros(401)), resistances**-0.5
    assert result.success and result.method == "newton"
    np.testing.assert_allclose(result.x[1:], 30 * shares / shares.sum(), rtol=1e-9)


def test_an_inequality_chooses_among_the_roots():
    rows = [NonlinearConstraint(lambda x: x**2, 4, 4), LinearConstraint([[1, 1]], ub=-1)]
    result = minimize(lambda x: 0.0, [1.0, 1.0], method=auto, constraints=rows)
    assert result.success
    np.testing.assert_allclose(result.x, -2)


def test_a_system_without_a_solution_names_its_violated_row():
    rows = [
        LinearConstraint([[1, 1, 1]], 1, 1),
        NonlinearConstraint(lambda x: np.array([np.exp(x[0]) - 2, x[1] ** 2 + 3]), 0, 0),
    ]
    result = minimize(lambda x: 0.0, np.ones(3), method=auto, constraints=rows)
    assert result.status == 5
    assert "Most violated: row 1 of `constraints[1]` by 3" in result.message


def test_an_infeasible_cascade_is_reported_after_few_iterations():
    """Its last tank cannot be as pure as its bound demands."""
    model, tanks = pyo.ConcreteModel(), range(1, 401)
    model.c = pyo.Var(range(401), bounds=(0, None), initialize=1)
    model.c[0].fix(1)
    model.tank = pyo.Constraint(tanks, rule=lambda m, k: m.c[k - 1] == m.c[k] + 0.01 * m.c[k] ** 2)
    model.c[400].setub(0.1)
    solver = pyo.SolverFactory("dcbundle").solve(model).solver
    assert solver.termination_condition == "infeasible" and solver.iterations < 500
    assert "Most violated: 'tank[" in solver.message and "qrmcd" not in solver.message
