"""When the methods that take g to be smooth stop, and what they may then claim."""

import math

import numpy as np
from scipy.linalg.blas import ddot

from scipy_dc._core.algorithm import Stationarity
from scipy_dc._core.neighbourhood import VANISHING
from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array

_INNER_PAIRS = 8  # of opposite moves; a limit holds all their projections about once in 2**16
EPS = float(np.finfo(float).eps)
TINY = 1e-300  # keeps a divisor from zero, and its reciprocal finite
_DISTINCT = 1e-6  # of the size of f; the tolerance on feasibility can gain as much
_OFF_BOUNDS = 0.05  # of the room for a perturbation
_PROJECTED = 1e-2  # of the first gradient: the least scale where projections are inexact
_SHORT_STEP = 0.375  # the power of `tol` that bounds the last step: 1e-3 at the default


def size_of(x: Array) -> float:
    """The unit of length near x."""
    return max(1.0, float(np.abs(x).max()))


def nearby(problem: Problem, x: Array, direction: Array, distance: float) -> Array:
    """A feasible point near x. If x is interior, so is the point."""
    target = problem.project(x + distance * direction)
    feasible_set = problem.feasible_set
    return 0.5 * (x + target) if feasible_set is None or feasible_set.convex else target


def perturbed(problem: Problem, x: Array, reach: float) -> Array:
    """A random point up to `reach` units from x, off the bounds where it can be."""
    (lower, upper), step = problem.box, reach * problem.sizes(x)
    low, high = np.maximum(lower, x - step), np.minimum(upper, x + step)
    return low + (high - low) * problem.rng.uniform(_OFF_BOUNDS, 1 - _OFF_BOUNDS, len(x))


def another_minimum(problem: Problem, fun: float) -> float:
    """A value that more accuracy at the same minimiser would not reach."""
    margin = _DISTINCT * (abs(fun) + VANISHING * abs(problem.f0 - fun))
    return math.nextafter(fun - margin, -math.inf)


def inner_point(problem: Problem) -> Array:
    """The mean of projections from around the start. One alone lies where logarithms fail."""
    x, rng = problem.x0, problem.rng
    moves = problem.sizes(x) * np.abs(rng.standard_normal((_INNER_PAIRS, problem.n)))
    moves[1:] *= rng.choice([-1, 1], moves[1:].shape)
    return np.mean([problem.project(x + move) for move in (*moves, *-moves)], axis=0)


class Stall:
    """`idle` counts the steps since the value last fell by a margin, or the residual halved."""

    def __init__(self, value: float = math.inf) -> None:
        self._value, self._residual, self.idle = value, math.inf, 0.0

    def update(self, value: float, margin: float, residual: float, cost: float = 1.0) -> float:
        """Returns `idle`. A step that only informs a model may `cost` less than one."""
        self.idle += cost
        if value < self._value - margin:
            self._value, self.idle = value, 0.0
        if residual < self._residual / 2:
            self._residual, self.idle = residual, 0.0
        return self.idle


class GradientTest:
    """Whether a residual (a gradient or gradient mapping) is small, in any unit of f.

    It must be below `tol` times the largest residual so far, and below `tol` times the change
    that the curvature along the last step predicts over a unit of length. The first alone would
    pass too early after a start on a steep wall, the second on an ill-conditioned problem.
    That step must be short, since a long one down an exponential wall inflates both.
    """

    def __init__(self, problem: Problem, first_gradient: Array) -> None:
        self._problem = problem
        # A projection errs in proportion to the gradient, however good the start is.
        self._largest = 0.0 if problem.is_box else _PROJECTED * float(np.abs(first_gradient).max())
        self._previous: tuple[Array, Array] | None = None
        self.norm = math.nan  # of the latest residual: the result's `optimality`

    def passed(self, x: Array, residual: Array) -> bool:
        """Call it once per iterate. It keeps both arrays, so do not change them afterwards."""
        norm = self.norm = math.sqrt(ddot(residual, residual))
        previous, self._previous = self._previous, (x, residual)
        if norm == 0:
            return not residual.any()
        if self._largest < norm < math.inf:
            self._largest = norm
        tol = self._problem.tol
        if previous is None or not norm <= tol * self._largest:
            return False
        moved = float(np.linalg.norm(x - previous[0]))
        change = float(np.linalg.norm(residual - previous[1]))
        size = size_of(x)
        return 0 < moved <= tol**_SHORT_STEP * size and norm * moved <= tol * change * size


def smooth_claim(problem: Problem) -> Stationarity:
    """What a zero residual proves, for a method that takes g to be smooth."""
    convex_terms = all(
        term is None or term.convex for term in (problem.feasible_set, problem.penalty)
    )
    if not convex_terms or problem.objective.smooth_g is False:
        return "critical"
    if not problem.has_h:
        return "directional"
    # With a smooth g, the Clarke subdifferential is exactly grad g less that of h.
    return "clarke" if problem.penalty is None else "critical"
