"""Kinds of problem on which other tools fail, through Pyomo and through `minimize`."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import NonlinearConstraint, minimize

import pyomo_dc
import scipy_dc

PYOMO = SimpleNamespace(sqrt=pyo.sqrt, maximum=pyomo_dc.maximum, minimum=pyomo_dc.minimum)
FREE = (None, None)


class Case(NamedTuple):
    objective: Callable  # of a library (NumPy or PYOMO) and the variables
    bounds: list
    start: list | None
    x: list | None = None  # up to sign
    value: float | None = None
    nonnegative: tuple = ()
    sense: int = 1


CASES = {
    "DC polynomial": Case(lambda _, x: x**4 - 2 * x**2 - x, [FREE], [0], [1.1071599], -2.0561729),
    "convex minus convex": Case(lambda _, x: x**4 - 6 * x**2 - 8 * x, [(0, 3)], None, [2], -24),
    "keep-out square": Case(
        lambda _, x, y: (x - 0.2) ** 2 + (y - 0.1) ** 2,
        [FREE] * 2, [0.2, 0.1], [1, 0.1], 0.64,
        nonnegative=(lambda lib, x, y: lib.maximum(abs(x), abs(y)) - 1,),
    ),
    "maximised norm": Case(
        lambda lib, x, y: lib.sqrt(x**2 + y**2), [(0, 3), (0, 4)], [1, 1], [3, 4], 5, sense=-1
    ),
    "maximin": Case(
        lambda lib, x: lib.minimum(lib.minimum(1 + 3 * x, 3 + x), 9 - x),
        [(0, 10)], None, [3], 6, sense=-1,
    ),
    "hinge": Case(
        lambda lib, x, y: lib.maximum(2 - x, 0) + 2 * lib.maximum(3 - y, 0),
        [(0, 6)] * 2, None, [1, 3], 1,
        nonnegative=(lambda _, x, y: 4 - x - y,),
    ),
    "infinite slope at zero": Case(
        lambda _, x, y: x + y, [FREE] * 2, None, [4, 1], 5,
        nonnegative=(lambda lib, x, y: lib.sqrt(x) - 2, lambda lib, x, y: lib.sqrt(y) - 1),
    ),
    "start at the worst point": Case(
        lambda _, x, y: x**2 + 2 * y**2, [(-1, 1), (-2, 2)], [0, 0], [1, 2], 9, sense=-1
    ),
    "optimum at a kink": Case(
        lambda lib, x, y: abs(x - 2.5) + lib.sqrt((x - 2.5) ** 2 + (y + 1) ** 2),
        [FREE] * 2, [0, 0], [2.5, 1], 0,
    ),
}  # fmt: skip
CONTRADICTIONS = {
    "nonlinear": (lambda _, x: 1 - x**2, lambda _, x: x**2 - 4),
    "linear": (lambda _, x: 1 - x, lambda _, x: x - 2),
}


def through_pyomo(case):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(case.bounds)), bounds=lambda _, i: case.bounds[i])
    model.x.set_values(dict(enumerate(case.start or [])))
    x = list(model.x.values())
    model.objective = pyo.Objective(expr=case.objective(PYOMO, *x), sense=case.sense)
    model.rows = pyo.ConstraintList(rule=(row(PYOMO, *x) >= 0 for row in case.nonnegative))
    results = pyo.SolverFactory("dcbundle").solve(model)
    if not pyo.check_optimal_termination(results):
        return str(results.solver.termination_condition), None, None
    return "optimal", [entry.value for entry in x], pyo.value(model.objective)


def through_scipy(case, constraint):
    result = minimize(
        lambda x: case.sense * case.objective(np, *x),
        case.start or np.zeros(len(case.bounds)),
        bounds=case.bounds,
        constraints=[constraint(lambda x, row=row: row(np, *x)) for row in case.nonnegative],
        method=scipy_dc.auto,
    )
    verdict = "optimal" if result.success else {5: "infeasible"}.get(result.status, result.message)
    return verdict, result.x, case.sense * result.fun


DOORS = {
    "pyomo": through_pyomo,
    "objects": lambda case: through_scipy(case, lambda row: NonlinearConstraint(row, 0, np.inf)),
    "dicts": lambda case: through_scipy(case, lambda row: {"type": "ineq", "fun": row}),
}


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("name", CASES)
def test_case(name, door):
    case = CASES[name]
    verdict, x, value = DOORS[door](case)
    assert verdict == "optimal"
    assert value == pytest.approx(case.value, abs=1e-6)
    np.testing.assert_allclose(np.abs(x), case.x, atol=1e-5)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("name", CONTRADICTIONS)
def test_contradiction_is_infeasible_from_every_start(name, door):
    for start in (-50, -2, -1.5, -1, 0, 0.5, 1, 1.5, 2, 7):
        case = Case(lambda _, x: x, [FREE], [start], nonnegative=CONTRADICTIONS[name])
        assert DOORS[door](case)[0] == "infeasible", start
