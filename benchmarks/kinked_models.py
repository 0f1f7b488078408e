"""Nonconvex, nonsmooth, constrained Pyomo models with about `n` variables."""

import numpy as np
import pyomo.environ as pyo

from pyomo_dc import maximum, minimum


def sparse_control(n: int) -> pyo.ConcreteModel:
    """Bring a Van der Pol oscillator to rest with few pushes: each 100 steps cost l1 - l2."""
    steps = range(n // 3)
    m, h, nodes = pyo.ConcreteModel(), 10 / len(steps), range(len(steps) + 1)
    m.x, m.v = pyo.Var(nodes, initialize=0), pyo.Var(nodes, initialize=0)
    m.u = pyo.Var(steps, bounds=(-1, 1), initialize=0.1)
    m.x[0].fix(1)
    m.v[0].fix(0)
    m.move = pyo.Constraint(steps, rule=lambda m, i: m.x[i + 1] == m.x[i] + h * m.v[i])
    m.push = pyo.Constraint(
        steps,
        rule=lambda m, i: m.v[i + 1] == m.v[i] + h * ((1 - m.x[i] ** 2) * m.v[i] - m.x[i] + m.u[i]),
    )
    stretches = [[m.u[i] for i in steps[first : first + 100]] for first in steps[::100]]
    effort = sum(sum(map(abs, us)) - pyo.sqrt(sum(u**2 for u in us)) for us in stretches)
    m.cost = pyo.Objective(expr=h * (sum(m.x[i] ** 2 + m.v[i] ** 2 for i in nodes) + effort))
    return m


def path_around_boxes(n: int) -> pyo.ConcreteModel:
    """The path of least energy past three squares. It starts as a straight line through them."""
    nodes = range(n // 2)
    m, last = pyo.ConcreteModel(), nodes[-1]
    m.x = pyo.Var(nodes, initialize=lambda m, i: 10 * i / last)
    m.y = pyo.Var(nodes, initialize=0)
    for variable in (m.x[0], m.y[0], m.x[last], m.y[last]):
        variable.fix()
    m.outside = pyo.ConstraintList()
    for x, y, half in ((2.5, 0.3, 0.6), (5.0, -0.4, 0.8), (7.5, 0.2, 0.5)):
        for i in nodes[1:-1]:
            m.outside.add(maximum(abs(m.x[i] - x), abs(m.y[i] - y)) >= half)
    steps = ((m.x[i + 1] - m.x[i]) ** 2 + (m.y[i + 1] - m.y[i]) ** 2 for i in nodes[:-1])
    m.energy = pyo.Objective(expr=last * sum(steps))
    return m


def dispatch(n: int) -> pyo.ConcreteModel:
    """100 plants meet a demand, with discounts for quantity and a cost for changing output."""
    rng, plants, periods = np.random.default_rng(0), range(100), range(n // 100)
    size, price = rng.uniform(50, 150, 100).tolist(), rng.uniform(20, 40, 100).tolist()
    demand = (sum(size) * (0.5 + 0.25 * np.sin(np.arange(len(periods)) / 4))).tolist()
    m = pyo.ConcreteModel()
    m.p = pyo.Var(plants, periods, bounds=lambda m, g, t: (0, size[g]), initialize=0)
    m.met = pyo.Constraint(periods, rule=lambda m, t: sum(m.p[g, t] for g in plants) == demand[t])
    ramps = {(g, t): m.p[g, t] - m.p[g, t - 1] for g in plants for t in periods[1:]}
    m.ramp = pyo.Constraint(ramps, rule=lambda m, g, t: (-size[g] / 4, ramps[g, t], size[g] / 4))
    fuel = (
        price[g] * minimum(p, 0.7 * p + 0.1 * size[g], 0.5 * p + 0.23 * size[g])
        for (g, _), p in m.p.items()
    )
    m.cost = pyo.Objective(expr=sum(fuel) + 2 * sum(map(abs, ramps.values())))
    return m


MODELS = (sparse_control, path_around_boxes, dispatch)
