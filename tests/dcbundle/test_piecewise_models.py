"""Complementarity, `Piecewise` blocks and continuous conditionals."""

import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.environ import Expr_if, inequality
from pyomo.mpec import Complementarity, complements

from pyomo_dc._translate.model import translate

POINTS, VALUES = [0, 2, 3, 5, 6], [2.0, -1.5, 3.0, 2.5, 4.0]
REPRESENTATIONS = ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"]


def solve(model, **keywords):
    results = pyo.SolverFactory("dcbundle").solve(model, **keywords)
    pyo.assert_optimal_termination(results)
    return results


def assert_all_holds(model):
    for x in model.component_data_objects(pyo.Var):
        assert x.is_continuous() or x.value in (0, 1)
        assert (x.lb is None or x.lb <= x.value) and (x.ub is None or x.value <= x.ub)
    for row in model.component_data_objects(pyo.Constraint):
        lower, body, upper = map(pyo.value, (row.lb or 0, row.body, row.ub or 0))
        assert (row.lb is None or body >= lower - 1e-7) and (row.ub is None or body <= upper + 1e-7)


@pytest.mark.parametrize("target", [0.5, 2.0, 2.7, 4.2, 6.0])
@pytest.mark.parametrize("representation", [*REPRESENTATIONS, "BIGM_BIN", "BIGM_SOS1"])
def test_the_variables_of_a_piecewise_block_are_consistent(representation, target):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 6), initialize=1), pyo.Var()
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_pts=POINTS, f_rule=VALUES, pw_constr_type="EQ", pw_repn=representation
    )
    model.distance = pyo.Objective(expr=(model.x - target) ** 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(model)
    assert model.y.value == pytest.approx(np.interp(target, POINTS, VALUES), abs=1e-5)
    assert_all_holds(model)
    if representation == "SOS2":
        assert np.ptp(np.flatnonzero([x.value for x in model.curve.SOS2_y.values()])) <= 1


@pytest.mark.parametrize("target", [0.5, 2.7, 4.2, 6.0])
@pytest.mark.parametrize("representation", REPRESENTATIONS)
def test_kernel_blocks_too(representation, target):
    model = pmo.block()
    model.x, model.y = pmo.variable(lb=0, ub=3, value=1), pmo.variable()
    model.curve = pmo.piecewise(
        POINTS,
        VALUES,
        input=2 * model.x,
        output=model.y,
        repn=representation.lower(),
        require_bounded_input_variable=False,
    )
    model.distance = pmo.objective((2 * model.x - target) ** 2)
    solve(model)
    assert model.y.value == pytest.approx(np.interp(target, POINTS, VALUES), abs=1e-5)
    assert_all_holds(model)


@pytest.mark.parametrize(("relation", "sense", "best"), [("LB", 1, -1.5), ("UB", -1, 3.0)])
def test_indexed_bounds_with_a_fixed_argument(relation, sense, best):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var([0, 1], bounds=(0, 6), initialize=2.5), pyo.Var([0, 1])
    model.x[1].fix(1)
    model.curve = pyo.Piecewise(
        [0, 1], model.y, model.x, pw_pts=POINTS, f_rule=VALUES, pw_constr_type=relation
    )
    model.total = pyo.Objective(expr=model.y[0] + model.y[1], sense=sense)
    model.solutions.load_from(solve(model, load_solutions=False, options={"local": True}))
    assert pyo.value(model.total) == pytest.approx(best + 0.25)
    assert_all_holds(model)


@pytest.mark.parametrize(("root", "expected"), [(-3, -1), (0.5, 0.5), (9, 2)])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_mixed_complementarity_clips_the_root(root, expected, is_first):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    sides = inequality(-1, model.x, 2), model.x**3 - root**3
    model.pair = Complementarity(expr=complements(*sides[:: 1 if is_first else -1]))
    solve(model)
    assert model.x.value == pytest.approx(expected, abs=1e-5)


def test_every_one_sided_form_and_an_equation():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(5), initialize=0.4)
    forms = [(x[0] >= 0, x[0] - 2 >= 0), (x[1] <= 1, x[1] <= 3), (x[2] >= x[0], x[2] + 9 >= 4)]
    forms += [(x[3] == 7, x[4]), (x[4] >= 0, x[4] >= -1), (x[0] >= 50, x[1] >= 50)]
    model.pairs = Complementarity(range(6), rule=lambda m, k: complements(*forms[k]))
    model.pairs[5].deactivate()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    solve(model)
    assert [variable.value for variable in x.values()] == pytest.approx([2, 1, 2, 7, 0], abs=1e-6)


def test_the_bilevel_example():
    model = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "bilevel.py"))["model"]

    def revenue(toll):
        return toll * np.clip((40 - toll) / 0.5, 0, 100)

    assert pyo.value(model.revenue) == pytest.approx(revenue(np.linspace(0, 60, 6001)).max())


CONDITIONALS = [
    lambda x, y: Expr_if(x >= 1, pyo.log(x), x - 1 - (x - 1) ** 2 / 2),
    lambda x, y: Expr_if(x + y < -1, pyo.exp(x + y + 1), (x + y) ** 2),
    lambda x, y: Expr_if(abs(x - y) <= 0.7, (x - y) ** 2 / 2, 0.7 * (abs(x - y) - 0.35)),
    lambda x, y: Expr_if(x**2 <= 4, x * x * y, 2 * abs(x) * y),
    lambda x, y: Expr_if(x <= -1, -1, Expr_if(x <= 0.3, x**3, Expr_if(x <= 2, 0.09 * x, 0.18))),
    lambda x, y: Expr_if(inequality(-1, x, 2), (x + 1) * (x - 2), 0),
    lambda x, y: Expr_if(pyo.lor(x < -1, x > 2), y, y + (x + 1) * (x - 2)),
    lambda x, y: Expr_if(pyo.land(x > 0, pyo.lnot(y < 0)), x * y, 0),
    lambda x, y: Expr_if(x >= y, pyo.sin(x), pyo.sin(y)),
    lambda x, y: Expr_if(pyo.exp(x) >= 1, x**2, -x),
]


@pytest.mark.parametrize("function", CONDITIONALS)
def test_a_continuous_conditional_has_its_values(function):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.objective = pyo.Objective(expr=function(model.x, model.y))
    translation = translate(model)
    for model.x.value, model.y.value in np.random.default_rng(0).normal(0, 2, (40, 2)).tolist():
        found = translation.graph().value([x.value for x in translation.variables.components])
        guarded = model.x.value - 1 - (model.x.value - 1) ** 2 / 2
        is_guarded = function is CONDITIONALS[0] and model.x.value <= 0  # Pyomo would raise
        assert found == pytest.approx(guarded if is_guarded else pyo.value(model.objective))


@pytest.mark.parametrize(("budget", "best"), [(4, 1.7872510473), (0.2, 2.5 * -1.12 + 2.5 * -1.5)])
def test_a_logarithm_continued_by_a_parabola(budget, best):
    model, gains = pyo.ConcreteModel(), [1.0, 1.5, 2.5]
    model.q = pyo.Var(range(3), bounds=(0, None), initialize=1.5)
    model.total = pyo.Constraint(expr=sum(model.q.values()) <= budget)
    utility = sum(
        gain * CONDITIONALS[0](q, 0) for gain, q in zip(gains, model.q.values(), strict=True)
    )
    model.utility = pyo.Objective(expr=utility, sense=pyo.maximize)
    assert solve(model).problem.lower_bound == pytest.approx(best)
