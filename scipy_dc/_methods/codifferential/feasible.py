"""The constraints that every iterate meets: bounds, linear rows and a convex set."""

import numpy as np

from scipy_dc._core.kkt import ROUNDING
from scipy_dc._core.polyhedron import PROJECTED, Polyhedron, room_from
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import perturbed, size_of
from scipy_dc._methods.codifferential.subproblem import StepRows, VertexStep
from scipy_dc._subproblems.engines import by_kernel
from scipy_dc._subproblems.factored import CHEAP_DENSE, FactoredQP, Metric
from scipy_dc._subproblems.rows import Rows
from scipy_dc._typing import Array

_DRIFT = 1e-8  # the violation that the errors of ill-conditioned subproblems may add up to
# In sizes of x: how far out a normal is taken, the least distance that gives one, and the least
# step whose distance from the set shows its curvature.
_FARTHER, _OUTSIDE, _BENDING = 1e-3, 1e-9, 1e-6
_NORMAL_SWEEPS = 5
_CUT_OFF, _FAR_OUT = 0.3, 0.1  # of the step's distance from the set, and of its length


class FeasibleSet:
    """A set that is known only by its projection is modelled by supporting halfspaces."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.polyhedron = polyhedron = problem.polyhedron or Polyhedron.whole_space(problem.n)
        self._rows = Rows.identity(problem.n)
        if polyhedron.A is not None:
            self._rows = Rows.stack([self._rows, Rows.of(polyhedron.A)])
        self._low = np.concatenate([polyhedron.lower, polyhedron.row_lower])
        self._high = np.concatenate([polyhedron.upper, polyhedron.row_upper])
        self._halfspaces: list[tuple[Array, Array]] = []  # outward normal, point of support
        self._curvature = 0.0

    def limits(self, x: Array) -> StepRows:
        low, high = room_from(self._rows.times(x), self._low, self._high)
        if not self._halfspaces:
            return StepRows(self._rows, low, high)
        normals = np.array([normal for normal, _ in self._halfspaces])
        room = np.array([max(0.0, normal @ (point - x)) for normal, point in self._halfspaces])
        return StepRows(
            Rows.stack([self._rows, Rows.of(normals)]),
            np.concatenate([low, np.full(len(room), -np.inf)]),
            np.concatenate([high, room]),
        )

    def move(self, x: Array, step: Array) -> Array:
        """``x + step``, for a step within the `limits`."""
        region = self.problem.region
        moved = self.polyhedron.clip(x + step if region is None else region.project(x + step))
        if region is None and not self.polyhedron.is_box:
            values, size = self._rows.times(moved), np.abs(moved).max()
            if np.maximum(self._low - values, values - self._high).max() > _DRIFT + ROUNDING * size:
                return self.project(moved)
        return moved

    def forget_halfspaces(self) -> None:
        self._halfspaces = []

    def cut_off(self, x: Array, step: Array) -> bool:
        """Add a halfspace if the step leaves the set by more than its curvature explains."""
        region = self.problem.region
        if region is None:
            return False
        nearest = region.project(x + step)
        excess, length = x + step - nearest, np.linalg.norm(step)
        distance = np.linalg.norm(excess)
        if distance <= ROUNDING * size_of(x):
            return False
        # A normal from just outside the set is mostly rounding, so it is taken from farther out.
        normal = excess / distance
        for _ in range(_NORMAL_SWEEPS):
            target = x + _FARTHER * size_of(x) * normal
            point = region.project(target)
            if (gap := np.linalg.norm(target - point)) < _OUTSIDE * size_of(x):
                break
            normal = (target - point) / gap
        else:
            if normal @ (x + step - point) > _CUT_OFF * distance + ROUNDING * size_of(x):
                self._halfspaces.append((normal, point))
                return True
        if distance > _FAR_OUT * length:
            self._halfspaces.append((excess / distance, nearest))
        return bool(distance > _FAR_OUT * length)

    def curvature(self, x: Array, step: VertexStep) -> float:
        """What the boundary adds to the Lagrangian, judged by how far the step left the set."""
        region, force = self.problem.region, step.limit_multipliers[len(self._low) :].sum()
        if region is None or force == 0 or np.abs(step.d).max() < _BENDING * size_of(x):
            return self._curvature if force else 0.0
        distance = np.linalg.norm(x + step.d - region.project(x + step.d))
        self._curvature = float(2 * force * distance / (step.d @ step.d))
        return self._curvature

    def project(self, x: Array) -> Array:
        """The nearest point. For small problems the kernel finds it sooner than OSQP."""
        if self.problem.region is None and not self.polyhedron.is_box and len(x) <= CHEAP_DENSE:
            values, none = self._rows.times(x), np.empty(0, np.int64)
            low, high = self._low - values, self._high - values
            nothing = np.empty(0)
            qp = FactoredQP(
                0 * x, self._rows, nothing, np.zeros(1, np.int64), nothing, none, low, high, nothing
            )
            if (solution := by_kernel(qp, Metric(np.ones(len(x))))) is not None:
                nearest = self.polyhedron.clip(x + solution[0])
                if self.polyhedron.violation(nearest) <= PROJECTED:
                    return nearest
        return self.problem.project(x)

    def near(self, x: Array, size: float) -> Array:
        """A random feasible point about `size` units away."""
        return self.project(perturbed(self.problem, x, size))
