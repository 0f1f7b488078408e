"""Constraints given as `DCFunction`s, beside DCCP."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import scipy_dc
from benchmarks.dc_constraint_problems import CASES, Case
from benchmarks.dccp_peer import EQUAL, PENALTIES, best_of_dccp, value_at
from benchmarks.harness import geometric_mean, markdown_table, median_time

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
    return f"""## DC constraints with the user's split

Each problem is drawn {SEEDS} times. The counts are the draws on which a method succeeds at a
feasible value no worse than DCCP's, to {EQUAL:g}. DCCP has the same split and start, and the better
of the first penalties {PENALTIES}. Of our methods only `auto` restarts. Seconds are geometric means
of medians of three.

{markdown_table(header, rows)}
"""
