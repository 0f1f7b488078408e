"""All that a modelling language uses of scipy_dc: make a graph, plan a solve, read its report."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Feature, Multipliers
from scipy_dc._core.kkt import FEASIBLE, ROUNDING
from scipy_dc._core.log import Printer
from scipy_dc._core.options import NONNEGATIVE, Settings, option_names
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem, Units
from scipy_dc._core.report import Report
from scipy_dc._core.status import LIMITS, MESSAGES, Halt, Status
from scipy_dc._deadline import check_time, time_limit
from scipy_dc._frontend.detection import constraints_of
from scipy_dc._frontend.matrix_terms import with_matrix_norm
from scipy_dc._frontend.published import chosen_form
from scipy_dc._frontend.recording import Recording, record
from scipy_dc._frontend.solve import Plan, check_fit, features_of, solve
from scipy_dc._garbage import collection_paused
from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.external import External, Output
from scipy_dc._graph.graph import Graph
from scipy_dc._graph.reductions import REDUCTIONS
from scipy_dc._graph.tape import Tape, boundaries, owners
from scipy_dc._graph.tape_editing import pruned
from scipy_dc._methods import ALGORITHMS
from scipy_dc._methods.auto import AUTO, ENGINES_ALONE
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array, Indices, Mask, Matrix

__all__ = [
    "FEASIBLE",
    "LIMITS",
    "MESSAGES",
    "ROUNDING",
    "Array",
    "External",
    "Graph",
    "Halt",
    "Indices",
    "Mask",
    "Matrix",
    "Multipliers",
    "Op",
    "Output",
    "Plan",
    "Printer",
    "Recording",
    "Report",
    "Status",
    "Tape",
    "Units",
    "check_time",
    "collection_paused",
    "constant_value",
    "has_proximal_norm",
    "is_partial",
    "plan_for",
    "presolved",
    "record",
    "solve_graph",
    "tape_of",
    "time_limit",
    "tolerating",
]


def constant_value(op: Op, arguments: list[float], parameter: float) -> float:
    """Arguments outside the domain raise FloatingPointError."""
    with np.errstate(all="raise", under="ignore"):
        atom = UNARY.get(op) or REDUCTIONS[op]
        return atom.value(np.reshape(arguments, (1, -1, 1)), parameter).item()


def is_partial(op: Op, parameter: float) -> bool:
    """Whether an operation has no value at some arguments."""
    if op == Op.POWER:
        return parameter < 0 or not parameter.is_integer()
    return op in UNARY and UNARY[op].is_partial


def tape_of(
    n: int,
    op: Indices,
    parameter: Array,
    row_counts: Indices,
    rows: tuple[Indices, Indices, Array, Array],
) -> tuple[Tape, Indices]:
    """The tape of the operations that the outputs need, and the columns that it keeps.

    `rows` are the CSR arrays and the constants of the operations' arguments, then of the outputs.
    """
    indptr, indices, data, offset = rows
    order = np.lexsort((indices, owners(indptr)))
    whole = Tape(
        n, op, parameter, boundaries(row_counts), indptr, indices[order], data[order], offset
    )
    return pruned(whole, np.arange(whole.n_outputs))


def plan_for(
    options: Mapping[str, Any],
    timelimit: Any,
    is_foreign: Callable[[str], Any],
    key: str = "method",
) -> tuple[Plan, list[str]]:
    """The option `key` is a name, or the method itself, such as ``scipy_dc.dbdc``.

    Also lists the options that are another solver's and not this method's. They get no warning.
    """
    method = options.get(key)
    name = "auto" if method is None else getattr(method, "__name__", method)
    known = ALGORITHMS | {ENGINES_ALONE.name: ENGINES_ALONE}
    if not isinstance(name, str) or name not in known:
        raise ValueError(f"Option `{key}` must be one of {', '.join(known)}, got {method!r}.")
    own = {*option_names(Settings), *option_names(chosen_form(known[name], options).options)}
    foreign = [option for option in options if option not in own and is_foreign(option)]
    plan = Plan.read(known[name], options, also_known=[key, *foreign])
    if timelimit is not None and not NONNEGATIVE.holds(timelimit):
        raise ValueError(f"`timelimit` must be {NONNEGATIVE.expected}, got {timelimit!r}.")
    return (plan if timelimit is None else plan.at_most(timelimit)), foreign


def solve_graph(
    plan: Plan,
    graph: Graph,
    x0: Array,
    bounds: tuple[Array, Array],
    linear: tuple[Matrix, Array, Array],
    sides: tuple[Array, Array],
    printer: Printer | None = None,
    **facts: Any,
) -> Report:
    """Minimise the graph's first output, with the others between `sides`.

    `facts` are further fields of the `Problem`.
    """
    problem = Problem(
        x0,
        graph=graph,
        polyhedron=Polyhedron(*bounds, *linear).unless_whole_space(),
        nonlinear=constraints_of(graph, *sides),
        **facts,
    )
    if graph.has_matrix_functions:
        problem = _with_proximal_norm(problem)
    features = features_of(problem)
    if Feature.CONCAVE_PART not in plan.algorithm.accepts and problem.has_h:
        features.add(Feature.CONCAVE_PART)
    check_fit(plan.algorithm, features)
    return solve(plan, problem, printer=printer)


def has_proximal_norm(graph: Graph, x0: Array, bounds: tuple[Array, Array], has_rows: bool) -> bool:
    """Whether `auto` can use the proximal map of the one matrix norm in an objective.

    Only then does `solve_graph` take a graph with a matrix function.
    """
    box = Polyhedron(*bounds).unless_whole_space()
    problem = _with_proximal_norm(Problem(x0, graph=graph, polyhedron=box))
    terms = problem.objective.terms
    if terms is None:
        return problem.penalty is not None
    return not (has_rows and terms.weights[terms.norm.variables].any())


def _with_proximal_norm(problem: Problem) -> Problem:
    oracles, norm = with_matrix_norm(AUTO, problem, problem.graph, problem.objective)
    return problem.derive(oracles=oracles, graph=None, penalty=norm, seed=problem.seed)


def presolved(n: int, status: Status, value: float, note: str) -> Report:
    """The report of a model that needed no solve."""
    solved = status is Status.CONVERGED
    nothing = np.empty(0)
    return Report(
        x=np.full(n, np.nan),
        fun=value,
        jac=None,
        status=status,
        stationarity=None,
        optimality=0.0 if solved else math.nan,
        maxcv=0.0 if solved else math.inf,
        feasible=solved,
        method="presolve",
        notes=[note],
        nit=0,
        nfev=0,
        njev=0,
        nhev=0,
        f0=value,
        multipliers=Multipliers(nothing, nothing, nothing) if solved else None,
    )
