"""The constraints that every iterate meets: bounds, linear rows and a convex set."""

import math

import numpy as np

from scipy_dc._core.polyhedron import Polyhedron, room_from
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._methods.codifferential.sources import Source
from scipy_dc._methods.codifferential.subproblem import Limits
from scipy_dc._subproblems.factored import FactoredQP, Metric
from scipy_dc._subproblems.rows import Rows
from scipy_dc._typing import Array

_MAX_HALFSPACES = 20


class FeasibleSet:
    """A set that is known only by its projection is modelled by supporting halfspaces."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.polyhedron = polyhedron = problem.polyhedron or Polyhedron.whole_space(problem.n)
        self._rows = Rows.identity(problem.n)
        if polyhedron.A is not None:
            self._rows = Rows.stack([self._rows, Rows.of(polyhedron.A)])
        self._low = np.concatenate([polyhedron.lower, polyhedron.row_lower])
        self._high = np.concatenate([polyhedron.upper, polyhedron.row_upper])
        self._halfspaces: list[tuple[Array, Array]] = []  # outward normal, point of support
        width = polyhedron.upper - polyhedron.lower
        self._width = np.where(width > 0, width, np.inf)

    def scale(self, x: Array) -> Array:
        """The unit of each variable."""
        return np.minimum(self._width, np.maximum(1.0, np.abs(x)))

    def limits(self, x: Array) -> Limits:
        low, high = room_from(self._rows.times(x), self._low, self._high)
        if not self._halfspaces:
            return Limits(self._rows, low, high)
        normals = np.array([normal for normal, _ in self._halfspaces])
        room = np.array([max(0.0, normal @ (point - x)) for normal, point in self._halfspaces])
        return Limits(
            Rows.stack([self._rows, Rows.of(normals)]),
            np.concatenate([low, np.full(len(room), -np.inf)]),
            np.concatenate([high, room]),
        )

    def move(self, x: Array, step: Array) -> Array:
        """``x + step``, for a step within the `limits`."""
        region = self._problem.region
        moved = self.polyhedron.clip(x + step if region is None else region.project(x + step))
        if region is None and not self.polyhedron.is_box:
            values, size = self._rows.times(moved), np.abs(moved).max()
            # The errors of ill-conditioned subproblems must not add up.
            if np.maximum(self._low - values, values - self._high).max() > 1e-8 + 1e-14 * size:
                return self.project(moved)
        return moved

    def cut_off(self, x: Array, step: Array, descent: Array) -> bool:
        """Add halfspaces if much of the step lies outside the set."""
        region = self._problem.region
        if region is None:
            return False
        length = np.linalg.norm(step)
        if np.linalg.norm(x + step - region.project(x + step)) <= 0.05 * length + 1e-15:
            return False
        # A normal taken from close to the set is mostly rounding, so a far one is added too.
        far = descent * (0.1 * max(length, 1e-3) / (np.linalg.norm(descent) or 1.0))
        for target in (x + far, x + step):
            point = region.project(target)
            if (distance := np.linalg.norm(target - point)) > 1e-9 * np.linalg.norm(target):
                self._halfspaces = [((target - point) / distance, point), *self._halfspaces]
        del self._halfspaces[_MAX_HALFSPACES:]
        return True

    def project(self, x: Array) -> Array:
        """The nearest point. For small problems the kernel finds it sooner than OSQP."""
        if self._problem.region is None and not self.polyhedron.is_box and len(x) <= 200:
            values, none = self._rows.times(x), np.empty(0, np.int64)
            low, high = self._low - values, self._high - values
            nothing = np.empty(0)
            qp = FactoredQP(
                0 * x, self._rows, nothing, np.zeros(1, np.int64), nothing, none, low, high, nothing
            )
            if (solution := qp.solve(Metric(np.ones(len(x))))) is not None:
                nearest = self.polyhedron.clip(x + solution[0])
                if self.polyhedron.violation(nearest) <= 1e-9:
                    return nearest
        return self._problem.project(x)

    def jolt(self, x: Array, size: float) -> Array:
        """A random feasible point about `size` units away, off the bounds where it can be."""
        lower, upper = self._problem.box
        reach = size * self.scale(x)
        low, high = np.maximum(lower, x - reach), np.minimum(upper, x + reach)
        return self.project(low + (high - low) * self._problem.rng.uniform(0.05, 0.95, len(x)))


def usable_start(problem: Problem, source: Source) -> Array:
    """The projected start. If the graph is not defined there, a point nearby where it is."""
    feasible = FeasibleSet(problem)
    start = feasible.project(problem.x0)
    if problem.graph is None:
        return start
    for attempt in range(60):
        x = start if attempt == 0 else feasible.jolt(start, 0.01 * 2 ** (attempt // 4))
        point = source.evaluate(x)
        if math.isfinite(point.fun):
            try:
                source.linearise(point)
            except NotFinite:
                continue
            if attempt:
                problem.ledger.note("The start was moved into the domain of the functions.")
            return x
    return start
