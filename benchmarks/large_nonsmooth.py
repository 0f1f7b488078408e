"""`auto` on large nonsmooth problems in plain NumPy, beside CVXPY on the convex ones."""

import sys
from functools import partial
from pathlib import Path

import cvxpy
from scipy.optimize import OptimizeResult, minimize

from benchmarks import nonsmooth_problems as problems
from benchmarks.harness import markdown_table, median_time
from benchmarks.nonsmooth_problems import Case
from scipy_dc import auto

LIMIT = 10


def by_auto(case: Case) -> OptimizeResult:
    return minimize(case.fun, case.x0, method=auto, **case.keywords, options={"time_limit": LIMIT})


def by_cvxpy(case: Case) -> float:
    objective, constraints = case.convex(cvxpy, cvxpy.Variable(len(case.x0)))
    return cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve(solver=cvxpy.CLARABEL)


def excess(result: OptimizeResult, best: float) -> float:
    return (result.fun - best) / max(1.0, abs(best))


def known_part() -> str:
    groups = {
        "Haarala's set, n = 1000": {**problems.academic(1000), "MXHILB": problems.mxhilb(1000)},
        "The same but MXHILB, n = 10,000": problems.academic(10_000),
        "Group lasso, MCP, cardinality, Weber, sensors": problems.applications(),
    }
    rows = []
    for label, cases in groups.items():
        runs = {name: median_time(partial(by_auto, case)) for name, case in cases.items()}
        for name, (seconds, result) in runs.items():
            print(name, result.status, result.method, f"{seconds:.2f} s", file=sys.stderr)
        slowest = max(runs, key=lambda name: runs[name][0])
        rows.append(
            [
                label,
                f"{sum(result.success for _, result in runs.values())} of {len(runs)}",
                f"{max(excess(runs[name][1], case.best) for name, case in cases.items()):.0e}",
                sum(seconds for seconds, _ in runs.values()),
                f"{runs[slowest][0]:.2g} ({slowest})",
            ]
        )
    return markdown_table(["Problems", "Success", "Worst excess", "Total s", "Longest s"], rows)


def convex_part() -> str:
    cases = {
        "Total variation, anisotropic, 128 x 128": problems.total_variation(128, False),
        "Total variation, isotropic, 64 x 64": problems.total_variation(64, True),
        "Total variation, isotropic, 128 x 128": problems.total_variation(128, True),
        "Inpainting with `np.gradient`, 128 x 128": problems.inpainting(128),
        "Trend filter, 10,000": problems.trend_filter(10_000),
        "CVaR, 2000 x 100": problems.cvar(2000, 100),
        "Maximum drawdown, 1000 x 50": problems.drawdown(1000, 50),
        "Quantile regression, 20,000 x 50": problems.quantile_regression(20_000, 50),
        "Hinge classifier, 5000 x 50": problems.hinge_classifier(5000, 50),
    }
    rows = []
    for name, case in cases.items():
        seconds, result = median_time(partial(by_auto, case))
        theirs, value = median_time(partial(by_cvxpy, case))
        error = f"{excess(result, value):.0e}" if result.success else "failed"
        rows.append([name, f"`{result.method}`", error, seconds, theirs, seconds / theirs])
    return markdown_table(["Problem", "Method", "Excess", "`auto` s", "CVXPY s", "Ratio"], rows)


def run(data: Path) -> str:
    return f"""## Large nonsmooth problems in plain NumPy

Through `auto` with a limit of {LIMIT} s, tracing included; medians of three. The excess is that of
f over the optimum or the lowest known value, relative to max(1, |f*|).

{known_part()}

Convex problems beside CVXPY with Clarabel, its modelling included. The excess is over its value.

{convex_part()}
"""
