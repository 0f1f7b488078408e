"""Leaves a stationary point along a direction in which the objective curves down or is flat."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.line_search import Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.rounding import Rounding
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.search.restarts import another_minimum
from scipy_dc._subproblems.cg import least_curved
from scipy_dc._typing import Array

_LONGEST, _SHRINK, _SHORTEST = 0.5, 0.1, 1e-4  # of the trials, in units
DIFFERENCE = 1e-4  # of the size of x, between the gradients that stand for a Hessian's product
_MOST_DIFFERENCES = 30


def descend_along(
    value: Callable[[Array], float],
    moved: Callable[[Array, float], Array],
    directions: Iterable[Array],
    ceiling: float,
) -> Step | None:
    """Try each direction both ways. ``moved(direction, length)`` is the point of a trial."""
    for direction in directions:
        unit = direction / np.abs(direction).max()
        for path in (partial(moved, unit), partial(moved, -unit)):
            if step := backtrack(value, path, lambda *_: ceiling, _LONGEST, _SHRINK, _SHORTEST):
                return step
    return None


def leave_saddle(
    problem: Problem, x: Array, directions: Iterable[Array], ceiling: float
) -> Step | None:
    def moved(direction: Array, length: float) -> Array:
        return problem.project(x + length * size_of(x) * direction)

    return descend_along(problem.total, moved, directions, ceiling)


def leave_saddle_by_gradients(problem: Problem, point: Iterate, only_flat: bool) -> Iterate | None:
    """For a method that has not seen the Hessian of f; or with `only_flat`, for one that has."""
    x, length, (lower, upper) = point.x, DIFFERENCE * size_of(point.x), problem.box
    is_free = (x - lower > length) & (upper - x > length)
    if problem.penalty is not None:
        is_free &= x != 0
    directions = [noise := problem.rng.standard_normal(problem.n)]

    def times(direction: Array) -> Array:
        step = length / np.abs(direction).max()
        return is_free * (problem.gradient(problem.project(x + step * direction)) - slope) / step

    if is_free.any() and not only_flat:
        with suppress(NotFinite):
            slope, most = problem.gradient(x), min(_MOST_DIFFERENCES, problem.n + 1)
            directions.insert(0, least_curved(times, noise * is_free, most)[0])
    ceiling = Rounding(problem, x).clearly_below(another_minimum(problem, point.fun))
    step = leave_saddle(problem, x, directions, ceiling)
    return None if step is None else Iterate(step.x, step.value)
