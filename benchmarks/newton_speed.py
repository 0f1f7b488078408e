"""The overhead, accuracy and growth of the Newton methods."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from benchmarks.bssm_speed import beside_lbfgsb, ratios_by_size, time_and_memory, timed
from benchmarks.harness import markdown_table
from scipy_dc import DCFunction, projected_newton, rcsn
from scipy_dc.problems import hard_case_trust_region


def _overhead() -> str:
    rows = []
    for n in (10, 100, 1000, 10_000):
        d = np.logspace(0, 6, n)
        solve = partial(minimize, lambda x, d=d: x @ (d * x) / 2, np.ones(n), jac=d.__mul__)
        rows.append([n, *beside_lbfgsb(solve, rcsn)])
    return ratios_by_size(rows)


def _trust_region() -> str:
    rows = []
    for n in (100, 1000, 4000):
        example = hard_case_trust_region(n)
        solve = partial(minimize, example.fun, example.x0, constraints=example.constraints)
        seconds, result = timed(partial(solve, method=projected_newton), 1)
        error = abs(result.fun / example.best_value - 1)
        rows.append([n, result.success, result.nit, seconds, example.best_value, error])
    return markdown_table(["n", "Success", "Iterations", "Seconds", "Optimum", "Error"], rows)


def _chain(n: int, is_matrix_free: bool) -> tuple[float, float, float]:
    """Seconds per iteration, peak bytes, and the seconds of one bare gradient."""
    band = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    c = np.random.default_rng(0).standard_normal(n)
    fun = DCFunction(
        lambda x: x @ (band @ x) / 2 + (x * x) @ (x * x) / 4 - c @ x,
        lambda x: band @ x + x * x * x - c,
        None if is_matrix_free else lambda x: band + sparse.diags_array(3 * x * x),
        lambda x: 0.1 * np.abs(x).sum(),
        lambda x: 0.1 * np.sign(x),
    )
    hessp = (lambda x, p: band @ p + 3 * x * x * p) if is_matrix_free else None
    solve = partial(minimize, fun, np.zeros(n), method=rcsn, hessp=hessp)
    return *time_and_memory(solve), timed(partial(fun.grad_g, c), 21)[0]


def _growth() -> str:
    rows = []
    for label, is_matrix_free in (("sparse", False), ("`hessp`", True)):
        small, large = (np.array(_chain(n, is_matrix_free)) for n in (10**5, 10**6))
        rows.append([label, *map(float, (1e3 * large[0], large[1] / 1e6, *(large / small)))])
    header = [
        "Hessian",
        "ms at 10^6",
        "MB at 10^6",
        "Time growth",
        "Memory growth",
        "Bare gradient",
    ]
    return markdown_table(header, rows)


def run(data: Path) -> str:
    return f"""## The Newton methods

CPU time per iteration of `rcsn` on a diagonal quadratic, with a gradient only and default memory,
over that of L-BFGS-B: {_overhead()}.

`projected_newton` on hard-case trust-region problems with a dense Hessian. The error is relative
to the optimum that the eigenvalues give.

{_trust_region()}

Growth of the time per iteration and of the peak memory of `rcsn` from n = 10^5 to 10^6, on a
tridiagonal quartic less an l1 norm. The last column is the growth of one call of the gradient
alone, which shows what the processor's caches add.

{_growth()}
"""
