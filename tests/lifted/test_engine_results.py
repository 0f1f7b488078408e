"""Large problems through `auto` and `dcbundle`, against closed forms and other solvers."""

import numpy as np
import pyomo.environ as pyo
import pytest
from lifted_cases import BUDGET, C, N, solve
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, linprog, minimize

import pyomo_dc
from benchmarks import kinked_models, nonsmooth_problems, scalable_models
from benchmarks.minlplib_models import violation
from scipy_dc import auto, qrmcd


def by_dcbundle(model, engine, **options):
    results = pyo.SolverFactory("dcbundle").solve(model, options=options)
    pyo.assert_optimal_termination(results)
    assert results.solver.method == engine
    assert violation(model) <= 1e-6
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize(
    ("name", "engine", "ipopt"),
    [
        ("camshape_800", "uno", 4.2742741),
        ("chain_400", "uno", 5.068621695),
        ("poisson_control_50", "clarabel", 0.1882721869),
        ("rocket_400", "uno", 1.012835221),
        ("steering_200", "uno", 0.5545770161),
        ("transport_40", "highs", 319.2252883),
    ],
)
def test_scalable_models_reach_the_value_of_ipopt(name, engine, ipopt):
    builder, size = scalable_models.MODELS[name]
    assert by_dcbundle(builder(size), engine) == pytest.approx(ipopt, rel=3e-6)


@pytest.mark.parametrize("name", nonsmooth_problems.academic(2))
def test_the_large_academic_problems(name):
    case = nonsmooth_problems.academic(1000)[name]
    result = solve(case.fun, case.x0, "uno")
    assert result.fun == pytest.approx(case.best, rel=1e-7, abs=1e-7)
    assert result.fun == pytest.approx(case.fun(result.x), rel=1e-12, abs=1e-12)


def test_isotropic_total_variation_has_the_value_of_cvxpy():
    case = nonsmooth_problems.total_variation(64, True)
    assert solve(case.fun, case.x0, "clarabel").fun == pytest.approx(33.25866663717777, rel=1e-8)


def test_cvar_is_the_value_of_its_linear_program():
    m, n, k = 400, 60, 20
    R = np.random.default_rng(0).normal(0.001, 0.01, (m, n))
    budget = LinearConstraint(np.ones(n), 1, 1)
    keywords = {"bounds": Bounds(0, 1), "constraints": budget}
    result = solve(lambda x: np.sort(-R @ x)[-k:].mean(), np.ones(n) / n, "highs", **keywords)
    program = linprog(
        np.r_[np.zeros(n), 1, np.ones(m) / k],
        sparse.hstack([-R, -np.ones((m, 1)), -sparse.eye_array(m)]),
        np.zeros(m),
        [np.r_[np.ones(n), np.zeros(m + 1)]],
        [1],
        [(0, 1)] * n + [(None, None)] + [(0, None)] * m,
    )
    assert result.fun == pytest.approx(program.fun, rel=1e-9)


@pytest.mark.parametrize(
    ("extra", "engine", "accuracy"), [(lambda x: 0, "clarabel", 1e-10), (np.cos, "uno", 1e-7)]
)
def test_kinks_are_met_exactly(extra, engine, accuracy):
    def soft(shift):
        return np.sign(C + shift) * np.maximum(abs(C + shift) - 0.5, 0)

    def fun(x):  # the last variable only makes the problem no QP
        return ((x[:N] - C) ** 2).sum() + abs(x[:N]).sum() + extra(x[N])

    budget = LinearConstraint(np.append(np.ones(N), 0), 1, 1)
    result = solve(fun, np.ones(N + 1), engine, constraints=budget, bounds=Bounds(-9, 9))
    expected = soft(brentq(lambda shift: soft(shift).sum() - 1, -1, 1, xtol=1e-14))
    assert result.x[:N] == pytest.approx(expected, abs=accuracy)
    assert np.array_equal(result.x[:N] == 0, expected == 0)


def test_norms_at_their_kinks_in_a_problem_that_is_not_conic():
    def fun(x):
        pairs = x.reshape(-1, 2)
        return np.linalg.norm(pairs, axis=1).sum() + 0.5 * ((x - C) ** 2).sum()

    far = NonlinearConstraint(lambda x: np.exp(x).sum(), -np.inf, 10 * N)
    pairs = C.reshape(-1, 2)
    expected = pairs * np.maximum(1 - 1 / np.linalg.norm(pairs, axis=1, keepdims=True), 0)
    assert solve(fun, C, "uno", constraints=far).fun == pytest.approx(fun(expected.ravel()))


@pytest.mark.usefixtures("engines_only")
@pytest.mark.parametrize("builder", kinked_models.MODELS)
def test_qrmcd_finds_no_descent_from_the_result_on_a_nonconvex_kinked_model(builder):
    model, solver = builder(400), pyo.SolverFactory("dcbundle")
    results = solver.solve(model)
    pyo.assert_optimal_termination(results)
    assert results.solver.method in ("uno", "clarabel", "highs")
    assert violation(model) <= 1e-6
    again = solver.solve(model, options={"method": "qrmcd", "local": True, "maxiter": 3})
    assert again.problem.upper_bound == pytest.approx(results.problem.upper_bound, rel=1e-6)


@pytest.mark.usefixtures("engines_only")
def test_subtracted_kinks_are_switched_until_none_descends():
    """Each term has a local maximum at its start, and minima at 1 and -1."""
    rows = LinearConstraint(sparse.eye_array(N - 1, N) + sparse.eye_array(N - 1, N, k=1), -5, 5)
    result = solve(lambda x: x @ x - 2 * abs(x).sum(), np.zeros(N), "clarabel", constraints=rows)
    assert abs(result.x) == pytest.approx(np.ones(N))
    assert result.stationarity == "directional"


@pytest.mark.usefixtures("engines_only")
def test_a_vertex_that_the_first_choice_hides_is_found():
    """At 0 the first piece of the maximum is stationary, and the second descends."""
    result = solve(lambda x: x[0] ** 2 - np.maximum(0, x[0]), [-1.0], "clarabel")
    assert result.x == pytest.approx([0.5])
    assert result.stationarity == "directional"


@pytest.mark.usefixtures("engines_only")
def test_ties_that_are_too_many_to_list_lower_the_claim():
    def fun(x):
        return 2 * abs(x).sum() - np.maximum(x, 0).sum()

    assert solve(fun, C[:2], "highs").stationarity == "directional"
    assert solve(fun, C[:9], "highs").stationarity == "critical"


def test_a_kink_in_an_equation():
    """y = |x|, drawn to (c, 1). Each pair has a minimum on the side of its start."""

    def fun(z):
        return ((z[:N] - C) ** 2).sum() + ((z[N:] - 1) ** 2).sum()

    graph = NonlinearConstraint(lambda z: z[N:] - abs(z[:N]), 0, 0)
    result = solve(fun, np.r_[C, abs(C)], "uno", constraints=graph)
    assert result.x[:N] == pytest.approx((C + np.sign(C)) / 2, abs=1e-6)


def test_complementarity_pairs():
    """Of two nonnegative numbers with a zero product, one reaches its target."""
    model = pyo.ConcreteModel()
    model.a, model.b = (pyo.Var(range(N), initialize=0.5) for _ in range(2))
    a, b, target = model.a, model.b, (1.5 + abs(C)).tolist()
    model.pairs = pyo.Constraint(range(N), rule=lambda _, i: pyomo_dc.minimum(a[i], b[i]) == 0)
    model.cost = pyo.Objective(expr=sum((a[i] - target[i]) ** 2 + (b[i] - 1) ** 2 for i in a))
    assert by_dcbundle(model, "uno") == pytest.approx(N)


@pytest.mark.usefixtures("engines_only")
def test_a_norm_in_an_equation_may_end_at_its_kink():
    cone = NonlinearConstraint(lambda x: x[2] - np.hypot(x[0] - 1, x[1]), 0, 0)
    keywords = {"constraints": cone, "bounds": Bounds(-5, 5)}
    result = minimize(lambda x: x[2] + 0.3 * x[0], [3, 2, 1], method=auto, **keywords)
    assert result.success
    assert result.x == pytest.approx([1, 0, 0], abs=1e-6)


def test_a_saddle_that_symmetry_leads_to_is_left():
    """On the plane, every gradient vanishes at 0. The minima have entries of 1 and -1."""
    plane = LinearConstraint(np.ones(N), 0, 0)
    result = solve(lambda x: ((x * x - 1) ** 2).sum(), np.zeros(N), "uno", constraints=plane)
    assert result.fun < 0.1 * N


def test_a_feasible_start_in_a_narrow_basin_is_not_traded_for_a_worse_one():
    def fun(x):
        return ((x - 0.8) ** 2 - np.exp(-((x / 0.002) ** 2))).sum()

    room = LinearConstraint(np.ones(N), -np.inf, N)
    result = solve(fun, np.zeros(N), "uno", constraints=room, bounds=Bounds(0, 1))
    assert result.fun <= fun(np.zeros(N))


@pytest.mark.usefixtures("engines_only")
@pytest.mark.parametrize("fun", [lambda x: np.arctanh(x[0]) + x[1] ** 2, lambda x: -1 / (x @ x)])
def test_a_pole_is_no_success(fun):
    assert not minimize(fun, [0.1, 0.2], method=auto, options={"maxiter": 300}).success


@pytest.mark.usefixtures("engines_only")
@pytest.mark.parametrize("seed", range(24))
def test_no_success_of_an_engine_is_refuted_by_qrmcd(seed):
    rng = np.random.default_rng(seed)
    A, target, inside = rng.normal(size=(4, 5, 4)), rng.normal(size=4), rng.uniform(-1, 1, 4)
    kinks = [np.max, lambda u: abs(u).sum(), np.linalg.norm, lambda u: np.sort(u)[-2:].sum()]
    first, second, third = (kinks[k] for k in rng.integers(4, size=3))

    def fun(x):
        return first(np.sin(A[0] @ x)) - 0.5 * second(A[1] @ x) + ((x - target) ** 2).sum()

    def level(x):
        return third(A[2] @ x) - third(A[2] @ inside)

    constraint = NonlinearConstraint(level, *[(-np.inf, 0), (0, np.inf), (0, 0)][seed % 3])
    result = minimize(fun, np.zeros(4), method=auto, constraints=constraint)
    assert result.success, result.message
    near = {"constraints": constraint, "bounds": Bounds(result.x - 1e-3, result.x + 1e-3)}
    assert minimize(fun, result.x, method=qrmcd, **near).fun > result.fun - 1e-6


def test_the_gradient_in_the_result_is_the_objectives():
    result = solve(lambda x: np.cosh(x - C).sum(), np.zeros(N), "uno", constraints=BUDGET)
    assert result.jac == pytest.approx(np.sinh(result.x - C), abs=1e-7)
