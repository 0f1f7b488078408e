"""How the time and memory of `dbdc` grow with n."""

import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.harness import median_time, print_rows
from scipy_dc import dbdc
from scipy_dc.problems import academic

SIZES = (10_000, 100_000)
TRIALS = 100


def measure(number: int, n: int, bundle_size: int | None) -> tuple[float, float]:
    """Milliseconds per trial point, and the peak of allocated megabytes."""
    example = academic(number, n)
    options = {"bundle_size": bundle_size, "maxfev": TRIALS}
    solve = partial(minimize, example.fun, example.x0, method=dbdc, options=options)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds, result = median_time(solve, clock=time.process_time)
    return 1e3 * seconds / result.nfev, peak / 1e6


def product_growth(rows: int) -> float:
    """The growth of the bare matrix products, which only the cache can push above 10."""
    seconds = []
    for n in SIZES:
        matrices, vector = np.ones((4, rows, n)), np.ones(n)
        product = partial(np.dot, matrices.reshape(-1, n), vector)
        seconds.append(median_time(product, repeats=25, clock=time.process_time)[0])
    return seconds[1] / seconds[0]


def run(data: Path) -> str:
    measure(12, 10, None)  # compiles the kernel
    rows = []
    for number in (10, 12):
        for bundle_size in (10, 30, None):
            small, large = (measure(number, n, bundle_size) for n in SIZES)
            times = small[0], large[0], large[0] / small[0]
            memory = small[1], large[1], large[1] / small[1]
            rows.append([f"Problem {number}", bundle_size or "default", *times, *memory])
    header = ["Problem", "`bundle_size`", "ms, 1e4", "ms, 1e5", "Growth", "MB, 1e4", "MB, 1e5"]
    print_rows([*header, "Growth"], rows)
    times, memory = [row[4] for row in rows], [row[7] for row in rows]
    parts = [
        "## `dbdc` from n = 10,000 to 100,000",
        f"CPU time per iteration (serious or null step) over the first {TRIALS} evaluations, and "
        "peak memory. The default bundle holds 100 cuts at the smaller size and 30 at the larger.",
        f"On Problems 10 and 12, with 10 cuts, 30 and the default, the time grows {min(times):.0f} "
        f"to {max(times):.0f} times, to at most {max(row[3] for row in rows):.1f} ms. The memory "
        f"grows {min(memory):.0f} to {max(memory):.0f} times, to at most "
        f"{max(row[6] for row in rows):.0f} MB.",
        "The work is linear in n, but the larger bundles outgrow the cache: a bare matrix-vector "
        f"product over as much memory grows {product_growth(10):.1f}x for 10 cuts and "
        f"{product_growth(30):.1f}x for 30.",
    ]
    return "\n\n".join(parts)
