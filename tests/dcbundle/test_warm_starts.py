"""A solve from the multipliers of a nearby solution takes a few Newton steps."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc  # noqa: F401
from benchmarks.warm_starts import control, reactor

TARGETS = np.random.default_rng(0).normal(size=200)


def fit(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.shift = pyo.Param(initialize=0.0, mutable=True)
    m.x = pyo.Var(range(200), bounds=(0, 1), initialize=0.5)
    m.pair = pyo.Constraint(range(199), rule=lambda m, k: m.x[k] ** 2 + pyo.exp(m.x[k + 1]) <= 2)
    m.cap = pyo.Constraint(expr=m.x[3] <= 0.01)
    misfit = sum((m.x[k] - TARGETS[k] - m.shift) ** 2 for k in m.x)
    m.cost = pyo.Objective(expr=int(sense) * misfit, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def cold(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model, warmstart=False))
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("source", ["solver", "suffixes"])
@pytest.mark.parametrize(("shift", "most"), [(0.0, 3), (0.05, 6)])
def test_it_is_brief_and_ends_where_a_cold_solve_does(sense, source, shift, most):
    (solver := pyo.SolverFactory("dcbundle")).solve(m := fit(sense))
    if source == "suffixes":
        m.dual.direction, solver = pyo.Suffix.IMPORT_EXPORT, pyo.SolverFactory("dcbundle")
    (other := fit(sense)).shift = m.shift = shift
    results = solver.solve(m)
    assert pyo.check_optimal_termination(results) and results.solver.iterations <= most
    assert m.cost() == pytest.approx(cold(other).cost(), rel=1e-8)
    duals = [[model.dual[row] for row in (model.cap, *model.pair.values())] for model in (m, other)]
    np.testing.assert_allclose(*duals, atol=1e-4)


def test_bound_multipliers_alone_are_a_warm_start():
    (m := fit()).pair.deactivate()
    for side in "LU":
        m.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    cold(m).ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert pyo.SolverFactory("dcbundle").solve(m).solver.method == "newton"


@pytest.mark.parametrize(
    "keywords", [{"warmstart": False}, {"options": {"warm_start_init_point": "no"}}]
)
def test_it_can_be_turned_off(keywords):
    (solver := pyo.SolverFactory("dcbundle")).solve(m := fit())
    assert solver.solve(m, **keywords).solver.method != "newton"


def test_a_start_of_the_users_own_forgets_the_last_solve():
    first = (solver := pyo.SolverFactory("dcbundle")).solve(m := fit())
    m.x.set_values(dict.fromkeys(m.x, 0.5))
    assert solver.solve(m).solver.message == first.solver.message


def test_a_controller_follows_the_cold_solutions():
    (solver := pyo.SolverFactory("dcbundle")).solve(m := reactor(8))
    for step in range(8):
        control(m, step)
        best = cold(m.clone()).cost()
        pyo.assert_optimal_termination(solver.solve(m))
        assert m.cost() == pytest.approx(best, rel=1e-6, abs=1e-8)


def test_a_minimum_that_has_become_a_maximum_is_left():
    m = pyo.ConcreteModel()
    m.x, m.bend = pyo.Var(initialize=0), pyo.Param(initialize=1, mutable=True)
    m.y = pyo.Var(initialize=1)
    m.link = pyo.Constraint(expr=m.y == pyo.cos(m.x))
    m.cost = pyo.Objective(expr=m.x**4 + m.bend * m.x**2)
    (solver := pyo.SolverFactory("dcbundle")).solve(m)
    m.bend = -2
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.cost() == pytest.approx(-1)
