"""Feasible and infeasible are meant in the user's terms, whatever a method or an engine says."""

import numpy as np
import pytest
from credulous import ORACLES, claiming, judged
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

from benchmarks import unit_problems
from scipy_dc import auto
from scipy_dc._core.emptiness import is_empty
from scipy_dc._core.status import Status
from scipy_dc._engines.contract import Answer, Ending, Limits
from scipy_dc._engines.linear import Highs


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize(
    "limit",
    [LinearConstraint([1, 1], 2), NonlinearConstraint(lambda x: x[0] * x[1], 1, np.inf)],
    ids=["linear", "nonlinear"],
)
def test_a_claim_at_an_infeasible_point_is_no_success(limit, oracle):
    result = judged(lambda x: x @ x, [3, 3], oracle, None, limit, claiming(at=[0.5, 0.5]))
    assert result.maxcv <= 1e-6 and result.fun >= 2 - 1e-5


def test_a_needlessly_huge_point_is_replaced_by_a_near_one():
    row = LinearConstraint([0, 1, -1], 1, 1)
    result = judged(
        lambda x: x[0] ** 2, [1, 1, 0], "traced", None, row, claiming(at=[0, 1e20, 1e20])
    )
    assert result.success and result.fun < 1e-12 and result.maxcv < 1e-9


@pytest.mark.parametrize("status", [Status.CONVERGED, Status.STALLED])
def test_a_value_that_only_rounding_allows_is_no_result(status):
    rows, far = (
        LinearConstraint([[1, -1, 1], [0, 1, -1]], [1, 0]),
        claiming(status, [-9, 1e20, 1e20]),
    )
    result = judged(lambda x: x[0], [1, 0, 0], "traced", None, rows, far, maxiter=3)
    assert result.maxcv <= 1e-6 and result.fun >= 1 - 1e-6


def test_rounding_excuses_a_point_whose_size_is_forced():
    rows = LinearConstraint([[0.1, 0.3, 0.7], [1, -1, 0]], [1e13 / 3, 0.1], [1e13 / 3, 0.1])
    result = minimize(lambda x: (x[2] - 1) ** 2, np.zeros(3), method=auto, constraints=rows)
    assert result.success and result.x[2] == pytest.approx(1, abs=1e-2)


def test_a_saddle_of_the_violation_is_not_infeasible():
    """At the origin the row has no slope."""
    outside = NonlinearConstraint(lambda x: x[0] * x[1], 1, np.inf)
    result = judged(lambda x: x @ x, [0, 0], "traced", None, outside, claiming(Status.INFEASIBLE))
    assert result.status != 5 and result.maxcv <= 1e-6


@pytest.mark.parametrize("seed", range(40))
def test_emptiness_agrees_with_an_lp_in_plain_units(seed):
    rng = np.random.default_rng(seed)
    matrix, high = rng.normal(size=(7, 3)), rng.normal(size=7) + 0.3
    lower = np.where(rng.random(3) < 0.5, -1.0, -np.inf)
    expected = linprog(np.zeros(3), matrix, high, bounds=[(low, None) for low in lower]).status == 2
    units, factors = 10 ** rng.uniform(-13, 13, 3), 10 ** rng.uniform(-13, 13, 7)
    limits = Limits(lower * units, np.full(3, np.inf), np.full(7, -np.inf), high * factors)
    assert is_empty(sparse.csr_array(matrix * np.c_[factors] / units), limits) == expected


def test_wrong_weights_prove_nothing(monkeypatch):
    """They would if the entry of 1e-12 were zero."""
    answer = Answer(Ending.FINISHED, np.zeros(6), np.array([-1.0, 1.0]))
    monkeypatch.setattr(Highs, "solve", lambda *_: answer)
    monkeypatch.setattr("scipy_dc._core.emptiness.balanced_lengths", lambda _, ones, __: ones)
    free = np.full(2, np.inf)
    limits = Limits(-free, free, np.array([1, -np.inf]), np.array([np.inf, 0]))
    assert is_empty(sparse.csr_array([[1.0, 0], [1, 0]]), limits)
    assert not is_empty(sparse.csr_array([[1.0, 1e-12], [1, 0]]), limits)


@pytest.mark.parametrize("side", [1e9, 1e13, 1e15])
@pytest.mark.parametrize("power", [1, 2])
def test_a_large_model_with_huge_sides_is_solved(side, power):
    n = 400
    rows = LinearConstraint(sparse.kron(sparse.eye_array(n // 2), [[1.0, 1]]), side, np.inf)
    result = minimize(
        lambda x: (x**power).sum(), np.zeros(n), method=auto, bounds=Bounds(0), constraints=rows
    )
    assert result.success and result.fun == pytest.approx(n * (side / 2) ** power, rel=1e-6)


def test_a_row_on_one_variable_is_a_bound_with_the_rows_multiplier():
    seen = []

    def fun(x):
        seen.append(x[0])
        return 3 * x[0] + (x[1] - 2) ** 2 + (x[2] - 2) ** 2

    rows = LinearConstraint([[2, 0, 0], [0, 1, 1], [0, 0, -4]], [0.2, -np.inf, -2], [np.inf, 9, 0])
    result = minimize(fun, [-5, 0, 0], method=auto, constraints=rows, options={"trace": False})
    assert min(seen) == 0.1 and result.x == pytest.approx([0.1, 2, 0.5], abs=1e-5)
    assert result.v[0] == pytest.approx([-1.5, 0, -0.75], abs=1e-4)


@pytest.mark.parametrize("seed", [800264, 800494, 803148])
def test_a_row_that_fixes_the_only_variable_on_a_kink_is_a_success(seed):
    assert unit_problems.generate(seed).solve(auto).success


def test_rows_on_one_variable_that_meet_but_for_rounding_are_feasible():
    row = LinearConstraint([[0.1]], 0.1 * 3, np.inf)  # which is 3.0000000000000004
    assert minimize(np.sum, [0], method=auto, bounds=[(0, 3)], constraints=row).success
