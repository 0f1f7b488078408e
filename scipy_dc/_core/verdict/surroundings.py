"""The constraints near a point: what they take from a slope, and how to move within them."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import nnls

from scipy_dc._core.algorithm import Multipliers
from scipy_dc._core.arrays import dense_rows
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import nearby
from scipy_dc._core.verdict.retraction import Retraction
from scipy_dc._typing import Array, Matrix

ACTIVE = 1e-6  # a constraint within this many units of the point takes part
MAPPING_STEP = 1e-3  # in units; a shorter step would magnify the error of a projection
_CORRECTIONS = 5


class Surroundings(ABC):
    """The slopes' `shares` and, where known, the `multipliers` are those of the latest `shortest`.

    A limit that is merely near holds nothing back if reaching it would gain more than `idle_gain`.
    """

    multipliers: Multipliers | None = None
    idle_gain = math.inf

    def __init__(self, problem: Problem, x: Array, sizes: Array) -> None:
        self._problem, self._x, self._sizes = problem, x, sizes

    @abstractmethod
    def shortest(self, slopes: list[Array]) -> Array:
        """The shortest sum of a mixture of `slopes` and forces of the constraints."""

    @abstractmethod
    def after(self, step: Array) -> tuple[Array, float] | None:
        """A feasible point near ``x + step``, and what its remaining violation could gain."""

    def _mix(self, slopes: list[Array], normals: Array) -> tuple[Array, Array]:
        """The shortest vector in the hull of `slopes` plus the cone of `normals`; their weights."""
        vectors = np.vstack([*slopes, normals]) * self._sizes
        norms = np.linalg.norm(vectors, axis=1)
        best = int(norms[: len(slopes)].argmin())
        self.shares = np.eye(1, len(slopes), best)[0]
        if norms[best] == 0 or len(vectors) == 1 or not math.isfinite(norms.sum()):
            return slopes[best], np.zeros(len(normals))
        # With the sum of the weights as one more equation, the answer is right up to a factor.
        sums = norms[best] * (np.arange(len(vectors)) < len(slopes))
        matrix = np.column_stack([vectors, sums]).T / norms
        try:
            weights = nnls(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0])[0] / norms
        except (RuntimeError, np.linalg.LinAlgError):  # it cycled
            return slopes[best], np.zeros(len(normals))
        weights /= weights[: len(slopes)].sum()
        self.shares = weights[: len(slopes)]
        return weights @ vectors / self._sizes, weights[len(slopes) :]


class Projections(Surroundings):
    """For sets, penalties and large polyhedra, which are known by a projection or proximal map."""

    def __init__(self, problem: Problem, x: Array, sizes: Array) -> None:
        super().__init__(problem, x, sizes)
        self._reduced: dict[int, tuple[Array, Array]] = {}

    def shortest(self, slopes: list[Array]) -> Array:
        for slope in slopes:
            if id(slope) not in self._reduced:
                self._reduced[id(slope)] = slope, self._reduce(slope)
        reduced = [self._reduced[id(slope)][1] for slope in slopes]
        return self._mix(reduced, np.empty((0, len(self._x))))[0]

    def after(self, step: Array) -> tuple[Array, float]:
        is_convex = getattr(self._problem.feasible_set, "convex", True)
        return nearby(self._problem, self._x, step, 2.0 if is_convex else 1.0), 0.0

    def _reduce(self, slope: Array) -> Array:
        """The gradient mapping."""
        problem, x, (lower, upper) = self._problem, self._x, self._problem.box
        if problem.is_box and problem.penalty is None:
            room = np.where(slope > 0, x - lower, upper - x)
            return slope * ((room > ACTIVE * self._sizes) | (abs(slope) * room > self.idle_gain))
        step = MAPPING_STEP / (np.abs(slope / self._sizes).max() or 1.0)
        target = x - step * slope
        if problem.penalty is not None:
            target = problem.penalty.prox(target, step)
        return (x - problem.project(target)) / step


class Normals(Surroundings):
    """For bounds and rows, whose active normals are held in a dense matrix.

    A move uses at most half of the room to any limit, so an interior point stays interior.
    """

    def __init__(self, problem: Problem, x: Array, sizes: Array, jacobian: Matrix) -> None:
        super().__init__(problem, x, sizes)
        self._rows, self._jacobian = ConstraintRows(problem), jacobian
        self._limits = limits = Retraction(problem, x, sizes, self._rows, jacobian, 0.5)
        values, lower, upper = limits.values, limits.lower, limits.upper
        reach = ACTIVE * limits.units + limits.rounding
        at_lower, at_upper = (
            np.flatnonzero((room <= reach) & (limits.units > 0))
            for room in (values - lower, upper - values)
        )
        self._active = np.append(at_lower, at_upper)
        self._signs = np.append(-np.ones(len(at_lower)), np.ones(len(at_upper)))
        rooms = np.append((values - lower)[at_lower], (upper - values)[at_upper])
        self._rooms = rooms - limits.rounding[self._active]
        self._rooms[(lower == upper)[self._active]] = 0.0
        self._forces = np.zeros(len(values))

    @property
    def cost(self) -> float:
        """About how many operations `shortest` takes."""
        return self._problem.n * len(self._active) ** 2

    def shortest(self, slopes: list[Array]) -> Array:
        n, active = self._problem.n, self._active
        normals, is_bound = np.zeros((len(active), n)), active < n
        normals[is_bound, active[is_bound]] = 1.0
        if not is_bound.all():
            normals[~is_bound] = dense_rows(self._jacobian, active[~is_bound] - n)
        residual, weights = self._mix(slopes, normals * self._signs[:, None])
        if not (holds := ~(weights * self._rooms > self.idle_gain)).all():
            self._active, self._signs = active[holds], self._signs[holds]
            self._rooms = self._rooms[holds]
            return self.shortest(slopes)
        self._forces[:] = np.bincount(active, -self._signs * weights, len(self._forces))
        bounds, nonlinear, linear = np.split(self._forces, [n, n + self._rows.n_nonlinear])
        self.multipliers = Multipliers(bounds, linear, nonlinear)
        return residual

    def after(self, step: Array) -> tuple[Array, float] | None:
        if (moved := self._limits.after(step, _CORRECTIONS)) is None:
            return None
        return moved[0], 10 * float(np.abs(self._forces[self._problem.n :] * moved[1]).sum())


def surroundings(
    problem: Problem, x: Array, sizes: Array, jacobian: Matrix | None, effort: float
) -> Surroundings | None:
    """None if they would take more than `effort` operations."""
    has_terms = problem.region is not None or problem.penalty is not None
    if has_terms or (jacobian is None and problem.polyhedron is None):
        return None if problem.nonlinear is not None else Projections(problem, x, sizes)
    if jacobian is None:
        jacobian = ConstraintRows(problem).jacobian(x)
    normals = Normals(problem, x, sizes, jacobian)
    if normals.cost <= effort:
        return normals
    return Projections(problem, x, sizes) if jacobian.shape[0] == 0 else None
