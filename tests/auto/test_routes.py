"""The cheapest route goes first, a wrong one costs little, and the log names all that ran."""

import math
import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

import pyomo_dc  # noqa: F401
from benchmarks import route_problems as problems
from benchmarks.nonsmooth_problems import clipped_scad, total_variation
from scipy_dc import DCFunction, auto, dbdc, mcd, prox, qrmcd, rcsn, sets
from scipy_dc._methods.auto.routes import ROUTES

C = np.random.default_rng(0).normal(size=300)


def test_the_manual_prints_the_table():
    page = (Path(__file__).parents[2] / "docs" / "detection.md").read_text("utf-8")
    printed = re.findall(r"^\| \d+ \| `(\w+)` \| (.*?) \|", page, re.MULTILINE)
    assert printed == [(route.algorithm.name, route.condition) for route in ROUTES]


def lasso_path(rows, n):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, n))
    b = A[:, :10] @ (2 * rng.normal(size=10)) + rng.normal(size=rows)
    weights = abs(A.T @ b).max() / rows * np.geomspace(1, 0.02, 100)
    return (lambda x, w: ((A @ x - b) ** 2).mean() / 2 + w * np.abs(x).sum()), weights


def test_a_warm_start_takes_the_route_of_a_cold_one():
    f, weights = lasso_path(500, 2000)
    previous = minimize(f, np.zeros(2000), args=(weights[1],), method=auto).x
    cold, warm = (minimize(f, x, args=(weights[2],), method=auto) for x in (0 * previous, previous))
    assert warm.success and warm.method == cold.method == "coordinate"
    assert warm.fun == pytest.approx(cold.fun, rel=1e-10)


def test_a_group_penalty_survives_unequal_units():
    A, y = np.random.default_rng(0).normal(size=(80, 300)), C[:80]
    units = np.resize([1e-5, 1.0, 1e4], 100).repeat(3)

    def fun(x):
        weighted = np.linalg.norm(x.reshape(-1, 3), axis=1) / units[::3]
        return ((A @ (x / units) - y) ** 2).sum() + 20 * weighted.sum()

    result = minimize(fun, units * (1 + 0.5 * C), method=auto)
    plain = minimize(lambda z: fun(units * z), 0 * C, method=auto)
    assert result.success and result.method == "coordinate"
    assert result.fun == pytest.approx(plain.fun, rel=1e-7)


def test_scad_by_clip_is_a_separable_penalty():
    case = clipped_scad(300, 1000)
    result = minimize(case.fun, case.x0, method=auto)
    assert result.success and result.method == "coordinate"
    assert set(range(15)) <= set(np.flatnonzero(result.x))


def test_phase_retrieval_needs_no_scalar_form():
    result = minimize(**problems.phase_retrieval(), method=auto, options={"maxiter": 300})
    assert result.success and result.fun < 1e-6 and result.nhev == 0


def test_a_sparse_convex_problem_with_kinks_goes_straight_to_an_engine():
    case = total_variation(64, True)
    result = minimize(case.fun, case.x0, method=auto)
    assert result.success and "rcsn" not in result.message and result.njev < 10


def test_the_message_names_each_method_that_ran_in_order():
    keywords = problems.opaque_deviations()
    result = minimize(**keywords, method=auto)
    assert re.findall(r"chose `(\w+)`", result.message) == ["rcsn", "dbdc"]


def test_the_table_shows_a_hand_over_where_it_happens(capsys):
    minimize(**problems.fused_lasso(), method=auto, options={"disp": True})
    lines = [line for line in capsys.readouterr().out.splitlines() if "Compiling" not in line]
    (place,) = (k for k, line in enumerate(lines[:-2]) if "`rcsn`" in line)
    assert lines[place - 1].split()[0].isdigit() and lines[place + 1].split()[0].isdigit()


def test_rcsn_learns_that_h_cancels_the_hessian_on_a_set():
    n = 1000
    cycle = np.roll(np.eye(n), 1, axis=0)
    Q, x0 = 1.9 * (1 - cycle - cycle.T) - 1, np.random.default_rng(0).dirichlet(np.ones(n))
    s = np.linalg.eigvalsh(Q)[-1] + 0.01
    f = DCFunction(
        lambda x: s * x @ x,
        lambda x: 2 * s * x,
        lambda x: 2 * s * sparse.eye_array(n),
        lambda x: s * x @ x - x @ Q @ x,
        lambda x: 2 * s * x - 2 * Q @ x,
    )
    result = minimize(f, x0, method=rcsn, constraints=sets.Simplex(), options={"maxiter": 200})
    assert result.fun < 0


@pytest.mark.parametrize("elements", [10, 12, 20])
def test_collocation_from_a_constant_profile(elements):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, bounds=(0, 10), initialize=1.0)
    m.cost = pyo.Var(m.t, bounds=(0, 10), initialize=1.0)
    m.flow = pyo.Var(m.t, initialize=0)
    m.rise, m.spend = dae.DerivativeVar(m.level), dae.DerivativeVar(m.cost)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.level[0] == 1)
    m.rows.add(m.cost[0] == 0)
    for t in list(m.t)[1:]:
        m.rows.add(m.rise[t] == m.flow[t])
        m.rows.add(m.spend[t] == m.level[t] ** 2 + 4 * m.flow[t] ** 2)
    m.total = pyo.Objective(expr=m.cost[1])
    results = pyo.SolverFactory("dcbundle").solve(m, options={"max_iter": 60})
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.total) == pytest.approx(2 * math.tanh(0.5), abs=1e-5)


def test_a_small_lasso_has_the_zeros_of_the_proximal_method():
    f, weights = lasso_path(200, 50)
    options = {"penalty": prox.L1(weights[70])}
    exact = minimize(f, np.zeros(50), args=(0.0,), method=rcsn, options=options).x
    found = minimize(f, np.zeros(50), args=(weights[70],), method=auto).x
    assert np.array_equal(np.flatnonzero(found), np.flatnonzero(exact))


@pytest.mark.parametrize(
    ("method", "n", "keywords"),
    [
        *((method, 8, {}) for method in (auto, dbdc, mcd, qrmcd)),
        (auto, 8, {"options": {"trace": False}}),
        (auto, 8, {"options": {"trace": False}, "jac": lambda x: 2 * (x - C[:8]) + np.sign(x)}),
        (auto, 8, {"bounds": Bounds(-5, 5), "options": {"x_scale": 1e-3}}),
        (auto, 300, {}),
        (auto, 300, {"constraints": LinearConstraint(np.ones((2, 300)), -1e3, 1e3)}),
    ],
)
def test_variables_at_the_kink_of_abs_are_exactly_zero(method, n, keywords):
    def fun(x):
        return ((x - C[:n]) ** 2).sum() + abs(x).sum()

    result = minimize(fun, np.full(n, 3.0), method=method, **keywords)
    assert result.success and result.fun == pytest.approx(fun(result.x), rel=1e-14)
    assert np.array_equal(result.x == 0, abs(C[:n]) < 0.5)


def test_cuts_count_against_the_budget_of_a_route():
    """A sum of the largest takes `qrmcd` a dozen QPs in each step, and HiGHS one LP."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(300, 100)) / 3, rng.standard_t(3, 300)

    def fun(x):
        return np.sort(abs(A @ x - b))[-10:].sum() + abs(x.reshape(-1, 5)).max(axis=1).sum()

    result = minimize(fun, np.zeros(100), method=auto)
    assert result.success and result.method == "highs" and "`qrmcd` was slow" in result.message
