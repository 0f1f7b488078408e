"""Quadratics on a box and penalised fits, against enumeration, duality and difference quotients."""

import gc
import itertools
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from scipy.optimize import Bounds, lsq_linear, minimize

from scipy_dc import auto
from scipy_dc._graph import Graph, trace
from scipy_dc._methods.coordinate import method
from scipy_dc._methods.coordinate.model import Model

ROWS, N = 150, 240
RNG = np.random.default_rng(0)
A = RNG.normal(size=(ROWS, N)) / ROWS**0.5
TRUTH = np.where(np.arange(N) % 60 < 3, 3 * RNG.normal(size=N), 0.0)
B = A @ TRUTH + 0.05 * RNG.normal(size=ROWS)
LABELS, WEIGHTS = np.sign(B), RNG.uniform(0.5, 2, N)
THIN = sparse.csr_array(3 * A * (RNG.random(A.shape) < 0.2))
SHUFFLED = np.split(RNG.permutation(N), [3, 4, 10, *range(20, N, 10)])


def squares(x):
    return ((A @ x - B) ** 2).sum() / 2


def mcp(t, weight=0.2):
    return np.where(t <= 3 * weight, weight * t - t**2 / 6, 1.5 * weight**2).sum()


def scad_by_clip(t, weight=0.2):
    s = np.clip(t, weight, 3.7 * weight) - weight
    return (weight * np.minimum(t, weight) + weight * s - s**2 / 5.4).sum()


FITS = {
    "squares": squares,
    "expanded": lambda x: x @ (A.T @ A) @ x / 2 - (A.T @ B) @ x,
    "intercept and ridge": lambda x: np.sum((A[:, 1:] @ x[1:] + x[0] - B) ** 2) + x @ x / 9,
    "sparse": lambda x: np.linalg.norm(THIN @ x - B) ** 2,
    "logistic": lambda x: np.logaddexp(0, -LABELS * (A @ x)).sum(),
    "huber": lambda x: 3 * special.huber(0.01, A @ x - B).sum(),
    "cauchy": lambda x: np.log1p((A @ x - B) ** 2).sum(),
    "poisson": lambda x: (np.exp(A @ x) - np.exp(B) * (A @ x)).sum(),
    "several tasks": lambda x: ((A[:, :80] @ x.reshape(80, 3) - B[:, None]) ** 2).sum(),
}
PENALTIES = {
    "weighted l1": lambda x: 0.1 * abs(WEIGHTS * x)[1:].sum(),
    "mcp": lambda x: mcp(abs(x)),
    "scad": lambda x: scad_by_clip(abs(x)),
    "capped l1": lambda x: 0.2 * np.minimum(abs(x), 0.5) @ WEIGHTS,
    "log-sum": lambda x: 0.1 * np.log(0.5 + abs(x)).sum(),
    "groups": lambda x: 0.3 * np.sqrt((x.reshape(-1, 3) ** 2).sum(axis=1)).sum(),
    "listed groups": lambda x: sum(0.2 * len(g) ** 0.5 * np.linalg.norm(x[g]) for g in SHUFFLED),
    "group mcp": lambda x: mcp(np.linalg.norm(x.reshape(-1, 3), axis=1), 0.4),
}


def assert_no_descent(f, result, lower=-np.inf):
    """Along the axes, and within each group of three."""
    triples = np.kron(np.eye(N // 3), np.ones(3)) * np.random.default_rng(1).normal(size=N)
    steps = 1e-6 * np.vstack([np.eye(N), triples])
    assert result.success and result.fun == pytest.approx(f(result.x), rel=1e-11, abs=1e-12)
    assert min(f(np.maximum(result.x + s, lower)) for s in (*steps, *-steps)) > f(result.x) - 1e-12


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_any_fit_with_any_penalty_ends_at_a_stationary_point(fit, penalty):
    ridge = 0.01 * (fit == "logistic")  # or a bounded penalty would leave no minimiser

    def f(x):
        return FITS[fit](x) + ridge * x @ x + PENALTIES[penalty](x)

    result = minimize(f, np.zeros(N), method=auto)
    assert result.method == "coordinate"
    assert_no_descent(f, result)


@pytest.mark.parametrize("correlation", [0, 0.999])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_lasso_closes_its_duality_gap(correlation, unit):
    matrix = unit * ((1 - correlation) * A + correlation * A[:, :1])
    weight = 1e-3 * (1 - correlation) * abs(matrix.T @ B).max()
    result = minimize(
        lambda x: ((matrix @ x - B) ** 2).sum() / 2 + weight * abs(x).sum(),
        np.zeros(N),
        method=auto,
    )
    assert result.method == "coordinate"
    dual = B - matrix @ result.x
    dual /= max(1, abs(matrix.T @ dual).max() / weight)
    gap = 1e-4 if correlation else 1e-9  # the dual point is only as good as the slopes
    assert result.success and result.fun == pytest.approx(dual @ B - dual @ dual / 2, rel=gap)


def test_bounds_hold_beside_a_penalty():
    def f(x):
        return squares(x) + mcp(abs(x))

    result = minimize(f, np.ones(N), method=auto, bounds=Bounds(0, np.inf))
    assert result.method == "coordinate" and result.x.min() == 0
    assert_no_descent(f, result, lower=0)


def test_a_start_with_more_nonzeros_than_a_working_set_holds_is_thinned(monkeypatch):
    def f(x):
        return squares(x) + 0.2 * abs(x).sum()

    monkeypatch.setattr(method, "MOST_WORKING", 100)
    monkeypatch.setattr(method, "_MOST_NEW", 80)
    assert_no_descent(f, minimize(f, WEIGHTS, method=auto))


@pytest.mark.parametrize(
    "penalty",
    [
        lambda x: abs(x).sum() - np.linalg.norm(x),
        lambda x: abs(np.diff(x)).sum(),
        lambda x: abs(x).sum() + np.linalg.norm(x.reshape(-1, 3), axis=1).sum(),
        lambda x: np.maximum(abs(x), 0.1).sum(),
        lambda x: np.log1p(abs(x).sum()),
        lambda x: abs(x[1:]) @ abs(x[:-1]) + abs(x).sum(),
    ],
)
def test_other_penalties_go_to_other_methods(penalty):
    result = minimize(
        lambda x: squares(x) + 0.2 * penalty(x), np.zeros(N), method=auto, options={"maxiter": 1}
    )
    assert "coordinate" not in result.message


def test_a_penalty_that_falls_between_its_samples_is_not_taken_for_flat():
    def f(x):
        return squares(x) + mcp(abs(x)) - 0.1 * np.clip(abs(x), 1.5, 9).sum()

    assert_no_descent(f, minimize(f, np.zeros(N), method=auto))


NESTED = [
    lambda x: (np.tanh(A @ x.cumsum() / 9) ** 2).sum(),
    lambda x: special.logsumexp(np.append(A @ x, x - x.mean())) ** 2,
    lambda x: np.sin(A[:, :ROWS] @ np.cos(A @ x)) @ (A @ x**3),
]


@pytest.mark.parametrize("fit", [*FITS.values(), *NESTED])
def test_columns_of_the_hessian_match_differences_of_the_gradient(fit):
    graph, x = trace([fit], np.zeros(N)), TRUTH + 0.01 * WEIGHTS
    chosen = np.array([7, 0, 200, 3, 61])
    steps = 1e-5 * np.eye(N)[chosen[2:]]
    expected = np.transpose([graph.gradient(x + s) - graph.gradient(x - s) for s in steps]) / 2e-5
    assert_allclose(graph.hessian_columns(x, chosen, 2), expected[chosen], atol=1e-6)


def test_nan_in_a_column_that_x_does_not_use_is_not_hidden():
    matrix = np.ones((30, 600))
    matrix[0, -1] = np.nan
    result = minimize(lambda x: ((matrix @ x - 1) ** 2).sum(), np.zeros(600), method=auto)
    assert result.status == 7


def lowest_on_the_unit_box(Q, c):
    """Over the stationary points of all faces."""
    lowest = np.inf
    for face in itertools.product([0.0, 1.0, np.nan], repeat=len(c)):
        x, free = np.nan_to_num(face), np.isnan(face)
        x[free] = np.linalg.solve(Q[np.ix_(free, free)], -(c + Q @ x)[free])
        if ((x >= 0) & (x <= 1)).all():
            lowest = min(lowest, x @ Q @ x / 2 + c @ x)
    return lowest


@pytest.mark.parametrize("seed", range(10))
def test_a_quadratic_on_a_box_reaches_its_global_minimum_with_a_few_starts(seed):
    rng = np.random.default_rng(seed)
    Q, c = rng.normal(size=(6, 6)), rng.normal(size=6)
    Q = Q + Q.T + np.eye(6)
    arguments = {"method": auto, "bounds": Bounds(0, 1), "options": {"starts": 5}}
    result = minimize(lambda x: x @ Q @ x / 2 + c @ x, np.full(6, 0.5), **arguments)
    assert (result.method, result.stationarity) == ("coordinate", "directional")
    assert result.fun == pytest.approx(lowest_on_the_unit_box(Q, c), abs=1e-12)


@pytest.mark.parametrize("lower", [-1.0, 0.0])
def test_a_saddle_is_left_even_by_a_local_solve(lower):
    arguments = {"method": auto, "bounds": Bounds(lower, 1), "options": {"local": True}}
    result = minimize(lambda x: x @ x / 9 - x[0] * x[1], [0.0, 0.0], **arguments)
    assert result.success and result.fun == pytest.approx(-7 / 9)


@pytest.mark.parametrize("objective", [lambda x: x[0] - x[1] ** 2, lambda x: x[0] ** 2 - x[1]])
def test_a_quadratic_without_a_minimum_is_unbounded(objective):
    assert minimize(objective, [0.5, 0.5], method=auto, bounds=Bounds(0, np.inf)).status == 6


@pytest.mark.parametrize("shape", [(60, 40), (100, 500)])
def test_ill_conditioned_bounded_least_squares_matches_scipy(shape):
    rng = np.random.default_rng(0)
    matrix, b = rng.random(shape).cumsum(axis=1), rng.normal(size=shape[0]) + 5
    arguments = {"method": auto, "bounds": Bounds(0, 1)}
    result = minimize(lambda x: ((matrix @ x - b) ** 2).sum() / 2, np.zeros(shape[1]), **arguments)
    assert (result.method, result.success) == ("coordinate", True)
    assert result.fun == pytest.approx(lsq_linear(matrix, b, (0, 1), "bvls").cost, rel=1e-9)


def test_the_copy_of_the_data_is_freed_when_the_solve_returns(monkeypatch):
    graphs, build = weakref.WeakSet(), Graph.__init__
    monkeypatch.setattr(Graph, "__init__", lambda g, *a, **k: graphs.add(g) or build(g, *a, **k))
    gc.disable()
    try:
        result = minimize(lambda x: squares(x) + mcp(abs(x)), np.zeros(N), method=auto)
        assert result.success and len(graphs) == 0
    finally:
        gc.enable()


def test_a_dense_start_is_thinned_by_many_variables_at_a_step(monkeypatch):
    rng = np.random.default_rng(0)
    A, steps, step = rng.normal(size=(100, 800)), [], Model._newton_step
    b = 3 * A[:, :5].sum(axis=1)
    monkeypatch.setattr(Model, "_newton_step", lambda self: steps.append(1) or step(self))
    start = np.linalg.pinv(A) @ b
    result = minimize(lambda x: ((A @ x - b) ** 2).sum() + abs(x).sum(), start, method=auto)
    assert result.success and abs(2 * A.T @ (A @ result.x - b)).max() < 1 + 1e-6
    assert len(steps) < 200
