"""Pyomo's newer solver interface, templates, blocks and writers."""

import io

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.base import constraint, objective
from pyomo.version import version_info

import pyomo_dc

newer = pytest.mark.skipif(version_info < (6, 11), reason="the interface changed until then")


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(None, 0.5), initialize=0), pyo.Var(initialize=0)
    model.distance = pyo.Objective(expr=abs(model.x - 3) + (model.y - 4) ** 2)
    model.cap = pyo.Constraint(expr=model.y <= 1)
    return model


def newer_solver(**config):
    from pyomo.contrib.solver.common.factory import SolverFactory

    return SolverFactory("dcbundle", **config)


@newer
def test_the_newer_interface_solves_and_gives_duals(model):
    model.dual, stream = pyo.Suffix(direction=pyo.Suffix.IMPORT), io.StringIO()
    results = newer_solver().solve(model, tee=stream, solver_options={"method": "qrmcd"})
    assert pyo.check_optimal_termination(results) and results.extra_info.method == "qrmcd"
    assert (results.incumbent_objective, model.dual[model.cap]) == pytest.approx((11.5, -6))
    assert results.solution_loader.get_reduced_costs([model.x])[model.x] == pytest.approx(-1)
    assert results.solver_log == stream.getvalue() and "dcbundle: minimise" in results.solver_log


@newer
def test_the_newer_interface_loads_later_and_raises_as_others_do(model):
    from pyomo.contrib.solver.common import util

    results = newer_solver(load_solutions=False).solve(model)
    assert model.y.value == 0
    results.solution_loader.load_vars([model.y])
    assert (model.x.value, model.y.value) == pytest.approx((0, 1))
    model.floor = pyo.Constraint(expr=model.y >= 2)
    with pytest.raises(util.NoOptimalSolutionError):
        newer_solver().solve(model)
    lenient = newer_solver(raise_exception_on_nonoptimal_result=False)
    with pytest.raises(util.NoFeasibleSolutionError):
        lenient.solve(model)
    results = lenient.solve(model, load_solutions=False)
    assert results.termination_condition.name == "locallyInfeasible"
    with pytest.raises(util.NoSolutionError):
        results.solution_loader.load_vars()


@newer
def test_the_newer_interface_fills_bound_suffixes_and_marks_values_stale(model):
    model.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    newer_solver().solve(model)
    assert model.ipopt_zU_out[model.x] == pytest.approx(-1) and not model.x.stale
    model.x.value = 0.25
    newer_solver().solve(model, load_solutions=False)
    assert model.x.stale


@newer
def test_an_infeasible_linear_program_is_proved_so(model):
    model.distance.expr, model.floor = model.y, pyo.Constraint(expr=model.y + model.x >= 2)
    results = newer_solver(raise_exception_on_nonoptimal_result=False, load_solutions=False).solve(
        model
    )
    assert results.termination_condition.name == "provenInfeasible"


@newer
@pytest.mark.parametrize("load", [True, False])
def test_the_legacy_wrapper_takes_a_writer_config_and_a_limit_beside_duals(model, load):
    model.dual, solver = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.SolverFactory("dcbundle_v2")
    solver.config.writer_config["scale_model"] = True
    results = solver.solve(model, options={"maxiter": 0}, load_solutions=load)
    assert results.solver.termination_condition == "maxIterations" and not model.dual


@pytest.mark.skipif(not hasattr(constraint, "TEMPLATIZE_CONSTRAINTS"), reason="no templates")
def test_templatized_components(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    model = pyo.ConcreteModel()
    model.items_ = pyo.RangeSet(3)
    model.x = pyo.Var(model.items_, bounds=(0, 9))
    model.floor = pyo.Constraint(model.items_, rule=lambda m, i: m.x[i] >= i)
    model.total = pyo.Objective(rule=lambda m: sum(m.x[i] for i in m.items_))
    pyo.SolverFactory("dcbundle").solve(model)
    assert [x.value for x in model.x.values()] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("owner", ["model", "part"])
def test_a_block_drops_its_old_duals_and_no_others(model, owner):
    model.part = part = pyo.Block()
    dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    (model if owner == "model" else part).dual = dual
    part.z = pyo.Var()
    part.low, part.high = pyo.Constraint(expr=part.z >= 1), pyo.Constraint(expr=part.z >= 2)
    part.size, dual[model.cap] = pyo.Objective(expr=part.z), 5
    pyo.SolverFactory("dcbundle").solve(part)
    part.high.deactivate()
    pyo.SolverFactory("dcbundle").solve(part)
    assert part.high not in dual and (dual[part.low], dual[model.cap]) == pytest.approx((1, 5))


def test_the_maximum_of_a_frame_is_that_of_its_entries(model):
    model.y.value = 5
    assert pyo.value(pyomo_dc.maximum(pd.DataFrame([[model.x, model.y]]))) == 5


def test_multistart_takes_the_solver(model):
    model.y.bounds, model.x.lb = (-9, 9), -9
    pyo.SolverFactory("multistart").solve(model, solver="dcbundle", iterations=2)
    assert pyo.value(model.distance) == pytest.approx(11.5)
