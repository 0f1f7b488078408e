"""The tape has the values that Pyomo computes, and shows the structure."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import Expr_if
from scipy.optimize import linprog

from pyomo_dc import maximum, minimum, norm
from pyomo_dc._translate.box import starting_point, tightened_bounds
from pyomo_dc._translate.model import translate
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape_evaluator import TapeEvaluator


def model_of(objective):
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var()
    model.objective = pyo.Objective(expr=objective(model.x, model.y, model.z))
    return model


def tape_value(translation):
    x = np.array([variable.value for variable in translation.variables.components], dtype=float)
    return TapeEvaluator(translation.tape).rows(x)[-translation.tape.n_outputs]


def assert_same_values(model, rng, points=8):
    translation = translate(model)
    for _ in range(points):
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.value = rng.uniform(-2, 2)
        expected = pyo.value(model.objective)
        assert tape_value(translation) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    return translation


STRUCTURES = {
    "affine": (lambda x, y, z: 2 * (x - (y + 3) / 4) - (z + x) * 5 + x**1 + y**0, []),
    "equal kinks cancel": (lambda x, y, z: abs(x - y) - abs(y - x) + z, []),
    "multiples merge": (lambda x, y, z: abs(2 * x) + abs(-x), [Op.ABS]),
    "products commute": (lambda x, y, z: x * y + (3 * y) * x, [Op.PRODUCT]),
    "square": (lambda x, y, z: 0.5 * (x - 3 * y) * (x - 3 * y), [Op.POWER]),
    "cube": (lambda x, y, z: -2 * x * x * x, [Op.POWER]),
    "near square": (lambda x, y, z: (x + y) * (x + y + 1e-9), [Op.PRODUCT]),
    "norm": (lambda x, y, z: pyo.sqrt(x * x + 4 * (y - z) ** 2 + 2), [Op.NORM]),
    "norm as a power": (lambda x, y, z: (x**2 + y**2) ** 0.5, [Op.NORM]),
    "quartic norm": (lambda x, y, z: pyo.sqrt(x**4 + y**2), [Op.POWER, Op.NORM]),
    "root of a norm": (lambda x, y, z: (x**2 + y**2) ** 0.25, [Op.NORM, Op.POWER]),
    "no norm": (lambda x, y, z: pyo.sqrt(9 + x**2 - y**2), [Op.POWER] * 3),
    "root of a square": (lambda x, y, z: pyo.sqrt(3 * (x - 1) ** 2), [Op.ABS]),
    "squared abs": (lambda x, y, z: abs(x - 1) ** 2, [Op.POWER]),
    "squared norm": (lambda x, y, z: norm([x, y, 2]) ** 2, [Op.POWER] * 2),
    "max": (lambda x, y, z: maximum(x, y, 1, 2, x + 1) - maximum(2, y, x + 1), []),
    "max as abs": (lambda x, y, z: maximum(x - 1, 1 - x), [Op.ABS]),
    "if as max": (lambda x, y, z: Expr_if(x >= y, x, y) - maximum(x, y), []),
    "if as min": (lambda x, y, z: Expr_if(x < y, x, y) - minimum(x, y), []),
    "if as abs": (lambda x, y, z: Expr_if(x >= 0, x, -x), [Op.ABS]),
    "if as a tariff": (
        lambda x, y, z: Expr_if(x <= 0.7, 0.3 * x, 0.21 + 0.1 * (x - 0.7)),
        [Op.MAX],
    ),
    "if as a clip": (lambda x, y, z: Expr_if(x <= 0, 0, Expr_if(x >= 1, 1, x)), [Op.MAX] * 2),
    "if of products": (lambda x, y, z: Expr_if(x * y > z, x * y, z), [Op.PRODUCT, Op.MAX]),
    "variable exponent": (lambda x, y, z: 2**x, [Op.EXP]),
    "variable base": (lambda x, y, z: (x + 3) ** y, [Op.LOG, Op.PRODUCT, Op.EXP]),
    "entropy": (lambda x, y, z: (3 - x) * pyo.log(6 - 2 * x), [Op.XLOGX]),
    "soft max": (lambda x, y, z: pyo.log(3 + pyo.exp(x - y) + 2 * pyo.exp(z)), [Op.LOGSUMEXP]),
    "no soft max": (lambda x, y, z: pyo.log(pyo.exp(x + 3) - 1), [Op.EXP, Op.LOG]),
    "quotient": (lambda x, y, z: x / (-y - 3), [Op.POWER, Op.PRODUCT]),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_structure_is_recognised(name):
    objective, operations = STRUCTURES[name]
    translation = assert_same_values(model_of(objective), np.random.default_rng(0))
    assert translation.tape.op.tolist() == operations


@pytest.mark.parametrize(
    "name", ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
             "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]
)  # fmt: skip
def test_elementary_functions(name):
    function, centre = getattr(pyo, name), 1.5 if name == "acosh" else 0.5
    model = model_of(lambda x, y, z: function(x / 5 + centre) + function(y / 5 + centre))
    model.y.fix(1.0)
    assert assert_same_values(model, np.random.default_rng(0)).tape.n == 1


RANDOM_RULES = [
    lambda a, b: a + b,
    lambda a, b: 1.5 - a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: (-3 * a) * a,
    lambda a, b: a / (1 + b**2),
    lambda a, b: abs(a),
    lambda a, b: (-a) ** 2,
    lambda a, b: (-0.5 * a) ** 3,
    lambda a, b: pyo.sin(a),
    lambda a, b: maximum(a, b, 0.5),
    lambda a, b: minimum(a, -b),
    lambda a, b: norm([a, 2 * b]),
    lambda a, b: Expr_if(a + 1 <= b, a + 1, b),
]


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)

    def objective(*pool):
        pool = list(pool)
        for _ in range(6):
            a, b = (pool[i] for i in rng.integers(len(pool), size=2))
            pool.append(RANDOM_RULES[rng.integers(len(RANDOM_RULES))](a, b))
        return sum(pool[3:])

    for _ in range(40):
        assert_same_values(model_of(objective), rng, points=2)


def test_deep_nesting():
    def objective(x, y, z):
        for level in range(10_000):
            x = abs(0.5 * x - y) if level % 2 else -(x + z)
        return x

    assert len(assert_same_values(model_of(objective), np.random.default_rng(0), 1).tape.op) == 5000


def test_shared_subexpressions_are_walked_once():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(200), initialize=lambda _, i: math.sin(i))
    largest = model.x[0]
    for i in range(1, 200):  # As a tree, this has 2^200 nodes.
        largest = Expr_if(largest >= model.x[i], largest, model.x[i])
    model.objective = pyo.Objective(expr=largest)
    assert tape_value(translate(model)) == max(map(math.sin, range(200)))


def test_parameters_named_expressions_and_units_are_folded():
    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var(), pyo.Param(initialize=-2, mutable=True)
    model.switch = pyo.Var(domain=pyo.Binary)
    model.switch.fix(1)
    model.shifted = pyo.Expression(expr=model.x - maximum(model.p, -5))
    model.objective = pyo.Objective(
        expr=model.shifted * model.shifted / abs(model.p)
        + Expr_if(model.switch == 1, model.x, 0) * pyo.floor(model.p / 3)
        + np.float32(0.5) * model.x * np.int64(3)
    )
    assert assert_same_values(model, np.random.default_rng(0)).tape.op.tolist() == [Op.POWER]


def test_branch_that_parameters_rule_out_is_not_read():
    model = model_of(lambda x, y, z: Expr_if(y >= 0, x * pyo.log(y), 3 * x))
    model.y.fix(-1)
    model.x.value = 2
    assert tape_value(translate(model)) == 6


def test_tightened_bounds_contain_the_polyhedron():
    rng, tightened = np.random.default_rng(0), 0
    for _ in range(15):
        matrix = rng.integers(-2, 3, (3, 3)).astype(float) + 0.5 * np.eye(3)
        bounds = [(rng.choice([-5, None]), rng.choice([5, None])) for _ in range(3)]
        model = model_of(lambda x, y, z: x + y + z)
        variables = model.x, model.y, model.z
        for variable, pair in zip(variables, bounds, strict=True):
            variable.bounds = pair
        model.rows = pyo.ConstraintList()
        for a, b, c in matrix.tolist():
            model.rows.add((-1, a * model.x + b * model.y + c * model.z, 1))
        translation = translate(model)
        lower, upper = tightened_bounds(translation)
        tightened += (lower > translation.variables.lower).sum()
        assert [variable.bounds for variable in variables] == bounds
        for cost, bound in zip(np.r_[np.eye(3), -np.eye(3)], np.r_[lower, -upper], strict=True):
            exact = linprog(cost, np.r_[matrix, -matrix], np.ones(6), bounds=bounds)
            assert bound <= (exact.fun + 1e-9 if exact.success else -np.inf)
    assert tightened > 10


def test_missing_start_avoids_a_middle_where_the_model_explodes():
    for objective, highest in [(lambda x, y, z: x**2, 450), (lambda x, y, z: pyo.exp(x), 0.01)]:
        model = model_of(objective)
        model.x.bounds = (0, 900)
        translation = translate(model)
        assert starting_point(translation, *tightened_bounds(translation)) == [highest]


def test_missing_starts_are_inside_the_implied_bounds():
    model = model_of(lambda x, y, z: x + y + z)
    model.x.bounds, model.z.value = (0, 1e-3), 7
    model.row = pyo.Constraint(expr=model.y - model.x >= 5)
    translation = translate(model)
    x, y, z = starting_point(translation, *tightened_bounds(translation))
    assert 0 < x < 1e-3 and y > 5 and z == 7


def test_many_deep_terms_in_one_sum():
    """Each lies deeper than one walk goes, and they share their variable."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    terms, expected = [model.x + k for k in range(5)], 0.3 + np.arange(5)
    for _ in range(500):
        terms, expected = [2 * pyo.sin(term) for term in terms], 2 * np.sin(expected)
    model.objective = pyo.Objective(expr=sum(terms))
    assert translate(model).graph().value(np.array([0.3])) == pytest.approx(expected.sum())


def test_a_chain_of_named_expressions_has_a_tape_of_linear_size():
    def chain(length):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(initialize=0.3), pyo.Var(initialize=0.1)
        m.state, last, level = pyo.Expression(range(length)), m.x, 0.3
        for k in range(length):
            m.state[k], level = last + 1e-3 * pyo.sin(last) * m.y, level + 1e-4 * np.sin(level)
            last = m.state[k]
        m.cost = pyo.Objective(expr=last)
        graph = translate(m).graph()
        assert graph.value(np.array([0.3, 0.1])) == pytest.approx(level, rel=1e-12)
        return graph.work

    assert chain(2400) < 5 * chain(600)
