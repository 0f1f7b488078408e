"""`dbdc` on the 53 academic instances, beside its authors' Fortran code and L-BFGS-B."""

import csv
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult, minimize
from scipy.stats import ortho_group

from benchmarks.harness import (
    figure_link,
    figure_path,
    geometric_mean,
    markdown_table,
    median_time,
    print_rows,
)
from scipy_dc import DCFunction, auto, dbdc, plot
from scipy_dc.problems import Example, academic_instances

ACCURACY = 1e-6
OSQP_SECONDS = 1.0
ORACLES = {"g": "n_f", "grad_g": "n_subgrad_g", "subgrad_h": "n_subgrad_h"}
# Whether to rotate x, the spread of its shift, and the factor on f.
CHANGES = {
    "x rotated": (True, 0.0, 1.0),
    "x shifted by about 100": (False, 100.0, 1.0),
    "f times 1e-2": (False, 0.0, 1e-2),
    "f times 1e3": (False, 0.0, 1e3),
    "x rotated and shifted with f times 1e-8": (True, 100.0, 1e-8),
}


class Run(NamedTuple):
    value: float
    solved: bool
    calls: dict[str, int]
    seconds: float
    result: OptimizeResult | None = None


def is_solved(example: Example, value: float) -> bool:
    return value - example.best_value <= ACCURACY * max(1.0, abs(example.best_value))


def solve(example: Example, **options: object) -> OptimizeResult:
    return minimize(example.fun, example.x0, method=dbdc, options=options)


def solve_by_lbfgsb(example: Example) -> OptimizeResult:
    f = example.fun
    options = {"ftol": 0, "gtol": 1e-10, "maxls": 100, "maxcor": 20, "maxfun": 2000}
    with np.errstate(all="ignore"):
        return minimize(
            lambda x: f.g(x) - f.h(x),
            example.x0,
            jac=lambda x: f.grad_g(x) - f.subgrad_h(x),
            method="L-BFGS-B",
            options=options,
        )


def measure(solver: Callable[[Example], OptimizeResult], example: Example) -> Run:
    """Count the calls from outside in one run, and time three more without the counters."""
    calls: Counter[str] = Counter()

    def counted(name: str, x: np.ndarray) -> object:
        calls[name] += 1
        return getattr(example.fun, name)(x)

    parts = {name: partial(counted, name) for name in (*ORACLES, "h")}
    solver(replace(example, fun=DCFunction(**parts)))
    seconds, result = median_time(partial(solver, example), clock=time.process_time)
    return Run(result.fun, is_solved(example, result.fun), calls, seconds, result)


def read_fortran(data: Path, examples: list[Example]) -> list[Run]:
    """A run that did not finish has no time."""
    with (data / "fortran_dbdc.csv").open(newline="") as file:
        rows = {f"Problem {row['problem']}, n = {row['n']}": row for row in csv.DictReader(file)}
    runs = []
    for example in examples:
        row = rows[example.name]
        calls = {name: int(row[column]) for name, column in ORACLES.items()}
        value, seconds = float(row["f"]), float(row["cpu_seconds"] or "nan")
        runs.append(Run(value, is_solved(example, value), calls, seconds))
    return runs


def total_calls(run: Run) -> int:
    return sum(run.calls[name] for name in ORACLES)


def is_local_minimiser(example: Example, x: np.ndarray) -> bool:
    """By values alone: no descent along the axes or 1000 random directions, at three radii."""
    directions = np.vstack([np.eye(x.size), np.random.default_rng(0).normal(size=(1000, x.size))])
    lowest = example.fun(x) - 1e-9 * max(1.0, abs(example.fun(x)))
    return all(
        example.fun(x + radius * direction) >= lowest
        for radius in (1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)
        for direction in directions
    )


def solved_after_change(example: Example, rotate: bool, spread: float, factor: float) -> bool:
    rng, n, f = np.random.default_rng(0), example.x0.size, example.fun
    rotation = ortho_group.rvs(n, random_state=rng) if rotate else None
    shift = spread * rng.standard_normal(n)

    def back(y: np.ndarray) -> np.ndarray:
        return y - shift if rotation is None else (y - shift) @ rotation

    def forth(vector: np.ndarray) -> np.ndarray:
        return vector if rotation is None else rotation @ vector

    changed = DCFunction(
        g=lambda y: factor * f.g(back(y)),
        grad_g=lambda y: factor * forth(f.grad_g(back(y))),
        h=lambda y: factor * f.h(back(y)),
        subgrad_h=lambda y: factor * forth(f.subgrad_h(back(y))),
    )
    result = minimize(changed, forth(example.x0) + shift, method=dbdc)
    return is_solved(example, result.fun / factor)


def summary_table(runs: dict[str, list[Run]]) -> str:
    header = ["Solver", "Solved", "Values", "Subgradients of g", "of h", "All calls", "Seconds"]
    rows = [
        [
            name,
            sum(run.solved for run in column),
            *(sum(run.calls[oracle] for run in column) for oracle in ORACLES),
            sum(map(total_calls, column)),
            float(np.nansum([run.seconds for run in column])),
        ]
        for name, column in runs.items()
    ]
    return markdown_table(header, rows)


def print_instances(examples: list[Example], runs: dict[str, list[Run]]) -> None:
    """Values in italics miss the optimum. Calls are values and both kinds of subgradient."""
    header = ["Instance", "Optimum"]
    for name in runs:
        header += [f"{name}: f", "calls", "ms"]
    rows = []
    for index, example in enumerate(examples):
        row = [example.name, f"{example.best_value:.8g}"]
        for column in runs.values():
            run = column[index]
            value = f"{run.value:.8g}" if abs(run.value) > 0.01 else f"{run.value:.1e}"
            milliseconds = "unfinished" if math.isnan(run.seconds) else 1e3 * run.seconds
            row += [value if run.solved else f"*{value}*", total_calls(run), milliseconds]
        rows.append(row)
    print_rows(header, rows)


def published_remark(published: list[Run], fortran: list[Run]) -> str:
    pairs = list(zip(published, fortran, strict=True))
    both = [(a, b) for a, b in pairs if a.solved and b.solved]
    ratio = geometric_mean(total_calls(a) / total_calls(b) for a, b in both)
    return (
        f"`published=True` and the Fortran both solve {len(both)}, on which ours makes {ratio:.1f} "
        "times the calls in geometric mean, the verdict included. Ours alone solves "
        f"{sum(a.solved for a, _ in pairs) - len(both)}, and the Fortran alone "
        f"{sum(b.solved for _, b in pairs) - len(both)}."
    )


def speed_remark(ours: list[Run], fortran: list[Run]) -> str:
    timed = [(a, b) for a, b in zip(ours, fortran, strict=True) if not math.isnan(b.seconds)]
    slow = [b.seconds / a.seconds for a, b in timed if b.seconds > 0.1]
    quick = [a.seconds / b.seconds for a, b in timed if b.seconds <= 0.1]
    return (
        f"By its recorded times, not side by side: on the {len(slow)} instances "
        f"where the Fortran takes over 0.1 s, `dbdc` is "
        f"{geometric_mean(slow):.1f}x faster in geometric mean; on the other {len(quick)} it is "
        f"{geometric_mean(quick):.0f}x slower, for Python's overhead and the probes. "
        "Side by side on one machine, the first factor has been as little as half of such a one. "
        f"Instances that the Fortran did not finish ({len(ours) - len(timed)}) count in no time "
        "of its, and have the paper's value and calls."
    )


def quality_remark(examples: list[Example], ours: list[Run]) -> str:
    missed = [(e, run) for e, run in zip(examples, ours, strict=True) if not run.solved]
    local = sum(is_local_minimiser(example, run.result.x) for example, run in missed)
    clarke = sum(run.result.stationarity == "clarke" for run in ours)
    unprobed = [solve(example, local=True) for example in examples]
    still = sum(is_solved(e, result.fun) for e, result in zip(examples, unprobed, strict=True))
    return (
        f"`dbdc` reports Clarke stationarity on {clarke}. Of the {len(missed)} that it does not "
        f"solve, {local} end at a local minimiser by a test of values along the axes and 1000 "
        f"random directions. With `local=True` it solves {still}, with "
        f"{sum(result.nfev for result in unprobed)} values."
    )


def osqp_remark(examples: list[Example], ours: list[Run]) -> str:
    ratios, solved, stopped = [], 0, 0
    for example, run in zip(examples, ours, strict=True):
        task = partial(solve, example, qp_solver="osqp", time_limit=OSQP_SECONDS)
        seconds, result = median_time(task, repeats=1, clock=time.process_time)
        ratios.append(seconds / run.seconds)
        solved += is_solved(example, result.fun)
        stopped += seconds >= 0.9 * OSQP_SECONDS or not result.success
    return (
        f'With `qp_solver="osqp"`, run once and stopped after {OSQP_SECONDS:g} s per instance, it '
        f"solves {solved} and takes {geometric_mean(ratios):.0f}x as long in geometric mean. That "
        f"is a lower bound, since {stopped} runs ended early."
    )


def draw_profiles(runs: dict[str, list[Run]]) -> str:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    measures = {"Oracle calls": total_calls, "CPU time": lambda run: run.seconds}
    for ax, (title, cost) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        costs = {
            name: [cost(run) if run.solved else math.inf for run in column]
            for name, column in runs.items()
        }
        plot.performance_profile(costs, ax=ax).set_title(title)
    figure.savefig(figure_path("academic_profiles.png"), dpi=110)
    return figure_link("academic_profiles.png", "Performance profiles on the 53 instances")


def run(data: Path) -> str:
    examples = academic_instances()
    solve(examples[0])  # compiles the kernel
    ours = [measure(solve, example) for example in examples]
    fortran = read_fortran(data, examples)
    lbfgsb = [measure(solve_by_lbfgsb, example) for example in examples]
    published = [measure(partial(solve, published=True), example) for example in examples]
    automatic = [measure(lambda e: minimize(e.fun, e.x0, method=auto), e) for e in examples]
    runs = {"auto": automatic, "dbdc": ours, "dbdc, published": published}
    runs |= {"Fortran": fortran, "L-BFGS-B": lbfgsb}
    print_instances(examples, runs)
    changes = "; ".join(
        f"{name}, {sum(solved_after_change(example, *change) for example in examples)}"
        for name, change in CHANGES.items()
    )
    parts = [
        "## The 53 academic instances as callables",
        "Problems 1-16 with callables, from their published starts, with default options. Solved "
        f"means within {ACCURACY:g} of the optimum, relative to max(1, |f*|). Times are CPU "
        "medians of three runs; those of the authors' Fortran DBDC were recorded on another, "
        "similar machine. L-BFGS-B gets the difference of the subgradients and tight tolerances.",
        summary_table(runs),
        published_remark(published, fortran),
        speed_remark(ours, fortran),
        quality_remark(examples, ours),
        osqp_remark(examples, ours),
        f"Solved by `dbdc` after a change to every instance: {changes}.",
        draw_profiles(runs),
    ]
    return "\n\n".join(parts)
