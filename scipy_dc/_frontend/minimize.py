"""One call from ``scipy.optimize.minimize``, from raw arguments to the result."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.algorithm import Algorithm
from scipy_dc._core.arrays import real_array
from scipy_dc._core.function import facts_of
from scipy_dc._core.options import option_names, sequence_names
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.terms import Penalty
from scipy_dc._core.warn import warn_unused
from scipy_dc._deadline import time_limit
from scipy_dc._frontend.autodiff import Autodiff, is_in_use
from scipy_dc._frontend.binding import bind, read_callback
from scipy_dc._frontend.call import Call
from scipy_dc._frontend.constraints import Constraints, read_constraints
from scipy_dc._frontend.multipliers import constraint_fields
from scipy_dc._frontend.objective import PART_NAMES, check_split, read_objective, read_split
from scipy_dc._frontend.published import chosen_form
from scipy_dc._frontend.scipy_options import translated
from scipy_dc._frontend.solve import Plan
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

    call = Call(plan, began, objective, given, penalty, notes, observer)
    reading = call.read(start) if is_traced else call.as_given(start)
    _, sorted_out, problem = reading
    if not algorithm.uses_hessian and (hess is not None or hessp is not None):
        warn_unused(f"`{algorithm.name}` does not use `hess` or `hessp`; `rcsn` does.")
    has_hessians = any(block.hess for block in sorted_out.blocks)
    has_hessians |= algorithm.uses_hessian and (hess is not None or hessp is not None)
    if algorithm.needs == "split" and problem.nonlinear is not None and has_hessians:
        warn_unused(f"With nonlinear constraints `{algorithm.name}` uses no Hessian; `auto` does.")
    if given.keep_feasible and algorithm.evaluates_outside:
        raise ValueError(f"`{algorithm.name}` cannot honour `keep_feasible`. Use `bssm` or `auto`.")

    with time_limit(call.rest().settings.time_limit):
        sample = _sample_point(plan, problem)
    if split is not None and fun is not None and fun is not split:
        whole = read_objective(fun, None, args, True, None, None, 0).g if jac is True else None
        check_split(whole or bind(fun, args), objective, sample)
    autodiff = _differentiate(call, sample) if is_traced and is_in_use() else None
    reading = reading if autodiff is None else call.read(start)
    report, constraints = call.solve(reading, sample)
    if autodiff is not None and report.status not in (Status.TIME_LIMIT, Status.INTERRUPTED):
        autodiff.call_plainly(report.x)
    return _result(report, constraints)


def _differentiate(call: Call, sample: Array) -> Autodiff | None:
    """Let JAX or PyTorch give the missing derivatives of their functions, if there are any."""
    autodiff = Autodiff(sample, lambda: (call.given.generic_points(sample) or [sample])[0])
    call.objective = autodiff.of_objective(call.objective)
    parts = [part for block in call.given.blocks for part in block.parts if part.library]
    for part in parts:
        part.fun, part.jac = autodiff.pair(part.name, part.fun, part.jac, str(part.library))
    call.notes.extend(autodiff.notes)
    return autodiff if parts or call.objective.library else None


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
