"""Seeded families of problems whose answer is known by construction, and how the verdicts fare."""

import sys
from collections import Counter
from pathlib import Path

from benchmarks.harness import markdown_table
from benchmarks.planted import collocation, convex, fits
from benchmarks.planted.problem import EXCESS, GRADES, LIMIT, ROUTES, VIOLATION

FAMILIES = {"convex": convex.generate, "fits": fits.generate, "collocation": collocation.generate}
SEEDS = range(900_000, 901_000)


def grade(family: str, seed: int) -> str:
    """The seed also picks the route, so that each gets a quarter."""
    route = ROUTES[seed % len(ROUTES)]
    problem = FAMILIES[family](seed, route)
    status, x = problem.solve(route)
    if (mark := problem.grade(status, x)) != GRADES[0]:
        print(family, seed, route, problem.kind, f"status {status}:", mark, file=sys.stderr)
    return mark


def run(data: Path) -> str:
    from joblib import Parallel, delayed

    rows = []
    for family in FAMILIES:
        marks = Parallel(n_jobs=-1)(delayed(grade)(family, seed) for seed in SEEDS)
        counts = Counter(zip((seed % len(ROUTES) for seed in SEEDS), marks, strict=True))
        right = [counts[place, GRADES[0]] for place in range(len(ROUTES))]
        rows.append([family, *right, *map(marks.count, GRADES)])
    return f"""## Planted answers

`auto` and `dcbundle` with default options and a limit of {LIMIT:g} s, on {len(SEEDS):,} random
problems of each family in `benchmarks/planted`. A quarter goes each way: traced, as a black box
with gradients, by values alone, and through Pyomo.

- **convex**: degenerate, rank-deficient, ill-conditioned, badly scaled, infeasible or unbounded.
- **fits**: linear and nonlinear least squares whose Jacobian, with columns of equal length, has a
  condition number of up to 1e8.
- **collocation**: optimal control and estimation, from constant, missing and rounding-size starts.

A success is right if it violates no constraint by over {VIOLATION:g} and is within {EXCESS:g} of
the minimum, relative to the size of f there. A wrong verdict is any other success, or a false
"infeasible" or "unbounded". Other seeds of these generators guided the design.

{markdown_table(["Family", *(f"Right, {route}" for route in ROUTES), *GRADES], rows)}
"""
