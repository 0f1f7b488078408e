"""Place two depots so that towns are near one of them, outside a square nature reserve.

Both the "nearest depot" and the "outside" would otherwise need binary variables.
"""

import pyomo.environ as pyo

from pyomo_dc import maximum, minimum, norm

# Position and demand.
TOWNS = [((0, 0), 3), ((1, 4), 2), ((2, 1), 1), ((7, 6), 4), ((8, 3), 2), ((9, 8), 1)]
RESERVE = (7, 5.5)

model = pyo.ConcreteModel()
model.depots = pyo.RangeSet(2)
model.x = pyo.Var(model.depots, bounds=(0, 10))
model.y = pyo.Var(model.depots, bounds=(0, 10))
model.half_width = pyo.Param(initialize=1.5, mutable=True)
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
model.haulage = pyo.Objective(
    expr=sum(
        demand * minimum(norm([model.x[d] - east, model.y[d] - north]) for d in model.depots)
        for (east, north), demand in TOWNS
    )
)


@model.Constraint(model.depots)
def outside(model, d):
    return maximum(abs(model.x[d] - RESERVE[0]), abs(model.y[d] - RESERVE[1])) >= model.half_width


results = pyo.SolverFactory("dcbundle").solve(model, options={"starts": 12})
pyo.assert_optimal_termination(results)
print(f"Haulage: {pyo.value(model.haulage):.4f}, the best of {len(results.minima)} local minima")
for d in model.depots:
    print(
        f"Depot at ({model.x[d].value:.3f}, {model.y[d].value:.3f}); "
        f"widening the reserve costs {model.dual[model.outside[d]]:.3f} per unit"
    )
