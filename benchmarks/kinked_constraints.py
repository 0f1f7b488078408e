"""`auto` beside SciPy's solvers and PyGRANSO, on black-box constraints with kinks."""

import io
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from benchmarks.harness import geometric_mean, markdown_table
from benchmarks.kinked_constraint_problems import CASES, Case, optimum
from scipy_dc import auto

LIMIT = 20  # seconds
ACCURATE, ROUGH, FEASIBLE = 1e-5, 1e-3, 1e-6
ITERATIONS = 10_000
# Their defaults would stop them early, so the peers get more iterations and tighter tolerances.
PEER_OPTIONS = {
    "SLSQP": {"maxiter": ITERATIONS, "ftol": 1e-10},
    "trust-constr": {"maxiter": ITERATIONS},
    "COBYQA": {"final_tr_radius": 1e-8},
}


class Run(NamedTuple):
    error: float  # infinite at an infeasible point
    success: bool
    points: int
    seconds: float


def by_auto(arguments: dict) -> tuple[np.ndarray, bool]:
    result = minimize(**arguments, method=auto, options={"trace": False, "time_limit": LIMIT})
    return result.x, result.success


def by_scipy(method: str, arguments: dict) -> tuple[np.ndarray, bool]:
    deadline = time.perf_counter() + LIMIT

    def stop_when_late(intermediate_result):
        if time.perf_counter() > deadline:
            raise StopIteration

    options = dict(PEER_OPTIONS[method])
    try:
        result = minimize(**arguments, method=method, options=options, callback=stop_when_late)
    except ValueError:  # trust-constr's factorisations refuse the NaN that it has run into
        return arguments["x0"], False
    # COBYQA calls it a success if the callback has stopped it.
    return result.x, bool(result.success) and time.perf_counter() <= deadline


def by_pygranso(arguments: dict) -> tuple[np.ndarray, bool]:
    import torch

    # PyGRANSO imports this alias, which NumPy 2 has dropped.
    import_module("numpy.core.numeric").Inf = np.inf
    from pygranso.pygranso import pygranso
    from pygranso.pygransoStruct import pygransoStruct

    n, bounds = len(arguments["x0"]), arguments["bounds"]

    def functions(variables):
        x, limits, equalities = variables.x.detach().numpy().ravel(), [], []
        for item in arguments["constraints"]:
            if isinstance(item, LinearConstraint):
                equalities += zip(item.A @ x - item.ub, item.A, strict=True)
            else:
                (equalities if item.lb == item.ub else limits).append((item.fun(x), item.jac(x)))
        if bounds is not None:
            limits += zip(bounds.lb - x, -np.eye(n), strict=True)
            limits += zip(x - bounds.ub, np.eye(n), strict=True)
        slope = torch.tensor(arguments["jac"](x))[:, None]
        return [float(arguments["fun"](x)), slope, *columns(limits), *columns(equalities)]

    def columns(pairs):
        if not pairs:
            return None, None
        values, slopes = (torch.tensor(np.array(part, float)) for part in zip(*pairs, strict=True))
        return values[:, None], slopes.T

    options = pygransoStruct()
    options.x0, options.globalAD = torch.tensor(arguments["x0"])[:, None], False
    options.print_level, options.maxit, options.maxclocktime = 0, ITERATIONS, LIMIT
    with redirect_stdout(io.StringIO()):
        solution = pygranso({"x": [n, 1]}, functions, options)
    best = getattr(solution, "best", solution.final)
    return best.x.numpy().ravel(), solution.termination_code == 0


def measure(solve: Callable, case: Case, with_slopes: bool, best: float) -> Run:
    points = set()

    def watch(function: Callable, is_slope: bool) -> Callable:
        def watched(x):
            points.add(hash(x.tobytes()))
            return function(x)

        return watched

    arguments = case.arguments(with_slopes, watch)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        x, success = solve(arguments)
    seconds = time.perf_counter() - start
    error = (case.fun(x) - best) / abs(best) if case.violation(x) <= FEASIBLE else np.inf
    return Run(float(error), success, len(points), seconds)


def table(solvers: dict[str, Callable], with_slopes: bool, cases: list[tuple[Case, float]]) -> str:
    rows, ours = [], None
    for name, solve in solvers.items():
        measure(solve, cases[0][0], with_slopes, cases[0][1])  # imports and compiles
        runs = [measure(solve, case, with_slopes, best) for case, best in cases]
        for make, run in zip(CASES, runs, strict=True):
            print(name, make.__name__, run, file=sys.stderr)
        ours = ours or runs
        solved = [k for k, run in enumerate(runs) if run.error <= ACCURATE]
        rows.append(
            [
                name,
                len(solved),
                sum(runs[k].success for k in solved),
                sum(run.success and not run.error <= ROUGH for run in runs),
                *(
                    f"{geometric_mean(getattr(some[k], field) for k in solved):{style}}"
                    if solved
                    else ""
                    for field, style in (("points", ".0f"), ("seconds", ".2g"))
                    for some in (runs, ours)
                ),
                sum(run.seconds for run in runs),
            ]
        )
    header = ["Solver", "Solved", "And says so", "False success", "Points", "`auto` on these"]
    return markdown_table([*header, "Seconds", "`auto` on these", "Total s"], rows)


def run(data: Path) -> str:
    version = metadata.version("pygranso")
    cases = [(case := make(np.random.default_rng(0)), optimum(case)) for make in CASES]
    peers = {name: partial(by_scipy, name) for name in PEER_OPTIONS}
    with_slopes = {"`auto`": by_auto, **peers, "PyGRANSO": by_pygranso}
    del with_slopes["COBYQA"]
    return f"""## Black-box constraints with kinks

{len(cases)} problems with 2 to 100 variables, none traced. The optima are CVXPY's for the
{sum(case.convex is not None for case, _ in cases)} that it can state, and known for the rest.
A problem is solved at a point that is feasible to {FEASIBLE:g} and optimal to {ACCURATE:g},
relatively. A false success is infeasible, or worse than {ROUGH:g}. Points are the distinct ones at
which any function was called; they and the seconds are geometric means over the problems that the
row's solver solved. Each run has {LIMIT} s. `auto` has its defaults; the peers get more iterations
and tighter tolerances than theirs. PyGRANSO {version} needs the `granso` extra.

With subgradients:

{table(with_slopes, True, cases)}

With values alone:

{table({"`auto`": by_auto, **peers}, False, cases)}
"""
