"""`dcbundle` beside Ipopt on continuous nonconvex models of MINLPLib."""

import io
import logging
import statistics
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

import pyomo_dc  # noqa: F401
from benchmarks import minlplib_models as models
from benchmarks.harness import figure_link, figure_path, geometric_mean, markdown_table, median_time
from scipy_dc import plot

STARTS = 20
REPEATS = 3
OURS = {"dcbundle": {}, "dcbundle, local=True": {"local": True}}
# Without the last two, Ipopt's tolerances would let it stop outside what is checked.
IPOPT = {"print_level": 0, "sb": "yes", "constr_viol_tol": 1e-6, "bound_relax_factor": 1e-10}
HEADER = [
    "Solver",
    "Converged",
    "Global",
    f"Global, {STARTS} starts",
    "Success at an infeasible point",
    "Median ms",
    "Total s",
    "Time ratio",
]


class Run(NamedTuple):
    success: bool  # as the solver reports it
    feasible: bool
    is_global: bool
    seconds: float
    with_starts: bool = False  # global with STARTS starts

    @property
    def converged(self) -> bool:
        return self.success and self.feasible


def judge(model: pyo.ConcreteModel, success: bool, seconds: float) -> Run:
    return Run(success, models.is_feasible(model), success and models.is_global(model), seconds)


def by_dcbundle(path: Path, **options: Any) -> Run:
    model, solver = models.load(path), pyo.SolverFactory("dcbundle")
    began = time.perf_counter()
    results = solver.solve(model, options=options)
    return judge(model, pyo.check_optimal_termination(results), time.perf_counter() - began)


def column(rows: list[list[Any]], index: int, absent: float) -> np.ndarray:
    return np.array([absent if row[index] is None else row[index] for row in rows], dtype=float)


class Ipopt:
    """Ipopt with CasADi's exact derivatives. Pyomo's NL writer is timed in their place."""

    def __init__(self, path: Path) -> None:
        instance, self.model = models.read(path), models.load(path)
        write = partial(NLWriter().write, self.model, io.StringIO(), linear_presolve=False)
        self.writing = median_time(write, REPEATS)[0]
        variables, rows = instance["variables"], instance["constraints"]
        x = casadi.SX.sym("x", len(variables))
        sign = -1 if instance["sense"] == "max" else 1
        problem = {
            "x": x,
            "f": sign * models.build_expression(instance["objective"], x, casadi),
            "g": casadi.vertcat(*(models.build_expression(row[1], x, casadi) for row in rows)),
        }
        quiet = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "inputs_check": False,
        }
        self.solver = casadi.nlpsol("ipopt", "ipopt", problem, {"ipopt": IPOPT, **quiet})
        self.lower, self.upper = column(variables, 0, -np.inf), column(variables, 1, np.inf)
        self.sides = {"lbg": column(rows, 0, -np.inf), "ubg": column(rows, 2, np.inf)}
        self.x0 = column(variables, 2, 0.0)

    def solve(self, x0: np.ndarray) -> Run:
        began = time.perf_counter()
        solution = self.solver(x0=x0, lbx=self.lower, ubx=self.upper, **self.sides)
        seconds = self.writing + time.perf_counter() - began
        point = solution["x"].elements()
        self.model.x.set_values(dict(enumerate(point)), skip_validation=True)
        return judge(self.model, self.solver.stats()["success"], seconds)

    def finds_global(self) -> bool:
        """From uniform points within the bounds, or within ten times the start's size."""
        centre = np.clip(self.x0, self.lower, self.upper)
        radius = 10 * np.maximum(1, np.abs(centre))
        low = np.where(np.isfinite(self.lower), self.lower, centre - radius)
        high = np.where(np.isfinite(self.upper), self.upper, centre + radius)
        points = np.random.default_rng(0).uniform(low, high, (STARTS - 1, len(low)))
        return any(self.solve(x0).is_global for x0 in points)


def median_run(runs: list[Run]) -> Run:
    return runs[0]._replace(seconds=statistics.median(run.seconds for run in runs))


def measure(path: Path) -> dict[str, Run]:
    ipopt = Ipopt(path)
    runs = {}
    for label, options in OURS.items():
        solve = partial(by_dcbundle, path, **options)
        ours = median_run([solve() for _ in range(REPEATS)])
        runs[label] = ours._replace(with_starts=ours.is_global or solve(starts=STARTS).is_global)
    theirs = median_run([ipopt.solve(ipopt.x0) for _ in range(REPEATS)])
    return runs | {"Ipopt": theirs._replace(with_starts=theirs.is_global or ipopt.finds_global())}


def summary(label: str, runs: list[Run], peer: list[Run]) -> list[object]:
    return [
        label,
        sum(run.converged for run in runs),
        sum(run.is_global for run in runs),
        sum(run.with_starts for run in runs),
        sum(run.success and not run.feasible for run in runs),
        1e3 * statistics.median(run.seconds for run in runs),
        sum(run.seconds for run in runs),
        geometric_mean(a.seconds / b.seconds for a, b in zip(runs, peer, strict=True)),
    ]


def draw_profile(runs: dict[str, list[Run]]) -> str:
    costs = {
        label: [run.seconds if run.is_global else np.inf for run in own]
        for label, own in runs.items()
    }
    axes = plot.performance_profile(costs)
    axes.set_title("MINLPLib: time to the global optimum")
    axes.figure.savefig(figure_path("minlplib.png"), dpi=110, bbox_inches="tight")
    return figure_link("minlplib.png", "Performance profile on MINLPLib")


def run(data: Path) -> str:
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    paths = sorted((data / "minlplib").glob("*.json"))
    measured = [measure(path) for path in paths]
    runs = {label: [entry[label] for entry in measured] for label in measured[0]}
    pairs = list(zip(runs["dcbundle"], runs["Ipopt"], strict=True))
    failed = [path.stem for path, pair in zip(paths, pairs, strict=True) if not pair[0].converged]
    only_ipopt = sum(theirs.is_global and not ours.is_global for ours, theirs in pairs)
    only_ours = sum(ours.is_global and not theirs.is_global for ours, theirs in pairs)
    table = markdown_table(
        HEADER,
        [summary(label, own, runs["Ipopt"]) for label, own in runs.items()],
    )
    return f"""## MINLPLib through Pyomo

{len(paths)} continuous nonconvex models with a proven optimum, with default options. Pyomo checks
both solvers' points: feasible to {models.FEASIBILITY_TOLERANCE:g}, and global if within
{models.OPTIMALITY_TOLERANCE:g} of the optimum, relative to max(1, |f*|). The time of `dcbundle` is
the whole `solve` call, reading the model included; that of Ipopt is Pyomo's NL writer plus
its solve through CasADi, without building derivatives. Times are medians of {REPEATS} single
solves, and the ratio to Ipopt's is a geometric mean. By default `dcbundle` searches past its first
minimum; `local=True` is one descent, as Ipopt's is. The first of the {STARTS}
starts is the given one, so the others are run only where it missed. These models also
guided the choice of the method's defaults.

{table}

From the given start,
only `dcbundle` finds the global optimum of {only_ours} models, and only Ipopt that of {only_ipopt}.
Not converged: {", ".join(failed) or "none"}.

{draw_profile(runs)}
"""
