"""The KKT scale: the slopes around a point, against which a residual at it is small or not."""

import math
from contextlib import suppress
from functools import cached_property, reduce

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate, Multipliers
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._typing import Array, Matrix

ASIDE = 0.1  # units, at which slopes are measured. A pole or a kink inflates nothing from there.
VANISHING = 1e-3  # of its fall: the size of an f that tends to zero
NOISES = 25.0  # times the rounding in f: a smaller gain or gap cannot be told
_DIFFERENCED = 10.0  # how much coarser the tolerances are with finite differences
_MARGIN = 2.0  # on a method's residual, since the verdict measures the slopes anew, at other points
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
        if problem.is_differenced or (problem.nonlinear and problem.nonlinear.is_differenced):
            problem = problem.derive(differences_forward=True)
        self.problem, self._x, self._fun = problem, point.x, point.fun
        self.coarseness = _DIFFERENCED if problem.is_differenced else 1.0
        self.tolerance = 10 * float(np.fmax(problem.tol, AT_STALL)) * self.coarseness
        self._multipliers = multipliers
        self.sizes, self.rows = problem.sizes(point.x), ConstraintRows(problem)
        self.noise = least_rounding(problem, point.x, point.fun)
        self.to_edge = math.inf  # units: the shortest step aside that has left the domain

    def accepts(self, evidence: Evidence) -> bool:
        return self.is_close(evidence) and self.is_small(evidence.residual)

    def is_close(self, evidence: Evidence) -> bool:
        """Whether its pieces are nearly active."""
        return evidence.gap <= self.tolerance * float(self.slopes @ self.sizes) + self.noise

    def is_small(self, residual: Array) -> bool:
        """A step gains about residual**2 / curvature, which rounding hides below `hidden`.

        An entry may be small only relative to the others. The verdict then checks it by values.
        """
        effects, eps = self.slopes * self.sizes, self.problem.ledger.eps
        effects = effects + np.linalg.norm(effects)
        hidden = 10 * np.sqrt(self.noise * effects / ASIDE)
        hidden += 10 * eps * effects * np.abs(self._x + self.problem.origin) / self.sizes
        hidden = np.minimum(hidden, max(1e-4, 30 * math.sqrt(eps)) * effects)
        allowed = np.maximum(self.tolerance * effects, hidden)
        is_free = np.less(*self.problem.box)
        return bool((np.abs(residual) * self.sizes <= allowed)[is_free].all())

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
            return self.problem.slope(x)
        lower, upper = self.problem.box
        margin = _INSIDE * self.sizes * (lower < upper)
        with suppress(NotFinite):
            if ((inside := np.clip(x, lower + margin, upper - margin)) != x).any():
                return self.problem.slope(inside)
        return None

    @cached_property
    def is_on_kink(self) -> bool:
        """Whether one lies so near that central differences straddle it."""
        if (ends := self._ends()) is None:
            return True  # a constraint is in the way, so it cannot be ruled out
        bend = abs(sum(map(self.problem.value, ends)) - 2 * self._fun) - 4 * self.noise
        return bend > _SMOOTH * self._reach**2 * float(self.aside_slopes[0] @ self.sizes)

    def has_kinked_row(self) -> bool:
        """The same for the constraints that pass through the stencil."""
        nonlinear, x = self.problem.nonlinear, self._x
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
        return float(4 * self.problem.ledger.eps ** (1 / 3))

    def _ends(self) -> list[Array] | None:
        """Two opposite points just beyond the stencil."""
        problem, reach = self.problem, self._reach
        step = reach * self.sizes * np.where(problem.rng.random(problem.n) < 0.5, -1, 1)
        step *= (problem.box[0] < self._x - abs(step)) & (self._x + abs(step) < problem.box[1])
        ends = [self._aside(sign * step) for sign in (1, -1)]
        is_bent = np.abs((ends[0] + ends[1] - 2 * self._x) / self.sizes).max() > 1e-3 * reach
        return None if is_bent else ends

    def is_beside_pole(self) -> bool:
        slope = self.own_slope
        widest = (self.slopes * self.sizes).max()
        ratio = _BLURRED_POLE if self.problem.is_differenced else _POLE
        return slope is not None and (np.abs(slope) * self.sizes).max() > ratio * widest > 0

    @cached_property
    def aside_slopes(self) -> tuple[Array, Array]:
        """Those of f and of the constraints' forces: each the gentler of two opposite sides."""
        problem, x, sizes = self.problem, self._x, self.sizes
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
            if math.isfinite(rise := self.problem.value(y) - self._fun):
                y = self._below_wall(share * step, rise) if rise > _WALL * abs(self._fun) else y
                if (slope := self.slope_at(y)) is not None:
                    return y, slope
            else:
                self.to_edge = min(self.to_edge, ASIDE * share)
        return None

    def _below_wall(self, step: Array, rise: float) -> Array:
        """An exponential wall would excuse any slope. Unlike a high power, it is gone nearer by."""
        for share in _DECADES:
            rise, farther = self.problem.value(self._aside(0.1 * share * step)) - self._fun, rise
            if not farther > _WALL * abs(rise):
                return self._aside(share * step)
        return self._aside(step)

    def _aside(self, step: Array) -> Array:
        """A graph may be evaluated off the linear constraints, which spares a projection."""
        problem, x = self.problem, self._x
        target = x + 2 * step
        if problem.graph is None or problem.region is not None:
            target = problem.project(target)
        else:
            target = np.clip(target, *problem.box)
        return 0.5 * (x + target) if getattr(problem.region, "convex", True) else target


class Targets:
    """What a method that mixes gradients aims for, so that its evidence will be accepted.

    They cost two gradients. `ratio` tightens the gap. `effects` are the slopes over each
    variable's unit, and `change` is the sum of those of f.
    """

    def __init__(
        self,
        problem: Problem,
        point: Iterate,
        multipliers: Multipliers | None = None,
        ratio: float = 1.0,
    ) -> None:
        self._near = near = Neighbourhood(problem, point, multipliers)
        self.effects, self.change = (
            near.slopes * near.sizes,
            float(near.aside_slopes[0] @ near.sizes),
        )
        size = min(abs(point.fun), self.change) + VANISHING * self.change
        self.gap = max(ratio * problem.tol * size, NOISES * near.noise, np.finfo(float).tiny)
        self.residual = problem.tol * float(np.linalg.norm(self.effects))

    def norm(self, residual: Array) -> float:
        return float(np.linalg.norm(residual * self._near.sizes))

    def are_met(self, evidence: Evidence) -> bool:
        return self._near.accepts(evidence._replace(residual=_MARGIN * evidence.residual))
