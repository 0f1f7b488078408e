"""`auto` on Haarala, Miettinen and Mäkelä's large problems, given only values and subgradients."""

from functools import partial
from pathlib import Path

from scipy.optimize import minimize

from benchmarks import nonsmooth_problems as problems
from benchmarks.harness import markdown_table, median_time
from scipy_dc import auto
from scipy_dc._graph import trace

N = 1000


def run(data: Path) -> str:
    rows = []
    for name, case in {**problems.academic(N), "MXHILB": problems.mxhilb(N)}.items():
        solve = partial(minimize, case.fun, case.x0, jac=trace([case.fun], case.x0).gradient)
        seconds, result = median_time(partial(solve, method=auto, options={"trace": False}))
        excess = (result.fun - case.best) / max(1.0, abs(case.best))
        verdict = f"{excess:.0e}" if result.success else "failed"
        rows.append([name, f"`{result.method}`", verdict, result.nfev, result.njev, seconds])
    header = ["Problem", "Method", "Excess", "Values", "Subgradients", "Seconds"]
    return f"""## Large black boxes

Haarala's set with n = {N}, through `auto` with `trace=False` and a subgradient; medians of three.
The excess is that of f over the optimum, relative to max(1, |f*|).

{markdown_table(header, rows)}

Together they take {sum(row[-1] for row in rows):.1f} s.
"""
