"""Subgradient steps that zigzag across all the kinks at a point, and their averages.

The gradients along a walk with a fixed step sum to a multiple of its displacement. Around a
minimiser the walk stays put, so their mean vanishes however many kinks meet there, where a bundle
would need a cut for each. Weights that fade at both ends make the mean fall faster than 1 / length.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence
from scipy_dc._core.neighbourhood import Targets
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._typing import Array

NEAR = 1e-2  # units. A gradient from farther off tells nothing, since f need not be convex.
_REMEMBERED = 20  # gradients
_LONGEST = 1e3  # units
# Across the kinks the gradients cancel, and along them they add up to a hundred times the step.
_PERSISTENCE = 0.99
_STABLE = 30.0  # turns the slope a tenth of a unit aside into thrice the curvature
_FIRST_LEG, _SETTLING = 8, 128  # steps. The step is adjusted only on legs up to the second.
_STRIDE = 4.0  # the factor by which it is
_LOWEST = 1e-2  # level, beside the gap. If the gap is still too wide, the origin is to blame.
_LOOSE = 10.0  # times the target, that a gap may reach: it counts the walk's own zigzag too
_FALLING = 0.7  # the fall of the mean, from one leg to the next, that is worth another


class Sample(NamedTuple):
    x: Array
    fun: float
    slope: Array


def unheld(problem: Problem, x: Array, slope: Array) -> Array:
    """`slope` without the entries that press on a bound."""
    if problem.polyhedron is None:
        return slope
    lower, upper = problem.box
    return slope * (np.where(slope > 0, x - lower, upper - x) > 0)


class Samples:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._slopes: deque[Array] = deque(maxlen=_REMEMBERED)

    def take(self, x: Array, fun: float) -> Sample | None:
        """None where f or its gradient is not finite."""
        if not math.isfinite(fun):
            return None
        try:
            slope = self._problem.gradient(x)
        except NotFinite:
            return None
        self._slopes.append(slope)
        return Sample(x, fun, slope)

    def even_lengths(self, x: Array, effects: Array) -> tuple[Array, Array]:
        """The units, lengthened where they change f by less than is usual; and the slopes.

        Kinks near the start make a measured unit short, and a walk cannot make up for that.
        """
        sizes = self._problem.sizes(x)
        slopes = np.maximum(np.sqrt(np.square(self._slopes).mean(axis=0)), effects / sizes)
        even = np.where(slopes > 0, np.mean(slopes * sizes) / slopes, 0.0)
        return np.clip(even, sizes, _LONGEST * sizes), slopes


class Walk:
    """A level is how far above the minimum the zigzag keeps f.

    Each variable's step is set by its own recent slopes, so that all add alike to the level.
    """

    def __init__(
        self, problem: Problem, samples: Samples, origin: Sample, targets: Targets
    ) -> None:
        self._problem, self._samples, self._targets = problem, samples, targets
        self._origin = self._point = self.lowest = origin
        self._momentum = np.zeros(problem.n)
        self._sizes, self._slopes = samples.even_lengths(origin.x, targets.effects)
        self._steepness = float(np.linalg.norm(self._sizes * self._slopes)) or 1.0

    def cool(self, hot: float, cold: float, steps: int) -> None:
        """Long steps travel along the kinks, and ever shorter ones settle on them."""
        n, squares = self._problem.n, self._slopes**2
        # Where a variable has no kink its slope vanishes, and its curvature limits the step.
        stiffness = _STABLE * self._steepness / (n**1.5 * self._sizes**2)
        for level in np.geomspace(max(hot, cold), cold, steps):
            if not self._advance(level / n / (squares + level * stiffness)):
                self._go_home()
            squares += (1 - _PERSISTENCE) * (self._point.slope**2 - squares)

    def means(self, longest: int) -> Iterator[Evidence]:
        """About the origin: from legs of doubling length, up to `longest` and while the mean falls.

        The cuts of a sharp minimum are exact at any distance, and long steps balance them sooner.
        So the level rises for as long as the gap allows.
        """
        targets = self._targets
        level, count, last, may_rise = targets.gap, _FIRST_LEG, math.inf, True
        while level >= _LOWEST * targets.gap and (leg := self._leg(level, count)) is not None:
            mean, spread = leg
            excess, norm = max(mean.gap / targets.gap, spread / NEAR), targets.norm(mean.residual)
            if is_near := mean.gap <= _LOOSE * targets.gap and spread <= NEAR:
                yield mean
            is_settling = count <= _SETTLING
            if is_settling and excess > 1 and (level > targets.gap or not is_near):
                level, may_rise = level / _STRIDE, False
                self._go_home()
            elif is_settling and may_rise and excess < 1 / _STRIDE and level < targets.change:
                level *= _STRIDE
            elif is_near and (count < longest or norm < _FALLING * last):
                count, last = 2 * count, norm
            else:
                return

    def _leg(self, level: float, count: int) -> tuple[Evidence, float] | None:
        """Also how many units any variable strayed. None at the edge of the domain."""
        origin, (lower, upper) = self._origin, self._problem.box
        weights = np.sin(np.linspace(0, np.pi, count + 2)[1:-1]) ** 2
        mean, gap, steps = (
            np.zeros(len(origin.x)),
            0.0,
            level * (self._sizes / self._steepness) ** 2,
        )
        least, most = origin.x.copy(), origin.x.copy()
        for weight in weights / weights.sum():
            if not self._advance(steps):
                return None
            x, fun, slope = self._point
            mean += weight * slope
            gap += weight * abs(origin.fun - fun + slope.dot(x - origin.x))
            np.minimum(least, x, out=least)
            np.maximum(most, x, out=most)
        is_held = np.where(mean > 0, least == lower, most == upper)
        rooms = np.where(mean > 0, origin.x - lower, upper - origin.x)
        gap += np.abs(mean[is_held]) @ rooms[is_held]
        spread = float((np.maximum(most - origin.x, origin.x - least) / self._sizes).max())
        return Evidence(mean * ~is_held, gap, knows_kinks=True), spread

    def _go_home(self) -> None:
        self._point, self._momentum = self._origin, np.zeros(self._problem.n)

    def _advance(self, steps: Array) -> bool:
        problem, (x, _, slope) = self._problem, self._point
        self._momentum = unheld(problem, x, _PERSISTENCE * self._momentum + slope)
        y = problem.project(x - steps * (slope + self._momentum))
        if (point := self._samples.take(y, problem.value(y))) is None:
            return False
        self._point, self.lowest = point, point if point.fun < self.lowest.fun else self.lowest
        return True
