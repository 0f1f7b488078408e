"""What `certify` proves in a few seconds, and whether any of its bounds is too high."""

import logging
import math
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, minimize

import pyomo_dc  # noqa: F401
from benchmarks import minlplib_models
from benchmarks.academic_models import academic_model
from benchmarks.boxqp import instances_in
from benchmarks.harness import markdown_table, print_rows
from scipy_dc import auto
from scipy_dc.problems import academic_instances

SECONDS = 10
GAP = 1e-4
EXCESS = 1e-6  # of a bound over the known optimum, which is about the accuracy of the latter
BOX = 10  # times the size of the solution
SOURCES = ("convexity", "interval arithmetic", "HiGHS", "SCIP")


class Run(NamedTuple):
    """As a minimisation."""

    name: str
    best: float
    value: float  # infinite without a success
    bound: float
    gap: float
    message: str
    seconds: float

    @property
    def is_proved(self) -> bool:
        """By the solver's own gap, and by the usual one."""
        is_closed = self.value - self.bound <= GAP * max(1.0, abs(self.value))
        return math.isfinite(self.value) and is_closed and self.gap <= GAP

    @property
    def excess(self) -> float:
        return (self.bound - self.best) / max(1.0, abs(self.best))


def by_dcbundle(model: pyo.ConcreteModel, best: float, **options: Any) -> Run:
    began, sign = time.perf_counter(), int(model.objective.sense)
    options = {"certify": True, "time_limit": SECONDS, **options}
    results = pyo.SolverFactory("dcbundle").solve(model, options=options)
    seconds, solver = time.perf_counter() - began, results.solver
    is_solved = pyo.check_optimal_termination(results) and minlplib_models.is_feasible(model)
    value = sign * pyo.value(model.objective) if is_solved else math.inf
    bound = results.problem.lower_bound if sign > 0 else -results.problem.upper_bound
    return Run(model.name, sign * best, value, bound, solver.gap, solver.message, seconds)


def by_auto(name: str, best: float, fun: Any, x0: np.ndarray, bounds: Bounds) -> Run:
    began, options = time.perf_counter(), {"certify": True, "time_limit": SECONDS}
    result = minimize(fun, x0, method=auto, bounds=bounds, options=options)
    value, seconds = result.fun if result.success else math.inf, time.perf_counter() - began
    return Run(name, best, value, result.lower_bound, result.gap, result.message, seconds)


def academic(**options: Any) -> Iterator[Run]:
    for example in academic_instances():
        number = int(example.name.split()[1].rstrip(","))
        model = academic_model(number, example.x0)
        model.name = example.name
        pyo.SolverFactory("dcbundle").solve(model)
        reach = BOX * max(1.0, *(abs(variable.value) for variable in model.x.values()))
        for variable, start in zip(model.x.values(), example.x0, strict=True):
            variable.bounds, variable.value = (-reach, reach), np.clip(start, -reach, reach)
        yield by_dcbundle(model, example.best_value, **options)


def minlplib(data: Path, **options: Any) -> Iterator[Run]:
    for path in sorted((data / "minlplib").glob("*.json")):
        model = minlplib_models.load(path)
        yield by_dcbundle(model, model.best, **options)


def boxqp(data: Path) -> Iterator[Run]:
    for Q, c, best in instances_in(data / "boxqp"):
        name, x0 = f"n = {len(c)}, {np.mean(Q != 0):.0%} dense", np.full(len(c), 0.5)
        yield by_auto(name, best, lambda x, Q=Q, c=c: 0.5 * x @ Q @ x + c @ x, x0, Bounds(0, 1))


def _line(rng: np.random.Generator, points: int) -> tuple[Any, int, Bounds]:
    """Three coefficients, with a fifth of the points as outliers."""
    X = rng.normal(size=(points, 3))
    y = X @ [1, -2, 3] + 0.1 * rng.normal(size=points) + 5 * (np.arange(points) < points / 5)
    return lambda b: np.minimum(np.abs(X @ b - y), 1).sum(), 3, Bounds(-10, 10)


def _sparse_fit(rng: np.random.Generator, features: int) -> tuple[Any, int, Bounds]:
    X = rng.normal(size=(3 * features, features))
    y = X[:, :3].sum(axis=1) + 0.5 * rng.normal(size=len(X))

    def fun(b: np.ndarray) -> float:
        return np.mean((X @ b - y) ** 2) + 0.2 * np.minimum(np.abs(b), 0.5).sum()

    return fun, features, Bounds(-10, 10)


def _three_means(rng: np.random.Generator, points: int) -> tuple[Any, int, Bounds]:
    P = rng.random((points, 1, 2))
    return lambda c: ((P - c.reshape(3, 2)) ** 2).sum(axis=2).min(axis=1).sum(), 6, Bounds(0, 1)


def _spread(rng: np.random.Generator, points: int) -> tuple[Any, int, Bounds]:
    i, j = np.triu_indices(points, 1)

    def fun(x: np.ndarray) -> float:
        return -((x.reshape(-1, 2)[i] - x.reshape(-1, 2)[j]) ** 2).sum(axis=1).min()

    return fun, 2 * points, Bounds(0, 1)


FAMILIES = {
    "Capped absolute residuals in 3 coefficients; points": (_line, (25, 50, 100, 200, 400, 800)),
    "Least squares with a capped l1 penalty; features": (_sparse_fit, (5, 10, 20, 40, 80, 160)),
    "Three-means in the plane; points": (_three_means, (5, 10, 15, 20, 30, 50)),
    "Points spread in a square": (_spread, (4, 6, 8, 10, 12, 16)),
}


def reach_of(label: str) -> list[object]:
    """The sizes rise until one is not proved."""
    (make, sizes), cells = FAMILIES[label], ["none", "", "none", ""]
    for size in sizes:
        fun, n, bounds = make(rng := np.random.default_rng(0), size)
        one = by_auto(label, math.nan, fun, rng.random(n), bounds)
        if not one.is_proved:
            return [label, *cells[:2], size, one.gap]
        cells[:2] = size, one.seconds
    return [label, *cells]


def summary(label: str, runs: list[Run]) -> list[object]:
    proved = [run for run in runs if run.is_proved]
    sources = (sum(f"global by {name}" in run.message for run in proved) for name in SOURCES)
    return [
        label,
        f"{len(proved)} of {len(runs)}",
        ", ".join(map(str, sources)),
        sum("found a better start" in run.message for run in runs),
        sum(run.excess > EXCESS for run in runs),
        max(run.excess for run in runs),
        statistics.median(run.seconds for run in proved),
        max(run.seconds for run in runs),
    ]


def run(data: Path) -> str:
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    sets = {"Academic": academic(), "MINLPLib": minlplib(data), "BoxQP": boxqp(data)}
    runs = {label: list(own) for label, own in sets.items()}
    print_rows(
        ["Not proved, or bound too high", "Optimum", "Value", "Bound", "Gap", "Seconds"],
        (
            (*one[:5], one.seconds)
            for own in runs.values()
            for one in own
            if not one.is_proved or one.excess > EXCESS
        ),
    )
    header = ["Set", "Proved", f"By {', '.join(SOURCES)}", "Better point from the library"]
    header += ["Bounds too high", "Largest excess", "Median s, if proved", "Longest s"]
    reach_header = ["Problem and its size", "Largest proved", "Seconds", "Next size", "Its gap"]
    sizes: dict[bool, list[int]] = {True: [], False: []}
    for one, (_, c, _) in zip(runs["BoxQP"], instances_in(data / "boxqp"), strict=True):
        sizes[one.is_proved].append(len(c))
    return f"""## Global proofs

`certify=True` with a `time_limit` of {SECONDS} s, which includes reading and solving the problem.
The academic instances and the MINLPLib models go through `dcbundle`, and BoxQP through `auto`.
Each academic variable lies within {BOX} times the largest entry of the solution without bounds, or
within {BOX} if that is more. A point counts as proved if the solve succeeds, and the gap is at most
{GAP:g} both as reported and relative to max(1, |f|). The excess of a bound over the known optimum
is relative to max(1, |f*|), and above {EXCESS:g} it counts as too high.

{markdown_table(header, [summary(label, own) for label, own in runs.items()])}

Of BoxQP, the largest that is proved has {max(sizes[True])} variables, and the smallest that is not
has {min(sizes[False], default="none")}. Other kinds stop at these sizes, with one random instance
of each.

{markdown_table(reach_header, map(reach_of, FAMILIES))}
"""
