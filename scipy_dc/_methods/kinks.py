"""For methods that take a function to be smooth: finds kinks of g, and steps off those of h."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.line_search import Rounding, Step, backtrack
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import nearby, size_of
from scipy_dc._typing import Array

_HALVINGS, _BEND_HALVINGS = 32, 12
# The test compares the two ends of this many halvings. Over them a smooth gradient's change falls
# 16-fold and a jump stays; a curve's bend falls 256-fold and a kink's 16-fold.
_COMPARED = 5
_JUMP_FALL, _BEND_FALL = 4, 64
_AHEAD = 1e-3  # of the size of x
_SLIGHT_JUMP, _ROUNDED_JUMP = 1e-2, 1e-5  # of the residual and of the gradient
_STRAIGHT = 1e3  # times the rounding
_FIRST_WAIT, _LONGER, _LONGEST_WAIT = 6, 2, 100  # rough steps without progress before a look
_CUBIC = 0.05  # of the change in slope; a kink gives up to a half
# In sizes of x. The second is for a slow method that has stopped just short of the kink.
_DISTANCES = (1e-7, 1e-5)
_JUMP = 100  # times the change in a subgradient that curvature would explain
_SHRINK, _SHORTEST = 0.25, 1e-8  # of the search, whose first trial moves x by about its size


def _gradient_jumps(
    problem: Problem, near: Array, far: Array, halvings: int, residual: float
) -> bool:
    """Bisection closes in on the largest change. One that is slight beside `residual` ends it."""
    ends = [(x, problem.grad_g(x)) for x in (near, far)]
    least = max(_SLIGHT_JUMP * residual, _ROUNDED_JUMP * float(np.linalg.norm(ends[0][1])))
    changes = []
    for _ in range(halvings):
        middle = 0.5 * (ends[0][0] + ends[1][0])
        slope = problem.grad_g(middle)
        jumps = [float(np.linalg.norm(slope - end[1])) for end in ends]
        ends[int(jumps[1] < jumps[0])] = middle, slope
        changes.append(max(jumps))
        if not changes[-1] > least:
            return False
    # A descent crosses a concave kink, such as that between two clusters, and is not held by it.
    is_convex = (ends[1][1] - ends[0][1]) @ (far - near) > 0
    return bool(is_convex and changes[-1] > changes[-_COMPARED] / _JUMP_FALL)


def kink_ahead(problem: Problem, point: Iterate) -> bool:
    """Whether the gradient of g jumps up just downhill of `point`."""
    if point.jac is None or not point.optimality > 0:
        return False
    far = nearby(problem, point.x, -point.jac, _AHEAD * size_of(point.x) / point.optimality)
    # Differenced gradients smear a jump over their own step.
    halvings = _COMPARED if problem.objective.grad_g is None else _HALVINGS
    try:
        return _gradient_jumps(problem, point.x, far, halvings, point.optimality)
    except NotFinite:
        return False


def until_kink(problem: Problem, run: Run) -> Run:
    """Pass on the iterates of `run`, but stall once they crawl along a kink of g."""
    target, waited, wait, last = math.inf, 0, _FIRST_WAIT, None
    while True:
        try:
            point = next(run)
        except StopIteration as stop:
            return stop.value
        yield point
        waited, last = waited + (last is None or not _is_quadratic(last, point)), point
        if point.optimality <= target:
            target, waited = 0.5 * point.optimality, 0
        elif waited >= wait:
            if kink_ahead(problem, point):
                return Outcome(Status.STALLED, point)
            waited, wait = 0, min(wait + _LONGER, _LONGEST_WAIT)


def _is_quadratic(start: Iterate, end: Iterate) -> bool:
    """Whether the trapezoid rule on the slopes gives the rise, as it does over a smooth step."""
    if start.jac is None or end.jac is None:
        return False
    first, last = start.jac.dot(step := end.x - start.x), end.jac.dot(step)
    return abs(end.fun - start.fun - (first + last) / 2) < _CUBIC * abs(last - first)


def has_bend(problem: Problem, start: Array, end: Array) -> bool:
    """Whether the values of a constraint, or of f, show a kink between two points."""
    assert problem.nonlinear is not None
    functions = problem.nonlinear.values, problem.value
    return any(_bends(function, start, end - start, problem.ledger.eps) for function in functions)


def _bends(function: Callable[[Array], Any], x: Array, move: Array, eps: float) -> bool:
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
    return bool(bends[-1] > bends[-_COMPARED] / _BEND_FALL)


def escape_kink(problem: Problem, x: Array, fun: float) -> Step | None:
    """Look for descent with the subgradients of h at nearby points.

    At a kink of h, the subgradient that the oracle picks can match the gradient of g although
    others give descent. Call it before reporting success, and go on from the point it returns.
    """
    if not problem.has_h:
        return None
    size = size_of(x)
    subgradient = problem.subgrad_h(x)
    for distance in _DISTANCES:
        direction = problem.rng.standard_normal(problem.n)
        for sign in (1.0, -1.0):
            probe = nearby(problem, x, sign * direction, distance * size)
            with suppress(NotFinite):
                other = problem.subgrad_h(probe)
                jump = float(np.abs(other - subgradient).max())
                if jump <= _JUMP * distance * float(np.abs(other).max()):
                    continue
                if step := _descend(problem, x, fun, problem.grad_g(probe) - other, size / jump):
                    return step
    return None


def _descend(problem: Problem, x: Array, fun: float, gradient: Array, trial: float) -> Step | None:
    def path(length: float) -> Array:
        target = x - length * gradient
        if problem.penalty is not None and length > 0:
            target = problem.penalty.prox(target, length)
        return nearby(problem, x, target - x, 1.0) if problem.feasible_set else target

    ceiling = Rounding(problem, x).clearly_below(fun)
    return backtrack(problem.total, path, lambda *_: ceiling, trial, _SHRINK, _SHORTEST * trial)
