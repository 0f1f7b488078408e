"""What cannot be solved is refused by name, with what to do instead."""

import math

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec
from pyomo.environ import Expr_if

import pyomo_dc  # noqa: F401


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    model.whole = pyo.Var(domain=pyo.Integers)
    model.blank = pyo.Var()
    model.blank.fixed = True
    model.unset = pyo.Param(mutable=True)
    model.zero = pyo.Param(mutable=True, initialize=0)
    model.empty = pyo.Expression()
    model.objective = pyo.Objective(expr=model.x + model.y)
    return model


def refusal(model, error=ValueError):
    with pytest.raises(error) as caught:
        pyo.SolverFactory("dcbundle").solve(model)
    return str(caught.value)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (lambda m: pyo.floor(m.x), "'floor(x)' is discontinuous"),
        (lambda m: m.whole, "'whole' is not a continuous variable. Fix it, relax it"),
        (lambda m: m.blank, "'blank' is fixed, but has no value"),
        (lambda m: m.unset * m.x, "'unset' is a Param that has no value"),
        (lambda m: m.empty, "'empty' is an Expression that was never set"),
        (lambda m: m.x / m.zero, "is undefined at the current values"),
        (lambda m: pyo.log(m.zero) * m.x, "'log(zero)' is undefined"),
        (lambda m: (m.zero - 1) ** 0.5 * m.x, "'(zero - 1)**0.5' is undefined"),
        (lambda m: (-2) ** m.x, "**x' is undefined"),
        (lambda m: abs(m.x + math.inf), "'x + inf' has a coefficient that is infinite"),
        (lambda m: Expr_if(m.x >= 1, m.x, 0), "may be discontinuous"),
        (lambda m: Expr_if(m.x >= 1, 1, 0), "may be discontinuous"),
        (lambda m: Expr_if(m.x >= 0, pyo.log(m.x), m.x), "may be discontinuous"),
        (lambda m: Expr_if(m.x**2 <= 1, m.x, 1), "may be discontinuous"),
        (lambda m: Expr_if(m.x >= 1, m.x * m.y, m.y**2), "may be discontinuous"),
        (lambda m: Expr_if(m.x == 1, m.x, m.y), "may be discontinuous"),
        (lambda m: Expr_if(m.x >= m.y, m.x, m.y + 1e-6), "may be discontinuous"),
        (lambda m: Expr_if(m.x <= 1, 1, Expr_if(m.x >= 0, 0, m.x)), "may be discontinuous"),
    ],
)
def test_smallest_offending_subexpression_is_named(model, term, expected):
    model.part = pyo.Block()
    model.part.row = pyo.Constraint(["a"], rule=lambda *_: pyo.exp(model.y + term(model)) <= 9)
    message = refusal(model)
    assert "constraint 'part.row[a]'" in message and expected in message
    assert "exp(" not in message


def test_objective_is_named(model):
    model.objective.expr = model.x + pyo.ceil(model.y)
    assert "objective 'objective': 'ceil(y)'" in refusal(model)


def test_sos(model):
    model.z = pyo.Var(range(3), bounds=(0, 1))
    model.choice = pyo.SOSConstraint(var=model.z, sos=1)
    assert "SOS constraint 'choice'" in refusal(model)


def test_piecewise_that_jumps_or_shares_its_variables(model):
    curve = {"f_rule": [0, 2, 1, 3], "pw_constr_type": "EQ", "warn_domain_coverage": False}
    model.step = pyo.Piecewise(model.y, model.x, pw_pts=[0, 1, 1, 4], **curve)
    assert "'step': it jumps at 1" in refusal(model)
    model.step.deactivate()
    model.curve = pyo.Piecewise(model.y, model.x, pw_pts=[0, 1, 2, 4], **curve)
    model.cap = pyo.Constraint(expr=model.curve.SOS2_y[1] <= 0.5)
    assert "'curve.SOS2_y[1]' is also used outside" in refusal(model)
    model.cap.deactivate()
    model.curve.SOS2_y[1].fix(0)
    assert "SOS constraint 'curve.SOS2_sosconstraint'" in refusal(model)


def test_disjunction_until_it_is_deactivated(model):
    model.part = pyo.Block()
    model.part.either = gdp.Disjunction(expr=[[model.x >= 1], [model.y >= 1]])
    assert "Disjunction 'part.either'" in refusal(model)
    model.part.deactivate()
    assert pyo.check_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))


def test_complementarity_with_one_bound(model):
    model.pair = mpec.Complementarity(expr=mpec.complements(model.x >= 0, model.y))
    assert "'pair' must have exactly two finite bounds" in refusal(model)


def test_derivative_until_it_is_discretised(model):
    model.t = dae.ContinuousSet(bounds=(0, 1))
    model.z = pyo.Var(model.t)
    model.rate = dae.DerivativeVar(model.z)
    model.decay = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == -m.z[t])
    model.z[0].fix(1)
    assert "Discretise" in refusal(model)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=3, ncp=3)
    pyo.SolverFactory("dcbundle").solve(model)
    assert model.z[1].value == pytest.approx(math.exp(-1), abs=1e-5)


def test_two_objectives(model):
    model.second = pyo.Objective(expr=model.x)
    assert "'objective', 'second'" in refusal(model)


def test_bad_starts_and_bounds(model):
    model.x.set_value(math.nan, skip_validation=True)
    assert "'x' starts at nan" in refusal(model)
    model.row = pyo.Constraint(expr=model.x <= model.unset)
    assert "'unset' of 'row' has no real value" in refusal(model)


def test_what_is_not_a_concrete_model():
    assert "create_instance" in refusal(pyo.AbstractModel())
    assert "got str" in refusal("model.nl", TypeError)
