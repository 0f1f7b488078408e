"""Large traced problems: working sets, splitting, and solves that put off their units."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize

from benchmarks.application_problems import APPLICATIONS
from scipy_dc import DCFunction, auto, bssm, rcsn
from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.objective import Objective
from scipy_dc._core.problem import Problem
from scipy_dc._graph.program import Program
from scipy_dc._methods.kinks import kink_ahead

RNG = np.random.default_rng(0)
A = RNG.normal(size=(3000, 30))
Y = A @ RNG.normal(size=30) + RNG.standard_t(2, 3000)
N = 30
LOW_RANK = (RNG.normal(size=(N, 2)) @ RNG.normal(size=(2, N))).ravel()
SPOILT = LOW_RANK + 10 * RNG.normal(size=N * N) * (RNG.random(N * N) < 0.05)


@pytest.fixture
def no_scalar_form(monkeypatch):
    def unrolled(program, original=Program.unrolled):
        assert program.work < 50_000 or program.has_matrix_functions  # then it refuses
        return original(program)

    monkeypatch.setattr(Program, "unrolled", unrolled)


@pytest.mark.parametrize("name", ["facilities", "phase_retrieval", "max_affine_l1", "robust_pca"])
def test_the_specialists_value_is_reached_on_the_arrays(name, no_scalar_form):
    fun, x0, keywords, specialist = APPLICATIONS[name]()
    result = minimize(fun, x0, method=auto, **keywords)
    assert result.success and result.fun <= fun(specialist()) * (1 + 1e-6) + 1e-9


def test_k_means_ends_with_each_centre_at_the_mean_of_its_points(no_scalar_form):
    points = A[:, :4] + 3 * np.eye(4)[np.arange(3000) % 4]
    result = minimize(
        lambda x: ((points[:, None] - x.reshape(6, 4)) ** 2).sum(2).min(1).sum(),
        points[:6].ravel(),
        method=auto,
    )
    centres = result.x.reshape(6, 4)
    labels = np.linalg.norm(points[:, None] - centres, axis=2).argmin(1)
    means = [points[labels == k].mean(0) for k in range(6)]
    assert result.success and centres == pytest.approx(np.array(means), abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_only_a_convex_kink_stops_the_quasi_newton_steps(sign):
    oracles = Objective(lambda x: 3 * x[0] + sign * abs(x[0]), lambda x: 3 + sign * np.sign(x))
    x = np.full(1, 1e-4)
    point = Iterate(x, oracles.g(x), 3.0 + sign, jac=oracles.grad_g(x))
    assert kink_ahead(Problem(x, oracles), point) == (sign > 0)


@pytest.mark.parametrize("limit", [np.inf, 0.5])
def test_a_working_set_ends_at_the_optimum_of_the_lp(limit):
    eye, bounds = sparse.eye_array(3000), [(-limit, limit)] * 30 + [(0, None)] * 6000
    costs, rows = np.r_[np.zeros(30), np.ones(6000)], sparse.hstack([A, eye, -eye])
    best = linprog(costs, A_eq=rows, b_eq=Y, bounds=bounds, method="highs-ipm").fun
    result = minimize(lambda x: abs(A @ x - Y).sum(), np.zeros(30), method=auto, bounds=bounds[:30])
    assert result.success and result.fun == pytest.approx(best, rel=1e-10)


def nuclear(x):
    return np.linalg.norm(x[: N * N].reshape(N, N), "nuc")


IS_SEEN, EYE = RNG.random(N * N) < 0.7, sparse.eye_array(N * N)
RECOVERIES = {
    "l1": {"fun": lambda x: nuclear(x) + abs(x - SPOILT).sum() / N**0.5},
    "capped": {"fun": lambda x: nuclear(x) + np.minimum(abs(x - SPOILT), 9).sum() / N**0.5},
    "bounds": {
        "fun": nuclear,
        "bounds": Bounds(*(np.where(IS_SEEN, LOW_RANK, side) for side in (-np.inf, np.inf))),
    },
    "rows": {
        "fun": lambda x: nuclear(x) + abs(x[N * N :]).sum() / N**0.5,
        "x0": np.zeros(2 * N * N),
        "constraints": LinearConstraint(sparse.hstack([EYE, EYE]), SPOILT, SPOILT),
    },
}


@pytest.mark.parametrize("name", RECOVERIES)
def test_splitting_recovers_the_matrix(name):
    result = minimize(**{"x0": np.zeros(N * N), **RECOVERIES[name]}, method=auto)
    assert result.success and result.method == "splitting"
    assert result.x[: N * N] == pytest.approx(LOW_RANK, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_splitting_with_a_smooth_part_in_any_unit(unit):
    """On a diagonal matrix both norms shrink the same entries."""
    target = unit * np.diag(np.arange(6.0)).ravel()

    def fun(x):
        norms = np.linalg.norm(x.reshape(6, 6), "nuc") + abs(x).sum() / 2
        return unit * norms + ((x - target) ** 2).sum() / 2

    result = minimize(fun, np.zeros(36), method=auto)
    assert result.success
    assert result.x / unit == pytest.approx(np.maximum(target / unit - 1.5, 0), abs=1e-5)


def lasso(units):
    return lambda x: ((A[:200] @ (x / units) - Y[:200]) ** 2).mean() + abs(x / units).sum() / 2


def test_a_start_that_is_optimal_costs_little_more_than_the_verdict():
    first = minimize(lasso(1.0), np.zeros(30), method=auto)
    again = minimize(lasso(1.0), first.x, method=auto)
    assert again.success and again.nit == 0 and again.nfev + again.njev <= 8


@pytest.mark.parametrize("decades", [(-9, -9), (9, 9), (-8, 8)])
def test_a_fit_that_puts_off_its_units_is_the_same_in_any(decades):
    units = np.logspace(*decades, 30)
    plain, scaled = (minimize(lasso(u), np.zeros(30), method=auto) for u in (1.0, units))
    assert scaled.success and scaled.x / units == pytest.approx(plain.x, abs=1e-7)


@pytest.mark.parametrize("method", [bssm, rcsn])
@pytest.mark.parametrize("is_traced", [True, False])
def test_a_smooth_method_that_is_stuck_on_an_l1_term_names_the_penalty(method, is_traced):
    B, y = A[:25], Y[:25]

    def fun(x):
        return ((B @ x - y) ** 2).sum() + 20 * abs(x).sum()

    split = DCFunction(fun, lambda x: 2 * (B @ x - y) @ B + 20 * np.sign(x))
    result = minimize(
        fun if is_traced else split, np.zeros(30), method=method, options={"maxiter": 200}
    )
    assert not result.success and "`penalty`" in result.message
