"""A problem with a known answer, posed for SciPy or for Pyomo and graded by its own functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import pyomo_dc  # noqa: F401
from benchmarks.harness import CLAIMS
from scipy_dc import auto
from scipy_dc._core.objective import rows_after_first
from scipy_dc._graph import trace

ROUTES = ("traced", "gradients", "values", "Pyomo")
GRADES = ("Right", "Failed, and said so", "Wrong verdict")
LIMIT = 20.0  # seconds
EXCESS, VIOLATION = 1e-4, 1e-6
INFEASIBLE, UNBOUNDED = math.inf, -math.inf  # in place of a minimum

_ROUNDING = 1e-13  # of a row, as a fraction of its terms at the planted point
_ON_PYOMO = SimpleNamespace(
    exp=lambda terms: np.array([pyo.exp(term) for term in terms], object),
    sqrt=lambda terms: np.array([pyo.sqrt(term) for term in terms], object),
)
_CONDITIONS = {"optimal": 0, "infeasible": 5, "unbounded": 6}

# Of x and of a library with exp and sqrt.
Function = Callable[[Any, Any], Any]


@dataclass
class Planted:
    """`size` is that of f at the minimum. An entry of `x0` that is NaN is missing."""

    kind: str
    objective: Function
    x0: np.ndarray
    best: float
    size: float = 1.0
    solution: np.ndarray | float = 0.0
    bounds: Bounds | None = None
    linear: LinearConstraint | None = None
    nonlinear: tuple[Function, float, float] | None = None  # with its limits

    def solve(self, route: str) -> tuple[int, np.ndarray]:
        """The status, and the point."""
        if route == "Pyomo":
            return self._by_dcbundle()
        options = {"trace": route == "traced", "time_limit": LIMIT}
        result = minimize(**self.keywords(route == "gradients"), method=auto, options=options)
        return result.status, result.x

    def keywords(self, with_slopes: bool) -> dict[str, Any]:
        x0, constraints = np.nan_to_num(self.x0), [self.linear] if self.linear else []

        def fun(x: Any) -> Any:
            return self.objective(x, np)

        if self.nonlinear:
            function, lower, upper = self.nonlinear

            def rows(x: Any) -> Any:
                return function(x, np)

            jacobian: Any = "2-point"
            if with_slopes:
                jacobian = partial(rows_after_first, trace([fun, rows], x0).jacobian)
            constraints.append(NonlinearConstraint(rows, lower, upper, jacobian))
        jac = trace([fun], x0).gradient if with_slopes else None
        return {"fun": fun, "x0": x0, "jac": jac, "bounds": self.bounds, "constraints": constraints}

    def model(self) -> pyo.ConcreteModel:
        model = pyo.ConcreteModel()
        model.x, model.rows = pyo.Var(range(len(self.x0))), pyo.ConstraintList()
        x = np.array(list(model.x.values()), object)
        for k, variable in enumerate(x):
            variable.set_value(None if np.isnan(self.x0[k]) else self.x0[k])
            if self.bounds:
                variable.bounds = self.bounds.lb[k], self.bounds.ub[k]
        rows = []
        if self.linear:
            bodies = [row[row != 0] @ x[row != 0] for row in self.linear.A]
            rows += zip(self.linear.lb, bodies, self.linear.ub, strict=True)
        if self.nonlinear:
            function, lower, upper = self.nonlinear
            rows += [(lower, body, upper) for body in function(x, _ON_PYOMO)]
        for row in rows:
            model.rows.add(row)
        model.objective = pyo.Objective(expr=self.objective(x, _ON_PYOMO))
        return model

    def _by_dcbundle(self) -> tuple[int, np.ndarray]:
        model = self.model()
        results = pyo.SolverFactory("dcbundle").solve(model, timelimit=LIMIT, load_solutions=False)
        status = _CONDITIONS.get(str(results.solver.termination_condition), -1)
        if status == 0:
            model.solutions.load_from(results)
        return status, np.array([variable.value or 0.0 for variable in model.x.values()])

    def violation(self, x: np.ndarray) -> float:
        """Only the planted point's size excuses rounding."""
        excesses = [np.zeros(1)]
        if self.bounds:
            excesses += [self.bounds.lb - x, x - self.bounds.ub]
        if self.linear:
            rounding = _ROUNDING * abs(self.linear.A) @ np.abs(self.solution + 0 * x)
            excesses += [-room - rounding for room in self.linear.residual(x)]
        if self.nonlinear:
            function, lower, upper = self.nonlinear
            excesses += [lower - function(x, np), function(x, np) - upper]
        return float(np.concatenate(excesses).max())

    def grade(self, status: int, x: np.ndarray) -> str:
        if status not in CLAIMS:
            return GRADES[1]
        is_right = status == {INFEASIBLE: 5, UNBOUNDED: 6}.get(self.best, 0)
        if is_right and status == 0:
            excess = self.objective(x, np) - self.best
            is_right = excess <= EXCESS * self.size and self.violation(x) <= VIOLATION
        return GRADES[0 if is_right else 2]


def with_spectrum(rng: np.random.Generator, rows: int, n: int, values: np.ndarray) -> np.ndarray:
    """A random matrix with these singular values, and zeros for the rest."""
    left, right = (np.linalg.qr(rng.normal(size=(k, len(values))))[0] for k in (rows, n))
    return left * values @ right.T
