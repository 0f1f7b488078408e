"""Constraints given as `DCFunction`s, beside DCCP."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import scipy_dc
from benchmarks.dc_constraint_problems import CASES, Case
from benchmarks.dccp_peer import EQUAL, PENALTIES, best_of_dccp, value_at
from benchmarks.harness import geometric_mean, median_time, print_rows

METHODS = ("auto", "dbdc", "pbdc", "dca", "bdca")
SEEDS = 5


def solve(case: Case, method: str) -> float:
    result = minimize(case.fun, case.x0, method=getattr(scipy_dc, method), constraints=case.split)
    return value_at(case, result.x) if result.success else np.inf


def run(data: Path) -> str:
    rows = []
    for make in CASES:
        cases = [make(np.random.default_rng(seed)) for seed in range(SEEDS)]
        their_seconds, theirs = np.transpose([best_of_dccp(case) for case in cases])
        ceilings = theirs + EQUAL * abs(theirs)
        counts = [(np.array([solve(case, m) for case in cases]) <= ceilings).sum() for m in METHODS]
        seconds = [median_time(partial(solve, case, "auto"))[0] for case in cases]
        rows.append([cases[0].name, *counts, *map(geometric_mean, (seconds, their_seconds))])
    header = ["Problem", *(f"`{method}`" for method in METHODS), "`auto` s", "DCCP s"]
    print_rows(header, rows)
    totals = ", ".join(f"`{m}` {sum(row[k] for row in rows)}" for k, m in enumerate(METHODS, 1))
    ratios = [row[-2] / row[-1] for row in rows]
    return f"""## DC constraints with the user's split

{len(rows)} problems, each drawn {SEEDS} times. We count the draws on which a method succeeds at a
feasible value no worse than DCCP's, to {EQUAL:g}. DCCP has the same split and start, and the better
of the first penalties {PENALTIES}. Of our methods only `auto` restarts.

The counts are {totals}. By medians of three, `auto` takes {geometric_mean(ratios):.1f} times
DCCP's time in geometric mean, and from {min(ratios):.1f} to {max(ratios):.1f} times by problem.
"""
