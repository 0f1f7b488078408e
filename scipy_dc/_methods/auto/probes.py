"""What values and gradients alone can show: kinks along a segment, and negative curvature."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import EPS, nearby, size_of
from scipy_dc._core.verdict.neighbourhood import Neighbourhood
from scipy_dc._methods.first_order.kinks import kink_ahead
from scipy_dc._methods.newton.cg import truncated_cg
from scipy_dc._typing import Array, Mask

_HALVINGS = 16
_BEND_HALVINGS = 12
_STRAIGHT = 1e3  # times the rounding
_MAX_PRODUCTS = 30
_DIFFERENCE = 1e-4


def meets_kink(problem: Problem) -> bool:
    """Whether the gradient of g jumps on a segment that leads downhill from the start."""
    x = problem.x0
    try:
        slope = problem.grad_g(x)
        direction = problem.rng.standard_normal(problem.n) * size_of(x)
        direction -= 2 * size_of(x) * slope / (np.abs(slope).max() or 1.0)
        ends = [(x, slope), (far := nearby(problem, x, direction, 2.0), problem.grad_g(far))]
        changes = []
        for _ in range(_HALVINGS):
            middle = 0.5 * (ends[0][0] + ends[1][0])
            slope = problem.grad_g(middle)
            jumps = [float(np.abs(slope - end[1]).max()) for end in ends]
            ends[int(jumps[1] < jumps[0])] = middle, slope
            changes.append(max(jumps))
    except NotFinite:
        return True
    # Where g is smooth, the change of its gradient halves with the segment.
    return changes[-1] > 0.25 * changes[-5] > 0


def has_bend(problem: Problem, start: Array, end: Array) -> bool:
    """Whether the values of a constraint, or of f, show a kink between two points."""
    assert problem.nonlinear is not None
    functions = problem.nonlinear.values, problem.value
    return any(_bends(function, start, end - start, problem.ledger.eps) for function in functions)


def _bends(function: Callable[[Array], Any], x: Array, move: Array, eps: float) -> bool:
    """Over half the length a smooth function bends a quarter as much, and one with a kink half."""

    def at(share: float) -> Array:
        return np.atleast_1d(function(x + share * move))

    start, length, bends = 0.0, 1.0, []
    values = np.array([at(share) for share in (0.0, 0.5, 1.0)])
    units = np.abs(values).max(axis=0) + np.finfo(float).tiny
    for _ in range(_BEND_HALVINGS):
        quarters = [at(start + share * length) for share in (0.25, 0.75)]
        values = np.insert(values, [1, 2], quarters, axis=0)
        local = np.abs(np.diff(values, 2, axis=0)) / units
        if not _STRAIGHT * eps < local.max() < math.inf:
            return False
        first = int(local.max(axis=1).argmax())
        values, start, length = values[first : first + 3], start + first * length / 4, length / 2
        bends.append(local[first].max())
    return bool(bends[-1] > bends[-5] / 64)  # between the 16 of a kink and the 256 of a curve


def is_at_kink(problem: Problem, point: Iterate) -> bool:
    """Beside the apex of a cone the gradient does not jump, but the values bend."""
    may_bend = problem.is_box and not problem.has_h
    return kink_ahead(problem, point) or (
        may_bend and Neighbourhood(problem, point, None).is_on_kink
    )


def presses_on_edge(problem: Problem, x: Array) -> bool:
    """Whether the shortest step downhill leaves the domain of the graph."""
    slope = np.nan_to_num(problem.graph.gradient(x))
    step = 1e-6 * size_of(x) * slope / (np.abs(slope).max() or 1.0)
    return not math.isfinite(problem.value(problem.project(x - step)))


def clearly_below(problem: Problem, fun: float) -> float:
    """A value that more accuracy at the same minimiser would not reach."""
    margin = 0.01 * problem.tol * (abs(fun) + abs(problem.f0 - fun))
    return math.nextafter(fun - margin - 1000 * EPS * abs(fun), -math.inf)


def leave_saddle(problem: Problem, point: Iterate, only_flat: bool) -> Iterate | None:
    """A lower point along a direction in which ``g - h`` curves down or is flat."""
    x, size, (lower, upper) = point.x, size_of(point.x), problem.box
    is_free = (x - lower > _DIFFERENCE * size) & (upper - x > _DIFFERENCE * size)
    if problem.penalty is not None:
        is_free &= x != 0
    noise = problem.rng.standard_normal(problem.n)
    directions = [noise]
    if is_free.any() and not only_flat:
        with suppress(NotFinite):
            directions.insert(0, _weakest_direction(problem, x, is_free, noise * is_free))
    ceiling = clearly_below(problem, point.fun) - 1000 * EPS * abs(problem.h(x))
    for direction in directions:
        for sign in (1.0, -1.0):
            move = direction * (sign * size / np.abs(direction).max())

            def path(t: float, move: Array = move) -> Array:
                return problem.project(x + t * move)

            if step := backtrack(problem.total, path, lambda *_: ceiling, 0.5, 0.1, 1e-4):
                return Iterate(step.x, step.value)
    return None


def _weakest_direction(problem: Problem, x: Array, is_free: Mask, noise: Array) -> Array:
    """Of the directions that conjugate gradients try, the one with the least curvature."""
    length, slope = _DIFFERENCE * size_of(x), problem.gradient(x)
    weakest, least = noise, math.inf

    def times(direction: Array) -> Array:
        nonlocal weakest, least
        step = length / np.abs(direction).max()
        image = is_free * (problem.gradient(problem.project(x + step * direction)) - slope) / step
        curvature = direction @ image / (direction @ direction)
        if curvature < least:
            weakest, least = direction.copy(), curvature
        return image

    truncated_cg(times, noise, 0.01 / math.sqrt(len(x)), min(_MAX_PRODUCTS, len(x) + 1), 1.0)
    return weakest
