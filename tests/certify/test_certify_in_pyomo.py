"""The option `certify` through `dcbundle`."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

import pyomo_dc

pytest.importorskip("pyscipopt")

OPTIONS = {"certify": True, "local": True}
SENSES = [pyo.minimize, pyo.maximize]


def keep_out(sense):
    """From this start the nearest point outside the square is on the far side, at 1.44."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, 3), initialize=-2)
    model.y = pyo.Var(bounds=(-3, 3), initialize=0.1)
    distance = (model.x - 0.2) ** 2 + (model.y - 0.1) ** 2
    model.objective = pyo.Objective(expr=int(sense) * distance, sense=sense)
    model.outside = pyo.Constraint(expr=pyomo_dc.maximum(abs(model.x), abs(model.y)) >= 1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def solve(model, name="dcbundle", **options):
    return pyo.SolverFactory(name).solve(model, options=OPTIONS | options)


@pytest.mark.parametrize("name", ["dcbundle", *["dcbundle_v2"] * (version_info >= (6, 11))])
@pytest.mark.parametrize("sense", SENSES)
def test_the_bounds_enclose_the_optimum_in_either_sense(sense, name):
    results = solve(model := keep_out(sense), name)
    pyo.assert_optimal_termination(results)
    lower, upper, best = results.problem.lower_bound, results.problem.upper_bound, int(sense) * 0.64
    assert lower - 1e-9 <= best <= upper + 1e-9 and 0 < upper - lower <= 1e-4
    assert results.solver.gap <= 1e-4 and "proved global by SCIP" in results.solver.message
    assert (model.x.value, model.dual[model.outside]) == pytest.approx((1, int(sense) * 1.6))


def test_without_the_option_one_side_stays_open():
    results = solve(keep_out(pyo.minimize), certify=False)
    assert results.problem.lower_bound == -math.inf
    assert results.problem.upper_bound == pytest.approx(1.44)


@pytest.mark.skipif(version_info < (6, 11), reason="the newer interface")
@pytest.mark.parametrize("sense", SENSES)
def test_the_newer_interface_has_the_objective_bound(sense):
    from pyomo.contrib.solver.common.factory import SolverFactory

    results = SolverFactory("dcbundle").solve(keep_out(sense), solver_options=OPTIONS)
    assert 0.6399 < int(sense) * results.objective_bound < 0.64
    assert results.extra_info["gap"] <= 1e-4


def test_an_open_gap_of_a_maximum_is_an_upper_bound_and_names_the_variables():
    model = pyo.ConcreteModel()
    model.angle = pyo.Var(initialize=1)
    wave = pyo.sin(pyo.exp(model.angle)) + pyo.sin(2 * pyo.exp(model.angle))
    model.objective = pyo.Objective(expr=wave, sense=pyo.maximize)
    results = solve(model, time_limit=2)
    assert results.problem.upper_bound == 2 and "The upper bound" in results.solver.message
    assert "Finite bounds on 'angle'" in results.solver.message


def test_a_variable_that_names_a_convex_objective_keeps_it_convex():
    model = pyo.ConcreteModel()
    model.x, model.cost = pyo.Var(initialize=3), pyo.Var()
    model.definition = pyo.Constraint(expr=model.cost == abs(model.x - 1) + model.x**2)
    model.objective = pyo.Objective(expr=model.cost)
    results = solve(model)
    assert results.problem.lower_bound == pytest.approx(0.75)
    assert "convexity" in results.solver.message


def test_a_model_with_no_free_variable_is_proved():
    model = keep_out(pyo.minimize)
    model.x.fix(), model.y.fix()
    results = solve(model)
    assert results.problem.lower_bound == pytest.approx(2.2**2) and results.solver.gap == 0


def test_a_model_that_was_not_read_in_time_has_an_infinite_gap():
    assert solve(keep_out(pyo.minimize), time_limit=0).solver.gap == math.inf


def test_an_external_function_is_refused_and_the_model_is_left_alone():
    model = keep_out(pyo.minimize)
    model.table = pyo.ExternalFunction(lambda x: math.erf(x))
    model.limit = pyo.Constraint(expr=model.table(model.x) <= 2)
    with pytest.raises(ValueError, match=r"`certify`.*table"):
        solve(model)
    assert model.x.value == -2
