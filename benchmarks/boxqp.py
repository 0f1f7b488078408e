"""Nonconvex quadratic programs on the unit box: 50 starts of `auto`, `bssm` and L-BFGS-B."""

import csv
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.harness import markdown_table, median_time
from scipy_dc import auto, bssm

STARTS = 50
SEEDS = (0, 1, 2)


def instances_in(folder: Path) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Q, c and the optimum, each negated: the files hold problems of maximisation."""
    with (folder / "optimal_values.csv").open() as table:
        for row in csv.DictReader(table):
            numbers = np.array((folder / f"{row['name']}.in").read_text().split(), dtype=float)
            n = int(numbers[0])
            yield -numbers[n + 1 :].reshape(n, n), -numbers[1 : n + 1], -float(row["optimal_max"])


def _auto(Q: np.ndarray, c: np.ndarray, seed: int) -> float:
    return minimize(
        lambda x: 0.5 * x @ Q @ x + c @ x,
        np.full(len(c), 0.5),
        bounds=Bounds(0, 1),
        method=auto,
        options={"starts": STARTS, "rng": seed},
    ).fun


def _bssm(Q: np.ndarray, c: np.ndarray, seed: int) -> float:
    return minimize(
        lambda x: x @ (0.5 * (Q @ x) + c),
        np.full(len(c), 0.5),
        jac=lambda x: Q @ x + c,
        bounds=Bounds(0, 1),
        method=bssm,
        options={"starts": STARTS, "rng": seed},
    ).fun


def _peer(Q: np.ndarray, c: np.ndarray, seed: int) -> float:
    starts = np.random.default_rng(seed).random((STARTS, len(c)))
    starts[0] = 0.5
    solve = partial(minimize, jac=lambda x: Q @ x + c, bounds=Bounds(0, 1), method="L-BFGS-B")
    return min(solve(lambda x: x @ (0.5 * (Q @ x) + c), x0).fun for x0 in starts)


def run(data: Path) -> str:
    instances = list(instances_in(data / "boxqp"))
    solvers = {"`auto`, plain NumPy": _auto, "`bssm`": _bssm, "L-BFGS-B": _peer}
    _auto(*instances[0][:2], 0)  # compiles
    seconds, optima = np.zeros((2, len(solvers), len(SEEDS)))
    for seed in SEEDS:
        for Q, c, best in instances:
            for row, solver in enumerate(solvers.values()):
                spent, value = median_time(partial(solver, Q, c, seed), 1, time.process_time)
                seconds[row, seed] += spent
                optima[row, seed] += value <= best + 1e-6 * abs(best)
    medians = np.median(seconds, axis=1)
    rows = [
        [label, ", ".join(f"{count:.0f}" for count in counts), float(median), median / medians[-1]]
        for label, counts, median in zip(solvers, optima, medians, strict=True)
    ]
    return "\n\n".join(
        [
            "## Box-constrained nonconvex quadratic programs",
            f'The {len(instances)} "spar" instances, with {STARTS} starts. `auto` gets only the '
            "objective, and the others its gradient too. All begin at the centre; "
            "the other starts of L-BFGS-B are uniform. An optimum counts "
            "within a relative 1e-6.",
            markdown_table(
                ["Solver", f"Optima, with {len(SEEDS)} seeds", "CPU seconds", "Ratio"], rows
            ),
        ]
    )
