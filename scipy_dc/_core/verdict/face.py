"""The face of the active constraints and kinks at a point, and the Lagrangian along it."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from scipy_dc._core.algorithm import Multipliers
from scipy_dc._core.neighbourhood import Neighbourhood
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import size_of
from scipy_dc._core.verdict.retraction import Retraction
from scipy_dc._core.verdict.surroundings import ACTIVE, MAPPING_STEP
from scipy_dc._core.verdict.ties import TiedRows, sampled_ties
from scipy_dc._subproblems.symmetric import weak_directions
from scipy_dc._typing import Array, Indices, Mask

_NEAR = 1e-5  # units; a barrier keeps a limit without force about this far away
_MARGIN = 10.0  # by which a force must exceed the errors that could feign it
_NEARLY_ALL = 0.999  # of the room to a limit, which a trial may use
_CORRECTIONS = 30  # they converge only linearly, and a trial can be half a unit long
_PINNING = 1e5  # entries of the Jacobians that may be factorised to pin limits without force
_SET_UP = 1000  # entries that cost as much as any factorisation's overhead
_SPARSE = 100  # entries of a Hessian for each variable, up to which it is factorised
_NUDGES = 3  # random moves that find the ties; one alone may run along a kink


class Face(ABC):
    """Steps are taken from x. `dimension` may be too high, and `has_slopes` is False for values."""

    sizes: Array
    dimension: int
    has_slopes: bool
    is_affine = False  # the Lagrangian is known to be
    is_guessed = False  # its kinks are, so they guide `tangent` but bind no `point`

    @abstractmethod
    def tangent(self, step: Array) -> Array:
        """Its projection, in units, on the directions along the face."""

    @abstractmethod
    def allowed(self, step: Array) -> Array | None:
        """The nearest step at whose end, and on whose way, the functions may be evaluated."""

    @abstractmethod
    def level(self, step: Array) -> float:
        """The Lagrangian after an allowed step."""

    @abstractmethod
    def slope(self, step: Array) -> Array:
        """Its gradient there."""

    @abstractmethod
    def point(self, step: Array) -> tuple[Array, float] | None:
        """A feasible point near ``x + step``, and what its remaining violation could gain."""

    def axes(self) -> Indices | None:
        """The free variables, if their axes span the face."""
        return None

    def weak_directions(self, seeds: list[Array]) -> list[Array] | None:
        """Those that a factorisation of the Hessian leads to, if there is one."""
        return None

    def is_open(self, step: Array) -> bool:
        """Whether it crosses no limit, to first order."""
        return True

    def within_limits(self, axes: Array, weights: Array) -> Array:
        """The nearest weights of these steps whose sum is open."""
        return weights


class RowFace(Face):
    """Of bounds, rows and kinks. Those that hold with a force are kept, and the rest respected.

    A force is one if it would gain more than `least_gain` over a unit. A kink is at x if it is
    within `reach` units.
    """

    def __init__(
        self,
        problem: Problem,
        x: Array,
        near: Neighbourhood,
        multipliers: Multipliers | None,
        least_gain: float,
        reach: float,
    ) -> None:
        self._problem, self._x, self._near, self.sizes = problem, x, near, near.sizes
        self._least_gain, self._multipliers = least_gain, multipliers
        self._is_graph = is_graph = problem.oracles is None
        nonlinear = problem.nonlinear
        self.has_slopes = not (problem.is_differenced or (nonlinear and nonlinear.is_differenced))
        nudges = reach * self.sizes * problem.rng.standard_normal((_NUDGES, problem.n))
        self._piece: Any = problem.graph.piece(x, nudges) if is_graph else None
        self.is_affine = self._piece is not None and self._piece.is_affine
        self._settle(TiedRows.of_piece(near.rows, self._piece, x) if self._piece else None)
        may_have_kinks = self._piece is None and not (is_graph and problem.graph.is_kinkless)
        if may_have_kinks and (rows := sampled_ties(problem, x, near, self, reach)) is not None:
            self._settle(rows)
            self._unbind_ties()

    def _unbind_ties(self) -> None:
        limits, ties = self._limits, self._problem.n + np.arange(self._ties)
        self.is_guessed, is_held = True, limits.is_held.copy()
        limits.lower[ties], limits.upper[ties], is_held[ties] = -np.inf, np.inf, False
        limits.hold(is_held)

    def _settle(self, tied: TiedRows | None) -> None:
        """Find the limits to hold, and their weights in the Lagrangian."""
        problem, x, n = self._problem, self._x, self._problem.n
        self._rows: Any = tied or self._near.rows
        self._ties = tied.count if tied else 0
        jacobian = tied.jacobian if tied else self._near.jacobian
        self._limits = limits = Retraction(
            problem, x, self.sizes, self._rows, jacobian, _NEARLY_ALL
        )
        self._weights = np.zeros(len(self._rows))
        gradient = self._gradient(x) if self._piece else self._near.own_slope
        if gradient is None:
            raise FloatingPointError("The slope is not finite.")
        below, above = limits.values - limits.lower, limits.upper - limits.values
        rooms = np.maximum(np.minimum(below, above) - limits.rounding, 0.0) / limits.units
        is_fixed, sides = limits.is_held.copy(), np.where(below <= above, 1.0, -1.0)
        is_steep = ~np.isfinite(gradient)  # as a root is at its bound
        is_fixed[:n] |= is_steep
        gradient = np.where(is_steep, 0.0, gradient)
        steepest = float((self._near.slopes * self.sizes).max())

        def is_pressed(forces: Array, error: float) -> Mask:
            doubt = self._least_gain + _MARGIN * (error + rooms * steepest)
            return (rooms <= _NEAR) & (sides * forces * limits.units > doubt)

        is_held = is_fixed | (rooms <= _NEAR)
        if (given := self._multipliers) is not None:
            stated = np.hstack([given.bounds, np.zeros(self._ties), given.nonlinear, given.linear])
            is_held = is_fixed | is_pressed(stated, 0.0)
        forces, error = self._forces(gradient, is_held)
        is_kept = is_fixed | (is_held & is_pressed(forces if given is None else stated, error))
        if self._piece and self._ties:
            self._weights = forces[n:].copy()
            space = limits.space(is_held)[0]
            is_unique = space.rank == space.matrix.shape[0]
            self._release_ties(is_kept, self._least_gain + _MARGIN * error, is_unique)
            gradient = gradient - self._weights @ limits.jacobian
        if (is_kept != is_held).any():
            forces = self._forces(gradient, is_kept)[0]
            self._weights += forces[n:]
        else:
            self._weights = forces[n:]
        limits.hold(is_kept)
        self._space, _, self._is_free = limits.space(is_kept)
        limits.factorisations = 1 + _PINNING / (jacobian.nnz + _SET_UP)
        self.dimension = self._space.nullity(problem.rng)

    def _forces(self, gradient: Array, is_held: Mask) -> tuple[Array, float]:
        """Those of the held limits that best balance it, and the largest effect that is left."""
        limits, n = self._limits, self._problem.n
        space, is_row, is_free = limits.space(is_held)
        rest, found = space.split((gradient * self.sizes)[is_free])
        weights = np.zeros(len(is_row))
        weights[is_row] = found / limits.units[n:][is_row]
        bounds = (gradient - weights @ limits.jacobian) * ~is_free
        return np.append(bounds, weights), float(np.abs(rest).max(initial=0.0))

    def _release_ties(self, is_held: Mask, doubt: float, is_unique: bool) -> None:
        """A kink may be left to a side on which that costs nothing. Only those keep a weight.

        A cost below zero is a gain, unless other weights would do as well as these.
        """
        limits, ties = self._limits, self._problem.n + np.arange(self._ties)
        costs = np.array(self._piece.tie_costs(self._x, self._piece_weights()))
        is_free = (costs if is_unique else np.abs(costs)) * limits.units[ties] <= doubt
        (may_fall, may_rise), (falling, rising) = is_free, np.where(is_free, costs, 0.0)
        limits.lower[ties[may_fall]], limits.upper[ties[may_rise]] = -np.inf, np.inf
        is_held[ties] = ~(may_fall | may_rise)
        self._weights[: self._ties] += np.where(may_fall, falling, -rising)
        self._weights[: self._ties] *= ~is_held[ties]
        self._weights[self._ties :] = 0.0

    def _piece_weights(self) -> Array:
        return np.append(1.0, -self._weights[: self._rows.n_nonlinear])

    def _gradient(self, y: Array) -> Array:
        problem, weights = self._problem, self._weights[self._ties :]
        if self._piece:
            problem.ledger.njev += 1
            gradient = self._piece.gradient(y, self._piece_weights())
            linear = self._weights * (np.arange(len(self._weights)) >= self._rows.n_nonlinear)
            return gradient - linear @ self._limits.jacobian
        if not weights.any():
            return problem.slope(y)
        return problem.slope(y) - weights @ self._near.rows.jacobian(y)

    def tangent(self, step: Array) -> Array:
        along = np.zeros(len(step))
        along[self._is_free] = self._space.split((step / self.sizes)[self._is_free])[0]
        return along * self.sizes

    def allowed(self, step: Array) -> Array | None:
        """A graph may be evaluated anywhere, so that limits without force distort nothing."""
        if self._is_graph:
            return step
        moved = self._limits.after(step, _CORRECTIONS, is_linearised=True)
        return None if moved is None else moved[0] - self._x

    def level(self, step: Array) -> float:
        y, weights = self._inside(step), self._weights[self._ties :]
        value = self._problem.total(y)
        if not weights.any():
            return value
        start = self._limits.values[len(y) + self._ties :]
        return value - float(weights @ np.where(weights, self._near.rows.values(y) - start, 0.0))

    def slope(self, step: Array) -> Array:
        return np.where(self._is_free, self._gradient(self._inside(step)), 0.0)

    def _inside(self, step: Array) -> Array:
        return self._x + step if self._is_graph else np.clip(self._x + step, *self._problem.box)

    def point(self, step: Array) -> tuple[Array, float] | None:
        if (moved := self._limits.after(step, _CORRECTIONS)) is None:
            return None
        return moved[0], _MARGIN * float(np.abs(self._weights * moved[1])[self._ties :].sum())

    def axes(self) -> Indices | None:
        return None if self._space.rank else np.flatnonzero(self._is_free)

    def weak_directions(self, seeds: list[Array]) -> list[Array] | None:
        free, sizes = np.flatnonzero(self._is_free), self.sizes
        hessian = self._piece and self._piece.hessian(
            self._x, self._piece_weights(), _SPARSE * len(sizes)
        )
        if hessian is None:
            return None
        hessian = sparse.csr_array(hessian[free][:, free] * sizes[free] * sizes[free, None])
        hessian.data[~np.isfinite(hessian.data)] = 0.0
        if not hessian.data.any():
            return seeds
        normals = sparse.csr_array(self._space.matrix)
        found = weak_directions(hessian, normals, [(seed / sizes)[free] for seed in seeds])
        directions = np.zeros((len(found), len(sizes)))
        directions[:, free] = np.reshape(found, (len(found), len(free))) * sizes[free]
        return list(directions)

    def is_open(self, step: Array) -> bool:
        limits = self._limits
        ends = limits.values + limits.changes(step)
        return bool((limits.is_held | ((limits.low <= ends) & (ends <= limits.high))).all())

    def within_limits(self, axes: Array, weights: Array) -> Array:
        """Least distance programming, as in Lawson and Hanson, on the limits that get crossed."""
        limits, is_loose = self._limits, ~self._limits.is_held
        rates = limits.changes(axes.T)[is_loose]
        rooms = np.append(*((side - limits.values)[is_loose] for side in (limits.low, limits.high)))
        rates, rooms = np.vstack([rates, -rates]), -np.abs(rooms)
        is_crossed, nearest = np.zeros(len(rooms), bool), weights
        while (is_new := (rates @ nearest < rooms) & ~is_crossed).any():
            is_crossed |= is_new
            normals, scale = rates[is_crossed], float(np.linalg.norm(weights))
            matrix = np.column_stack([normals, (rooms[is_crossed] - normals @ weights) / scale]).T
            matrix, last = matrix / np.linalg.norm(normals, axis=1), np.eye(len(matrix))[-1]
            try:
                residual = matrix @ nnls(matrix, last)[0] - last
            except (RuntimeError, np.linalg.LinAlgError):  # it cycled
                break
            nearest = weights - scale * residual[:-1] / residual[-1]
        return nearest


class SetFace(Face):
    """Of a set or a penalty, which is known only by its projection or proximal map.

    Each step is taken together with a short one down the slope. That presses it onto the face,
    and leaves only its part along the face.
    """

    def __init__(self, problem: Problem, x: Array, near: Neighbourhood) -> None:
        if near.own_slope is None:
            raise FloatingPointError("The slope is not finite.")
        self._problem, self._x, self.dimension = problem, x, problem.n
        self.sizes, self.has_slopes = np.full(problem.n, size_of(x)), not problem.is_differenced
        steepest = float(np.maximum(np.abs(near.own_slope), near.slopes).max())
        self._time = MAPPING_STEP * size_of(x) / (steepest or math.inf) or MAPPING_STEP
        self._pressed = x - self._time * near.own_slope
        self._centre = self._mapped(self._pressed)

    def _mapped(self, target: Array) -> Array:
        if self._problem.penalty is not None:
            target = self._problem.penalty.prox(target, self._time)
        return self._problem.project(target)

    def tangent(self, step: Array) -> Array:
        factor = ACTIVE * self.sizes[0] / (np.abs(step).max() or 1.0)
        ahead, behind = (self._mapped(self._pressed + sign * factor * step) for sign in (1, -1))
        return (ahead - behind) / (2 * factor)

    def allowed(self, step: Array) -> Array:
        return self._mapped(self._pressed + step) - self._centre

    def level(self, step: Array) -> float:
        return self._problem.total(self.point(step)[0])

    def slope(self, step: Array) -> Array:
        """The gradient mapping."""
        y = self.point(step)[0]
        return (y - self._mapped(y - self._time * self._problem.slope(y))) / self._time

    def point(self, step: Array) -> tuple[Array, float]:
        return self._mapped(self._pressed + step), 0.0
