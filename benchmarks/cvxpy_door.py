"""`dcbundle` in CVXPY, beside DCCP and beside CVXPY's own ``nlp=True``."""

import contextlib
import logging
import math
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import cyipopt  # noqa: F401 (without it, each `nlp=True` would count as a failure)
import dccp
import numpy as np

import cvxpy_dc  # noqa: F401 (registers the method)
from benchmarks.cvxpy_problems import BEYOND_DCCP, FOR_DCCP, difference_of_norms
from benchmarks.harness import geometric_mean, markdown_table, print_rows

DRAWS = 5
FEASIBLE = 1e-5
EQUAL = 1e-5  # of the value, or of 1. It is DCCP's own tolerance.
ZERO = 1e-7
OURS = {"method": "dcbundle"}
# The default first penalty is below the weight of the norm, which makes DCCP's steps unbounded.
DCCP_OPTIONS = {difference_of_norms: {"tau_ini": 2.0}}
# CVXPY's other open engine is Uno, in a later release than the one that we use.
NLP = {"nlp": True, "solver": "IPOPT", "print_level": 0, "sb": "yes"}

Make = Callable[[np.random.Generator], cp.Problem]


class Run(NamedTuple):
    """`value` is to be minimised, and infinite without a feasible point."""

    value: float
    seconds: float

    def is_as_good_as(self, other: "Run") -> bool:
        return math.inf > self.value <= other.value + EQUAL * max(1.0, abs(other.value))


def _value(problem: cp.Problem) -> float:
    """From the variables alone, whatever the status says."""
    if any(variable.value is None for variable in problem.variables()):
        return math.inf
    stated = problem.constraints + problem.objective.expr.domain
    if not all(np.max(constraint.violation()) <= FEASIBLE for constraint in stated):
        return math.inf
    for variable in problem.variables():  # the root of a solver's inexact zero is no loss
        variable.save_value(np.where(abs(variable.value) < ZERO, 0.0, variable.value))
    value = problem.objective.value * (1 if isinstance(problem.objective, cp.Minimize) else -1)
    return math.inf if math.isnan(value) else float(value)


def solve(make: Make, draw: int, options: dict[str, Any]) -> Run:
    """The time is that of ``solve`` on a new model."""
    problem = make(np.random.default_rng(draw))
    with warnings.catch_warnings(action="ignore"):
        began, has_ended = time.perf_counter(), False
        with contextlib.suppress(cp.SolverError, dccp.utils.NonDCCPError):
            problem.solve(**options)
            has_ended = True
        seconds = time.perf_counter() - began
        return Run(_value(problem) if has_ended else math.inf, seconds)


def draws(make: Make, options: dict[str, Any]) -> list[Run]:
    return [solve(make, draw, options) for draw in range(DRAWS)]


def _name(make: Make) -> str:
    return make.__name__.replace("_", " ").capitalize()


def _median_seconds(runs: list[Run]) -> float:
    return statistics.median(run.seconds for run in runs)


def _as_good(ours: list[Run], theirs: list[Run]) -> int:
    return sum(map(Run.is_as_good_as, ours, theirs))


def _ratios(ours: list[Run], theirs: list[Run]) -> list[float]:
    return [other.seconds / own.seconds for own, other in zip(ours, theirs, strict=True)]


def _summary(ours: list[Run], theirs: list[Run]) -> str:
    ratios = _ratios(ours, theirs)
    return (
        f"no worse than DCCP on {_as_good(ours, theirs)} of {len(ours)} draws, and "
        f"{geometric_mean(ratios):.1f} times faster in geometric mean; the least ratio of a draw "
        f"is {min(ratios):.2g}"
    )


def beside_dccp() -> list[str]:
    rows, every = [], {"ours": [], "local": [], "dccp": []}
    for make in FOR_DCCP:
        solve(make, DRAWS, OURS)  # loads kernels and engines
        ours, local = draws(make, OURS), draws(make, OURS | {"local": True})
        theirs = draws(make, {"method": "dccp", "solver": "CLARABEL"} | DCCP_OPTIONS.get(make, {}))
        for runs, own in zip(every.values(), (ours, local, theirs), strict=True):
            runs += own
        single = [
            [_name(make), f"{a.value:.7g}", f"{b.value:.7g}", a.seconds, b.seconds]
            for a, b in zip(ours, theirs, strict=True)
        ]
        print_rows(["Problem", "Our value", "DCCP's value", "Our seconds", "DCCP's"], single)
        rows.append(
            [
                _name(make),
                _as_good(ours, theirs),
                DRAWS - _as_good(theirs, ours),
                _median_seconds(ours),
                _median_seconds(theirs),
                geometric_mean(_ratios(ours, theirs)),
            ]
        )
    header = ["Problem", "No worse", "Better", "Our seconds", "DCCP's seconds", "Ratio"]
    return [
        f"Each problem has {DRAWS} draws, and both solvers get the same model and start. DCCP uses "
        "Clarabel and its defaults, but a first penalty of 2 on the difference of norms, where it "
        "otherwise fails. Seconds are the medians of `solve`.",
        markdown_table(header, rows),
        f"`dcbundle` is {_summary(every['ours'], every['dccp'])}. With `local=True`, which like "
        f"DCCP stops at the first minimum, it is {_summary(every['local'], every['dccp'])}.",
    ]


def beside_nlp() -> list[str]:
    rows = []
    for make in BEYOND_DCCP:
        example = make(np.random.default_rng(0))
        if dccp.is_dccp(example):
            raise AssertionError(f"DCCP takes {make.__name__}")
        solve(make, DRAWS, OURS)
        ours = draws(make, OURS)
        row = [_name(make), sum(run.value < math.inf for run in ours), _median_seconds(ours)]
        if example.is_dnlp():
            solve(make, DRAWS, NLP)
            theirs = draws(make, NLP)
            row += [_as_good(ours, theirs), DRAWS - _as_good(theirs, ours), _median_seconds(theirs)]
        rows.append(row + ["", "", "refused"] * (not example.is_dnlp()))
    header = ["Problem", "Solved", "Our seconds", "No worse", "Better", "Seconds of `nlp=True`"]
    return ["DCCP refuses these. `nlp=True` uses Ipopt.", markdown_table(header, rows)]


def run(data: Path) -> str:
    logging.getLogger("dccp").setLevel(logging.ERROR)
    return "\n\n".join(["## In CVXPY", *beside_dccp(), *beside_nlp()])
