"""By how much solves pass their time limit."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, minimize

from benchmarks import kinked_models, minlplib_models, scalable_models
from benchmarks import nonsmooth_problems as problems
from benchmarks.application_problems import APPLICATIONS
from benchmarks.boxqp import instances_in
from benchmarks.clustering import read_points
from benchmarks.harness import markdown_table
from benchmarks.network_runs import Network
from scipy_dc import auto
from scipy_dc._long_steps import wait_for_abandoned
from scipy_dc.problems import clustering

LIMITS = (0.3, 1.0, 3.0)
SHARE, SECONDS = 0.1, 0.5  # the allowance: of the limit, and on top of that
HEADER = ["Problems", "Solves", "Stopped by the limit", "Late", "Largest overrun, s"]
_TIME_LIMIT = 3  # the status
_RECURSION = 100_000  # some models are nested thousands deep

Solve = Callable[[float], bool]  # takes the limit, and tells whether that ended the solve
Cases = Iterator[tuple[str, Solve]]


class Timing(NamedTuple):
    name: str
    limit: float
    seconds: float
    was_stopped: bool

    @property
    def overrun(self) -> float:
        return self.seconds - self.limit

    @property
    def is_late(self) -> bool:
        return self.overrun > SHARE * self.limit + SECONDS


def by_dcbundle(model: pyo.ConcreteModel) -> Solve:
    """Each solve starts from the values that the model has now."""
    start = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]

    def solve(limit: float) -> bool:
        for variable, value in start:
            variable.set_value(value, skip_validation=True)
        results = pyo.SolverFactory("dcbundle").solve(model, timelimit=limit)
        return results.solver.termination_condition == "maxTimeLimit"

    return solve


def by_auto(fun: Any, x0: np.ndarray, **keywords: Any) -> Solve:
    solve = partial(minimize, fun, x0, method=auto, **keywords)
    return lambda limit: solve(options={"time_limit": limit}).status == _TIME_LIMIT


def library(folder: Path) -> Cases:
    for path in sorted(folder.glob("*.json*")):
        yield path.name.split(".")[0], by_dcbundle(minlplib_models.load(path))


def scalable() -> Cases:
    for name, (builder, size) in scalable_models.MODELS.items():
        yield name, by_dcbundle(builder(size))
    for kinked in kinked_models.MODELS:
        yield kinked.__name__, by_dcbundle(kinked(10_000))


def nonsmooth() -> Cases:
    cases = {
        **{f"{name}, {n}": c for n in (1000, 10_000) for name, c in problems.academic(n).items()},
        **problems.applications(),
        "MXHILB": problems.mxhilb(1000),
        "SCAD by `clip`": problems.clipped_scad(300, 1000),
        "anisotropic total variation": problems.total_variation(128, False),
        "isotropic total variation": problems.total_variation(128, True),
        "trend filter": problems.trend_filter(10_000),
        "CVaR": problems.cvar(2000, 100),
        "drawdown": problems.drawdown(1000, 50),
        "quantile regression": problems.quantile_regression(20_000, 50),
        "hinge classifier": problems.hinge_classifier(5000, 50),
    }
    for name, case in cases.items():
        yield name, by_auto(case.fun, case.x0, **case.keywords)


def applications() -> Cases:
    for name, build in APPLICATIONS.items():
        fun, x0, keywords, _ = build()
        yield name, by_auto(fun, x0, **keywords)


def box_qps(folder: Path) -> Cases:
    for number, (Q, c, _) in enumerate(instances_in(folder)):
        fun = partial(_quadratic, Q, c)
        yield f"spar {number}", by_auto(fun, np.full(len(c), 0.5), bounds=Bounds(0, 1))


def _quadratic(Q: np.ndarray, c: np.ndarray, x: Any) -> Any:
    return x @ (0.5 * (Q @ x) + c)


def clusterings(folder: Path) -> Cases:
    for path in sorted(folder.glob("*.tsp")):
        points = read_points(path)
        for k in (5, 25):
            example, name = clustering(points, k, rng=0), f"{path.stem}, k = {k}"
            yield name, by_auto(example.fun, example.x0)
            yield f"{name}, traced", by_auto(partial(_sum_of_squares, points), example.x0)


def _sum_of_squares(points: np.ndarray, x: Any) -> Any:
    return ((points[:, None] - x.reshape(-1, 2)) ** 2).sum(axis=2).min(axis=1).sum()


def networks(data: Path) -> Cases:
    for path in sorted((data / "networks").glob("*.mtx")):
        for split, example in Network(data, path.stem, 0).examples.items():
            yield f"{path.stem}, {split}", by_auto(example.fun, example.x0)


def groups(data: Path) -> dict[str, Cases]:
    folders = ("minlplib", "minlplib_large", "cute", "macmpec", "pipelines")
    return {
        **{f"`{folder}`": library(data / folder) for folder in folders},
        "Scalable Pyomo models": scalable(),
        "Large nonsmooth problems": nonsmooth(),
        "Applications": applications(),
        "`boxqp`": box_qps(data / "boxqp"),
        "`clustering`": clusterings(data / "clustering"),
        "`networks`": networks(data),
    }


def timed(name: str, solve: Solve, limit: float) -> Timing:
    start = time.perf_counter()
    was_stopped = solve(limit)
    seconds = time.perf_counter() - start
    timing = Timing(name, limit, seconds, was_stopped or seconds > limit)
    wait_for_abandoned()
    return timing


def timings(name: str, solve: Solve) -> Iterator[Timing]:
    for limit in LIMITS:
        timing = timed(name, solve, limit)
        if timing.is_late:  # it may have compiled a kernel or imported a library
            timing = timed(name, solve, limit)
        yield timing
        if not timing.was_stopped:
            return
        print(name, limit, f"{timing.seconds:.2f}", file=sys.stderr, flush=True)


def row(label: str, runs: list[Timing]) -> list[object]:
    worst = max(runs, key=lambda timing: timing.overrun)
    overrun = f"{worst.overrun:.2f} ({worst.name}; {worst.limit:g} s)" if worst.overrun > 0 else "-"
    stopped, late = sum(run.was_stopped for run in runs), sum(run.is_late for run in runs)
    return [label, len(runs), stopped, late, overrun]


def run(data: Path) -> str:
    sys.setrecursionlimit(_RECURSION)
    logging.disable(logging.WARNING)  # Pyomo warns of each solve that a limit ends
    try:
        rows = [
            row(label, [timing for case in cases for timing in timings(*case)])
            for label, cases in groups(data).items()
        ]
    finally:
        logging.disable(logging.NOTSET)
    limits = ", ".join(f"{limit:g}" for limit in LIMITS)
    return f"""## Time limits

`auto` and `dcbundle` with default options and limits of {limits} s, the longer ones only until a
solve ends in time. The whole call is timed, from reading the problem to loading the result. A solve
is late if it passes its limit by more than {SHARE:.0%} plus {SECONDS:g} s. A late one is run once
more and the second time counts, since the first may have compiled a kernel. Between solves the
benchmark waits for abandoned steps to end.

{markdown_table(HEADER, rows)}
"""
