"""`auto` beside the quickest of the named methods, on problems of many kinds."""

import math
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult, minimize

import scipy_dc
from benchmarks.harness import print_rows
from benchmarks.route_problems import PROBLEMS

NAMED = ("rcsn", "projected_newton", "bssm", "dca", "bdca", "plm", "interior_subgradient")
NAMED += ("dbdc", "pbdc", "mcd", "qrmcd")
LIMIT = 20.0  # seconds
FACTOR, SLACK = 3.0, 0.1  # the aim: this factor on the quickest, and these seconds
AS_LOW = 1e-3  # of the value of `auto`


def timed(build: Callable[[], Any], method: str, limit: float) -> tuple[float, OptimizeResult]:
    """The quicker of two runs, since the first may load a kernel or an engine."""
    seconds = []
    for _ in range(2):
        keywords = build()
        options = keywords.pop("options", {}) | {"time_limit": limit}
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = minimize(**keywords, method=getattr(scipy_dc, method), options=options)
        seconds.append(time.perf_counter() - began)
        if not result.success:
            break
    return min(seconds), result


def compare(name: str) -> list[Any]:
    """A named method gets only half the time of `auto`, since it matters only if it is quicker."""
    seconds, result = timed(PROBLEMS[name], "auto", LIMIT)
    ceiling = result.fun + AS_LOW * abs(result.fun) + 1e-6 if result.success else math.inf
    best = math.inf, ""
    for method in NAMED:
        try:
            other_seconds, other = timed(PROBLEMS[name], method, min(seconds / 2, best[0]))
        except ValueError:  # it does not take such a problem
            continue
        if other.success and other.fun <= ceiling:
            best = min(best, (other_seconds, method))
    return [name, result.method, result.success, seconds, best[1], best[0]]


def run(data: Path) -> str:
    rows = [compare(name) for name in PROBLEMS]
    print_rows(["Problem", "Route", "Success", "Seconds", "Quicker", "Seconds"], rows)
    within = sum(success and ours <= FACTOR * best + SLACK for _, _, success, ours, _, best in rows)
    ratio, name, method = max((row[3] / row[5], row[0], row[4]) for row in rows)
    worst = f"The largest ratio is {ratio:.1f}, on {name} against `{method}`." * (ratio > 0)
    times = [row[3] for row in rows]
    return f"""## The choice of a route

`auto` with default options on the {len(rows)} problems of `benchmarks/route_problems.py`: fits,
classifiers, portfolios, networks and geometry with 30 to 2000 variables, traced or as black boxes.
It is compared with the quickest of the {len(NAMED)} named methods that succeeds at a value no more
than {AS_LOW:.1%} higher. It succeeds on {sum(row[2] for row in rows)}, in a median of
{statistics.median(times):.2f} s and at most {max(times):.1f} s. On {within} it takes at most
{FACTOR:g} times as long, plus {SLACK:g} s. {worst}
These problems guided the table of routes.
"""
