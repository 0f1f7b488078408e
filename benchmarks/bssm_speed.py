"""The time per iteration of `bssm`, and how it grows."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from benchmarks.harness import markdown_table, median_time, print_rows
from scipy_dc import DCFunction, bssm

timed = partial(median_time, clock=time.process_time)


def beside_lbfgsb(solve: Callable, method: Callable) -> list[float]:
    """Microseconds per iteration of `method` and of L-BFGS-B, and their ratio."""
    calls = (
        partial(solve, method=method, tol=1e-300, options={"maxiter": 200}),
        partial(solve, method="L-BFGS-B", options={"maxiter": 200, "ftol": 0, "gtol": 0}),
    )
    # The two take turns, so that a drift in the machine's speed meets both.
    runs = [[timed(call, 1) for call in calls] for _ in range(15)]
    ours, peer = np.median([[1e6 * t / result.nit for t, result in run] for run in runs], axis=0)
    return [float(ours), float(peer), float(ours / peer)]


def ratios_by_size(rows: list[list]) -> str:
    return ", ".join(f"{row[-1]:.2f} at n = {row[0]:,}" for row in rows)


def time_and_memory(solve: Callable) -> tuple[float, int]:
    """Seconds per iteration and peak bytes of a solve that must succeed."""
    seconds, result = timed(solve, 3)
    if not result.success:
        raise RuntimeError(result.message)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / result.nit, peak


def _overhead(n: int, is_bounded: bool) -> list:
    d, centre = np.logspace(0, 6, n), np.resize([0.0, 0.0, 0.0, -1.0], n)
    solve = partial(
        minimize,
        lambda x: d @ (x - centre) ** 2 / 2,
        np.ones(n),
        jac=lambda x: d * (x - centre),
        bounds=Bounds(-0.5, 2) if is_bounded else None,
    )
    return [n, "yes" if is_bounded else "no", *beside_lbfgsb(solve, bssm)]


def _chain(n: int) -> np.ndarray:
    """Milliseconds per iteration, the same for the bare oracles, and peak megabytes."""
    band = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    c = np.random.default_rng(0).standard_normal(n)
    fun = DCFunction(
        lambda x: x @ (band @ x) / 2 - c @ x,
        lambda x: band @ x - c,
        h=lambda x: 0.1 * np.abs(x).sum(),
        subgrad_h=lambda x: 0.1 * np.sign(x),
    )
    solve = partial(minimize, fun, np.zeros(n), method=bssm)
    seconds, peak = time_and_memory(solve)
    oracles, _ = timed(lambda: [part(c) for part in (fun.g, fun.grad_g, fun.h, fun.subgrad_h)], 21)
    return np.array([1e3 * seconds, 1e3 * oracles, peak / 1e6])


def run(data: Path) -> str:
    overhead = [
        _overhead(n, is_bounded) for is_bounded in (False, True) for n in (10, 100, 1000, 10_000)
    ]
    small, large = _chain(10**5), _chain(10**6)
    growth = [
        ["10^5", *small.tolist()],
        ["10^6", *large.tolist()],
        ["Growth", *(large / small).tolist()],
    ]
    print_rows(["n", "Bounds", "`bssm` (µs)", "L-BFGS-B (µs)", "Ratio"], overhead)
    return "\n\n".join(
        [
            "## Time per iteration of `bssm`",
            "CPU time per iteration on a diagonal quadratic, whose oracles cost next to nothing, "
            f"over that of L-BFGS-B: {ratios_by_size(overhead[:4])}. With bounds: "
            f"{ratios_by_size(overhead[4:])}.",
            "Growth with n, on a tridiagonal quadratic less an l1 norm, solved to the default "
            "tolerance. One call of each of the four oracles is timed beside it, since vectors "
            "that outgrow the processor's cache slow them too.",
            markdown_table(["n", "Iteration (ms)", "Oracles (ms)", "Peak memory (MB)"], growth),
        ]
    )
