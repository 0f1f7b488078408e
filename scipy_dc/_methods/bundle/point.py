"""What the oracles say at one point, and between two."""

import math

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import EPS, nearby, size_of
from scipy_dc._typing import Array

# In sizes of x: the error of a row, the distance at which a bound holds, and that to a neighbour.
_ROW_ROUNDING, _ON_BOUND, _BESIDE = 1e-12, 1e-9, 1e-12
_PRESSING = 1e-3  # the weight of a slope that presses on a bound
_ROUNDINGS = 4  # in a linearisation error, beside those of a value
_SKEW = 0.2  # of the curvature


def norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def is_rounded_away(step: Array, x: Array) -> bool:
    if step.dot(step) > (2 * EPS) ** 2 * x.dot(x):  # the quicker test
        return False
    return bool((abs(step) <= 2 * EPS * abs(x)).all())


def made_feasible(problem: Problem, x: Array) -> Array:
    """Clip x, and pay for a projection only if it breaks a row by more than rounding."""
    polyhedron = problem.polyhedron
    if polyhedron is None:
        return x
    clipped = polyhedron.clip(x)
    if polyhedron.is_box or polyhedron.violation(clipped) <= _ROW_ROUNDING * size_of(x):
        return clipped
    return polyhedron.project(x)


class Components:
    """The values of both components, and their subgradients once `linearise` has run."""

    __slots__ = ("f", "g", "gradient", "h", "noise", "slope", "slope_g", "slope_h", "x")

    def __init__(self, problem: Problem, x: Array) -> None:
        self.x = x
        self.g = problem.g(x)
        self.h = problem.h(x)
        self.f = self.g - self.h
        self.noise = 2 * problem.ledger.eps * (abs(self.g) + abs(self.h))  # the rounding of f

    def linearise(self, problem: Problem, at: Array | None = None) -> None:
        at = self.x if at is None else at
        self.slope_g, self.slope_h = problem.grad_g(at), problem.subgrad_h(at)
        self.gradient = self.slope_g - self.slope_h
        self.slope = norm(self.gradient)

    def try_to_linearise(self, problem: Problem) -> bool:
        """Whether the value and the subgradients are finite."""
        if not math.isfinite(self.f):
            return False
        try:
            self.linearise(problem)
        except NotFinite:
            return False
        return math.isfinite(self.slope)


def free_part(problem: Problem, centre: Components, gradient: Array) -> Array:
    """`gradient` without the entries in which that of `centre` presses on a bound."""
    room = np.where(centre.gradient > 0, centre.x - problem.box[0], problem.box[1] - centre.x)
    return gradient * (room > _ON_BOUND * size_of(centre.x))


def free_slope(problem: Problem, centre: Components, gradient: Array) -> float:
    """The norm of a gradient near `centre`, where what presses on a bound counts for little."""
    if problem.polyhedron is None:
        return norm(gradient)
    return max(norm(free_part(problem, centre, gradient)), _PRESSING * norm(gradient))


class Secant:
    """The linearisation errors between two points, each way and for both components."""

    def __init__(self, centre: Components, trial: Components) -> None:
        step = self.step = trial.x - centre.x
        self.length = norm(step)
        rise_g, rise_h = trial.g - centre.g, trial.h - centre.h
        # The trial's cuts at the centre, then the centre's cuts at the trial.
        self.back_g = float(trial.slope_g.dot(step)) - rise_g
        self.back_h = float(trial.slope_h.dot(step)) - rise_h
        self.forth_g = rise_g - float(centre.slope_g.dot(step))
        self.forth_h = rise_h - float(centre.slope_h.dot(step))
        self.noise = _ROUNDINGS * (centre.noise + trial.noise)

    @property
    def curvature(self) -> float:
        return self.back_g + self.forth_g - self.back_h - self.forth_h

    @property
    def is_smooth(self) -> bool:
        """A quadratic has the same error both ways; a kink on the way rarely does."""
        skew = abs(self.back_g - self.forth_g) + abs(self.back_h - self.forth_h)
        return skew < _SKEW * abs(self.curvature) + self.noise


def starting_point(problem: Problem) -> Components:
    """The start. If it is a kink where an oracle divides 0 by 0, a neighbour lends its slopes."""
    start = Components(problem, problem.x0)
    if not start.try_to_linearise(problem):
        direction = problem.rng.standard_normal(problem.n)
        start.linearise(problem, nearby(problem, start.x, direction, _BESIDE * size_of(start.x)))
    if start.slope == math.inf:
        raise NotFinite(Status.NOT_FINITE, "It is the norm of the subgradient at the start.")
    return start
