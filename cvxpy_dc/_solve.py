"""One solve of a problem, from its options to its results."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_dc._options import Request, read_request
from cvxpy_dc._results import load_results
from cvxpy_dc._translate.model import Translation, translate
from cvxpy_dc._translate.starts import Start
from scipy_dc._frontend.modelling import Printer, Report, Status, Units, presolved, solve_graph


def dcbundle(
    problem: cp.Problem,
    solver: Any = None,
    warm_start: bool = True,
    verbose: bool = False,
    **options: Any,
) -> float:
    """Find a local optimum of a continuous CVXPY problem, which need not be DCP.

    This is what ``problem.solve(method="dcbundle")`` calls. It sets ``problem.status``,
    ``problem.value``, ``problem.solver_stats``, the variables' values and the duals.

    Parameters
    ----------
    problem : cvxpy.Problem
        Its parameters are read anew at each solve.
    solver : str, optional
        Not used, which a warning says. Scripts for DCCP name one.
    warm_start : bool
        Start from the values that the variables have.
    verbose : bool
        Print a progress table.
    **options
        The options of `scipy_dc.auto`, such as `tol`, `time_limit`, `starts` and `rng`.
        `algorithm` names another method of `scipy_dc`, and `x_scale` is a dict from variables
        to their units.

    Returns
    -------
    float
        ``problem.value``.

    Raises
    ------
    cvxpy.SolverError
        If the problem has a part that cannot be taken, such as an integer variable, or if the
        solve fails without a feasible point. The variables keep their values.

    Examples
    --------
    >>> x = cvxpy.Variable(2, bounds=[-1, 2], value=[1, 1])
    >>> problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(x) - cvxpy.sum_squares(x)))
    >>> print(round(problem.solve(method="dcbundle"), 6), problem.status)
    -4.0 optimal
    """
    began = time.perf_counter()
    request = read_request(problem, options if solver is None else {"solver": solver, **options})
    # A convex problem has no symmetry to break, and solves faster from zeros.
    rng = None if problem.is_dcp() else np.random.default_rng(request.plan.settings.rng)
    translation = translate(problem, Start(warm_start, rng), request.plan.algorithm.name == "auto")
    setup_time = time.perf_counter() - began
    printer = partial(print, flush=True) if verbose or request.plan.settings.disp else None
    report = _optimize(translation, request._replace(plan=request.plan.after(setup_time)), printer)
    report.notes += request.notes
    load_results(problem, translation, report, setup_time, time.perf_counter() - began - setup_time)
    return problem.value  # type: ignore[return-value]


def _optimize(translation: Translation, request: Request, printer: Printer | None) -> Report:
    start, linear, nonlinear = translation.start, translation.linear, translation.nonlinear
    if printer is not None:
        printer(
            f"dcbundle: {'minimise' if translation.sign > 0 else 'maximise'}; "
            f"variables: {len(start)}, linear constraints: {len(linear.places)}, "
            f"nonlinear constraints: {len(nonlinear.places)}"
        )
    if (report := _without_solve(translation)) is not None:
        if printer is not None:
            printer(report.message)
        return report
    units = None
    if request.units:
        rows = np.full(len(linear.places) + len(nonlinear.places), np.nan)
        units = Units(translation.variables.flat(request.units, len(start)), rows)
    report = solve_graph(
        replace(request.plan, settings=replace(request.plan.settings, disp=False)),
        translation.graph,
        start,
        translation.bounds,
        (translation.matrix, linear.lower, linear.upper),
        (nonlinear.lower, nonlinear.upper),
        printer,
        estimates_multipliers=bool(translation.constraints),
        sign=translation.sign,
        given_units=units,
    )
    return report.naming_violations(translation.name_of)


def _without_solve(translation: Translation) -> Report | None:
    n = len(translation.start)
    if translation.contradiction is not None:
        return presolved(n, Status.INFEASIBLE, math.nan, translation.contradiction)
    if translation.variables.count == 0:
        value = translation.graph.value(translation.start)
        return presolved(n, Status.CONVERGED, value, "There is no variable.")
    return None
