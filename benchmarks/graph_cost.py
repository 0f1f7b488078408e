"""What a value and a subgradient from the traced graph cost, beside one call of the function."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.harness import geometric_mean, median_time, print_rows
from scipy_dc._graph import trace

N = 100_000
CALLS = 10


def objectives() -> dict[str, Callable]:
    rng = np.random.default_rng(0)
    c, dense = rng.normal(size=N), rng.normal(size=(50, N))
    S = sparse.random_array((N, N), density=5 / N, rng=rng, format="csr")
    return {
        "x @ x - total variation": lambda x: x @ x - np.abs(np.diff(x)).sum(),
        "n max - sum of abs": lambda x: N * np.abs(x).max() - np.abs(x).sum(),
        "sparse least squares + l1 - l2": lambda x: (
            ((S @ x - c) ** 2).sum() + np.abs(x).sum() - np.linalg.norm(x)
        ),
        "dense least absolute deviations": lambda x: np.abs(dense @ x - 1).sum(),
        "capped l1": lambda x: ((x - c) ** 2).sum() + np.minimum(np.abs(x), 0.5).sum(),
        "Rosenbrock": lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(),
        "logistic loss + hinge": lambda x: (
            np.logaddexp(0, c * x).sum() + np.maximum(1 - x, 0).sum()
        ),
        "group norms - largest 100": lambda x: (
            np.linalg.norm(x.reshape(-1, 10), axis=1).sum() - np.sort(x)[-100:].sum()
        ),
        "max of smooth terms": lambda x: np.maximum(x[1:] ** 2, np.exp(x[1:] - x[:-1])).sum(),
    }


def seconds_per_call(function: Callable, points: np.ndarray) -> float:
    """The points differ, so that nothing is served from the graph's cache."""
    seconds, _ = median_time(lambda: deque(map(function, points), maxlen=0), 7, time.process_time)
    return seconds / len(points)


def run(data: Path) -> str:
    points = np.random.default_rng(1).normal(size=(CALLS, N))
    rows, ratios = [], []
    for name, function in objectives().items():
        graph = trace([function], points[0])
        own = seconds_per_call(function, points)
        together = seconds_per_call(graph.value_and_gradient, points)
        apart = seconds_per_call(lambda x, g=graph: (g.value(x), g.gradient(x)), points)
        ratios.append(together / own)
        rows.append([name, f"{1e3 * own:.2f}", f"{together / own:.1f}", f"{apart / own:.1f}"])
    print_rows(["Function", "NumPy value (ms)", "Ratio, one call", "Ratio, two calls"], rows)
    return "\n\n".join(
        [
            "## Cost of a traced subgradient",
            f"One call of a vectorised NumPy function at n = {N:,}, beside a value and a "
            "subgradient from its traced graph. Asking for them in two calls, as most methods do, "
            "adds a copy of x and a comparison. Times are CPU times, as medians of 7 runs.",
            f"In one call the ratio is {geometric_mean(ratios):.1f} in geometric mean and "
            f"{max(ratios):.1f} at worst; "
            f"{sum(r <= 3 for r in ratios)} of {len(ratios)} are within 3.",
        ]
    )
