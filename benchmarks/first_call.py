"""The time to a first answer in a new environment, and the fixed cost of a small solve."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import scipy_dc
from benchmarks.harness import ROOT, markdown_table, median_time, print_rows

METHODS = ["auto", "rcsn", "bssm", "interior_subgradient", "plm", "dca", "bdca"]
METHODS += ["dbdc", "pbdc", "mcd", "qrmcd"]
REPEATS = 3
SCRIPT = """
import numpy as np
from scipy.optimize import minimize
{imports}
result = minimize(lambda x: x @ x - np.abs(np.diff(x)).sum(), [0.1, 0.3, 0.2], method={method})
assert result.success and result.fun < -1.49
"""
PYOMO = """
import pyomo.environ as pyo
import pyomo_dc
model = pyo.ConcreteModel()
model.x, model.y = pyo.Var(initialize=0.2), pyo.Var(initialize=0.1)
model.objective = pyo.Objective(expr=(model.x - 0.2) ** 2 + (model.y - 0.1) ** 2)
model.outside = pyo.Constraint(expr=pyomo_dc.maximum(abs(model.x), abs(model.y)) >= 1)
pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
"""


def cold_seconds(script: str, bytecode: str) -> float:
    """With an empty Numba cache each time. An installed package has bytecode, so that is kept."""
    seconds = []
    for _ in range(1 + REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": bytecode}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)
            command = [sys.executable, "-c", script]
            launch = partial(subprocess.check_output, command, env=environment)
            seconds.append(median_time(launch, repeats=1)[0])
    return statistics.median(seconds[1:])


def medium_solves() -> str:
    """Each run is a new process. The solves are timed, with the import of Numba and no other."""

    def launch(module: str, cache: str) -> str:
        command, environment = [sys.executable, "-m", module], {"NUMBA_CACHE_DIR": cache}
        return subprocess.check_output(command, env=os.environ | environment, text=True, cwd=ROOT)

    def seconds(cache: str) -> float:
        return sum(json.loads(launch("benchmarks.medium_solves", cache)).values())

    with tempfile.TemporaryDirectory() as root:
        cold = statistics.median(seconds(f"{root}/{k}") for k in range(REPEATS))
        filling = median_time(partial(launch, "scipy_dc.precompile", full := f"{root}/full"), 1)[0]
        files = set(Path(full).rglob("*.nbc"))
        warm = statistics.median(seconds(full) for _ in range(REPEATS))
        added = len(set(Path(full).rglob("*.nbc")) - files)
    return f"""The ten problems of `benchmarks/medium_solves.py` take {cold:.1f} s from an empty
cache and {warm:.1f} s from a full one, or {cold / warm:.1f} times as long.
`python -m scipy_dc.precompile` takes {filling:.0f} s, and after it they compile {added} kernels."""


def small_solves() -> str:
    def kinked(x):
        return x[1] + 0.1 * x @ x + 10 * np.maximum(-x[1], 0) - np.abs(x).sum()

    split, rows = scipy_dc.problems.academic(6), []
    for label, fun in (("plain NumPy", kinked), ("callables", split.fun)):
        row = [label]
        for options in ({}, {"local": True}):
            solve = partial(minimize, fun, split.x0, method=scipy_dc.auto, options=options)
            seconds, result = median_time(solve, 21)
            row += [1e3 * seconds, result.nfev + result.njev]
        rows.append(row)
    return markdown_table(["Problem 6, n = 2", "ms", "Calls", "`local=True`: ms", "Calls"], rows)


def run(data: Path) -> str:
    with tempfile.TemporaryDirectory() as bytecode:
        cold = partial(cold_seconds, bytecode=bytecode)
        peer = cold(SCRIPT.format(imports="", method='"L-BFGS-B"'))
        ours = {
            m: cold(SCRIPT.format(imports=f"from scipy_dc import {m}", method=m)) for m in METHODS
        }
        plugin, pyomo = cold(PYOMO), cold("import pyomo.environ, scipy.optimize")
        demo = cold((ROOT / "examples" / "demo.py").read_text("utf-8"))
    print_rows(["Method", "Seconds"], ours.items())
    slowest = max(ours, key=ours.__getitem__)
    return f"""## The first call

A new process with an empty Numba cache imports everything and solves a kinked problem with three
variables; medians of {REPEATS}. With L-BFGS-B the script takes {peer:.2f} s. With `auto` it takes
{ours["auto"] / peer:.1f} times as long, and with the slowest of {len(ours)} methods, `{slowest}`,
{ours[slowest] / peer:.1f} times. A small model through `dcbundle` takes {plugin:.2f} s, of which
importing Pyomo and SciPy takes {pyomo:.2f} s. The script of `make demo` takes {demo:.1f} s.

{medium_solves()}

One small solve by `auto` in a loop, with its values and subgradients:

{small_solves()}
"""
