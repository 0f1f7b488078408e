"""Units, `scaling_factor` and the verdict, through Pyomo."""

import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_dc  # noqa: F401
from pyomo_dc._translate.model import translate


def solve(model, **keywords):
    return pyo.SolverFactory("dcbundle").solve(model, **keywords)


def lopsided():
    """The optimum is u = 1, v = 2, and the limit's dual is -2e9."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    u, v = 1e9 * m.x, 1e-7 * m.y
    m.cost = pyo.Objective(expr=(u - 2) ** 2 + abs(v - 2))
    m.limit = pyo.Constraint(expr=m.x <= 1e-9)
    m.idle = pyo.Constraint(expr=m.y**2 <= 1e16)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


@pytest.mark.parametrize("named", [(), ("x",), ("x", "y", "limit", "idle", "cost")])
def test_values_and_duals_are_in_the_models_units(named):
    m, factors = lopsided(), {"x": 1e9, "y": 1e-7, "limit": 1e9, "idle": 1e-16, "cost": 10}
    for name in named:
        m.scaling_factor[m.component(name)] = factors[name]
    pyo.assert_optimal_termination(solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((1e-9, 2e7), rel=1e-6, abs=0)
    assert m.dual[m.limit] == pytest.approx(-2e9, rel=1e-5)


def test_a_scaling_factor_sets_the_unit_of_the_first_step():
    def first_step(factor):
        m = pyo.ConcreteModel()
        m.x = pyo.Var([0, 1], initialize=1)
        m.cost = pyo.Objective(expr=m.x[0] ** 2 + m.x[1] ** 2)
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x], m.scaling_factor[m.x[1]] = 1, factor
        solve(m, options={"method": "bssm", "maxiter": 1})
        return (1 - m.x[1].value) / (1 - m.x[0].value)

    assert (first_step(1), first_step(32)) == pytest.approx((1, 32**-2))


def test_factors_of_rows_and_of_kernel_models_are_read():
    m = pmo.block()
    m.x = pmo.variable(value=1)
    m.cost = pmo.objective(m.x)
    m.linear, m.curved = pmo.constraint(m.x >= -1), pmo.constraint(m.x**2 <= 4)
    m.scaling_factor = pmo.suffix()
    m.scaling_factor[m.x], m.scaling_factor[m.linear] = 4, -8
    units = translate(m).units
    assert units.variables == [0.25]
    assert units.rows == pytest.approx([math.nan, 0.125], nan_ok=True)


@pytest.mark.parametrize("factor", [0, math.inf, math.nan, "large"])
def test_a_bad_scaling_factor_is_named(factor):
    m = lopsided()
    m.scaling_factor[m.y] = factor
    with pytest.raises(ValueError, match="`scaling_factor` of 'y'"):
        solve(m)


@pytest.mark.parametrize(("target", "is_defined"), [(2, True), (-1, False)])
def test_a_dropped_term_must_be_defined_at_the_solution(target, is_defined):
    m = pyo.ConcreteModel()
    m.x, m.weight = pyo.Var(initialize=1), pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - target) ** 2 - m.weight * pyo.log(m.x))
    assert pyo.check_optimal_termination(solve(m)) == is_defined
    assert m.x.value == pytest.approx(target if is_defined else 1)


def test_rounding_in_a_constraint_of_fixed_variables_is_no_contradiction():
    m = pyo.ConcreteModel()
    m.x, m.side = pyo.Var(initialize=1), pyo.Var()
    m.side.fix(2e12**0.5)
    m.area = pyo.Constraint(expr=m.side**2 == 2e12)
    m.cost = pyo.Objective(expr=m.x**2)
    assert pyo.value(m.area.body) != 2e12
    pyo.assert_optimal_termination(solve(m))


def test_a_descent_that_leaves_the_constraints_is_not_unbounded():
    """The least time to drive 100 m from rest to rest, from a start at zero."""
    m, steps = pyo.ConcreteModel(), 20
    nodes = range(steps + 1)
    m.time, m.clock = pyo.Var(initialize=0), pyo.Var(nodes, initialize=0)
    m.x = pyo.Var(nodes, bounds=(0, 150), initialize=0)
    m.v = pyo.Var(nodes, bounds=(0, None), initialize=0)
    m.a = pyo.Var(nodes, bounds=(-3, 1), initialize=0)
    m.rows = pyo.ConstraintList()
    for i in nodes[1:]:
        m.rows.add(steps * (m.x[i] - m.x[i - 1]) == m.time * m.v[i])
        m.rows.add(steps * (m.v[i] - m.v[i - 1]) == m.time * (m.a[i] - 0.001 * m.v[i] ** 2))
        m.rows.add(steps * (m.clock[i] - m.clock[i - 1]) == m.time)
    for row in (m.x[0] == 0, m.v[0] == 0, m.clock[0] == 0, m.x[steps] == 100, m.v[steps] == 0):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=m.time)
    pyo.assert_optimal_termination(solve(m))
    assert m.time.value == pytest.approx(16.5183, abs=1e-3)  # as Ipopt finds


def test_gas_pipes_whose_rows_have_huge_terms():
    lengths = {(0, 1): 40, (1, 2): 25, (1, 3): 60, (2, 3): 70}
    supply = {0: 500, 1: -100, 2: -150, 3: -250}
    m = pyo.ConcreteModel()
    m.d, m.q = pyo.Var(lengths, bounds=(0.01, 100)), pyo.Var(lengths, bounds=(0, 1000))
    m.p, m.rows = pyo.Var(supply, bounds=(2000, 6500)), pyo.ConstraintList()
    for node, amount in supply.items():
        m.rows.add(sum(((i == node) - (j == node)) * m.q[i, j] for i, j in lengths) == amount)
    for (i, j), length in lengths.items():
        m.rows.add((m.p[i] ** 2 - m.p[j] ** 2) * m.d[i, j] ** 5 == 4e3 * length * m.q[i, j] ** 2)
    m.cost = pyo.Objective(expr=sum(lengths[e] * (1 + m.d[e] + m.d[e] ** 2) for e in lengths))
    pyo.assert_optimal_termination(solve(m))
    minima = (2551.76187, 3419.1777)  # by Ipopt from many starts
    assert any(pyo.value(m.cost) == pytest.approx(value, rel=1e-6) for value in minima)
