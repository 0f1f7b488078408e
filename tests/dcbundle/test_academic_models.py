"""Published problems, and large or deep models, from a plain Pyomo expression."""

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.academic_models import academic_model
from scipy_dc.problems import academic

SIZES = {4: 5, 5: 10, 10: 2, 12: 5, 14: 5, 15: 5, 16: 5}


@pytest.mark.parametrize("number", range(1, 17))
def test_model_is_the_published_problem(number):
    example = academic(number, SIZES.get(number))
    x = np.random.default_rng(number).normal(size=len(example.x0))
    assert pyo.value(academic_model(number, x).objective) == pytest.approx(example.fun(x))


@pytest.mark.parametrize("method", ["auto", "dbdc"])
@pytest.mark.parametrize("number", range(1, 17))
def test_published_problem(number, method):
    example = academic(number, SIZES.get(number))
    model = academic_model(number, example.x0)
    results = pyo.SolverFactory("dcbundle").solve(model, options={"method": method})
    pyo.assert_optimal_termination(results)
    assert pyo.value(model.objective) == pytest.approx(example.best_value, rel=1e-6, abs=1e-6)


def test_expression_nested_ten_thousand_deep():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    nested = abs(model.x - 1)
    for level in range(5000):
        nested = pyo.sinh(pyo.asinh(nested))
        if level % 200 == 0:
            nested = abs(nested + 1)
    model.objective = pyo.Objective(expr=nested)
    pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
    assert model.x.value == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("is_constrained", [False, True])
def test_ten_thousand_kinks_nested_in_each_other(is_constrained):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=3), pyo.Var(initialize=3)
    nested = model.x - 1
    for _ in range(10_000):
        nested = abs(nested) + 1e-4
    model.objective = pyo.Objective(expr=nested + (model.y - 4) ** 2)
    if is_constrained:
        model.row = pyo.Constraint(expr=model.y**2 <= 4)
    pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
    assert pyo.value(model.objective) == pytest.approx(5 if is_constrained else 1, abs=1e-5)
