"""The calls that `auto` makes of a smooth black box, beside those of L-BFGS-B."""

import statistics
from pathlib import Path

from benchmarks.harness import geometric_mean, markdown_table
from benchmarks.smooth_problems import KINDS, SIZES, points_called, problems
from scipy_dc import auto

SEEDS = range(10, 15)
AS_LOW = 1e-8  # of the value of L-BFGS-B, or of 1


def row(label: str, has_gradient: bool) -> list[object]:
    ratios, accurate = [], 0
    for seed in SEEDS:
        for _, (fun, jac, x0) in problems(seed):
            ours, our_values = points_called(
                auto, fun, jac if has_gradient else None, x0, trace=False
            )
            theirs, their_values = points_called("L-BFGS-B", fun, jac if has_gradient else None, x0)
            accurate += ours.success and ours.fun <= theirs.fun + AS_LOW * max(1, abs(theirs.fun))
            ratios.append(len(our_values) / len(their_values))
    spread = statistics.median(ratios), sum(ratio <= 3 for ratio in ratios), max(ratios)
    return [label, f"{accurate} of {len(ratios)}", geometric_mean(ratios), *spread]


def run(data: Path) -> str:
    header = [
        "Given",
        "Succeeds, and is as low",
        "Ratio of calls",
        "Median",
        "At most 3",
        "Largest",
    ]
    return f"""## Smooth black boxes

{len(KINDS)} kinds of fit and energy (`benchmarks/smooth_problems.py`) with {SIZES[0]} to
{SIZES[-1]} variables, in {len(SEEDS)} draws; other draws guided the defaults. Calls are the
distinct points at which a function was evaluated until the solver returned, and the ratio to
L-BFGS-B is a geometric mean. Both have default options. About half of our calls go to the units
and [the verdict](verdict.md).

{markdown_table(header, [row("Gradients", True), row("Values alone", False)])}
"""
