"""`dcbundle` beside Ipopt on the larger models of MINLPLib, and on CUTE."""

import sys
from functools import partial
from pathlib import Path

from benchmarks import minlplib_models as models
from benchmarks.harness import geometric_mean, markdown_table
from benchmarks.ipopt_peer import Run, side_by_side, warm_up

LIMITS = {"minlplib_large": 10, "cute": 20}
SMALL = 100  # variables
HEADER = ["Models", "`dcbundle` solves", "Ipopt solves", "Time ratio", "Lower", "Higher"]


def summary(label: str, pairs: list[tuple[Run, Run]], signs: list[int]) -> list[object]:
    both = [
        (ours, theirs, sign)
        for (ours, theirs), sign in zip(pairs, signs, strict=True)
        if ours.solved and theirs.solved
    ]
    gaps = [s * (ours.value - theirs.value) / max(1, abs(theirs.value)) for ours, theirs, s in both]
    return [
        f"{label}: {len(pairs)}",
        sum(ours.solved for ours, _ in pairs),
        sum(theirs.solved for _, theirs in pairs),
        geometric_mean(ours.seconds / theirs.seconds for ours, theirs, _ in both),
        sum(gap < -models.OPTIMALITY_TOLERANCE for gap in gaps),
        sum(gap > models.OPTIMALITY_TOLERANCE for gap in gaps),
    ]


def run(data: Path) -> str:
    warm_up()
    rows, missed, denied = [], [], []
    for folder, limit in LIMITS.items():
        pairs, signs, sizes = [], [], []
        for path in sorted((data / folder).glob("*.json.gz")):
            instance, name = models.read(path), path.name.removesuffix(".json.gz")
            signs.append(-1 if instance["sense"] == "max" else 1)
            sizes.append(len(instance["variables"]))
            pairs.append(pair := side_by_side(partial(models.load, path), limit))
            print(name, *pair, file=sys.stderr, flush=True)
            if pair[1].solved and not pair[0].solved:
                (denied if pair[0].ending in ("infeasible", "unbounded") else missed).append(name)
        rows.append(summary(f"`{folder}`, {limit} s each", pairs, signs))
        if min(sizes) < SMALL:
            chosen = [k for k, size in enumerate(sizes) if size >= SMALL]
            label = f"of those, with {SMALL} variables or more"
            rows.append(summary(label, [pairs[k] for k in chosen], [signs[k] for k in chosen]))
    return f"""## Model libraries through Pyomo

Default options for both solvers. The time of `dcbundle` is its whole `solve` call; that of Ipopt is
Pyomo's NL writer plus its solve through CasADi, without building derivatives or loading the result.
The ratio is the geometric mean over the models that both solve. Ipopt's own report of success is
taken, while our point must also be feasible to {models.FEASIBILITY_TOLERANCE:g} as Pyomo evaluates
it. Missing starts are 0 for Ipopt. The last columns count the models on which our value is lower or
higher than Ipopt's by over {models.OPTIMALITY_TOLERANCE:g}, relative to max(1, |f|): the minima are
local, and Ipopt relaxes each bound by 1e-8. These models also guided our defaults.

{markdown_table(HEADER, rows)}

Solved by Ipopt alone: {", ".join(missed + denied) or "none"}. Of those, reported as infeasible or
unbounded: {", ".join(denied) or "none"}. As it is given, without bounds, bdexp is unbounded.
"""
