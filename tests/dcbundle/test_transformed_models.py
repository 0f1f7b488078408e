"""What dcbundle replaces must still mean what it was read as, or else it is refused by name."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_dc  # noqa: F401


def solve(model):
    return pyo.SolverFactory("dcbundle").solve(model)


def curve(representation, relation="EQ"):
    """The only local minimum of y + x / 10 is at x = 2, y = 1."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4), initialize=1.5), pyo.Var(initialize=0)
    shape = {"pw_pts": [0, 1, 2, 3, 4], "f_rule": [5, 3.5, 1, 4, 4.5]}
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_constr_type=relation, pw_repn=representation, **shape
    )
    model.cost = pyo.Objective(expr=model.y + model.x / 10)
    return model


def scaled(model, rename=False, **factors):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for name, factor in factors.items():
        model.scaling_factor[model.component(name)] = factor
    return pyo.TransformationFactory("core.scale_model").create_using(model, rename=rename)


@pytest.mark.parametrize("representation", ["INC", "CC", "MC", "SOS2", "BIGM_BIN"])
@pytest.mark.parametrize("relation", ["EQ", "LB"])
@pytest.mark.parametrize("factors", [{"x": 0.1, "y": 10}, {"y": 0.1}, {"y": 2}, {"x": 2}], ids=str)
def test_a_curve_with_scaled_variables_is_refused(representation, relation, factors):
    with pytest.raises(ValueError, match=r"Piecewise block 'curve'.*breakpoints"):
        solve(scaled(curve(representation, relation), **factors))


def test_a_curve_is_solved_if_only_others_are_scaled():
    model = scaled(curve("INC"), cost=5)
    assert pyo.check_optimal_termination(solve(model)) and model.x.value == pytest.approx(2)


def test_a_renamed_curve_is_refused():
    with pytest.raises(ValueError, match=r"dcbundle cannot.*Piecewise.*renamed"):
        solve(scaled(curve("INC"), rename=True, x=0.1, y=10))


def test_a_curve_whose_variable_was_aggregated_is_refused():
    model = curve("INC")
    model.z = pyo.Var(initialize=1)
    model.same = pyo.Constraint(expr=model.z == model.x)
    pyo.TransformationFactory("contrib.aggregate_vars").apply_to(model)
    with pytest.raises(ValueError, match=r"dcbundle cannot.*Piecewise block 'curve'"):
        solve(model)


def test_a_bound_on_a_switch_is_refused_where_it_binds():
    model = curve("CC")
    model.curve.CC_bin_y[1].setub(0)
    assert pyo.check_optimal_termination(solve(model))
    model.curve.CC_bin_y[4].setlb(1)
    with pytest.raises(ValueError, match=r"dcbundle cannot.*CC_bin_y\[4\]"):
        solve(model)


def test_a_changed_constraint_of_a_curve_is_refused_where_it_binds():
    model = curve("CC")
    model.curve.CC_extra = pyo.Constraint(expr=model.curve.CC_lambda[3] <= 0.5)
    with pytest.raises(ValueError, match=r"dcbundle cannot.*CC_extra"):
        solve(model)


def pair(transformation):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=0.1)
    model.pair = Complementarity(expr=complements(model.x >= 0, model.x + model.y - 1 >= 0))
    model.cost = pyo.Objective(expr=(model.x - 2) ** 2 + (model.y - 0.5) ** 2)
    pyo.TransformationFactory(transformation).apply_to(model)
    return model


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_a_complementarity_that_is_only_marked_is_refused(transformation):
    with pytest.raises(ValueError, match=f"dcbundle cannot.*'pair'.*{transformation}"):
        solve(pair(transformation))


def test_a_complementarity_written_as_a_product_is_solved():
    assert pyo.check_optimal_termination(solve(model := pair("mpec.simple_nonlinear")))
    assert pyo.value(model.x * (model.x + model.y - 1)) == pytest.approx(0, abs=1e-6)
