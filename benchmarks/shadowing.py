"""Runs a module or its tests, and gives each solve by Ipopt to `dcbundle` too, from the same start.

    python -m benchmarks.shadowing RECORD.jsonl {tests,script} MODULE ...

The pipeline goes on from Ipopt's result, so both solvers always get the same problems.
"""

import json
import logging
import math
import runpy
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.ipopt import Ipopt, LegacyIpoptSolver
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT
from pyomo.util.vars_from_expressions import get_vars_from_components

from benchmarks.ipopt_peer import warm_up
from pyomo_dc._contrib import AsIpoptV2, LegacyAsIpoptV2
from pyomo_dc._solver import AsIpopt

STAND_INS = {IPOPT: AsIpopt, Ipopt: AsIpoptV2, LegacyIpoptSolver: LegacyAsIpoptV2}
_OPTIMAL = ("optimal", "convergenceCriteriaSatisfied")


def state_of(model: Any) -> dict[str, float]:
    """The minimised objective, and the largest violation beside the size of its row's limit."""
    violation = value = 0.0
    try:
        for row in model.component_data_objects(pyo.Constraint, active=True):
            level = pyo.value(row.body)
            for side, sign in ((row.lb, 1), (row.ub, -1)):
                if side is not None:
                    violation = max(violation, sign * (side - level) / max(1, abs(side)))
        for objective in model.component_data_objects(pyo.Objective, active=True):
            value = float(objective.sense) * pyo.value(objective)
    except (ArithmeticError, TypeError, ValueError):
        violation = math.inf
    return {"value": value, "violation": violation}


@contextmanager
def restoring(model: Any, variables: list[Any]) -> Iterator[None]:
    values = [variable.value for variable in variables]
    suffixes = [(suffix, list(suffix.items())) for suffix in model.component_objects(pyo.Suffix)]
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)
        for variable, value in zip(variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        for suffix, items in suffixes:
            if suffix.import_enabled():
                suffix.clear()
                suffix.update(items)


def loaded(solve: Callable, model: Any, keywords: dict, variables: list[Any]) -> dict[str, Any]:
    """How a solve ends that loads its result and prints nothing."""
    with restoring(model, variables):
        began = time.perf_counter()
        try:
            results = solve(model, **{**keywords, "load_solutions": True, "tee": False})
        except Exception as error:
            return {"ending": repr(error)[:300], "seconds": time.perf_counter() - began}
        seconds = time.perf_counter() - began
        ending = getattr(results, "termination_condition", None)
        ending = (ending or results.solver.termination_condition).name
        ending = "optimal" if ending in _OPTIMAL else ending
        return {"ending": ending, "seconds": seconds, **state_of(model)}


class Shadow:
    """It solves three times: by each solver for the record, and by Ipopt for the pipeline."""

    def __init__(self, path: str) -> None:
        self._path, self._is_busy = path, False
        for kind in STAND_INS:
            kind.solve = self._shadowed(kind, kind.solve)

    def _shadowed(self, kind: type, original: Callable) -> Callable:
        def solve(solver: Any, model: Any, **keywords: Any) -> Any:
            if self._is_busy:  # the older interface is calling the newer
                return original(solver, model, **keywords)
            self._is_busy = True
            try:
                options = solver.options if kind is IPOPT else solver.config.solver_options
                for given in (options, keywords.get("options") or {}):
                    if "linear_solver" in given:  # IDAES asks for HSL's, which few builds have
                        given["linear_solver"] = "mumps"
                self.compare(kind, solver, original.__get__(solver), model, keywords)
                return original(solver, model, **keywords)
            finally:
                self._is_busy = False

        return solve

    def compare(self, kind: type, ipopt: Any, solve: Callable, model: Any, keywords: dict) -> Any:
        ours = vars(ipopt).setdefault("stand_in", None) or STAND_INS[kind]()
        vars(ipopt)["stand_in"] = ours
        if kind is IPOPT:
            ours.options.clear()
            ours.options.update(ipopt.options)
        else:
            ours.config.solver_options = ipopt.config.solver_options.value()
            ours.config.writer_config.scale_model = ipopt.config.writer_config.scale_model
        parts = pyo.Constraint, pyo.Objective
        variables = list(get_vars_from_components(model, parts, include_fixed=False, active=True))
        record = {
            "variables": len(variables),
            "ours": loaded(ours.solve, model, keywords, variables),
            "ipopt": loaded(solve, model, keywords, variables),
        }
        with open(self._path, "a", encoding="utf-8") as file:
            print(json.dumps(record), file=file)
        return record


def main(shadow: type[Shadow] = Shadow) -> None:
    path, kind, *modules = sys.argv[1:]
    warm_up()
    shadow(path)
    if kind == "tests":
        pytest.main(
            ["-q", "--tb=no", "-p", "no:cacheprovider", "-W", "ignore", "--pyargs", *modules]
        )
    else:
        runpy.run_module(modules[0], run_name="__main__")


if __name__ == "__main__":
    main()
