"""Hands a translated model to scipy_dc."""

import math
import time
from dataclasses import replace

import numpy as np

from pyomo_dc._translate.box import starting_point, tightened_bounds
from pyomo_dc._translate.model import Translation
from scipy_dc._frontend.modelling import (
    FEASIBLE,
    Graph,
    Plan,
    Printer,
    Report,
    Status,
    presolved,
    solve_graph,
)


def optimize(
    translation: Translation, plan: Plan, printer: Printer | None, wants_duals: bool
) -> Report:
    began = time.monotonic()
    if contradiction := _contradiction(translation):
        return presolved(translation.tape.n, Status.INFEASIBLE, math.nan, contradiction)
    if translation.tape.n == 0:
        value = float(translation.tape.offset[0])
        return presolved(translation.tape.n, Status.CONVERGED, value, "No variable is free.")
    variables, linear, nonlinear = translation.variables, translation.linear, translation.nonlinear
    bounds = variables.lower, variables.upper
    rows = translation.matrix, linear.lower, linear.upper
    ranges = tightened_bounds(translation)
    graph = translation.graph()
    x0, sides = starting_point(translation, *ranges), (nonlinear.lower, nonlinear.upper)
    facts = {"ranges": ranges, "sign": translation.sign, "given_units": translation.units}
    plan = plan.after(time.monotonic() - began)
    report = solve_graph(
        plan, graph, x0, bounds, rows, sides, printer, estimates_multipliers=wants_duals, **facts
    )
    if wants_duals and report.success and report.multipliers is None:
        report.notes.append("No duals could be computed.")
    stated = nonlinear.components + linear.components
    report = report.naming_violations(lambda row: f"'{stated[row].name}'")
    return _where_defined(translation, report)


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
