"""Whether the status is true in any units, and what that costs."""

import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from joblib import Parallel, delayed
from scipy.optimize import minimize

from benchmarks import unit_problems
from benchmarks.harness import CLAIMS, markdown_table
from scipy_dc import DCFunction, auto, dbdc
from scipy_dc._core import descents
from scipy_dc._core.units import choice
from scipy_dc.problems import academic_instances

SEEDS = range(800_000, 810_000)
LIMIT = 10.0  # seconds
GRADES = ("Solved", "Right point, no success", "Failed, and said so", "False claim")
ORACLES = {"traced": "Traced", "gradient": "Black box with gradients", "values": "Values alone"}


def grade(seed: int) -> tuple[str, str]:
    """The problem's kind of oracle, and how `auto` did."""
    problem = unit_problems.generate(seed)
    result = problem.solve(auto, time_limit=LIMIT)
    is_right = problem.is_solution(result.x)
    if is_right and result.success:
        return problem.kinds[2], GRADES[0]
    mark = GRADES[3 if result.status in CLAIMS else 1 if is_right else 2]
    print(seed, *problem.kinds, mark, file=sys.stderr, flush=True)
    return problem.kinds[2], mark


def calls_by_stage(method: Any) -> Counter[str]:
    """Calls of g and of both subgradients on the academic instances."""
    calls: Counter[str] = Counter()
    stages = ["method"]

    def counted(oracle: Callable[..., Any], x: Any) -> Any:
        calls[stages[-1]] += 1
        return oracle(x)

    def staged(stage: str, function: Callable[..., Any], *arguments: Any) -> Any:
        stages.append(stage)
        try:
            return function(*arguments)
        finally:
            stages.pop()

    with (
        mock.patch.object(descents, "rule", partial(staged, "verdict", descents.rule)),
        mock.patch.object(choice, "measure", partial(staged, "units", choice.measure)),
    ):
        for example in academic_instances():
            f = example.fun
            parts = {key: partial(counted, getattr(f, key)) for key in ("g", "grad_g", "subgrad_h")}
            minimize(DCFunction(h=f.h, **parts), example.x0, method=method)
    return calls


def cost_row(name: str, method: Any) -> list[object]:
    calls = calls_by_stage(method)
    added = (calls["units"] + calls["verdict"]) / calls["method"]
    return [f"`{name}`", calls["method"], calls["units"], calls["verdict"], f"{added:.1%}"]


def run(data: Path) -> str:
    counts = Counter(Parallel(n_jobs=-1)(delayed(grade)(seed) for seed in SEEDS))
    rows = [[label, *(counts[kind, mark] for mark in GRADES)] for kind, label in ORACLES.items()]
    rows.append(["All", *(sum(counts[kind, mark] for kind in ORACLES) for mark in GRADES)])
    costs = [cost_row("auto", auto), cost_row("dbdc", dbdc)]
    return f"""## Any units

`auto` with default options and a limit of {LIMIT:g} s, on {len(SEEDS):,} random problems with one
known minimiser (`benchmarks/unit_problems.py`). They have up to 12 variables; smooth, kinked and
barrier objectives; bounds, linear or nonlinear constraints; and starts that are near, far, zero, or
up to 1e6 units from the origin. Each variable, each row and the objective has its own unit, between
1e-{unit_problems.DECADES} and 1e{unit_problems.DECADES}. In the true units, a right point is within
{unit_problems.DISTANCE:g} of the minimiser and {unit_problems.EXCESS:g} per variable of the
minimum, and violates no constraint by over {unit_problems.VIOLATION:g}. A false claim is success at
any other point, "infeasible" or "unbounded". Other seeds of this generator guided the defaults.

{markdown_table(["Oracles", *GRADES], rows)}

Calls of g and of both subgradients, on the 53 academic instances together:

{markdown_table(["Method", "Its own", "Measuring units", "The verdict", "Added"], costs)}
"""
