"""`dcbundle` beside Ipopt on scalable Pyomo models, smooth and kinked, and how its cost grows."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import kinked_models
from benchmarks import scalable_models as models
from benchmarks.harness import geometric_mean, markdown_table, print_rows
from benchmarks.ipopt_peer import Builder, Run, by_dcbundle, measure, side_by_side, warm_up

LIMIT, GROWTH_LIMIT = 20, 120
KINKED_VARIABLES = 10_000
SIZES = (10_000, 100_000)
VARIABLES_PER_INTERVAL = {models.chain: 2, models.rocket: 4}
HEADER = ["Model", "Engine", "Value", "s", "Ipopt's value", "s", "Time ratio"]


def shown(run: Run) -> str:
    return f"{run.value:.7g}" if run.solved else run.ending


def row(name: str, ours: Run, theirs: Run) -> list[object]:
    ratio = ours.seconds / theirs.seconds if ours.solved and theirs.solved else "-"
    return [
        name,
        f"`{ours.method}`",
        shown(ours),
        ours.seconds,
        shown(theirs),
        theirs.seconds,
        ratio,
    ]


def from_fresh_process(build: Builder) -> Run:
    """A fork of this process would reuse, uncounted, the memory that other benchmarks freed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), warm_up) as pool:
        return pool.submit(measure, by_dcbundle, build, GROWTH_LIMIT).result()


def growth() -> str:
    rows = []
    for builder, each in VARIABLES_PER_INTERVAL.items():
        runs = [from_fresh_process(partial(builder, n // each)) for n in SIZES]
        small, large = (run.seconds / run.iterations for run in runs)
        sizes = [f"{shown(run)}; {run.seconds:.2g} s; {run.megabytes:.0f} MB" for run in runs]
        rows.append(
            [builder.__name__, *sizes, large / small, runs[1].megabytes / runs[0].megabytes]
        )
    columns = [f"{n:,} variables" for n in SIZES]
    return markdown_table(["Model", *columns, "Time per iteration grows", "Memory grows"], rows)


def run(data: Path) -> str:
    warm_up()
    smooth = {
        name: side_by_side(partial(builder, size), LIMIT)
        for name, (builder, size) in models.MODELS.items()
    }
    print_rows(HEADER, [row(name, *pair) for name, pair in smooth.items()])
    ratios = {
        name: a.seconds / b.seconds for name, (a, b) in smooth.items() if a.solved and b.solved
    }
    ours, theirs = (sum(pair[k].solved for pair in smooth.values()) for k in (0, 1))
    best, worst = min(ratios, key=ratios.__getitem__), max(ratios, key=ratios.__getitem__)
    kinked = [
        row(builder.__name__, *side_by_side(partial(builder, KINKED_VARIABLES), LIMIT))
        for builder in kinked_models.MODELS
    ]
    return f"""## Scalable models through Pyomo

Timed as the model libraries are, with a limit of {LIMIT} s. Most of the smooth models follow the
COPS 3.0 report by Dolan, Moré and Munson. Of {len(smooth)}, `dcbundle` solves {ours} and Ipopt
{theirs}. Our time is {geometric_mean(ratios.values()):.2f} times Ipopt's in geometric mean, from
{ratios[best]:.2f} on {best} to {ratios[worst]:.2f} on {worst}. Values differ slightly, since Ipopt
relaxes each bound by 1e-8 and stops at a larger barrier parameter.

Nonconvex, nonsmooth, constrained models with {KINKED_VARIABLES:,} variables, from
`benchmarks/kinked_models.py`. Ipopt gets them as they are written. The minima are local:
on the path, the waypoints beside each square stay the ones that start there.

{markdown_table(HEADER, kinked)}

Growth of the whole `solve` call, and of what it adds to the peak memory. Each size starts from a
fresh process that has solved a few small models.

{growth()}
"""
