"""The continuous models that ship with Pyomo, against HiGHS, SLSQP and the KKT conditions."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables
from pyomo.solvers.tests.models import LP_unique_duals, base  # noqa: F401 (registers it)
from scipy.optimize import linprog, minimize

import pyomo_dc  # noqa: F401

NAMES = sorted(base.all_models())
CONTINUOUS = [name for name in NAMES if "integer" not in base.all_models(name).capabilities]
CONDITIONS = {0: "optimal", 2: "infeasible", 3: "unbounded"}


def generate(name):
    case = base.all_models(name)()
    case.generate_model()
    model = case.model
    suffix = pmo.suffix if isinstance(model, pmo.block) else pyo.Suffix
    model.dual, model.rc = suffix(direction=suffix.IMPORT), suffix(direction=suffix.IMPORT)
    return model


class Linearised:
    """Values and gradients by Pyomo's own code, with the bounds as further rows."""

    def __init__(self, model):
        (self.objective,) = model.component_data_objects(pyo.Objective, active=True)
        self.sign = float(self.objective.sense)
        self.constraints = [
            row
            for row in model.component_data_objects(pyo.Constraint, active=True)
            if row.has_lb() or row.has_ub()
        ]
        self.bodies = [self.objective.expr, *(row.body for row in self.constraints)]
        used = (x for body in self.bodies for x in identify_variables(body, include_fixed=False))
        self.variables = list({id(x): x for x in used}.values())
        sides = [(part.lb, part.ub) for part in self.constraints + self.variables]
        self.lower = np.array([-np.inf if low is None else low for low, _ in sides])
        self.upper = np.array([np.inf if high is None else high for _, high in sides])

    def at(self, x):
        for variable, value in zip(self.variables, x, strict=True):
            variable.set_value(float(value), skip_validation=True)
        values = np.array([pyo.value(body) for body in self.bodies + self.variables], dtype=float)
        gradients = [differentiate(body, wrt_list=self.variables) for body in self.bodies]
        return values, np.vstack([np.array(gradients, dtype=float), np.eye(len(x))])

    def by_highs(self):
        values, gradients = self.at(np.zeros(len(self.variables)))
        rows = np.vstack([gradients[1:], -gradients[1:]])
        limits = np.concatenate([self.upper - values[1:], values[1:] - self.lower])
        finite = np.isfinite(limits)
        cost = self.sign * gradients[0]
        result = linprog(cost, rows[finite], limits[finite], bounds=(None, None))
        return CONDITIONS[result.status], result.success and self.sign * result.fun + values[0]

    def by_slsqp(self):
        def slack(x):
            values = self.at(x)[0][1:]
            return np.minimum(np.concatenate([values - self.lower, self.upper - values]), 1e3)

        result = minimize(
            lambda x: self.sign * self.at(x)[0][0],
            np.full(len(self.variables), 0.3),
            constraints={"type": "ineq", "fun": slack},
            method="SLSQP",
            tol=1e-10,
        )
        assert slack(result.x).min() > -1e-7
        return "optimal", self.sign * result.fun


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_model(name):
    reference = Linearised(generate(name))
    condition, optimum = reference.by_highs() if name.startswith("LP") else reference.by_slsqp()
    model = generate(name)
    results = pyo.SolverFactory("dcbundle").solve(model)
    assert results.solver.termination_condition == condition
    if condition != "optimal":
        return
    solved = Linearised(model)
    values, gradients = solved.at([variable.value for variable in solved.variables])
    assert values[0] == pytest.approx(optimum, abs=1e-6)
    above, below = values[1:] - solved.lower, solved.upper - values[1:]
    assert min(above.min(), below.min()) >= -1e-6
    # Duals that satisfy the KKT conditions equal any other solver's wherever they are unique.
    duals = [model.dual[row] for row in solved.constraints]
    duals = np.array(duals + [model.rc[variable] for variable in solved.variables])
    np.testing.assert_allclose(duals @ gradients[1:], gradients[0], atol=1e-6)
    assert (above[solved.sign * duals > 1e-6] <= 1e-6).all()
    assert (below[solved.sign * duals < -1e-6] <= 1e-6).all()


@pytest.mark.parametrize("name", sorted(set(NAMES) - set(CONTINUOUS)))
def test_discrete_model_is_refused(name):
    with pytest.raises(ValueError, match="mixed-integer solver"):
        pyo.SolverFactory("dcbundle").solve(generate(name))
