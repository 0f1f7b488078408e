"""Constraints with kinks, as black boxes."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

import scipy_dc
from benchmarks import kinked_constraint_problems as problems
from scipy_dc import auto, dbdc, sets

BLACK_BOX = {"trace": False}
KNOWN = [make for make in problems.CASES if make(np.random.default_rng(0)).best is not None]
WITH_CUTS = ["auto", "dbdc", "pbdc", "dca", "bdca"]
GAINS = np.arange(1.0, 6)
CAP = {"type": "ineq", "fun": lambda x: 1 - x.max()}


@pytest.mark.parametrize("with_slopes", [True, False])
@pytest.mark.parametrize("make", KNOWN)
def test_known_optima(make, with_slopes):
    case = make(np.random.default_rng(0))
    result = minimize(**case.arguments(with_slopes), method=auto, options=BLACK_BOX)
    assert result.success, result.message
    assert case.violation(result.x) <= 1e-6
    assert result.fun == pytest.approx(case.best, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", WITH_CUTS)
def test_a_polytope_as_one_maximum_agrees_with_its_linear_program(method, seed):
    rng = np.random.default_rng(seed)
    A, c = rng.normal(size=(40, 6)), rng.normal(size=6)
    limit = NonlinearConstraint(lambda x: (A @ x).max(), -np.inf, 1, lambda x: A[(A @ x).argmax()])
    result = minimize(
        lambda x: c @ x,
        3 * rng.normal(size=6),
        jac=lambda x: c,
        method=getattr(scipy_dc, method),
        constraints=limit,
        options=BLACK_BOX,
    )
    assert result.success and result.maxcv <= 1e-6
    assert result.fun == pytest.approx(linprog(c, A, np.ones(40), bounds=(None, None)).fun, 1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("row", [1e-6, 1.0, 1e6])
def test_the_units_do_not_matter(unit, row):
    cap = {"type": "ineq", "fun": lambda x: row * (1 - x.max() / unit)}
    result = minimize(
        lambda x: -GAINS @ x / unit,
        np.full(5, 0.1 * unit),
        method=auto,
        constraints=cap,
        options=BLACK_BOX,
    )
    assert result.success
    assert result.x == pytest.approx(unit, rel=1e-5)


@pytest.mark.parametrize("n", [3, 10])
@pytest.mark.parametrize("method", WITH_CUTS)
def test_differences_where_every_piece_is_tied(method, n):
    cube = NonlinearConstraint(lambda x: abs(x - 2).max(), -np.inf, 1)
    solver = getattr(scipy_dc, method)
    result = minimize(np.sum, np.zeros(n), method=solver, constraints=cube, options=BLACK_BOX)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)


def test_the_other_solver_of_the_subproblems():
    options = {**BLACK_BOX, "qp_solver": "osqp"}
    result = minimize(
        lambda x: -GAINS @ x, np.zeros(5), method=dbdc, constraints=CAP, options=options
    )
    assert result.success and result.x == pytest.approx(1, abs=1e-5)


def test_several_starts():
    options = {**BLACK_BOX, "starts": 3, "workers": 2}
    result = minimize(
        lambda x: -GAINS @ x, np.zeros(5), method=dbdc, constraints=CAP, options=options
    )
    assert result.success and result.x == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "dca", "bdca"])
def test_together_with_a_convex_set(method):
    """The two largest gains are capped, and the others share what is left of the ball."""
    constraints, rest = [CAP, sets.Ball(3**0.5)], GAINS[:3] / np.linalg.norm(GAINS[:3])
    result = minimize(
        lambda x: -GAINS @ x,
        np.zeros(5),
        method=getattr(scipy_dc, method),
        constraints=constraints,
        options=BLACK_BOX,
    )
    assert result.success
    assert result.fun == pytest.approx(-GAINS @ np.append(rest, [1, 1]), rel=1e-6)


@pytest.mark.parametrize("method", WITH_CUTS)
def test_limits_that_exclude_each_other_are_infeasible(method):
    limits = [
        NonlinearConstraint(lambda x: abs(x).sum(), -np.inf, 1),
        NonlinearConstraint(lambda x: abs(x - 2).max(), -np.inf, 1),
    ]
    solver = getattr(scipy_dc, method)
    result = minimize(np.sum, np.zeros(3), method=solver, constraints=limits, options=BLACK_BOX)
    assert (result.status, result.success) == (5, False)


@pytest.mark.parametrize("method", WITH_CUTS)
def test_a_fall_without_end_is_no_success(method):
    solver = getattr(scipy_dc, method)
    result = minimize(np.sum, np.zeros(3), method=solver, constraints=CAP, options=BLACK_BOX)
    assert (result.status, result.success) == (6, False)


def test_no_function_is_called_outside_the_bounds():
    points = []

    def limit(x):
        points.append(x.copy())
        return 1 - abs(x).sum()

    result = minimize(
        lambda x: -GAINS @ x,
        np.zeros(5),
        method=auto,
        bounds=Bounds(0, 0.4),
        constraints={"type": "ineq", "fun": limit},
        options=BLACK_BOX,
    )
    assert result.success and result.x == pytest.approx([0, 0, 0.2, 0.4, 0.4], abs=1e-6)
    assert np.min(points) >= 0 and np.max(points) <= 0.4


def test_a_battery_with_a_loop_and_an_if():
    prices = 90 + 45 * np.sin(np.arange(12) * np.pi / 6 + 1)

    def levels(powers):
        found = [5.0]
        for power in powers:
            found.append(found[-1] + (0.9 * power if power > 0 else power / 0.9))
        return found

    constraints = [
        {"type": "ineq", "fun": lambda x: min(levels(x))},
        {"type": "ineq", "fun": lambda x: 10 - max(levels(x))},
        {"type": "eq", "fun": lambda x: levels(x)[-1] - 5},
    ]
    result = minimize(
        lambda x: prices @ x,
        np.zeros(12),
        method=auto,
        bounds=Bounds(-3, 3),
        constraints=constraints,
    )
    gained = np.kron([0.9, -1 / 0.9], np.tri(12))  # from charging, and from discharging
    costs, sides = np.append(prices, -prices), np.vstack([gained, -gained])
    best = linprog(costs, sides, np.full(24, 5), gained[-1:], [0], (0, 3)).fun
    assert result.success and result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_affine_seen", [True, False])
def test_a_cvar_without_derivatives_is_accurate(is_affine_seen, seed):
    rng = np.random.default_rng(seed)
    returns = 0.008 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 8)) * rng.uniform(
        0.004, 0.02, 8
    )
    table = pd.DataFrame(returns)
    result = minimize(
        lambda w: -table.dot(w).nsmallest(10).mean(),
        np.full(8, 1 / 8),
        method=auto,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(8), 1, 1)
        if is_affine_seen
        else {"type": "eq", "fun": lambda w: w.sum() - 1},
        options=BLACK_BOX,
    )
    costs = np.concatenate([np.zeros(8), [1], np.full(200, 0.1)])
    tails = -np.column_stack([returns, np.ones(200), np.eye(200)])
    budget, bounds = [np.arange(209) < 8], [(0, 1)] * 8 + [(None, None)] + [(0, None)] * 200
    best = linprog(costs, tails, np.zeros(200), budget, [1], bounds).fun
    assert result.success and result.fun == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("n", [2, 6])
def test_a_kink_that_shows_only_at_the_solution(n):
    shortfall = {"type": "ineq", "fun": lambda x: -np.maximum(-x, 0).sum()}
    result = minimize(
        lambda x: (x + 1) @ (x + 1),
        np.ones(n),
        method=auto,
        constraints=shortfall,
        options={"trace": False},
    )
    assert result.success and result.fun == pytest.approx(n, rel=1e-6)
