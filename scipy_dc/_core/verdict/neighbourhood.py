"""The slopes around a point, against which a residual at it is small or not."""

import math
from contextlib import suppress
from functools import cached_property, reduce

import numpy as np

from scipy_dc._core.algorithm import Iterate, Multipliers
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._typing import Array, Matrix

ASIDE = 0.1  # units, at which slopes are measured. A pole or a kink inflates nothing from there.
_INSIDE = 1e-12  # units
_SHORTENINGS = (1.0, 1e-2, 1e-4, 1e-6)
_WALL = 3e4  # the growth of a rise over one decade of length; a quartic's is 1e4
_DECADES = (1.0, 0.1, 0.01)
_LEVERAGE = 1e4  # how far the forces of degenerate constraints may exceed f's and still count
_SMOOTH = 30.0  # the most curvature, beside the slopes aside, that is not taken for a kink
_POLE = 1e6  # a slope at x that is this much steeper than those aside
_BLURRED_POLE = 1e3  # the same by differences, which flatten it


def least_rounding(problem: Problem, x: Array, fun: float) -> float:
    """That of the last operations of f."""
    h = 0.0 if problem.oracles is None else problem.h(x)
    return 4 * problem.ledger.eps * (abs(fun) + 2 * abs(h))


class Neighbourhood:
    """`sizes` are the units at the point, and `noise` is the rounding in f. The rest is lazy."""

    def __init__(self, problem: Problem, point: Iterate, multipliers: Multipliers | None) -> None:
        self._problem, self._x, self._fun = problem, point.x, point.fun
        self._multipliers = multipliers
        self.sizes, self.rows = problem.sizes(point.x), ConstraintRows(problem)
        self.noise = least_rounding(problem, point.x, point.fun)

    @cached_property
    def slopes(self) -> Array:
        """For each variable, the size of the terms that can cancel in its entry of a residual."""
        return np.add(*self.aside_slopes)

    @cached_property
    def own_slope(self) -> Array | None:
        return self.slope_at(self._x)

    @cached_property
    def jacobian(self) -> Matrix:
        return self.rows.jacobian(self._x)

    def slope_at(self, x: Array) -> Array | None:
        """That of a root is infinite at a bound. A steep one from just inside stands in."""
        with suppress(NotFinite):
            return self._problem.slope(x)
        lower, upper = self._problem.box
        margin = _INSIDE * self.sizes * (lower < upper)
        with suppress(NotFinite):
            if ((inside := np.clip(x, lower + margin, upper - margin)) != x).any():
                return self._problem.slope(inside)
        return None

    @cached_property
    def is_on_kink(self) -> bool:
        """Whether one lies so near that central differences straddle it."""
        if (ends := self._ends()) is None:
            return True  # a constraint is in the way, so it cannot be ruled out
        bend = abs(sum(map(self._problem.value, ends)) - 2 * self._fun) - 4 * self.noise
        return bend > _SMOOTH * self._reach**2 * float(self.aside_slopes[0] @ self.sizes)

    def has_kinked_row(self) -> bool:
        """The same for the constraints that pass through the stencil."""
        nonlinear, x = self._problem.nonlinear, self._x
        if nonlinear is None or not nonlinear.is_differenced:
            return False
        values = nonlinear.values(x)
        changes = (abs(self.jacobian) @ self.sizes)[: len(values)] + np.abs(values)
        if (ends := self._ends()) is None:
            return True
        first, last = map(nonlinear.values, ends)
        bends = np.abs(first + last - 2 * values)
        rooms = np.minimum(values - nonlinear.lower, nonlinear.upper - values)
        is_near = rooms <= self._reach * changes + bends
        return bool((is_near & (bends > _SMOOTH * self._reach**2 * changes)).any())

    @property
    def _reach(self) -> float:
        return float(4 * self._problem.ledger.eps ** (1 / 3))

    def _ends(self) -> list[Array] | None:
        """Two opposite points just beyond the stencil."""
        problem, reach = self._problem, self._reach
        step = reach * self.sizes * np.where(problem.rng.random(problem.n) < 0.5, -1, 1)
        step *= (problem.box[0] < self._x - abs(step)) & (self._x + abs(step) < problem.box[1])
        ends = [self._aside(sign * step) for sign in (1, -1)]
        is_bent = np.abs((ends[0] + ends[1] - 2 * self._x) / self.sizes).max() > 1e-3 * reach
        return None if is_bent else ends

    def is_beside_pole(self) -> bool:
        slope = self.own_slope
        widest = (self.slopes * self.sizes).max()
        ratio = _BLURRED_POLE if self._problem.is_differenced else _POLE
        return slope is not None and (np.abs(slope) * self.sizes).max() > ratio * widest > 0

    @cached_property
    def aside_slopes(self) -> tuple[Array, Array]:
        """Those of f and of the constraints' forces: each the gentler of two opposite sides."""
        problem, x, sizes = self._problem, self._x, self.sizes
        shares = problem.rng.uniform(-0.5, 0.5, problem.n)
        step = ASIDE * sizes * (shares + np.copysign(0.5, shares))
        weights = np.zeros(len(self.rows))
        if self._multipliers is not None:
            weights = np.append(self._multipliers.nonlinear, self._multipliers.linear)
        own, held = [], []
        for sign in (1.0, -1.0):
            if (found := self._slope_aside(sign * step)) is None:
                continue
            y, slope = found
            # A side that the constraints block tells nothing about that variable.
            own.append(np.where((y != x) & (slope != 0), abs(slope), np.nan))
            if weights.any():
                jacobian = self.rows.jacobian(y) if problem.nonlinear else self.jacobian
                held.append(np.abs(weights) @ abs(jacobian))
        slopes = np.fmax(reduce(np.fmin, own), 0.0) if own else np.zeros(problem.n)
        if not held:
            return slopes, np.zeros(problem.n)
        forces = reduce(np.minimum, held)
        credible = _LEVERAGE * ((slopes * sizes).max() + abs(self._fun)) / sizes
        return slopes, np.minimum(forces, credible + 1e-8 * forces)

    def _slope_aside(self, step: Array) -> tuple[Array, Array] | None:
        """As far along `step` as the domain allows."""
        for share in _SHORTENINGS:
            y = self._aside(share * step)
            if math.isfinite(rise := self._problem.value(y) - self._fun):
                y = self._below_wall(share * step, rise) if rise > _WALL * abs(self._fun) else y
                if (slope := self.slope_at(y)) is not None:
                    return y, slope
        return None

    def _below_wall(self, step: Array, rise: float) -> Array:
        """An exponential wall would excuse any slope. Unlike a high power, it is gone nearer by."""
        for share in _DECADES:
            rise, farther = self._problem.value(self._aside(0.1 * share * step)) - self._fun, rise
            if not farther > _WALL * abs(rise):
                return self._aside(share * step)
        return self._aside(step)

    def _aside(self, step: Array) -> Array:
        """A graph may be evaluated off the linear constraints, which spares a projection."""
        problem, x = self._problem, self._x
        target = x + 2 * step
        if problem.graph is None or problem.region is not None:
            target = problem.project(target)
        else:
            target = np.clip(target, *problem.box)
        return 0.5 * (x + target) if getattr(problem.region, "convex", True) else target
