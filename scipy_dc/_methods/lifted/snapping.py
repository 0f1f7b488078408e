"""Puts variables exactly on the bounds and kinks that an interior point has only come near."""

import numpy as np

from scipy_dc._core.kkt import units_of
from scipy_dc._methods.lifted.route import Route
from scipy_dc._methods.lifted.verdict import Verdict, judge

_NEAR = (1e-7, 1e-10)  # in units; the second is for where the first moves too much


def snapped(route: Route, verdict: Verdict) -> Verdict:
    """The verdict at the snapped point, if that is as good. Users look for exact zeros."""
    model, x = route.model, verdict.guess.x
    tape, limits = model.whole.tape, model.whole.limits
    rows = tape.rows_of(np.flatnonzero(tape.is_kink()))
    _, variables, slopes = tape.entries(rows := rows[np.diff(tape.indptr)[rows] == 1])
    is_variable, every = variables < tape.n, np.arange(tape.n)
    roots = (0.0 - tape.offset[rows] / slopes)[is_variable]
    variables = np.concatenate([variables[is_variable], every, every])
    places = np.concatenate([roots, limits.lower, limits.upper])
    distance = np.abs(places - x[variables])
    distance /= units_of(x[: tape.n], limits.lower, limits.upper)[variables]
    tolerance = max(model.problem.tol, 2 * verdict.error)
    for reach in _NEAR:
        is_near, moved = (distance > 0) & (distance <= reach), x.copy()
        if not is_near.any():
            break
        moved[variables[is_near]] = places[is_near]
        exact = judge(model, route.epigraph, verdict.guess._replace(x=moved), at_stall=True)
        if exact.passes(tolerance):
            return exact
    return verdict
