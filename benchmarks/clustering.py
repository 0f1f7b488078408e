"""Sum-of-squares clustering against scikit-learn's k-means."""

import csv
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from benchmarks.harness import markdown_table, median_time
from scipy_dc import bssm
from scipy_dc.problems import clustering

SEEDS = (0, 1, 2)
timed = partial(median_time, repeats=1, clock=time.process_time)


def read_points(path: Path) -> np.ndarray:
    lines = path.read_text().split("NODE_COORD_SECTION")[1].split("EOF")[0]
    return np.array(lines.split(), dtype=float).reshape(-1, 3)[:, 1:]


def _solve(points: np.ndarray, k: int, seed: int, init: str, starts: int) -> OptimizeResult:
    example = clustering(points, k, rng=seed)
    drawn = np.random.default_rng(seed).choice(points, k, replace=False).ravel()
    x0 = drawn if init == "random" else example.x0
    return minimize(example.fun, x0, method=bssm, options={"starts": starts, "rng": seed})


def _quality(folder: Path) -> str:
    from sklearn.cluster import KMeans

    points = read_points(folder / "u1060.tsp")
    with (folder / "best_known.csv").open() as table:
        best = {int(row["k"]): float(row["best_known"]) for row in csv.DictReader(table)}
    solvers = {
        "`bssm`, `starts=10`": lambda k, seed, init: _solve(points, k, seed, init, 10).fun,
        "`KMeans(n_init=10)`": lambda k, seed, init: (
            KMeans(k, init=init, n_init=10, random_state=seed).fit(points).inertia_
        ),
    }
    rows = []
    for init in ("k-means++", "random"):
        for label, solver in solvers.items():
            runs = np.array([[timed(partial(solver, k, s, init)) for k in best] for s in SEEDS])
            gaps = 100 * (runs[..., 1].mean(axis=0) / list(best.values()) - 1)
            seconds = float(np.median(runs[..., 0].sum(axis=1)))
            rows.append([label, init, *(f"{gap:.2f}" for gap in (gaps.mean(), *gaps)), seconds])
    return markdown_table(
        ["Solver", "Seeding", "Mean", *(f"k = {k}" for k in best), "Seconds"], rows
    )


def _memory(folder: Path) -> str:
    points, rows = read_points(folder / "pla85900.tsp"), []
    for stride in (10, 1):
        solve = partial(_solve, points[::stride], 25, 0, "k-means++", 1)
        tracemalloc.start()
        seconds, result = timed(solve)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        count = len(points[::stride])
        rows.append([count, result.success, result.nit, seconds, peak / 1e6, peak / count])
    header = ["Points", "Success", "Iterations", "Seconds", "Peak memory (MB)", "Bytes a point"]
    return markdown_table(header, rows)


def run(data: Path) -> str:
    return "\n\n".join(
        [
            "## Sum-of-squares clustering",
            "The gap in percent to the best known values on u1060, as a mean over "
            f"{len(SEEDS)} seeds, and the CPU seconds for all k together. The reference values are "
            "upper bounds, so a gap can be negative. `KMeans` seeds each of its ten starts. `bssm` "
            "gets one seeded start, and its other nine know nothing of clustering.",
            _quality(data / "clustering"),
            "One start with k = 25 on pla85900, and on a tenth of its points:",
            _memory(data / "clustering"),
        ]
    )
