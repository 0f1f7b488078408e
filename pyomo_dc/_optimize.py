"""Hands a translated model to scipy_dc."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dc._options import Request
from pyomo_dc._translate.box import starting_point, tightened_bounds
from pyomo_dc._translate.model import Ranges, Translation
from scipy_dc._frontend.modelling import (
    FEASIBLE,
    Array,
    Graph,
    Multipliers,
    Printer,
    Report,
    Status,
    Units,
    presolved,
    solve_graph,
)

_WIDEST_RELAXATION = 1e-4  # Ipopt's default `constr_viol_tol`


def optimize(
    translation: Translation,
    request: Request,
    printer: Printer | None,
    wants_duals: bool,
    warm_start: Callable[[Array], Multipliers | None],
) -> Report:
    """`warm_start` gets the starting point."""
    began = time.monotonic()
    if contradiction := _contradiction(translation):
        return _without_solve(translation, request, Status.INFEASIBLE, math.nan, contradiction)
    if translation.tape.n == 0:
        value = float(translation.tape.offset[0])
        return _without_solve(translation, request, Status.CONVERGED, value, "No variable is free.")
    if request.relaxation:
        translation, request = _relaxed(translation, request)
    variables, linear, nonlinear = translation.variables, translation.linear, translation.nonlinear
    bounds = variables.lower, variables.upper
    rows, sides = (
        (translation.matrix, linear.lower, linear.upper),
        (nonlinear.lower, nonlinear.upper),
    )
    ranges = tightened_bounds(translation)
    graph = translation.graph()
    x0 = starting_point(translation, *ranges, request.as_ipopt)
    units = translation.units
    if request.scaling == "none":
        units = Units(np.ones(len(x0)), np.ones(len(linear.lower) + len(nonlinear.lower)))
    facts: dict[str, Any] = {"ranges": ranges, "sign": translation.sign, "given_units": units}
    facts |= {**request.facts, "given_multipliers": warm_start(x0) if request.is_warm else None}
    plan = request.plan.after(time.monotonic() - began)
    report = solve_graph(
        plan, graph, x0, bounds, rows, sides, printer, estimates_multipliers=wants_duals, **facts
    )
    if wants_duals and report.success and report.multipliers is None:
        report.notes.append("No duals could be computed.")
    report.names = translation.names
    stated = nonlinear.components + linear.components
    report = report.naming_violations(lambda row: f"'{stated[row].name}'")
    return _where_defined(translation, report)


def _without_solve(
    translation: Translation, request: Request, status: Status, value: float, note: str
) -> Report:
    report = presolved(translation.tape.n, status, value, note)
    if request.plan.settings.certify:
        report.lower_bound, report.gap = (value, 0.0) if report.success else (math.inf, math.inf)
        claim = "point global" if report.success else "model infeasible"
        report.proof = f"That proves the {claim}."
    return report


def _relaxed(translation: Translation, request: Request) -> tuple[Translation, Request]:
    """Ipopt's rule, except that a variable's bound of zero stays: it guards a domain."""
    allowed = request.facts["most_violation"] / 2  # the other half is left for the solve

    def widened(ranges: Ranges, least_size: float) -> Ranges:
        sides = np.array([ranges.lower, ranges.upper])
        margins = request.relaxation * np.maximum(least_size, np.abs(sides))
        margins = np.minimum(margins, min(allowed, _WIDEST_RELAXATION)) * np.less(*sides)
        return Ranges(ranges.components, sides[0] - margins[0], sides[1] + margins[1])

    variables = widened(translation.variables, 0.0)
    linear, nonlinear = widened(translation.linear, 1.0), widened(translation.nonlinear, 1.0)
    return (
        replace(translation, variables=variables, linear=linear, nonlinear=nonlinear),
        replace(request, facts=request.facts | {"most_violation": allowed}),
    )


def _where_defined(translation: Translation, report: Report) -> Report:
    """A point at which the model as written has no value is no result."""
    if translation.dropped is None or not math.isfinite(report.fun):
        return report
    dropped = Graph.from_tape(translation.dropped)
    with np.errstate(all="ignore"):
        minima = report.minima and [
            minimum for minimum in report.minima if np.isfinite(dropped.values(minimum.x)).all()
        ]
        if np.isfinite(dropped.values(report.x)).all():
            return replace(report, minima=minima)
    note = (
        "A term that cancels or is multiplied by zero is undefined at the point that was reached. "
        "Remove it, or bound its variables."
    )
    return replace(
        report,
        fun=math.nan,
        status=Status.NOT_FINITE,
        stationarity=None,
        notes=[note],
        gap=None if report.gap is None else math.inf,
        proof="",
        minima=minima,
    )


def _contradiction(translation: Translation) -> str | None:
    """Name a component that cannot be satisfied whatever the others do."""
    for ranges in (translation.variables, translation.linear, translation.nonlinear):
        empty = (ranges.lower > ranges.upper) | (ranges.lower == np.inf) | (ranges.upper == -np.inf)
        if empty.any():
            return f"The bounds of '{ranges.components[int(empty.argmax())].name}' leave no value."
    constant = translation.constant
    for constraint, excess in zip(
        constant.components, np.maximum(constant.lower, -constant.upper), strict=True
    ):
        if excess > FEASIBLE:
            return f"Constraint '{constraint.name}' has no free variable, and does not hold."
    return None
