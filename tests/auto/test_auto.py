"""What `auto` chooses, and that it does not stop on saddles, maxima or concave kinks."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    linprog,
    minimize,
    rosen,
    rosen_der,
)

from benchmarks.one_liners import error_of, objective_of
from scipy_dc import DCFunction, auto, decompose, prox, sets
from scipy_dc._graph import program, tape_evaluator
from scipy_dc._graph.tape import TooLargeError
from scipy_dc._methods.auto import facts
from scipy_dc.problems import academic_instances

RNG = np.random.default_rng(0)
C = RNG.normal(size=300)
INSTANCES = academic_instances()


def solve(fun, x0, method=None, **kwargs):
    """`method` is given only by the tests that are about the choice."""
    result = minimize(fun, x0, method=auto, **kwargs)
    assert result.success, result.message
    assert result.method == (method or result.method)
    assert f"`{result.method}`" in result.message
    return result


def soft(c, threshold):
    return np.sign(c) * np.maximum(abs(c) - threshold, 0)


def test_the_one_liners_are_the_published_problems_and_get_their_natural_split():
    for example in INSTANCES:
        if len(example.x0) <= 10:
            f = decompose(objective_of(example), example.x0)
            assert str(f).startswith("class: DC")
            for x in RNG.normal(size=(3, len(example.x0))):
                assert f(x) == pytest.approx(example.fun(x), rel=1e-9, abs=1e-9)
                # A split may differ from the published one by affine terms, which this cancels.
                ours, theirs = (
                    p.h(x) + p.h(-x) - 2 * p.h(0 * x) if p.h else 0 for p in (f, example.fun)
                )
                assert ours <= theirs * (1 + 1e-9) + 1e-9


def test_the_small_one_liners_reach_their_optima():
    small = [example for example in INSTANCES if len(example.x0) <= 5]
    results = [minimize(objective_of(example), example.x0, method=auto) for example in small]
    assert all(result.success for result in results)
    errors = [error_of(example, r.fun) for example, r in zip(small, results, strict=True)]
    assert sum(error > 1e-6 for error in errors) <= 1


def test_all_but_three_one_liners_reach_their_optima():
    results = [minimize(objective_of(example), example.x0, method=auto) for example in INSTANCES]
    assert all(result.success for result in results)
    errors = [error_of(example, r.fun) for example, r in zip(INSTANCES, results, strict=True)]
    assert sum(error > 1e-6 for error in errors) <= 3


def test_a_large_l1_term_goes_to_the_prox_path():
    weights = np.linspace(0, 1, 300)
    result = solve(lambda x: ((x - C) ** 2).sum() + weights @ abs(-2 * x), 0 * C, "rcsn")
    assert result.x == pytest.approx(soft(C, weights), abs=1e-9)
    assert result.fun == pytest.approx(((result.x - C) ** 2).sum() + 2 * weights @ abs(result.x))


def test_group_norms_go_to_the_prox_path():
    groups = C.reshape(-1, 3)
    result = solve(
        lambda x: ((x - C) ** 2).sum() + 3 * np.linalg.norm(x.reshape(-1, 3), axis=1).sum(),
        C,
        "rcsn",
    )
    norms = np.linalg.norm(groups, axis=1, keepdims=True)
    assert result.x == pytest.approx((groups / norms * soft(norms, 1.5)).ravel(), abs=1e-7)


def test_shifted_kinks_are_no_penalty():
    result = solve(lambda x: (x**2).sum() + abs(x - C).sum(), 0 * C, "clarabel")
    assert result.x == pytest.approx(np.clip(C, -0.5, 0.5), abs=1e-7)


def test_one_large_maximum_goes_to_the_bundle():
    hilbert = 1 / np.add.outer(np.arange(300), np.arange(1, 301))
    assert solve(lambda x: abs(hilbert @ x).max(), np.ones(300), "dbdc").fun < 1e-6


def test_large_linear_constraints_go_to_an_engine():
    total = LinearConstraint(np.ones(300), 0, 0)
    result = solve(lambda x: ((x - C) ** 2).sum(), C, "clarabel", constraints=total)
    assert result.x == pytest.approx(C - C.mean(), abs=1e-7)


def test_a_graph_too_large_for_a_tape_still_gives_gradients(monkeypatch):
    monkeypatch.setattr(program, "MAX_TAPE_SIZE", 100)
    assert solve(lambda x: np.cosh(x - C).sum(), 0 * C, "rcsn").x == pytest.approx(C, abs=1e-6)
    assert solve(lambda x: np.linalg.norm(x - C), 0 * C, "dbdc").fun < 1e-5


def test_callables():
    assert solve(rosen, [-1.2, 1], "rcsn", jac=rosen_der, options={"trace": False}).fun < 1e-8
    f = DCFunction(lambda x: x @ x, lambda x: 2 * x, None, lambda x: abs(x).sum(), np.sign)
    assert solve(f, np.zeros(4), "dbdc").fun == pytest.approx(-1)
    assert solve(f, np.zeros(200), "rcsn").fun == pytest.approx(-50)
    f.hess_g = 2 * np.eye(4)
    assert solve(f, np.zeros(4), "rcsn").fun == pytest.approx(-1)
    kinked = DCFunction(lambda x: abs(x - C[:60]).sum(), lambda x: np.sign(x - C[:60]))
    assert solve(kinked, np.zeros(60), "dbdc").fun < 1e-5


def test_a_black_box_is_solved_and_named():
    result = solve(lambda x: max(abs(x[0] - 1), math.cbrt(1 + (x[1] - 2) ** 2)), [5.0, 5.0])
    assert result.fun == pytest.approx(1)
    assert "black box" in result.message


def test_after_a_stall_another_method_goes_on():
    c = C[:5]
    f = DCFunction(
        lambda x: abs(x - c).sum() + 0.1 * x @ x,
        lambda x: np.sign(x - c) + 0.2 * x,
        0.2 * np.eye(5),
    )
    result = solve(f, np.full(5, 3.0), "dbdc")
    assert "`rcsn` could not go on" in result.message
    assert result.x == pytest.approx(c, abs=1e-5)


def test_a_large_problem_may_start_on_the_edge_of_its_domain():
    result = minimize(lambda x: x @ np.log(x), np.zeros(150), method=auto, bounds=[(0, 1)] * 150)
    assert result.success
    assert result.x == pytest.approx(1 / math.e)


@pytest.mark.parametrize(
    ("edge", "expected"),
    [
        (lambda t: np.sqrt(3 * t + 1), -1 / 3),
        (np.arcsin, -1),
        (lambda t: np.arccos(0.3 * t), 1 / 0.3),
    ],
)
def test_a_minimiser_on_the_edge_of_the_domain(edge, expected):
    result = solve(lambda x: edge(x[0]) + (x[1] - 2) ** 2, [0.0, -1.0])
    assert result.x == pytest.approx([expected, 2], abs=1e-4)


def test_a_pole_is_no_success():
    assert not minimize(lambda x: np.arctanh(x[0]) + (x[1] - 2) ** 2, [0, 0], method=auto).success


def test_penalties_and_sets():
    c = C[:6]
    lasso = solve(lambda x: ((x - c) ** 2).sum(), c, "rcsn", options={"penalty": prox.L1(0.5)})
    assert lasso.x == pytest.approx(soft(c, 0.25), abs=1e-9)
    for penalty in (prox.L1(3.0), prox.CappedL1(3.0, 10.0)):
        kinked = solve(lambda x: abs(x - c).sum(), c, "dbdc", options={"penalty": penalty})
        assert kinked.fun == pytest.approx(abs(c).sum(), abs=1e-6)
    sphere = solve(lambda x: c @ x, np.ones(6), "rcsn", constraints=sets.Sphere(1.0))
    assert sphere.fun == pytest.approx(-np.linalg.norm(c))


def test_nonlinear_constraints():
    outside = NonlinearConstraint(lambda x: abs(x).max(), 1, np.inf)
    for start, reason in (([0.2, 0.1], "the start violates"), ([2.0, 0.1], "chose `qrmcd`")):
        result = solve(lambda x: ((x - [0.2, 0.1]) ** 2).sum(), start, constraints=outside)
        assert result.fun == pytest.approx(0.64) and reason in result.message
    with pytest.raises(ValueError, match="together with a penalty"):
        minimize(np.sum, [1, 1], method=auto, constraints=outside, options={"penalty": prox.L1()})


def wells(n):
    """A maximum at 0 that only the curvature of h makes."""
    return DCFunction(
        lambda x: (x**4 + x**2).sum(),
        lambda x: 4 * x**3 + 2 * x,
        (lambda x: np.diag(12 * x**2 + 2)) if n == 3 else None,
        lambda x: 3 * x @ x,
        lambda x: 6 * x,
    )


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("n", [2, 150])
@pytest.mark.parametrize("trace", [True, False])
def test_a_symmetric_start_does_not_end_on_a_saddle(n, trace, scale):
    def saddle(x):
        return scale * (x @ x + (x[0] - x[1]) ** 4 - (x[0] - x[1]) ** 2)

    result = minimize(saddle, np.zeros(n), method=auto, options={"trace": trace})
    assert result.success
    assert result.fun / scale == pytest.approx(-1 / 16, rel=1e-6)


@pytest.mark.parametrize("n", [2, 3, 150])
def test_a_users_split_leaves_a_maximum(n):
    assert minimize(wells(n), np.zeros(n), method=auto).fun == pytest.approx(-n, rel=1e-6)


@pytest.mark.parametrize("n", [3, 150])
def test_a_concave_kink_is_left(n):
    result = minimize(lambda x: x @ x - abs(x).sum(), np.zeros(n), method=auto)
    assert result.fun == pytest.approx(-n / 4)


def test_restarts_find_a_lower_basin_and_can_be_turned_off():
    def two_wells(x):
        return np.minimum(((x - 1) ** 2).sum() + 1, 0.01 * x @ x + 2 - abs(x).sum() / 4)

    stays = minimize(two_wells, [1.1, 0.9], method=auto, options={"local": True})
    assert stays.fun == pytest.approx(1)
    assert minimize(two_wells, [1.1, 0.9], method=auto).fun == pytest.approx(2 - 2 / 0.64)


def test_a_decomposed_function_is_used_with_its_structure():
    f = decompose(lambda x: abs(x - 1).sum() - 0.5 * np.linalg.norm(x), np.zeros(3))
    assert solve(f, np.zeros(3), "qrmcd").x == pytest.approx(np.ones(3))


@pytest.mark.parametrize(("weight", "method"), [(1.5, "rcsn"), (0.05, "clarabel")])
def test_the_square_root_lasso_with_an_inexact_and_an_exact_fit(weight, method):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(30, 120))
    b = 3 * A[:, :3].sum(1) + rng.normal(size=30)
    result = solve(lambda x: np.linalg.norm(A @ x - b) + weight * abs(x).sum(), 0 * A[0], method)
    if method == "rcsn":
        dual = (b - A @ result.x) / np.linalg.norm(b - A @ result.x)
        assert abs(dual @ A).max() <= weight * (1 + 1e-6)
        assert result.fun == pytest.approx(dual @ b, rel=1e-6)
    else:
        pursuit = linprog(np.ones(240), A_eq=np.hstack([A, -A]), b_eq=b)
        assert result.fun == pytest.approx(weight * pursuit.fun, rel=1e-7)


def test_an_l1_term_is_found_without_the_scalar_form(monkeypatch):
    monkeypatch.setattr(program, "MAX_TAPE_SIZE", 10)
    result = solve(lambda x: ((x - C) ** 2).sum() + abs(x).sum() + 1, 0 * C, "rcsn")
    assert np.allclose(result.x, soft(C, 0.5))


@pytest.mark.parametrize("scale", [1e-7, 1e3])
def test_a_start_on_the_apex_of_an_elongated_norm(scale):
    y = np.repeat([1.0, -1.0], 100)

    def fun(x):
        return scale * (np.linalg.norm(np.diff(x)) + 7e-4 * ((x - y) ** 2).sum())

    result = solve(fun, 0 * y, "clarabel")
    assert "rcsn" not in result.message
    assert result.fun == pytest.approx(minimize(fun, y, method=auto).fun, rel=1e-6)
    assert result.fun < 0.999 * fun(0 * y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_apex_of_a_root_of_a_quadratic_form_is_not_taken_for_a_minimum(form):
    Q = form(np.diag([1.0, 2.0, 3.0, 4.0]))
    result = minimize(lambda x: np.sqrt(x @ (Q @ x)) - 2 * x[0] + x @ x, np.zeros(4), method=auto)
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_a_volatility_is_proved_convex():
    Q = np.array([[2.0, 1.0], [1.0, 2.0]])
    assert decompose(lambda x: np.sqrt(x @ Q @ x), np.ones(2)).h is None
    assert "class: DC" in str(decompose(lambda x: np.sqrt(x @ Q @ x), np.ones(2)))


def test_a_swollen_scalar_form_is_kept_out_of_the_qp_when_lifting_fails(monkeypatch):
    def fail(problem):
        raise TooLargeError("the Jacobian is too large")

    monkeypatch.setattr("scipy_dc._methods.lifted.method.Model", fail)
    monkeypatch.setattr(facts, "_SWOLLEN", 1000)
    result = solve(lambda x: ((x - C) ** 2).sum() + 1e-3 * abs(x - x.mean()).sum(), C, "dbdc")
    assert "qrmcd" not in result.message
    assert result.fun == pytest.approx(1e-3 * abs(C - C.mean()).sum(), rel=1e-3)


def test_a_mean_inside_kinks_is_never_written_out(monkeypatch):
    monkeypatch.setattr(tape_evaluator, "MAX_TAPE_SIZE", len(C) ** 2 // 4)
    result = solve(lambda x: ((x - C) ** 2).sum() + 1e-3 * abs(x - x.mean()).sum(), C, "clarabel")
    assert result.fun == pytest.approx(1e-3 * abs(C - C.mean()).sum(), rel=1e-3)
