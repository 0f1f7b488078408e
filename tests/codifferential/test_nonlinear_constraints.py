"""The exact penalty, on problems with known solutions."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from scipy_dc import DCFunction, auto, qrmcd

INF = np.inf
# Each is (objective, start, bounds, constraints, optimal value). "hs" numbers are those of Hock
# and Schittkowski, "Test examples for nonlinear programming codes".
KNOWN = {
    "hs6": (lambda x: (1 - x[0]) ** 2, [-1.2, 1], None, [(lambda x: x[1] - x[0] ** 2, 0, 0)], 0),
    "hs39": (
        lambda x: -x[0],
        [2, 2, 2, 2],
        None,
        [
            (lambda x: x[1] - x[0] ** 3 - x[2] ** 2, 0, 0),
            (lambda x: x[0] ** 2 - x[1] - x[3] ** 2, 0, 0),
        ],
        -1,
    ),
    "hs71": (
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        [(1, 5)] * 4,
        [(lambda x: x[0] * x[1] * x[2] * x[3], 25, INF), (lambda x: x @ x, 40, 40)],
        17.0140173,
    ),
    "maratos": (lambda x: 2 * (x @ x - 1) - x[0], [0, 1], None, [(lambda x: x @ x, 1, 1)], -1),
    "zero gradient at the start": (np.sum, [0, 0, 0], None, [(lambda x: x @ x, 3, 3)], -3),
    "start at the maximum": (np.sum, [1, 1, 1], None, [(lambda x: x @ x, 3, 3)], -3),
    "the same row twice": (np.sum, [1, 0], None, [(lambda x: x @ x, 2, 2)] * 2, -2),
    "no objective": (lambda x: 0.0, [3, 1], None, [(lambda x: x @ x, 1, 1)], 0),
}


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name, trace):
    fun, start, bounds, rows, best = KNOWN[name]
    constraints = [NonlinearConstraint(*row) for row in rows]
    result = minimize(
        fun, start, method=auto, bounds=bounds, constraints=constraints, options={"trace": trace}
    )
    assert result.success
    assert result.fun == pytest.approx(best, abs=1e-6)
    assert all(low - 1e-6 <= row(result.x) <= high + 1e-6 for row, low, high in rows)


def test_smooth_models_converge_fast():
    fun, start, bounds, rows, _ = KNOWN["hs71"]
    constraints = [NonlinearConstraint(*row) for row in rows]
    assert minimize(fun, start, method=qrmcd, bounds=bounds, constraints=constraints).nit <= 10


@pytest.mark.parametrize("objective_unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("row_unit", [1e-8, 1.0, 1e8])
def test_units_do_not_matter(objective_unit, row_unit):
    disc = NonlinearConstraint(lambda x: row_unit * (x @ x - 2), -INF, 0)
    result = minimize(lambda x: objective_unit * x.sum(), [3, 0], method=qrmcd, constraints=disc)
    assert result.success
    assert result.x == pytest.approx([-1, -1], abs=1e-6)


def test_a_kink_nested_in_a_smooth_map_as_a_constraint():
    row = NonlinearConstraint(lambda x: abs(x[0] * x[1] - 2) * np.exp(np.maximum(*x)), -INF, 0)
    result = minimize(lambda x: x @ x, [3.0, 2.0], method=qrmcd, constraints=row)
    assert result.success
    assert result.fun == pytest.approx(4, abs=1e-6)


def test_dict_constraints_take_args_and_a_jacobian():
    circle = {
        "type": "eq",
        "fun": lambda x, radius: float(x @ x) - radius**2,
        "jac": lambda x, radius: 2 * x,
        "args": (5.0,),
    }
    above = {"type": "ineq", "fun": lambda x: x[1] + 3}
    result = minimize(np.sum, [-1.0, 1.0], method=qrmcd, constraints=[circle, above])
    assert result.x == pytest.approx([-4, -3], abs=1e-6)


def test_an_untraceable_objective_may_have_kinks():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(18, 6)), 2 * rng.normal(size=18)
    fun = DCFunction(lambda x: (A @ x - b).max(), lambda x: A[(A @ x - b).argmax()])
    ball = NonlinearConstraint(lambda x: x @ x, -INF, 0.3, jac=lambda x: 2 * x)
    result = minimize(fun, np.ones(6), method=qrmcd, constraints=ball, options={"trace": False})
    epigraph = [
        {"type": "ineq", "fun": lambda z: z[6] - A @ z[:6] + b},
        {"type": "ineq", "fun": lambda z: 0.3 - z[:6] @ z[:6]},
    ]
    truth = minimize(lambda z: z[6], np.zeros(7), method="SLSQP", constraints=epigraph, tol=1e-10)
    assert result.success
    assert result.fun == pytest.approx(truth.fun, abs=1e-6)


def test_a_start_where_roots_have_no_slope():
    result = minimize(
        lambda x: -(x[0] ** 0.3) * x[1] ** 0.7,
        [0.0, 0.0],
        method=qrmcd,
        bounds=[(0, None)] * 2,
        constraints={"type": "ineq", "fun": lambda x: 1 - x.sum()},
    )
    assert result.x == pytest.approx([0.3, 0.7], abs=1e-6)


@pytest.mark.parametrize("start", [-3.0, 0.0, 1.5])
def test_contradictory_constraints_are_infeasible(start):
    rows = NonlinearConstraint(lambda x: x[0] ** 2 * np.ones(2), [-INF, 4], [1, INF])
    result = minimize(lambda x: x[0], [start], method=qrmcd, constraints=rows)
    assert (result.success, result.status, result.stationarity) == (False, 5, None)
    assert result.maxcv >= 1.5


def test_restarts_on_a_large_model_cost_no_more_than_its_solve(monkeypatch):
    def iterations(unnoticed):
        monkeypatch.setattr("scipy_dc._core.supervisor._RESCUE", unnoticed)
        impossible = NonlinearConstraint(lambda x: np.cosh(x).sum(), -np.inf, 1)
        result = minimize(np.sum, np.ones(5), method=qrmcd, constraints=impossible)
        assert result.status == 5
        return result.njev

    assert iterations(0.0) < 0.5 * iterations(1e3)
