"""Solves a Pyomo model by `dcbundle` or by Ipopt, each in a process of its own."""

import gc
import io
import logging
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import DeveloperError
from pyomo.core.expr import numeric_expr
from pyomo.repn.plugins.nl_writer import NLWriter

import pyomo_dc  # noqa: F401
from benchmarks import scalable_models as models
from benchmarks.harness import compile_at_once
from benchmarks.kinked_models import sparse_control
from benchmarks.minlplib_models import is_feasible

SETUP_SECONDS = 60  # allowed for building a model and CasADi's derivatives
QUICK_SECONDS = 0.2  # a shorter solve is repeated, and the median is taken
_RECURSION = 100_000  # some models are nested thousands deep

Builder = Callable[[], pyo.ConcreteModel]


class Run(NamedTuple):
    solved: bool = False  # Ipopt's word is taken; our point must also be feasible for Pyomo
    value: float = math.nan
    seconds: float = math.nan
    ending: str = "killed"
    method: str = ""
    iterations: int = 0
    megabytes: float = math.nan  # by which the solve raised the peak memory


def objective_of(model: pyo.ConcreteModel) -> Any:
    return next(model.component_data_objects(pyo.Objective))


def by_dcbundle(build: Builder, limit: float, **options: Any) -> Run:
    """The time is that of the whole `solve` call: reading, solving and loading."""
    model, solver = build(), pyo.SolverFactory("dcbundle")
    gc.collect()
    before, began = _peak_megabytes(), time.perf_counter()
    results = solver.solve(model, timelimit=limit, options=options)
    seconds, used = time.perf_counter() - began, _peak_megabytes() - before
    solved = pyo.check_optimal_termination(results) and is_feasible(model)
    value = pyo.value(objective_of(model)) if solved else math.nan
    info = results.solver
    return Run(
        solved, value, seconds, str(info.termination_condition), info.method, info.iterations, used
    )


def by_ipopt(build: Builder, limit: float) -> Run:
    """The time is that of Pyomo's NL writer and of Ipopt's solve, without CasADi's set-up."""
    model = build()
    variables = [x for x in model.component_data_objects(pyo.Var) if not x.fixed]
    rows, objective = list(model.component_data_objects(pyo.Constraint)), objective_of(model)
    gc.collect()
    began = time.perf_counter()
    with suppress(DeveloperError):  # it cannot write a max or min, which CasADi takes
        NLWriter().write(model, io.StringIO(), linear_presolve=False)
    writing = time.perf_counter() - began
    x = casadi.SX.sym("x", len(variables))
    known = dict(zip(map(id, variables), x.elements(), strict=True))
    problem = {
        "x": x,
        "f": int(objective.sense) * _symbolic(objective.expr, known),
        "g": casadi.vertcat(*(_symbolic(row.body, known) for row in rows)),
    }
    settings = {"print_level": 0, "sb": "yes", "max_wall_time": limit}
    quiet = dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "inputs_check"), False)
    solver = casadi.nlpsol("ipopt", "ipopt", problem, {"ipopt": settings, **quiet})
    (lbx, ubx), (lbg, ubg) = _sides(variables), _sides(rows)
    x0 = np.array([variable.value or 0.0 for variable in variables])
    began = time.perf_counter()
    solution = solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    seconds, stats = writing + time.perf_counter() - began, solver.stats()
    value = int(objective.sense) * float(solution["f"])
    return Run(
        stats["success"], value, seconds, stats["return_status"], "ipopt", stats["iter_count"]
    )


def _sides(components: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    lower = [-np.inf if item.lb is None else item.lb for item in components]
    upper = [np.inf if item.ub is None else item.ub for item in components]
    return np.array(lower, float), np.array(upper, float)


def _symbolic(node: Any, known: dict[int, Any]) -> Any:
    """A Pyomo expression in CasADi's symbols. `known` has the free variables, by id."""
    if id(node) in known:
        return known[id(node)]
    if not hasattr(node, "args"):
        return pyo.value(node)
    arguments = [_symbolic(argument, known) for argument in node.args]
    if isinstance(node, numeric_expr.UnaryFunctionExpression):
        return getattr(casadi, {"abs": "fabs"}.get(node.getname(), node.getname()))(*arguments)
    if isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression):
        return reduce(getattr(casadi, f"f{node.getname()}"), arguments)
    return node._apply_operation(arguments)


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(solve: Callable[[Builder, float], Run], build: Builder, limit: float) -> Run:
    """Run in a forked process, which inherits the loaded libraries and can be killed."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def work() -> None:
        logging.getLogger("pyomo").setLevel(logging.ERROR)
        runs = [solve(build, limit)]
        if runs[0].seconds < QUICK_SECONDS:
            runs += [solve(build, limit), solve(build, limit)]
        writer.send(sorted(runs, key=lambda run: run.seconds)[len(runs) // 2])

    process = context.Process(target=work)
    process.start()
    writer.close()
    try:
        return reader.recv() if reader.poll(limit + SETUP_SECONDS) else Run()
    except EOFError:
        return Run(ending="crashed")
    finally:
        process.kill()
        process.join()


def warm_up() -> None:
    """Load the libraries and kernels of both solvers, which each measurement then inherits."""
    sys.setrecursionlimit(_RECURSION)
    compile_at_once()
    for builder, size in ((models.chain, 5), (models.chain, 200), (models.transport, 20)):
        by_dcbundle(partial(builder, size), SETUP_SECONDS)
    for builder, size in ((models.torsion, 20), (models.poisson_control, 20)):
        by_dcbundle(partial(builder, size), SETUP_SECONDS)
    by_dcbundle(partial(sparse_control, 600), SETUP_SECONDS)
    by_ipopt(partial(models.chain, 5), SETUP_SECONDS)
    gc.freeze()  # or each collection in a child would copy the parent's pages


def side_by_side(build: Builder, limit: float) -> tuple[Run, Run]:
    return measure(by_dcbundle, build, limit), measure(by_ipopt, build, limit)
