"""Ten ordinary solves in one process, which prints the seconds of each."""

import json
import time

import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_dc  # noqa: F401
from benchmarks import kinked_models, scalable_models
from benchmarks.route_problems import PROBLEMS
from scipy_dc import auto

FUNCTIONS = ("lasso", "logistic", "k_means", "huber_fit", "chebyshev_fit", "markowitz")
FUNCTIONS += ("fused_lasso", "opaque_deviations")
MODELS = ((scalable_models.rocket, 100), (kinked_models.dispatch, 200))


def main() -> None:
    seconds = {}
    for name in FUNCTIONS:
        keywords, began = PROBLEMS[name](), time.perf_counter()
        assert minimize(**keywords, method=auto).success
        seconds[name] = time.perf_counter() - began
    for build, size in MODELS:
        model, began = build(size), time.perf_counter()
        pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
        seconds[build.__name__] = time.perf_counter() - began
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
