import io

import pyomo.environ as pyo

from pyomo_dc import explain, maximum


def explained(model):
    stream = io.StringIO()
    explain(model, stream)
    return stream.getvalue()


def test_each_component_gets_its_class_and_split():
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(), pyo.Var()
    model.profit = pyo.Objective(expr=abs(x) - pyo.exp(y), sense=pyo.maximize)
    model.wave = pyo.Constraint(expr=pyo.sin(x) - abs(y) <= 1)
    model.nested = pyo.Constraint(expr=pyo.sin(maximum(x, y)) == 0.5)
    model.flat = pyo.Constraint(expr=x + y >= 0)
    objective, wave, nested, flat = explained(model).split("\nconstraint ")
    assert objective.splitlines() == [
        "objective 'profit': maximise h - g",
        "    class: DC",
        "    g = exp(y)",
        "    h = abs(x)",
    ]
    assert wave.startswith("'wave': g - h <= 1\n    class: smooth + DC")
    assert nested.startswith("'nested': g - h == 0.5\n    class: codifferentiable")
    assert flat == "'flat': linear\n"


def test_linear_constraints_give_the_range_and_the_model_keeps_its_bounds():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(1, 2))
    model.cost = pyo.Objective(expr=model.x**3)
    convex = "class: DC\n    g = x**3\n    h = 0"
    assert convex not in explained(model)
    model.order = pyo.Constraint(expr=model.x >= model.y)
    assert convex in explained(model)
    assert model.x.bounds == (None, None) and model.x.value is None
