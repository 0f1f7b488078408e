"""`dcbundle` on published nonsmooth problems, on a large model, and reading large models."""

import io
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.academic_models import academic_model
from benchmarks.harness import markdown_table, median_time, print_rows
from pyomo_dc._translate.model import translate
from scipy_dc.problems import academic

TERMS = 100_000
LARGE = 10_000
TERM_KINDS: dict[str, Callable[[Any, Any], Any]] = {
    "abs(x[i] - x[i+1])": lambda u, v: abs(u - v),
    "sqrt(x[i]**2 + x[i+1]**2)": lambda u, v: pyo.sqrt(u**2 + v**2),
}


def solve_academic(number: int, method: str) -> float:
    model = academic_model(number, academic(number).x0)
    results = pyo.SolverFactory("dcbundle").solve(model, options={"method": method})
    return pyo.value(model.objective) if pyo.check_optimal_termination(results) else np.nan


def academic_part() -> str:
    rows, solved = [], {"auto": 0, "dbdc": 0}
    for number in range(1, 17):
        example = academic(number)
        best = example.best_value
        row = [number, len(example.x0), f"{best:.7g}"]
        for method in solved:
            seconds, value = median_time(partial(solve_academic, number, method))
            solved[method] += abs(value - best) <= 1e-6 * max(1, abs(best))
            row += [f"{value - best:.1e}", 1e3 * seconds]
        rows.append(row)
    header = ["Problem", "n", "f*", "`auto`: f - f*", "ms", "`dbdc`: f - f*", "ms"]
    print_rows(header, rows)
    return (
        "Problems 1-16 with f as one Pyomo expression, from the published starts. Times include "
        f"building the model. Within 1e-6 of the optimum: {solved['auto']} with `auto`, in a "
        f"median of {np.median([row[4] for row in rows]):.0f} ms, and {solved['dbdc']} with `dbdc`."
    )


def sparse_data(n: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """Rows of three entries each, in columns at most 50 apart, with limits and targets."""
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(n), 3)
    columns = (rows + rng.integers(50, size=3 * n)) % n
    matrix = sparse.csr_array((rng.normal(size=3 * n), (rows, columns)), shape=(n, n))
    return matrix, rng.uniform(0.1, 1, n), rng.normal(size=n)


def sparse_model(n: int, reward: float) -> pyo.ConcreteModel:
    matrix, limits, targets = sparse_data(n)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(n), bounds=(-5, 5))
    model.rows = pyo.ConstraintList()
    for start, stop, limit in zip(matrix.indptr, matrix.indptr[1:], limits, strict=False):
        entries = zip(matrix.data[start:stop], matrix.indices[start:stop], strict=True)
        model.rows.add(sum(float(weight) * x[column] for weight, column in entries) <= limit)
    model.objective = pyo.Objective(
        expr=sum(abs(x[i] - targets[i]) - reward * abs(x[i] - x[i - 1 if i else n - 1]) for i in x)
    )
    return model


def linear_optimum(n: int) -> float:
    """The model without its concave part is an LP, in x - targets = p - q."""
    matrix, limits, targets = sparse_data(n)
    bounds = np.column_stack([np.zeros(2 * n), np.r_[5 - targets, 5 + targets]])
    rows = sparse.hstack([matrix, -matrix])
    return linprog(np.ones(2 * n), rows, limits - matrix @ targets, bounds=bounds).fun


def large_part() -> str:
    rows = []
    for reward in (0.0, 0.2):
        model = sparse_model(LARGE, reward)
        began = time.perf_counter()
        results = pyo.SolverFactory("dcbundle").solve(model)
        seconds = time.perf_counter() - began
        violation = max(0.0, *(-row.uslack() for row in model.rows.values()))
        reference = "not convex" if reward else f"{linear_optimum(LARGE):.6f}"
        value = f"{pyo.value(model.objective):.6f}"
        rows.append(
            [reward, results.solver.termination_condition, value, reference, violation, seconds]
        )
    header = ["r", "Termination", "Objective", "HiGHS on the LP", "Violation", "Seconds"]
    return (
        f"Minimise the sum of `abs(x[i] - t[i]) - r * abs(x[i] - x[i-1])` over {LARGE} bounded "
        f"variables, under {LARGE} random banded inequalities of three entries each. One run "
        f"each.\n\n{markdown_table(header, rows)}"
    )


def translation_part() -> str:
    rows = []
    for label, term in TERM_KINDS.items():
        model = pyo.ConcreteModel()
        x = model.x = pyo.Var(range(TERMS + 1), bounds=(0, 1))
        model.objective = pyo.Objective(expr=sum(term(x[i], x[i + 1]) for i in range(TERMS)))
        ours, _ = median_time(lambda model=model: translate(model).graph())
        theirs, _ = median_time(lambda model=model: NLWriter().write(model, io.StringIO()))
        rows.append([f"`{label}`", ours, theirs, ours / theirs])
    return (
        f"Seconds to turn a sum of {TERMS} terms into the expression graph, beside Pyomo's NL "
        f"writer writing to memory.\n\n{markdown_table(['Term', 'Graph', 'NL', 'Ratio'], rows)}"
    )


def run(data: Path) -> str:
    parts = [academic_part(), large_part(), translation_part()]
    return "\n\n".join(["## Nonsmooth Pyomo models", *parts])
