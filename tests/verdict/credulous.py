"""A method that calls its start optimal, with false evidence. Only the verdict can move it."""

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Evidence, Feature, Iterate, Outcome
from scipy_dc._core.status import Status
from scipy_dc._frontend.minimize import minimize_with
from scipy_dc._graph import trace

ORACLES = ("traced", "gradients", "values")


def claiming(status=Status.CONVERGED, at=None):
    """`at` is the point that it claims in its first run, in place of the start."""
    points = [] if at is None else [np.array(at, float)]

    def run(problem, options):
        x = points.pop() / problem.scale - problem.origin if points else problem.x0
        yield (point := Iterate(x, problem.total(x), violation=problem.violation(x)))
        evidence = Evidence(np.zeros(problem.n), knows_kinks=True)
        return Outcome(status, point, "critical", evidence=evidence)

    return Algorithm("credulous", run, "", frozenset(Feature), "any")


def judged(fun, x0, oracle="traced", bounds=None, constraints=(), method=None, **options):
    x0 = np.array(x0, float)
    jac = trace([fun], x0).gradient if oracle == "gradients" else options.pop("jac", None)
    options["trace"] = oracle == "traced"
    method = method or claiming()
    return minimize_with(method, fun, x0, (), jac, None, None, bounds, constraints, None, options)
