"""The OSQP adapter and the active-set solver, checked by the KKT conditions."""

import numpy as np
import pytest
from scipy import sparse

from scipy_dc._subproblems.engines import by_kernel, by_osqp
from scipy_dc._subproblems.factored import FactoredQP, Metric
from scipy_dc._subproblems.qp import QPSolver
from scipy_dc._subproblems.rows import Rows


def random_qp(seed):
    """Rank-deficient slopes in any unit, with equalities and rows that are active at zero."""
    rng = np.random.default_rng(seed)
    n, rows, unit = rng.integers(1, 15), rng.integers(0, 10), 10.0 ** rng.uniform(-6, 6)
    starts = np.append(0, rng.integers(1, 7, rng.integers(1, 6)).cumsum())
    rank = rng.integers(1, n + 1)
    slopes = unit * rng.normal(size=(starts[-1], rank)) @ rng.normal(size=(rank, n))
    matrix = np.vstack([slopes, np.eye(n), rng.normal(size=(rows, n))])
    sides = rng.random((2, n + rows)) * (rng.random((2, n + rows)) < 0.8)
    root = rng.normal(size=(n, n))
    qp = FactoredQP(
        linear=unit * rng.normal(size=n),
        rows=Rows.of(matrix),
        offsets=-unit * rng.random(starts[-1]) * 10.0 ** rng.uniform(-8, 0),
        starts=starts,
        mass=rng.uniform(0.1, 3, len(starts) - 1),
        keys=starts[:-1],
        low=-sides[0],
        high=sides[1],
        padding=np.empty(0),
    )
    return qp, matrix, (root @ root.T + 0.1 * np.eye(n)) * unit * 10.0 ** rng.uniform(-3, 2), unit


@pytest.mark.parametrize("solver", ["kernel", "osqp"])
@pytest.mark.parametrize("seed", range(40))
def test_kkt_conditions(seed, solver, capfd):
    qp, matrix, metric, unit = random_qp(seed)
    d, y = {  # directly, so that a fallback cannot hide a failure
        "kernel": lambda: by_kernel(qp, Metric(metric)),
        "osqp": lambda: by_osqp(qp, Metric(metric), np.inf),
    }[solver]()
    pieces, tolerance = len(qp.offsets), 1e-7 * unit
    assert abs(qp.linear + metric @ d + matrix.T @ y).max() <= 10 * tolerance
    values, rows = qp.offsets + matrix[:pieces] @ d, matrix[pieces:] @ d
    tops = np.maximum.reduceat(values, qp.starts[:-1]).repeat(np.diff(qp.starts))
    assert y[:pieces].min() >= 0
    assert np.add.reduceat(y[:pieces], qp.starts[:-1]) == pytest.approx(qp.mass)
    assert y[:pieces] @ (tops - values) <= tolerance
    assert (qp.low - 1e-8 <= rows).all() and (rows <= qp.high + 1e-8).all()
    assert abs(y[pieces:] @ np.where(y[pieces:] > 0, qp.high - rows, qp.low - rows)) <= tolerance
    assert capfd.readouterr() == ("", "")


def test_tiny_slopes_give_the_right_weights():
    slopes = 1e-4 * np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, -3.0]])
    solver = QPSolver(slopes @ slopes.T, np.vstack([np.ones(3), np.eye(3)]))
    solution = solver.solve(np.zeros(3), np.array([1.0, 0, 0, 0]), np.array([1.0, *[np.inf] * 3]))
    assert solution.x == pytest.approx([3 / 7, 3 / 7, 1 / 7])


def test_updates_take_strided_input_and_survive_a_failure():
    solver, (low, high) = QPSolver(np.eye(2), np.eye(2)), np.outer([-1.5, 9], np.ones(2))
    solver.solve(np.array([3.0, -20.0]), low, high)
    assert solver.solve(np.array([np.nan, 0]), low, high) is None
    column = np.array([[1.0, 100.0], [2.0, 200.0]])[:, 0]
    assert solver.solve(column, low, high).x == pytest.approx([-1, -1.5])


@pytest.mark.parametrize(
    ("lower", "upper"), [([2, -np.inf], [np.inf, 1]), ([0, 0], [9, 9])], ids=["empty", "unbounded"]
)
def test_a_problem_without_a_solution_gives_no_point(lower, upper):
    solver = QPSolver(sparse.diags_array([1.0, 0.0]), np.array([[1.0, 0], [1, 0]]))
    solution = solver.solve(np.array([0.0, 1.0]), np.array(lower, float), np.array(upper, float))
    assert solution is None


def test_a_wrong_answer_from_osqp_is_not_used(monkeypatch):
    monkeypatch.setattr(QPSolver, "_run_osqp", lambda self, qp, x, y, *_: (x + 7, y + 7))
    solver = QPSolver(np.eye(3), np.vstack([np.ones(3), np.eye(3)]))
    solution = solver.solve(-np.array([1.0, 2, 0.5]), np.array([1.0, 0, 0, 0]), np.ones(4))
    assert solution.x == pytest.approx([0, 1, 0], abs=1e-6)
