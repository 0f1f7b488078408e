"""The classical DC applications in plain NumPy, beside their specialists, and with more data."""

import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from scipy.optimize import minimize

from benchmarks.application_problems import APPLICATIONS
from benchmarks.harness import geometric_mean, markdown_table, median_time
from scipy_dc import auto

REPEATS = 3
# What each is, and who solves it best.
LABELS = {
    "k_means": ("k-means: 10,000 points, 20 centres, 10 dimensions", "scikit-learn's `KMeans`"),
    "scaling": ("Multidimensional scaling of 500 points", "scikit-learn's SMACOF"),
    "facilities": ("25 facilities for 3000 clients", "Cooper's alternation"),
    "phase_retrieval": ("Phase retrieval, 1800 x 300", "Gerchberg and Saxton's alternation"),
    "max_affine_l1": ("l1 fit of a difference of maxima, 5000 x 90", "L-BFGS-B with subgradients"),
    "robust_pca": ("Robust PCA, 100 x 100", "inexact augmented Lagrangian"),
    "copositivity": ("Copositivity, n = 1000", "spectral projected gradient"),
    "wide_quantile": ("Quantile regression, 1500 x 350", "`qrmcd`; no peer was as fast"),
    "scad_by_clip": ("SCAD regression, 300 x 1000", "skglm"),
}
# Sizes with ten times the data between them. Scaling has a distance for each pair.
GROWN = {"k_means": (10_000, 100_000), "scaling": (500, 1581), "facilities": (3000, 30_000)}


def solver_of(name: str, *sizes: int) -> Any:
    fun, x0, keywords, _ = APPLICATIONS[name](*sizes)
    return partial(minimize, fun, x0, method=auto, **keywords)


def compare(name: str) -> list[Any]:
    fun, _, _, specialist = APPLICATIONS[name]()
    solve = solver_of(name)
    solve(), specialist()  # they may compile
    with warnings.catch_warnings(action="ignore"):
        theirs, x = median_time(specialist, REPEATS)
    ours, result = median_time(solve, REPEATS)
    excess = (result.fun - fun(x)) / max(abs(fun(x)), 1e-6 * abs(fun(solve.args[1])))
    figures = f"{excess:.0e}" if result.success else "failed", ours, theirs, ours / theirs
    return [*LABELS[name], f"`{result.method}`", *figures]


def cost_of(name: str, size: int) -> tuple[float, float]:
    """The seconds of the whole solve for each iteration, and its peak memory."""
    solve = solver_of(name, size)
    seconds, result = median_time(solve, 1)
    assert result.success, result.message
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / result.nit, peak / 1e6


def growth(name: str) -> list[Any]:
    (seconds, peak), (more_seconds, more_peak) = (cost_of(name, size) for size in GROWN[name])
    return [name, 1e3 * more_seconds, more_seconds / seconds, more_peak, more_peak / peak]


def run(data: Path) -> str:
    rows = [compare(name) for name in APPLICATIONS]
    header = ["Problem", "Specialist", "Route", "Excess", "`auto` s", "Specialist's s", "Ratio"]
    grown = ["Problem", "ms an iteration", "Growth", "Peak MB", "Growth"]
    return f"""## Applications in plain NumPy

`auto` gets one NumPy function (`benchmarks/application_problems.py`), and the specialist the same
start. Times are medians of {REPEATS}, tracing and the verdict included. The excess is that of our
value over the specialist's, relatively. The ratio of the times is
{geometric_mean(row[-1] for row in rows):.1f} in geometric mean. These problems guided the routes.

{markdown_table(header, rows)}

With ten times the data, in one run, and the whole time of a solve divided among its iterations:

{markdown_table(grown, map(growth, GROWN))}
"""
