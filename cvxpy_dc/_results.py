"""Writes a report into a problem, by CVXPY's conventions."""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from cvxpy_dc._translate.model import Translation
from scipy_dc._frontend.modelling import LIMITS, Report, Status

_USERS_LINE = 4  # frames up: this module, `dcbundle`, ``Problem.solve``, its caller


def load_results(
    problem: cp.Problem,
    translation: Translation,
    report: Report,
    setup_time: float,
    solve_time: float,
) -> None:
    status, result = _status_of(problem, report), _result_of(translation, report)
    # CVXPY has no public way for a solve method to set this.
    problem._solver_stats = SolverStats("DCBUNDLE", solve_time, setup_time, report.nit, result)
    if status == cp.SOLVER_ERROR:
        raise cp.SolverError(f"dcbundle failed. {report.message}")
    value = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(report.status)
    value = translation.sign * (report.fun if value is None else value)
    with np.errstate(all="ignore"):
        values = {variable.id: entries for variable, entries in result["x"].items()}
        problem.unpack(Solution(status, value, values, {}, {}))
    # CVXPY evaluates the objective anew, which gives NaN a rounding error outside a domain.
    if not math.isfinite(problem.value):  # type: ignore[arg-type]
        problem._value = value
    _load_duals(translation, report)
    if status in cp.settings.INACCURATE:
        warnings.warn(f"Solution may be inaccurate. {report.message}", stacklevel=_USERS_LINE)


def _status_of(problem: cp.Problem, report: Report) -> str:
    if report.success:
        return cp.OPTIMAL
    if report.status is Status.UNBOUNDED:
        return cp.UNBOUNDED
    if report.status is Status.INFEASIBLE:
        # Only a contradiction leaves no point. Another start may help a nonconvex problem.
        is_proved = np.isnan(report.x).any() or all(c.is_dcp() for c in problem.constraints)
        return cp.INFEASIBLE if is_proved else cp.INFEASIBLE_INACCURATE
    if report.status in (*LIMITS, Status.INTERRUPTED):
        return cp.USER_LIMIT
    return (
        cp.OPTIMAL_INACCURATE if report.feasible and math.isfinite(report.fun) else cp.SOLVER_ERROR
    )


def _result_of(translation: Translation, report: Report) -> Any:
    """SciPy's result, with a dict from variables to values as `x`, and the user's sign on `fun`."""

    def restate(result: Any) -> Any:
        del result["jac"]
        result.x, result.fun = translation.values(result.x), translation.sign * result.fun
        for minimum in result.get("minima", ()):
            restate(minimum)
        return result

    if len(report.lacking_bounds):
        report.names = translation.variables.names(len(report.x))
    result = restate(report.to_result(lambda _: {}))
    if report.lower_bound is not None:
        sides = [report.lower_bound, report.fun if report.feasible else math.inf]
        result.lower_bound, result.upper_bound = sorted(translation.sign * side for side in sides)
    return result


def _load_duals(translation: Translation, report: Report) -> None:
    """Those of an earlier solve are cleared if there are none."""
    forces = None
    if report.success and report.multipliers is not None:
        forces = translation.forces(report.multipliers)
    for constraint, read in translation.constraints:
        holders = constraint.dual_variables
        duals = [None] * len(holders) if forces is None else read(forces)
        for holder, dual in zip(holders, duals, strict=True):
            holder.save_value(None if dual is None else np.reshape(dual, holder.shape)[()])
