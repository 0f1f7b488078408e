"""What depends on processes: parallel starts, and the time to a first answer."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, minimize

import scipy_dc
from benchmarks.harness import markdown_table, median_time

STARTS = 8
SCRIPTS = {
    "`minimize(..., method=auto)`": """
import numpy as np
from scipy.optimize import minimize
from scipy_dc import auto
result = minimize(lambda x: x @ x - np.abs(np.diff(x)).sum(), [0.1, 0.2, 0.3], method=auto)
assert result.success
""",
    '`SolverFactory("dcbundle")`': """
import pyomo.environ as pyo
import pyomo_dc
model = pyo.ConcreteModel()
model.x, model.y = pyo.Var(initialize=0.2), pyo.Var(initialize=0.1)
model.objective = pyo.Objective(expr=(model.x - 0.2) ** 2 + (model.y - 0.1) ** 2)
model.outside = pyo.Constraint(expr=pyomo_dc.maximum(abs(model.x), abs(model.y)) >= 1)
pyo.assert_optimal_termination(pyo.SolverFactory("dcbundle").solve(model))
""",
    "Importing the dependencies alone: SciPy, Numba, OSQP": "import scipy.optimize, numba, osqp",
    "The same with Pyomo": "import pyomo.environ, scipy.optimize, numba, osqp",
}


def costly_value(work: int, x: np.ndarray) -> float:
    sum(range(work))  # stands for a simulation, and holds the interpreter's lock as most do
    return float(x @ x / 20 + np.cos(x).sum())


def slope(x: np.ndarray) -> np.ndarray:
    return x / 10 - np.sin(x)


def search(work: int, workers: int) -> OptimizeResult:
    return minimize(
        partial(costly_value, work),
        np.ones(30),
        jac=slope,
        bounds=[(-10, 10)] * 30,
        method=scipy_dc.bssm,
        options={"starts": STARTS, "workers": workers},
    )


def parallel_part() -> str:
    evaluations = search(0, 1).nfev
    per_million, _ = median_time(lambda: costly_value(10**6, np.ones(1)))
    work = int(1e6 * STARTS / (evaluations * per_million))  # so that a start takes a second
    cold, _ = median_time(partial(search, work, 2), repeats=1)
    two, together = median_time(partial(search, work, 2))
    one, alone = median_time(partial(search, work, 1))
    same = np.array_equal(alone.x, together.x)
    rows = [["1", one, 1.0], ["2", two, one / two], ["2, starting them included", cold, one / cold]]
    table = markdown_table(["Workers", "Seconds", "Speed-up"], rows)
    return (
        f"{STARTS} starts of `bssm` on a function made so costly that a start takes "
        f"{one / STARTS:.1f} s on average. The answers {'are identical' if same else 'DIFFER'}. "
        f"The last row is one run.\n\n{table}"
    )


def startup_part() -> str:
    rows = []
    for label, script in SCRIPTS.items():
        with tempfile.TemporaryDirectory() as cache:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has bytecode.
            launch = partial(
                subprocess.run, [sys.executable, "-c", script], env=environment, check=True
            )
            rows.append([label, median_time(launch, repeats=1)[0], median_time(launch)[0]])
    return (
        "Seconds for a new Python process to import everything and solve a small nonsmooth "
        "problem. The first has an empty Numba cache, and is one run.\n\n"
        + markdown_table(["Entry point", "First process", "Later processes"], rows)
    )


def run(data: Path) -> str:
    return "\n\n".join(["## Parallel starts and start-up time", parallel_part(), startup_part()])
