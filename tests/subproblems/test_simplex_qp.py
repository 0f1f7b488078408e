import numpy as np
import pytest
from scipy.linalg import hilbert

from scipy_dc._subproblems import simplex
from scipy_dc._subproblems.simplex import SimplexQP

KINDS = ["random", "low rank", "duplicates", "row scales", "hilbert", "vandermonde", "integer"]


def make_rows(kind, rng, m, n):
    rows = rng.standard_normal((m, n))
    if kind == "low rank":
        return rng.standard_normal((m, 2)) @ rng.standard_normal((2, n))
    if kind == "duplicates":
        return rows[rng.integers(0, 1 + m // 3, m)] * (1 + 1e-15 * rng.integers(0, 3, (m, 1)))
    if kind == "row scales":
        return rows * 10.0 ** rng.uniform(-6, 6, (m, 1))
    if kind == "hilbert":
        return hilbert(max(m, n))[:m, :n] * rng.choice([-1, 1], (m, 1))
    if kind == "vandermonde":
        return np.vander(rng.random(m), n, increasing=True) * rng.choice([-1, 1], (m, 1))
    return np.round(rows) if kind == "integer" else rows


def solve(solver, rows, costs, target, **options):
    return solver.solve(rows, np.linalg.norm(rows, axis=1), costs, target, **options)


def assert_kkt(solver, rows, costs, target, rays=0):
    weights, step = solver.weights[: len(rows)], solver.step
    norms = np.linalg.norm(rows, axis=1)
    size = weights @ norms + np.linalg.norm(target)
    assert weights.min() >= 0
    assert weights[rays:].sum() == pytest.approx(1, abs=1e-12)
    assert np.linalg.norm(target - weights @ rows - step) <= 1e-11 * size
    values = rows @ step - costs
    values[rays:] -= weights[rays:] @ values[rays:]
    slack = 1e-9 * ((norms + size) * (np.linalg.norm(step) + 1e-5 * size) + weights @ costs)
    assert np.all(values <= slack)
    assert weights @ np.abs(values) <= weights @ slack


@pytest.mark.parametrize("rays", [0, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_kkt_conditions_hold_from_a_cold_start(kind, rays):
    rng = np.random.default_rng(0)
    for _ in range(150):
        m, n = rng.integers(rays + 1, 40), rng.integers(1, 30)
        unit = 10.0 ** rng.uniform(-8, 8)
        rows = unit * make_rows(kind, rng, m, n)
        costs = unit**2 * rng.random(m) * rng.choice([0, 1e-10, 1e-4, 1])
        target = rng.choice([0, 1]) * rng.dirichlet(np.ones(m)) @ rows
        target += rng.choice([0, 1e-7, 1]) * unit * rng.standard_normal(n)
        solver = SimplexQP(n, m, rays)
        assert solve(solver, rows, costs, target)
        assert_kkt(solver, rows, costs, target, rays)


@pytest.mark.parametrize("kind", KINDS)
def test_kkt_conditions_hold_while_rows_come_and_go(kind):
    rng = np.random.default_rng(1)
    supply = make_rows(kind, rng, 400, 12)
    rows, costs = supply[:20].copy(), rng.random(20)
    solver, spare = SimplexQP(12, 20, 2), SimplexQP(12, 20, 2)
    for count, row in enumerate(supply[20:]):
        slot = rng.integers(2, 20)
        solver.discard(slot - 2)
        rows[slot], costs[slot] = row, rng.random() * 10.0 ** rng.integers(-8, 1)
        if count % 7 == 0:
            spare.copy_from(solver)
            solver, spare = spare, solver
        target = 0.1 * rng.standard_normal(12)
        assert solve(solver, rows, costs, target)
        assert_kkt(solver, rows, costs, target, 2)


def test_a_distance_far_below_the_root_of_the_precision_is_resolved():
    rows = np.array([[1.0, 1e-12], [-2.0, 1e-12], [0.5, 1.0]])
    solver = SimplexQP(2, 3)
    assert solve(solver, rows, np.zeros(3), np.zeros(2))
    np.testing.assert_allclose(solver.step, [0, -1e-12], atol=1e-20)


def test_the_cutoff_ends_a_solve_early():
    rows, costs, target = np.eye(30), np.zeros(30), np.zeros(30)
    solver = SimplexQP(30, 30)
    assert solve(solver, rows, costs, target, cutoff=0.11)
    assert np.count_nonzero(solver.weights) == 5
    assert solve(solver, rows, costs, target)
    np.testing.assert_allclose(solver.weights, 1 / 30)


def test_a_long_solve_can_be_interrupted_and_resumed(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(simplex, "_WORK_PER_CALL", 1)
    rows, costs, target = np.eye(30), np.zeros(30), np.zeros(30)
    solver = SimplexQP(30, 30)
    with pytest.raises(KeyboardInterrupt):
        solve(solver, rows, costs, target, checkpoint=interrupt)
    assert np.count_nonzero(solver.weights) == 2
    assert solve(solver, rows, costs, target)
    assert_kkt(solver, rows, costs, target)


def test_contradictory_rays_are_reported():
    rows = np.array([[1.0], [-1.0], [1.0]])
    assert not solve(SimplexQP(1, 3, 2), rows, np.array([-1.0, -1.0, 0.0]), np.zeros(1))
