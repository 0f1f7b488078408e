"""A bilevel program: set a toll, knowing that 100 drivers then each take the cheaper of two roads.

The drivers' equilibrium is the lower level. It enters through its optimality conditions: a road is
used only if it costs no more than the other.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_dc  # noqa: F401 (registers the solver)

FREE_FLOW = {"tolled": 10.0, "free": 20.0}  # minutes
CONGESTION = {"tolled": 0.2, "free": 0.3}  # minutes for each driver

model = pyo.ConcreteModel()
model.roads = pyo.Set(initialize=list(FREE_FLOW))
model.toll = pyo.Var(bounds=(0, 60), initialize=1)  # in minutes too
model.flow = pyo.Var(model.roads, initialize=50)
model.least_cost = pyo.Var(initialize=30)


def used_only_if_cheapest(model, road):
    cost = FREE_FLOW[road] + CONGESTION[road] * model.flow[road]
    cost += model.toll if road == "tolled" else 0
    return complements(model.flow[road] >= 0, cost >= model.least_cost)


model.equilibrium = Complementarity(model.roads, rule=used_only_if_cheapest)
model.demand = pyo.Constraint(expr=sum(model.flow.values()) == 100)
model.revenue = pyo.Objective(expr=model.toll * model.flow["tolled"], sense=pyo.maximize)

pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
print(f"toll {model.toll.value:.1f}, paid by {model.flow['tolled'].value:.0f} drivers")
