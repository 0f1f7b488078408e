"""Ordinary problems on which a short slope, the units or the trace suggest a wrong answer."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize
from scipy.spatial.distance import pdist, squareform

import pyomo_dc  # noqa: F401
from benchmarks import misleading_problems as problems
from benchmarks import planted
from benchmarks.minlplib_models import violation
from scipy_dc import DCFunction, auto, bdca, bssm, mcd


@pytest.mark.parametrize("name", problems.SCIPY)
def test_auto_ends_right(name):
    keywords, best = problems.SCIPY[name]()
    result = minimize(**keywords, method=auto)
    if best == -math.inf:
        assert result.status == 6
    else:
        assert result.success and result.maxcv <= 1e-6
        assert result.fun == pytest.approx(best, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", problems.PYOMO)
def test_dcbundle_ends_right(name):
    model, best = problems.PYOMO[name]()
    assert pyo.check_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
    assert pyo.value(model.objective) == pytest.approx(best, abs=1e-5)
    assert violation(model) <= 1e-6


@pytest.mark.parametrize("family", planted.FAMILIES)
def test_a_sample_of_planted_answers(family):
    marks = [planted.grade(family, seed) for seed in range(48)]
    assert "Wrong verdict" not in marks and marks.count("Right") >= 46


def test_a_narrow_valley_between_bounds_is_followed():
    """Twelve collinear columns. Bounds that are nearly active block each step along the valley."""
    assert planted.grade("fits", 900_485) == "Right"


@pytest.mark.parametrize("entry", [1e-10, 1e-12])
@pytest.mark.parametrize("pairs", [3, 300])
def test_rows_with_smaller_entries_are_solved_too(pairs, entry):
    keywords, best = problems.rows_with_small_entries(pairs, entry)
    result = minimize(**keywords, method=auto)
    assert result.success and result.fun == pytest.approx(best)


def test_a_ray_along_many_kinks_of_a_black_box_is_unbounded():
    def fun(x):
        signs = np.sign(np.diff(x))
        slope = -np.diff(signs, prepend=0, append=0) - 1e-3 * (np.arange(len(x)) == 0)
        return abs(np.diff(x)).sum() - 1e-3 * x[0], slope

    assert minimize(fun, np.zeros(300), jac=True, method=auto, options={"trace": False}).status == 6


def test_every_portfolio_with_a_singular_covariance_is_unbounded():
    solve = (minimize(**problems.unbounded_portfolio(seed)[0], method=auto) for seed in range(20))
    assert {result.status for result in solve} == {6}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("degree", [2, 3])
def test_least_absolute_deviations_in_calendar_years(degree, seed):
    """The optimum is that of the LP in standardised years."""
    years, u = np.arange(1950.0, 2021), np.linspace(-1, 1, 71)
    data = 3 * u**2 + 0.1 * np.random.default_rng(seed).normal(size=71)
    best = -linprog(
        -data, A_eq=np.vander(u, degree + 1).T, b_eq=[0] * (degree + 1), bounds=(-1, 1)
    ).fun
    powers = np.vander(years, degree + 1)
    result = minimize(lambda b: abs(powers @ b - data).sum(), np.zeros(degree + 1), method=auto)
    assert result.success and result.fun == pytest.approx(best, rel=1e-5)


def test_a_fit_to_precise_data_gets_its_last_digits():
    years, u = np.arange(1950.0, 2021), np.linspace(-1.7, 1.7, 71)
    data = 1e3 * u**2 + 1e-4 * np.random.default_rng(0).normal(size=71)
    best, powers = np.polyfit(u, data, 2, full=True)[1][0], np.vander(years, 3)
    result = minimize(lambda b: ((powers @ b - data) ** 2).sum(), np.zeros(3), method=auto)
    assert result.success and result.fun == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("method", [bssm, mcd])
def test_a_method_that_creeps_down_a_ray_is_stopped(method):
    assert minimize(**problems.unbounded_valley()[0], method=method).status == 6


@pytest.mark.parametrize("rate", [1e-9, -1e-12, 1e-30])
def test_a_start_that_a_solve_may_leave_is_zero(rate):
    model, best = problems.step_response(rate)
    pyo.SolverFactory("dcbundle").solve(model)
    assert pyo.value(model.objective) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_vertex_is_a_minimum_of_a_sum_of_roots(seed):
    matrix = np.random.default_rng(seed).normal(size=(6, 12))
    rows = LinearConstraint(matrix, *[matrix[:, :2] @ [3.0, 5.0]] * 2)
    result = minimize(
        lambda x: np.sqrt(x).sum(), np.ones(12), method=auto, bounds=Bounds(0), constraints=rows
    )
    assert result.success and (result.x > 1e-9).sum() <= 6


def test_a_zero_in_the_data_keeps_a_power_law_traced():
    keywords, _ = problems.power_law_with_a_zero_in_the_data()
    assert "black box" not in minimize(**keywords, method=auto).message


def test_a_graph_that_is_undefined_where_the_function_is_not_gives_way():
    t = np.arange(10.0)

    def fun(p):
        with np.errstate(divide="ignore"):
            return ((p[0] * np.exp(-p[1] / t) - 2 * np.exp(-0.7 / t)) ** 2).sum()

    result = minimize(fun, [1, 1], method=auto)
    assert result.success and result.x == pytest.approx([2, 0.7], abs=1e-4)


def test_a_higher_value_beyond_an_edge_keeps_the_trace():
    def fun(x):
        try:
            return math.sqrt(4 - x[0]) + (x[0] - 6) ** 2
        except ValueError:
            return 1e10

    result = minimize(fun, [0.0], method=auto)
    assert result.success and "black box" not in result.message


@pytest.mark.parametrize("trace", [True, False])
def test_a_start_that_is_projected_onto_a_logarithms_edge_is_moved_inside(trace):
    def fun(x):
        with np.errstate(all="ignore"):
            return x @ np.log(x)

    limits = {"bounds": Bounds(0), "constraints": LinearConstraint(np.ones(4), 1, 1)}
    result = minimize(fun, [5, 1, 1, 1], method=auto, options={"trace": trace}, **limits)
    assert result.success and result.fun == pytest.approx(math.log(0.25))


def test_a_finite_start_is_not_blamed():
    row = LinearConstraint([1, 1], -np.inf, -1)
    with np.errstate(all="ignore"):
        result = minimize(lambda x: np.log(x).sum(), [1, 1], method=auto, constraints=row)
    assert result.status == 7 and "feasible point nearest" in result.message


def test_bdca_does_not_drift_along_the_kernel_of_a_singular_hessian():
    """The stress of points in the plane. A success must survive Guttman's steps."""
    rng, n = np.random.default_rng(2), 20
    targets = pdist(rng.normal(size=(n, 5)))
    hessian = 2 * np.kron(n * np.eye(n) - 1, np.eye(2))

    def subgrad_h(x):
        points = x.reshape(n, 2)
        ratios = squareform(targets / pdist(points))
        return 2 * (ratios.sum(axis=1)[:, None] * points - ratios @ points).ravel()

    stress = DCFunction(
        lambda x: (pdist(x.reshape(n, 2)) ** 2).sum() + targets @ targets,
        lambda x: 2 * n * (x.reshape(n, 2) - x.reshape(n, 2).mean(axis=0)).ravel(),
        lambda x: hessian,
        lambda x: 2 * targets @ pdist(x.reshape(n, 2)),
        subgrad_h,
    )
    result = minimize(stress, rng.normal(size=2 * n), method=bdca)
    x = result.x
    for _ in range(50):
        x = subgrad_h(x) / (2 * n)
    assert result.success and result.fun <= stress(x) * (1 + 1e-6) and abs(result.x).max() < 100


@pytest.mark.parametrize("trace", [True, False])
def test_a_bound_ends_the_fall_of_an_exponential(trace):
    def fun(x):
        return x[1] ** 2 - np.exp(100 * x[0])

    free, options = (None, None), {"trace": trace}
    result = minimize(fun, [0.1, 1.0], method=auto, bounds=[(0, 2), free], options=options)
    assert result.success and result.x[0] == 2
    assert (
        minimize(fun, [0.1, 1], method=auto, bounds=[(0, None), free], options=options).status == 6
    )
