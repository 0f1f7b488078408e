import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, lsq_linear, minimize

from scipy_dc import DCFunction, dbdc, pbdc
from scipy_dc._methods.bundle import subproblem
from scipy_dc._subproblems.simplex import SimplexQP
from scipy_dc.problems import academic, academic_instances, false_critical_point

LOCAL = {"local": True}


def solve(example, method=dbdc, **options):
    return minimize(example.fun, example.x0, method=method, options=options)


def assert_local_minimiser(f, x):
    directions = np.random.default_rng(0).standard_normal((200, x.size))
    assert min(f(x + 1e-4 * d) for d in directions) >= f(x) - 1e-8 * max(1, abs(f(x)))


def l1_fit(m, n, seed=0):
    """Least absolute deviations, and its optimum under constraints as an LP."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    b = A @ rng.standard_normal(n) + rng.standard_normal(m)

    def optimum(bounds=(None, None), rows=None):
        rows = np.zeros((0, n)) if rows is None else rows
        upper = np.block([[A, -np.eye(m)], [-A, -np.eye(m)], [rows, np.zeros((len(rows), m))]])
        limits = np.r_[b, -b, np.zeros(len(rows))]
        costs = np.r_[np.zeros(n), np.ones(m)]
        return linprog(costs, upper, limits, bounds=[bounds] * n + [(0, None)] * m).fun

    return DCFunction(lambda x: np.abs(A @ x - b).sum(), lambda x: np.sign(A @ x - b) @ A), optimum


def test_the_53_instances():
    solved = calls = 0
    for example in academic_instances():
        result = solve(example)
        assert result.stationarity == "clarke", example.name
        assert result.fun == example.fun(result.x)
        calls += result.nfev + 2 * result.njev
        if result.fun - example.best_value <= 1e-6 * max(1, abs(example.best_value)):
            solved += 1
        else:
            assert_local_minimiser(example.fun, result.x)
    assert solved >= 48
    assert calls <= 35_000


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("number", [1, 4, 5, 7, 11, 14, 15, 16])
def test_rotating_shifting_and_scaling_change_nothing(number, unit):
    example, rng = academic(number), np.random.default_rng(number)
    f, n = example.fun, example.x0.size
    Q, shift = np.linalg.qr(rng.standard_normal((n, n)))[0], 100 * rng.standard_normal(n)
    changed = DCFunction(
        g=lambda y: unit * f.g((y - shift) @ Q),
        grad_g=lambda y: unit * Q @ f.grad_g((y - shift) @ Q),
        h=lambda y: unit * f.h((y - shift) @ Q),
        subgrad_h=lambda y: unit * Q @ f.subgrad_h((y - shift) @ Q),
    )
    result = minimize(changed, Q @ example.x0 + shift, method=dbdc)
    assert result.stationarity == "clarke"
    assert result.fun / unit == pytest.approx(example.best_value, abs=1e-6)


@pytest.mark.parametrize(("x0", "step"), [(0.0, None), (3.0, 1.0), (-4.0, 1.0)])
def test_the_false_critical_point_is_passed(x0, step):
    f, options = false_critical_point().fun, {"initial_step": step}
    plain = minimize(f, [x0], method=pbdc, options=options)
    assert (plain.x[0], plain.stationarity) == (pytest.approx(-0.5, abs=1e-6), "critical")
    passed = minimize(f, [x0], method=dbdc, options=options | LOCAL)
    assert passed.stationarity == "clarke"
    assert passed.x[0] == pytest.approx(-0.5, abs=1e-6)


def test_the_linear_function_is_unbounded_past_its_critical_point():
    example = false_critical_point(linear=True)
    assert solve(example, pbdc).status == 6
    result = solve(example, **LOCAL)
    assert result.status == 6
    assert result.nit < 100


@pytest.mark.parametrize("qp_solver", ["auto", "osqp"])
@pytest.mark.parametrize(("low", "high", "answer"), [(-1, 0, -1), (0, 1, 0)])
def test_a_false_critical_point_on_the_boundary(low, high, answer, qp_solver):
    f, options = false_critical_point(linear=True).fun, {"qp_solver": qp_solver} | LOCAL
    for given in ({"bounds": [(low, high)]}, {"constraints": LinearConstraint([[1]], low, high)}):
        result = minimize(f, [0.0], method=dbdc, options=options, **given)
        assert result.stationarity == "clarke"
        assert result.x[0] == pytest.approx(answer, abs=1e-9)


@pytest.mark.parametrize("method", [dbdc, pbdc])
@pytest.mark.parametrize("seed", range(4))
def test_l1_fits_agree_with_the_lp(method, seed):
    f, optimum = l1_fit(60, 12, seed)
    assert minimize(f, np.zeros(12), method=method).fun == pytest.approx(optimum(), rel=1e-9)
    rows = np.random.default_rng(seed).standard_normal((4, 12))
    rows = np.vstack([rows, -rows[0], 2 * rows[1]])  # an equality, and a duplicate

    def value(x):
        assert np.abs(x).max() <= 0.5 and (rows @ x).max() <= 1e-9
        return f.g(x)

    given = {"bounds": Bounds(-0.5, 0.5), "constraints": LinearConstraint(rows, ub=0)}
    result = minimize(DCFunction(value, f.grad_g), np.full(12, 3.0), method=method, **given)
    assert result.stationarity == ("clarke" if method is dbdc else "critical")
    assert result.fun == pytest.approx(optimum((-0.5, 0.5), rows), rel=1e-9)


@pytest.mark.parametrize("route", ["option", "kernel fails", "too many normals"])
def test_osqp_gives_the_same_answer(route, monkeypatch):
    if route == "kernel fails":
        monkeypatch.setattr(SimplexQP, "solve", lambda *_: False)
    elif route == "too many normals":
        monkeypatch.setattr(subproblem, "_DENSE_NORMALS", 0)
    f, optimum = l1_fit(20, 5)
    options = {"qp_solver": "osqp"} if route == "option" else {}
    result = minimize(f, np.zeros(5), method=dbdc, bounds=Bounds(-0.5, 0.5), options=options)
    assert result.stationarity == "clarke"
    assert result.fun == pytest.approx(optimum((-0.5, 0.5)), rel=1e-8)


def test_a_failure_of_both_qp_solvers_is_reported(monkeypatch):
    monkeypatch.setattr(SimplexQP, "solve", lambda *_: False)
    monkeypatch.setattr(subproblem, "solve_piecewise", lambda *_: None)
    assert solve(academic(4, 10)).status == 8


@pytest.mark.parametrize("seed", range(10))
def test_random_polyhedral_functions_end_at_local_minimisers(seed):
    rng = np.random.default_rng(seed)
    convex, B, b = l1_fit(24, 6, seed)[0], rng.standard_normal((4, 6)), rng.standard_normal(4)
    f = DCFunction(
        convex.g,
        convex.grad_g,
        h=lambda x: np.abs(B @ x - b).sum(),
        subgrad_h=lambda x: np.sign(B @ x - b) @ B,
    )
    result = minimize(f, rng.standard_normal(6), method=dbdc, options={"return_all": True})
    assert result.stationarity == "clarke"
    assert np.all(np.diff(result.allfuns) <= 0)
    assert_local_minimiser(f, result.x)


def test_a_maximum_of_quadratics():
    rng = np.random.default_rng(0)
    curvatures, slopes = rng.uniform(0.1, 10, (8, 20)), rng.standard_normal((8, 20))
    slopes -= slopes.mean(axis=0)  # so that 0 is the minimiser

    def subgradient(x):
        i = (curvatures @ x**2 + slopes @ x).argmax()
        return 2 * curvatures[i] * x + slopes[i]

    f = DCFunction(lambda x: (curvatures @ x**2 + slopes @ x).max(), subgradient)
    result = minimize(f, np.ones(20), method=dbdc)
    assert result.stationarity == "clarke"
    assert np.abs(result.x).max() < 1e-5


def test_smooth_curvature_that_cancels_costs_few_evaluations():
    d = np.logspace(0, 4, 10)
    f = DCFunction(
        lambda x: (d + 1e5) @ x**2,
        lambda x: 2 * (d + 1e5) * x,
        h=lambda x: 1e5 * x @ x,
        subgrad_h=lambda x: 2e5 * x,
    )
    result = minimize(f, np.ones(10), method=dbdc, options=LOCAL)
    assert result.success
    assert np.abs(result.x).max() < 1e-6
    assert result.nfev < 300


def test_ill_conditioned_least_squares_with_bounds():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((60, 20)) * np.logspace(0, 2, 20), rng.standard_normal(60)
    f = DCFunction(lambda x: 0.5 * ((A @ x - b) ** 2).sum(), lambda x: (A @ x - b) @ A)
    result = minimize(f, np.ones(20), method=dbdc, bounds=Bounds(0, np.inf))
    assert result.success
    np.testing.assert_allclose(result.x, lsq_linear(A, b, (0, np.inf), "bvls").x, atol=1e-6)


def test_a_bundle_far_smaller_than_the_number_of_kinks_still_gets_close():
    target = 2 * np.random.default_rng(0).standard_normal(40)
    f = DCFunction(
        lambda x: 0.5 * ((x - target) ** 2).sum() + np.abs(x).sum(),
        lambda x: x - target + np.sign(x),
    )
    result = minimize(f, np.zeros(40), method=dbdc, options={"bundle_size": 6})
    shrunk = np.sign(target) * np.maximum(np.abs(target) - 1, 0)
    assert result.fun == pytest.approx(f(shrunk), rel=1e-6)


def test_probes_leave_a_local_minimum_and_a_limit_does_not_undo_success():
    example = academic(12, 2)
    local = solve(example, **LOCAL)
    assert local.fun == pytest.approx(example.best_value + 1)
    assert solve(example).fun == pytest.approx(example.best_value)
    cut_short = solve(example, maxfev=local.nfev + 1)
    assert (cut_short.success, cut_short.fun) == (True, local.fun)


def test_memory_is_linear_in_n():
    solve(academic(2))  # loads the kernel
    example = academic(16, 50_000)
    tracemalloc.start()
    result = solve(example)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.fun < 1e-6
    assert peak < 400 * example.x0.nbytes
