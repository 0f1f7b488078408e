"""The convex-concave procedure and the tangents of roots, each as the only route."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_dc._core.algorithm import Route
from scipy_dc._engines.conic import solve_by_clarabel
from scipy_dc._engines.contract import Limits
from scipy_dc._frontend.minimize import minimize_with
from scipy_dc._graph import trace
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._methods.auto import AUTO
from scipy_dc._methods.lifted import CONVEX_CONCAVE, ROOTS
from scipy_dc._methods.lifted.conic_split import ConicSplit, has_convex_terms


def solve(algorithm, fun, x0, constraints, bounds=None):
    alone = replace(AUTO, routes=(Route(algorithm, changes=lambda f: f.domain),), search=None)
    return minimize_with(alone, fun, x0, (), None, None, None, bounds, constraints, None, {})


@pytest.mark.parametrize(
    ("term", "is_taken"),
    [
        (lambda x: np.maximum(abs(x[0]), x[1] ** 2) - np.linalg.norm(x), True),
        (lambda x: np.sqrt(x).sum(), True),
        (lambda x: np.maximum(-abs(x[0]), x[1]), False),
        (lambda x: np.maximum(np.sqrt(x[0]), x[1]), False),
        (lambda x: (abs(x[0]) - 1) ** 2, False),
        (lambda x: x[0] * x[1], False),
    ],
)
def test_which_terms_are_taken(term, is_taken):
    assert has_convex_terms(trace([term], np.ones(2)).compact_tape) == is_taken


def test_the_conic_problem_touches_the_penalised_one():
    def fun(x):
        return np.maximum(abs(x[0] - 2), x[1] ** 2) + np.linalg.norm(x - 1) - 3 * abs(x[1])

    x, sides = np.array([0.3, -0.4]), (np.array([1.0]), np.array([1.0]))
    tape = trace([fun, lambda x: x @ x], x).compact_tape
    split = ConicSplit(TapeProblem(tape, Limits(x, x, *sides), x))
    convex = split.at(x, penalty=7.0)
    lifted = solve_by_clarabel(convex, 1e-10, lambda: None).x
    assert convex.q @ lifted == pytest.approx(fun(x) + 7 * (1 - x @ x))


@pytest.mark.parametrize("seed", range(4))
def test_boolean_least_squares_has_the_best_signs(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(20, 10))
    b = A @ rng.choice([-1, 1], 10) + rng.normal(size=20)
    best = np.linalg.norm(np.array([*product([-1, 1], repeat=10)]) @ A.T - b, axis=1).min()
    signs = NonlinearConstraint(lambda x: x**2, 1, 1)
    result = solve(CONVEX_CONCAVE, lambda x: np.linalg.norm(A @ x - b), rng.normal(size=10), signs)
    assert result.success and result.fun == pytest.approx(best)


def test_more_equations_than_variables():
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(40, 2, 6)), rng.normal(size=6)
    sizes = np.linalg.norm(A @ truth, axis=1)
    rows = NonlinearConstraint(lambda x: np.linalg.norm(A @ x, axis=1), sizes, sizes)
    result = solve(CONVEX_CONCAVE, lambda x: 0.0, rng.normal(size=6), rows)
    assert result.success
    np.testing.assert_allclose(result.x * np.sign(result.x @ truth), truth, atol=1e-6)


def test_constraints_that_cannot_hold_end_the_procedure():
    outside = NonlinearConstraint(np.linalg.norm, 2, np.inf)
    result = solve(CONVEX_CONCAVE, np.sum, [0.1, 0.2], outside, Bounds(-1, 1))
    assert result.status == 5 and result.nit < 50


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sum_of_roots_recovers_a_sparse_vector(sign):
    rng = np.random.default_rng(3)
    A, truth = rng.normal(size=(20, 50)), sign * (np.arange(50) < 5) * rng.uniform(1, 3, 50)
    rows = LinearConstraint(A, A @ truth, A @ truth)
    signs = Bounds(*sorted([0, sign * np.inf]))
    result = solve(ROOTS, lambda x: np.sqrt(sign * x).sum(), np.full(50, sign), rows, signs)
    assert result.success and result.nit < 30
    np.testing.assert_allclose(result.x, truth, atol=1e-9)


def test_roots_beside_squares():
    """``(x - 4.25)**2 + 2 sqrt(x)`` is least at 4, and ``(x - 0.5)**2 + 2 sqrt(x)`` at 0."""
    result = solve(ROOTS, lambda x: ((x - [4.25, 0.5]) ** 2 + 2 * np.sqrt(x)).sum(), [1, 1], ())
    assert result.success and result.x[1] == 0 and result.x[0] == pytest.approx(4)
