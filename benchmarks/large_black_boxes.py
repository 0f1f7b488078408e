"""`auto` on Haarala, Miettinen and Mäkelä's large problems, given only values and subgradients."""

from functools import partial
from pathlib import Path

from scipy.optimize import minimize

from benchmarks import nonsmooth_problems as problems
from benchmarks.harness import median_time, print_rows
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
    print_rows(header, rows)
    excesses = [float(row[2]) for row in rows if row[2] != "failed"]
    slowest = sorted(rows, key=lambda row: -row[-1])[:2]
    return f"""## Large black boxes

Haarala's set with n = {N}, through `auto` with `trace=False` and a subgradient; medians of three.
{len(excesses)} of {len(rows)} succeed, at most {max(excesses):.0e} above the optimum relative to
max(1, |f*|). Together they take {sum(row[-1] for row in rows):.1f} s, of which
{" and ".join(f"{row[0]} takes {row[-1]:.1f} s for {row[4]:,} subgradients" for row in slowest)}.
"""
