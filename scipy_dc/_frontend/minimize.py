"""One call from ``scipy.optimize.minimize``, from raw arguments to the result."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.arrays import real_array
from scipy_dc._core.function import facts_of
from scipy_dc._core.options import option_names, sequence_names
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import INCONCLUSIVE, Halt, Status
from scipy_dc._core.terms import Penalty
from scipy_dc._core.warn import warn_unused
from scipy_dc._deadline import time_limit
from scipy_dc._frontend.binding import bind, read_callback
from scipy_dc._frontend.constraints import Constraints, read_constraints
from scipy_dc._frontend.detection import Detection, note_black_box
from scipy_dc._frontend.multipliers import constraint_fields
from scipy_dc._frontend.objective import PART_NAMES, check_split, read_objective, read_split
from scipy_dc._frontend.published import chosen_form
from scipy_dc._frontend.scipy_options import translated
from scipy_dc._frontend.solve import Plan, check_fit, features_of, solve
from scipy_dc._typing import Array

PROBLEM_OPTIONS = (*PART_NAMES, "penalty")


def read_start(x0: Any) -> Array:
    start = np.atleast_1d(real_array(x0, "`x0`"))
    if start.ndim != 1 or start.size == 0:
        raise ValueError(f"`x0` must be a vector with at least one entry, got shape {start.shape}.")
    if not np.isfinite(start).all():
        index = int(np.flatnonzero(~np.isfinite(start))[0])
        raise ValueError(f"`x0` must be finite, got {start[index]} at index {index}.")
    return start


def minimize_with(
    algorithm: Algorithm,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    options: dict[str, Any],
) -> OptimizeResult:
    began = time.monotonic()
    options, notes = translated(options)
    args = args if isinstance(args, tuple) else (args,)
    algorithm = chosen_form(algorithm, options)
    for name in {*option_names(algorithm.options)} - {*sequence_names(algorithm.options)}:
        if name in options and not isinstance(options[name], LinearOperator):
            options[name] = bind(options[name], args)
    plan = Plan.read(algorithm, options, PROBLEM_OPTIONS)
    start = read_start(x0)
    observer = read_callback(callback)
    if algorithm.needs in ("graph", "any") and plan.settings.trace:
        fun = facts_of(fun).whole or fun  # what `decompose` split, these methods take whole
    split = read_split(fun, options)
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        # SciPy's cache for `jac=True` cannot be traced, and mixes up the gradients of threads.
        fun, jac = fun.fun, True
    objective = read_objective(fun, split, args, jac, hess, hessp, len(start))
    given = read_constraints(bounds, constraints, start)
    penalty = _read_penalty(options.get("penalty"))
    is_traced = plan.settings.trace and not getattr(plan.options, "codifferential", None)

    def rest() -> Plan:
        return plan.after(time.monotonic() - began)

    def problem_with(given: Constraints) -> Problem:
        problem = Problem(
            start,
            objective,
            polyhedron=given.polyhedron,
            region=given.region,
            penalty=penalty,
            nonlinear=given.nonlinear,
            keep_feasible=given.keep_feasible,
            estimates_multipliers=True,
        )
        problem.ledger.notes.extend(notes)
        check_fit(algorithm, features_of(problem))
        return problem

    def run(problem: Problem) -> Report:
        return solve(rest(), problem, observer)

    detection, sorted_out = Detection(given, start), given
    # Whether a method without nonlinear constraints fits must not depend on the time limit.
    limit = rest().settings.time_limit if Feature.NONLINEAR in algorithm.accepts else None
    try:
        with time_limit(limit):
            sorted_out = detection.sort(given, given.box.clip(start)) if is_traced else given
    except Halt:  # No time is left, so the run only evaluates the start.
        is_traced = False
    problem = problem_with(sorted_out)
    if not algorithm.uses_hessian and (hess is not None or hessp is not None):
        warn_unused(f"`{algorithm.name}` does not use `hess` or `hessp`; `rcsn` does.")
    has_hessians = any(block.hess for block in sorted_out.blocks)
    has_hessians |= algorithm.uses_hessian and (hess is not None or hessp is not None)
    if algorithm.needs == "split" and problem.nonlinear is not None and has_hessians:
        warn_unused(f"With nonlinear constraints `{algorithm.name}` uses no Hessian; `auto` does.")
    if given.keep_feasible and algorithm.evaluates_outside:
        raise ValueError(f"`{algorithm.name}` cannot honour `keep_feasible`. Use `bssm` or `auto`.")

    with time_limit(rest().settings.time_limit):
        sample = _sample_point(plan, problem)
    if split is not None and fun is not None and fun is not split:
        whole = read_objective(fun, None, args, True, None, None, 0).g if jac is True else None
        check_split(whole or bind(fun, args), objective, sample)
    if not is_traced:
        return _result(run(problem), sorted_out)
    # A proof needs the graph even of a `DCFunction` that has all its derivatives.
    reader = replace(algorithm, needs="graph") if plan.settings.certify else algorithm
    try:
        with time_limit(rest().settings.time_limit):
            traced = detection.apply(reader, problem, sorted_out.blocks, sample)
    except Halt:  # No time is left, so this run only evaluates the start.
        return _result(run(problem), sorted_out)
    report = run(traced)
    if report.status is Status.TIME_LIMIT and np.array_equal(report.x, sample):
        return _result(report, sorted_out)  # The trace was checked at this point.
    if mismatch := _mismatch(detection, report, sample):
        if report.status in (Status.INTERRUPTED, Status.CALLBACK, Status.TIME_LIMIT):
            report.notes.append(f"{mismatch}.")
        else:
            problem = problem_with(sorted_out := given)
            note_black_box(problem, mismatch)
            report = solve(rest().without_proof(), problem, observer)
        report = report.without_bound() if plan.settings.certify else report
    return _result(report, sorted_out)


def _mismatch(detection: Detection, report: Report, start: Array) -> str | None:
    """How the graph fails to be the user's function where it matters to the result."""
    if not np.isfinite(report.fun):
        is_at_fault = report.status is Status.NOT_FINITE and detection.is_defined_at(start)
        return "The traced graph was not finite where `fun` is" if is_at_fault else None
    if not detection.holds_at(report.x):
        return "The traced graph disagreed with `fun` at the point that it led to"
    sizes = np.maximum(np.abs(report.x), report.units)
    has_stopped = report.status in (Status.CONVERGED, *INCONCLUSIVE)
    if has_stopped and detection.is_lower_beyond_edge(report.x, sizes):
        return "The traced graph ended at an edge beyond which `fun` falls"
    return None


def _result(report: Report, constraints: Constraints) -> OptimizeResult:
    report = report.naming_violations(constraints.name_of)
    return report.to_result(partial(constraint_fields, constraints))


def _read_penalty(penalty: Any) -> Penalty | None:
    if penalty is None or isinstance(penalty, Penalty):
        return penalty
    raise TypeError(
        f"Option `penalty` must be a term from scipy_dc.prox, got {type(penalty).__name__}."
    )


def _sample_point(plan: Plan, problem: Problem) -> Array:
    """Where the front end may evaluate the objective: where the method itself will start."""
    if problem.feasible_set is None:
        return problem.x0
    if plan.algorithm.start is None or plan.algorithm.needs in ("graph", "any"):
        return problem.x0 if problem.polyhedron is None else problem.polyhedron.clip(problem.x0)
    try:
        with np.errstate(all="ignore"):
            return plan.algorithm.start(problem.derive(), plan.options)
    except Halt:  # the run itself meets this again, and reports it
        return problem.x0
