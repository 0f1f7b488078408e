"""The interior of a polyhedron, in floating point.

Rounding would sooner or later put an iterate on the boundary. So the interior methods keep to a
closed polyhedron that lies a hair's breadth inside the given one.
"""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from scipy_dc._core.arrays import as_scalar
from scipy_dc._core.objective import Oracle
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import EPS, size_of
from scipy_dc._typing import Array, Matrix

_BOUND_MARGIN = 4 * EPS
ROW_MARGIN = 1e-12  # wider, since a subproblem holds a row only to its own accuracy
# A start on the boundary moves in by this share of its size, or of the set's width.
_PUSH = 1e-2


def inequalities(polyhedron: Polyhedron) -> tuple[Matrix, Array]:
    """``(C, b)`` with ``C @ x >= b``: one row of unit length for each side that has an interior."""
    matrix, low, high = polyhedron.stacked
    lengths = np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel())
    is_open = (low < high) & (lengths > 0)
    below, above = (np.flatnonzero(np.isfinite(side) & is_open) for side in (low, high))
    signed = np.concatenate([1 / lengths[below], -1 / lengths[above]])
    rows = sparse.csr_array(matrix[np.concatenate([below, above])].multiply(signed[:, None]))
    return rows, signed * np.concatenate([low[below], high[above]])


def equalities(polyhedron: Polyhedron) -> tuple[Matrix, Array]:
    """``(E, e)`` with ``E @ x == e``, in rows of unit length."""
    matrix, low, high = polyhedron.stacked
    lengths = np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel())
    equal = np.flatnonzero((low == high) & (lengths > 0))
    rows = sparse.csr_array(matrix[equal].multiply(1 / lengths[equal, None]))
    return rows, low[equal] / lengths[equal]


def move_inside(polyhedron: Polyhedron, x: Array) -> Array:
    """x if it is in the relative interior; otherwise a point of that near its projection."""
    x = polyhedron.project(x)
    lower, upper = polyhedron.lower, polyhedron.upper
    if polyhedron.is_box:
        push = _PUSH * np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
        near_lower = x - lower <= _bound_margin(lower, upper - lower)
        near_upper = upper - x <= _bound_margin(upper, upper - lower)
        return x + push * near_lower - push * near_upper
    rows, limits = inequalities(polyhedron)
    if (rows @ x - limits > 2 * ROW_MARGIN * size_of(x)).all():
        return x
    inward = _inward_move(polyhedron, x)
    share = _PUSH * min(10.0, size_of(x) / max(float(np.abs(inward).max()), 1e-300))
    return polyhedron.clip(x + share * inward)


def _inward_move(polyhedron: Polyhedron, x: Array) -> Array:
    """A feasible move from x that loosens every inequality which can be loosened at all.

    It solves the linear program of Freund, Roundy and Todd on the cone of feasible directions:
    maximise the sum of t in [0, 1] over ``C d >= t``, for the rows C that are tight at x.
    """
    (rows, limits), fixed = inequalities(polyhedron), equalities(polyhedron)[0]
    slack = rows @ x - limits
    is_tight = slack <= 2 * ROW_MARGIN * size_of(x)
    n, count = len(x), int(is_tight.sum())
    program = linprog(
        np.concatenate([np.zeros(n), -np.ones(count)]),
        sparse.hstack([-rows[np.flatnonzero(is_tight)], sparse.eye_array(count)]),
        np.zeros(count),
        sparse.hstack([fixed, sparse.csr_array((fixed.shape[0], count))]),
        np.zeros(fixed.shape[0]),
        bounds=[(None, None)] * n + [(0, 1)] * count,
    )
    if program.status != 0:
        raise Halt(Status.SUBPROBLEM_FAILED, "It was the search for an interior point.")
    direction = program.x[:n]
    rate = rows @ direction
    closing = ~is_tight & (rate < 0)
    return direction * (slack[closing] / -rate[closing]).min(initial=size_of(x))


def _bound_margin(bound: Array, width: Array) -> Array:
    finite = np.where(np.isfinite(bound), np.abs(bound), 0.0)
    return _BOUND_MARGIN * np.maximum(finite, np.minimum(1.0, width))


def _row_margin(side: Array, lengths: Array) -> Array:
    return ROW_MARGIN * np.maximum(np.where(np.isfinite(side), np.abs(side), 0.0), lengths)


class OpenSet:
    """The relative interior of a polyhedron, given a point `x` of it.

    `hull` is the polyhedron with equalities for the inequalities that are tight all over it.
    `core` lies just inside `hull`, and contains x.
    """

    def __init__(self, polyhedron: Polyhedron, x: Array) -> None:
        width = polyhedron.upper - polyhedron.lower
        margins = _bound_margin(polyhedron.lower, width), _bound_margin(polyhedron.upper, width)
        tight = 0.0 if polyhedron.is_box else 0.5 * ROW_MARGIN * size_of(x)
        bounds, inner_bounds = _narrowed(polyhedron.lower, polyhedron.upper, x, margins, tight)
        if polyhedron.A is None:
            self.hull, self.core = Polyhedron(*bounds), Polyhedron(*inner_bounds)
            return
        matrix = polyhedron.A
        lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        low, high = polyhedron.row_lower, polyhedron.row_upper
        margins = _row_margin(low, lengths), _row_margin(high, lengths)
        tight = 0.5 * ROW_MARGIN * size_of(x) * lengths
        sides, inner_sides = _narrowed(low, high, matrix @ x, margins, tight)
        self.hull = Polyhedron(*bounds, matrix, *sides)
        self.core = Polyhedron(*inner_bounds, matrix, *inner_sides)

    def contains(self, x: Array) -> bool:
        hull = self.hull
        if not _between(hull.lower, x, hull.upper):
            return False
        return hull.A is None or _between(hull.row_lower, hull.A @ x, hull.row_upper)


def _between(low: Array, values: Array, high: Array) -> bool:
    return bool(((low < values) & (values < high) | (low == high)).all())


def _narrowed(
    low: Array, high: Array, at: Array, margins: tuple[Array, Array], tight: Array | float
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The two sides of the hull and of the core, for one group of constraints."""
    on_low, on_high = at - low <= tight, high - at <= tight
    low, high = np.where(on_high & ~on_low, high, low), np.where(on_low, low, high)
    is_open = low < high
    inner_low = np.where(is_open, np.minimum(low + margins[0], at), low)
    inner_high = np.where(is_open, np.maximum(high - margins[1], at), high)
    return (low, high), (inner_low, inner_high)


def extended(function: Oracle, open_set: OpenSet, anchor: Array) -> Oracle:
    """`function`, continued linearly from inside to just beyond the inequalities.

    Finite differences can then step across a row without evaluating anything there.
    """
    rows, limits = inequalities(open_set.hull)
    room = rows @ anchor - limits

    def continued(x: Array) -> float:
        slack = rows @ x - limits
        if (slack > 0).all():
            return function(x)
        crossed = slack <= 0
        share = (-slack[crossed] / (room - slack)[crossed]).max() + math.sqrt(EPS)
        if not share < 0.5:
            return math.nan
        inward = share * (anchor - x)
        near, far = (as_scalar(function(x + k * inward), "The objective") for k in (1, 2))
        return 2 * near - far

    return continued
