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
    return f"""## Global proofs

`certify=True` with a `time_limit` of {SECONDS} s, which includes reading and solving the problem.
The academic instances and the MINLPLib models go through `dcbundle`, and BoxQP through `auto`. Each
academic variable lies within {BOX} times the largest entry of the solution without bounds, or within
{BOX} if that is more. A point counts as proved if the solve succeeds, and the gap is at most
{GAP:g} both as reported and relative to max(1, |f|). The excess of a bound over the known optimum is
relative to max(1, |f*|), and above {EXCESS:g} it counts as too high.

{markdown_table(header, [summary(label, own) for label, own in runs.items()])}
"""
