"""Starts in several processes."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, minimize

import scipy_dc
from benchmarks.harness import markdown_table, median_time

STARTS = 8


def costly_value(work: int, x: np.ndarray) -> float:
    sum(range(work))  # stands for a simulation, and holds the interpreter's lock as most do
    return float(x @ x / 20 + np.cos(x).sum())


def slope(x: np.ndarray) -> np.ndarray:
    return x / 10 - np.sin(x)


def search(work: int, workers: int) -> OptimizeResult:
    return minimize(
        partial(costly_value, work),
        np.ones(30),
        jac=slope,
        bounds=[(-10, 10)] * 30,
        method=scipy_dc.bssm,
        options={"starts": STARTS, "workers": workers},
    )


def parallel_part() -> str:
    evaluations = search(0, 1).nfev
    per_million, _ = median_time(lambda: costly_value(10**6, np.ones(1)))
    work = int(1e6 * STARTS / (evaluations * per_million))  # so that a start takes a second
    cold, _ = median_time(partial(search, work, 2), repeats=1)
    two, together = median_time(partial(search, work, 2))
    one, alone = median_time(partial(search, work, 1))
    same = np.array_equal(alone.x, together.x)
    rows = [["1", one, 1.0], ["2", two, one / two], ["2, starting them included", cold, one / cold]]
    table = markdown_table(["Workers", "Seconds", "Speed-up"], rows)
    return (
        f"{STARTS} starts of `bssm` on a function made so costly that a start takes "
        f"{one / STARTS:.1f} s on average. The answers {'are identical' if same else 'DIFFER'}. "
        f"The last row is one run.\n\n{table}"
    )


def run(data: Path) -> str:
    return f"## Parallel starts\n\n{parallel_part()}"
