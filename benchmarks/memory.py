"""Large problems under a cap on memory, and the memory of a process that solves many."""

import gc
import logging
import multiprocessing
import resource
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der

import pyomo_dc  # noqa: F401
from benchmarks import application_problems as applications
from benchmarks import kinked_models, nonsmooth_problems, scalable_models
from benchmarks.harness import compile_at_once, markdown_table
from benchmarks.time_limits import Timing
from scipy_dc import auto

CAP, LIMIT, SOLVES = 4 << 30, 10, 2000
_PATIENCE = 240  # seconds to build a problem and solve it
_ENDINGS = {0: "solved", 3: "stopped by the limit", 8: "refused"}
_CONDITIONS = {"optimal": 0, "maxTimeLimit": 3, "internalSolverError": 8}
# Each has ten times the variables or the data of its usual size.
MODELS = {
    scalable_models.camshape: 8000,
    scalable_models.chain: 4000,
    scalable_models.poisson_control: 158,
    scalable_models.production: 1000,
    scalable_models.rocket: 4000,
    scalable_models.steering: 2000,
    scalable_models.torsion: 696,
    scalable_models.transport: 316,
    **dict.fromkeys(kinked_models.MODELS, 100_000),
}
APPLICATIONS = {
    applications.k_means: (100_000,),
    applications.scaling: (1581,),
    applications.facilities: (30_000,),
    applications.phase_retrieval: (949,),
    applications.max_affine_l1: (50_000,),
    applications.robust_pca: (316,),
    applications.copositivity: (3162,),
    applications.wide_quantile: (4743, 1107),
    applications.scad_by_clip: (949, 3162),
}


def by_dcbundle(build: Callable, size: int) -> Callable[[], int | None]:
    solve = partial(pyo.SolverFactory("dcbundle").solve, build(size), timelimit=LIMIT)
    return lambda: _CONDITIONS.get(str(solve().solver.termination_condition))


def by_auto(build: Callable, sizes: tuple[int, ...]) -> Callable[[], int]:
    fun, x0, keywords, _ = build(*sizes)
    return lambda: minimize(fun, x0, method=auto, options={"time_limit": LIMIT}, **keywords).status


def _serve(prepare: Callable, writer) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    logging.disable(logging.WARNING)
    compile_at_once()
    solve, began = prepare(), time.perf_counter()
    ending = _ENDINGS.get(solve(), "failed, and said so")
    is_late = Timing("", LIMIT, time.perf_counter() - began, True).is_late
    writer.send("late" if is_late else ending)


def capped(name: str, prepare: Callable) -> str:
    context = multiprocessing.get_context("spawn")
    reader, writer = context.Pipe(duplex=False)
    (process := context.Process(target=_serve, args=(prepare, writer))).start()
    writer.close()
    try:
        ending = reader.recv() if reader.poll(_PATIENCE) else "late"
    except EOFError:
        ending = "crashed"
    process.kill()
    process.join()
    print(name, ending, file=sys.stderr, flush=True)
    return ending


def mixed_solves() -> list[Callable]:
    """Each takes the options. Together they reach every engine, a bundle and Newton's method."""
    y, trend = np.sin(np.arange(400)), nonsmooth_problems.trend_filter(500)
    discs = NonlinearConstraint(lambda x: x[1:] ** 2 + x[:-1] ** 2, 0, 1)
    cubes = NonlinearConstraint(lambda x: x**3 + np.roll(x, 1) / 9 - 2 - y, 0, 0)
    solve, model = partial(minimize, method=auto), scalable_models.chain(60)
    return [
        partial(solve, lambda x: np.cosh(x - y).sum(), 0 * y, constraints=discs),
        partial(solve, trend.fun, trend.x0),
        partial(solve, lambda x: abs(x - y).sum() + abs(np.diff(x)).sum(), 0 * y),
        partial(solve, lambda x: 0.0, 1 + 0 * y, constraints=cubes),
        partial(solve, rosen, np.zeros(4), jac=rosen_der),
        partial(solve, lambda x: float(abs(x - 1).sum() - abs(x).max() / 2), np.zeros(3)),
        lambda options: pyo.SolverFactory("dcbundle").solve(model.clone(), options=options),
    ]


def resident_megabytes() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def growth() -> list[float]:
    solves, sizes = mixed_solves(), []
    limits = ({}, {"maxiter": 2}, {"time_limit": 0.01}, {"time_limit": 60})
    logging.disable(logging.WARNING)
    for count in range(1, SOLVES + 1):
        solves[count % len(solves)](options=limits[count % len(limits)])
        if count % (SOLVES // 4) == 0:
            sizes.append(resident_megabytes())
    logging.disable(logging.NOTSET)
    return sizes


def run(data: Path) -> str:
    groups = (("Pyomo models", by_dcbundle, MODELS), ("Applications", by_auto, APPLICATIONS))
    endings = [*_ENDINGS.values(), "failed, and said so", "late", "crashed"]
    rows = []
    for label, prepare, cases in groups:
        counts = Counter(capped(c.__name__, partial(prepare, c, cases[c])) for c in cases)
        rows.append([label, *(counts[ending] for ending in endings)])
    return f"""## Memory

The scalable models and the applications with ten times their usual variables or data, each with a
limit of {LIMIT} s in a process whose address space is capped at {CAP >> 30} GB.

{markdown_table(["Problems", *map(str.capitalize, endings)], rows)}

One process makes {SOLVES:,} solves of seven kinds, half of them under a limit that may stop them.
After each quarter it holds {", ".join(f"{size:.0f}" for size in growth())} MB.
"""
