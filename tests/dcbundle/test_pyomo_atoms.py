import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from pyomo_dc import maximum, minimum, norm


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([10, 20], initialize={10: 3, 20: -4})
    model.y = pyo.Var(initialize=1)
    model.p = pyo.Param(initialize=2, mutable=True)
    return model


def test_collections_stand_for_their_values(model):
    entries = list(model.x.values())
    kernel = pmo.variable_dict({10: pmo.variable(value=3), 20: pmo.variable(value=-4)})
    array = np.array(entries, dtype=object)
    for terms in (model.x, model.x[:], entries, dict(enumerate(entries)), array, kernel):
        assert pyo.value(maximum(terms)) == 3
        assert pyo.value(minimum(terms, model.y, np.float32(0))) == -4
    assert pyo.value(maximum(-entry for entry in entries)) == 4


@pytest.mark.parametrize(("order", "expected"), [(1, 7), (2, 5), (math.inf, 4)])
def test_norms(model, order, expected):
    assert pyo.value(norm(model.x, order)) == norm([3, -4], order) == expected


def test_parameters_stay_symbolic(model):
    model.y.setub(maximum(model.p, 3))
    model.p = 8
    assert model.y.ub == 8


def test_expressions_print_and_clone(model):
    model.e = pyo.Expression(expr=minimum(model.y, 2 * model.x[10]))
    copy = model.clone()
    copy.y.value = 9
    assert str(copy.e.expr) == "min(y, 2*x[10])"
    assert (pyo.value(model.e), pyo.value(copy.e)) == (1, 6)


def test_bad_arguments(model):
    with pytest.raises(ValueError, match="at least one term"):
        maximum([])
    for term in ("a", None, model.y >= 1):
        with pytest.raises(TypeError, match="minimum takes numbers"):
            minimum(model.y, term)
    with pytest.raises(ValueError, match=r"norm\(\[x, y\]\)"):
        norm(model.y, model.x[10])
