"""Solves published problems as callables, as plain NumPy and as a Pyomo model."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_dc
from scipy_dc import auto, dbdc, problems, rcsn


def show(entry, name, value, best, stationarity):
    print(f"{entry:<10}{name:<36}{value:>15.8f}{best:>15.8f}  {stationarity}")


def through_minimize(method, example):
    result = minimize(example.fun, example.x0, method=method)
    show(method.__name__, example.name, result.fun, example.best_value, result.stationarity)


def plain_numpy():
    """Problem 6, with no split and no derivative."""

    def objective(x):
        return x[1] + 0.1 * x @ x + 10 * np.maximum(-x[1], 0) - np.abs(x).sum()

    result = minimize(objective, [10.0, 1.0], method=auto)
    show("auto", "Problem 6, as one NumPy line", result.fun, -2.5, result.stationarity)


def through_pyomo():
    """Problem 2, the l1 Rosenbrock function."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(initialize=-1.2)
    y = model.y = pyo.Var(initialize=1.0)
    gap = abs(x) - y
    model.cost = pyo.Objective(expr=abs(x - 1) + 200 * pyomo_dc.maximum(gap, 0) - 100 * gap)
    results = pyo.SolverFactory("dcbundle").solve(model)
    verdict = str(results.solver.message).split(".")[0]
    show("dcbundle", "Problem 2, as a Pyomo model", pyo.value(model.cost), 0.0, verdict)


if __name__ == "__main__":
    print(f"{'method':<10}{'problem':<36}{'value':>15}{'best known':>15}  stationarity")
    through_minimize(rcsn, problems.rcsn_example_3_2())
    through_minimize(rcsn, problems.rcsn_example_3_10(100))
    through_minimize(dbdc, problems.academic(7))
    through_minimize(dbdc, problems.academic(12, 50))
    through_minimize(dbdc, problems.academic(14, 500))
    plain_numpy()
    through_pyomo()
