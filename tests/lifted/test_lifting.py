"""The lifted problem has the values of the original, and its derivatives are right and sparse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from scipy_dc._engines.contract import Limits
from scipy_dc._graph import trace
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.dense_lines import without_dense_lines
from scipy_dc._graph.lifting.derivatives import Derivatives
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.lifting.maxima import epigraph_form
from scipy_dc._graph.lifting.roles import Role, signed
from scipy_dc._graph.lifting.shortening import shortened

SMOOTH = {
    "chained": lambda x: (np.sin(x[1:] * x[:-1]) * np.exp(x[1:])).sum(),
    "mean": lambda x: np.cosh(x - x.mean()).sum(),
    "running sum": lambda x: np.tanh(np.cumsum(x)).sum(),
    "long product": lambda x: (x @ x) * np.sin(x).sum(),
    "log-sum-exp": lambda x: logsumexp(x * x[::-1]) ** 2,
    "long norm": lambda x: np.exp(-np.linalg.norm(x + x.sum())),
}
KINKED = {
    "l1": lambda x: abs(x - x.mean()).sum(),
    "largest": lambda x: np.sort(x**2)[-5:].sum() - np.sort(abs(x))[-3:].sum(),
    "running maximum": lambda x: (np.maximum.accumulate(np.cumsum(x)) - x).max(),
    "either": lambda x: (x[1:] * np.clip(x[:-1], -1, 1)).sum() * np.sin(x.max()),
}


def problem_of(function, n, lower=-np.inf):
    x = np.maximum(np.random.default_rng(n).normal(size=n), lower)
    limits = Limits(np.full(n, lower), np.full(n, np.inf), np.empty(0), np.empty(0))
    return TapeProblem(trace([function], x).compact_tape, limits, x)


def lifted(problem):
    epigraph = epigraph_form(signed(problem), problem.start, 1.0, False)
    return without_dense_lines(shortened(epigraph.problem))


@pytest.mark.parametrize("name", SMOOTH | KINKED)
def test_the_lifted_start_is_feasible_and_has_the_same_value(name):
    function = (SMOOTH | KINKED)[name]
    original = problem_of(function, 5000)
    problem = lifted(original)
    value, *rows = Derivatives(problem.evaluator).values(problem.start)
    assert value == pytest.approx(function(original.start), rel=1e-9)
    assert (problem.limits.row_lower - 1e-7 <= rows).all()
    assert (problem.limits.row_upper + 1e-7 >= rows).all()


@pytest.mark.parametrize("name", SMOOTH | KINKED)
def test_patterns_grow_linearly(name):
    def entries(n):
        functions = Derivatives(lifted(problem_of((SMOOTH | KINKED)[name], n)).evaluator)
        return len(functions.jacobian_pattern[0]) + len(functions.hessian_pattern[0])

    assert entries(3000) < 4 * entries(1000) < 4 * 50 * 1000


@pytest.mark.parametrize("n", [6, 300])
@pytest.mark.parametrize("name", SMOOTH | KINKED)
def test_derivatives_match_differences(name, n):
    problem, rng = lifted(problem_of((SMOOTH | KINKED)[name], n)), np.random.default_rng(0)
    functions = Derivatives(problem.evaluator)
    x = problem.start + 0.01 * rng.normal(size=problem.tape.n)
    step, weights = 1e-6 * rng.normal(size=len(x)), rng.normal(size=problem.tape.n_outputs)
    rise = functions.values(x + step) - functions.values(x - step)
    assert_allclose(2 * functions.jacobian_matrix(x) @ step, rise, rtol=1e-6, atol=1e-11)
    turn = weights @ (functions.jacobian_matrix(x + step) - functions.jacobian_matrix(x - step))
    assert_allclose(2 * functions.hessian_matrix(x, weights) @ step, turn, rtol=1e-5, atol=1e-11)


@pytest.mark.parametrize(
    ("function", "lower", "roles"),
    [
        (lambda x: abs(x[0]), -np.inf, [Role.HURTS]),
        (lambda x: np.log1p(abs(x[0])), -np.inf, [Role.HURTS]),
        (lambda x: np.exp(-abs(x[0])), -np.inf, [Role.HELPS]),
        (lambda x: np.sin(abs(x[0])), -np.inf, [Role.EITHER]),
        (lambda x: x[1] * abs(x[0] - 1), -np.inf, [Role.EITHER]),
        (lambda x: x[1] * abs(x[0] - 1), 0.0, [Role.HURTS]),
        (lambda x: (abs(x[0]) - 1) ** 2, -np.inf, [Role.EITHER]),
        (lambda x: abs(abs(x[0]) - 1), -np.inf, [Role.HELPS, Role.HURTS, Role.HURTS]),
    ],
)
def test_roles(function, lower, roles):
    problem, role, _ = signed(problem_of(function, 2, lower))
    assert sorted(role[problem.tape.op == Op.MAX]) == roles


def test_a_variable_that_every_row_uses_is_split():
    problem = lifted(problem_of(lambda x: (x**2).max(), 5000))
    assert np.bincount(Derivatives(problem.evaluator).jacobian_pattern[1]).max() <= 501
