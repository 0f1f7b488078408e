"""Distances between the slacks of a polyhedron. Their steps need Newton's method."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from scipy_dc._core.stopping import size_of
from scipy_dc._methods.first_order.distances import (
    entropy_cost,
    log_quadratic_cost,
    log_quadratic_force,
)
from scipy_dc._methods.first_order.open_set import ROW_MARGIN, OpenSet, equalities, inequalities
from scipy_dc._subproblems.qp_refine import ScaledQP, kkt_solver, longest, regularisation
from scipy_dc._typing import Array

_NEWTON_STEPS = 50


class _SlackDistance(ABC):
    """A sum over the slacks ``C x - b``, which is Euclidean in the variables without bounds.

    A step solves ``slope + P move + C'force + E'm = 0``, where `force` is the derivative of each
    slack's cost and E holds the equalities. If that fails the step is NaN, and gets shortened.
    """

    def __init__(self, open_set: OpenSet) -> None:
        hull, self._core = open_set.hull, open_set.core
        rows, self._limits = inequalities(hull)
        fixed, self._levels = equalities(hull)
        self._free = 1.0 * (np.isinf(hull.lower) & np.isinf(hull.upper))
        stacked, unused = sparse.vstack([rows, fixed], format="csr"), np.empty(0)
        layout = ScaledQP(sparse.diags_array(self._free), hull.lower, stacked, unused, unused)
        self._P, self._A = layout.operands
        self._rows = self._A[: len(self._limits)]

    @abstractmethod
    def _cost(self, change: Array, slack: Array) -> float: ...

    @abstractmethod
    def _force(self, change: Array, slack: Array) -> Array: ...

    @abstractmethod
    def _move(self, slope: Array, offsets: Array) -> Array | None:
        """`offsets` are the slacks that may be used up, and then the errors in the equalities."""

    def value(self, z: Array, x: Array) -> float:
        move, slack = z - x, self._rows @ x - self._limits
        return self._cost(self._rows @ move, slack) + 0.5 * float(self._free @ (move * move))

    def gradient(self, z: Array, x: Array) -> Array:
        move, slack = z - x, self._rows @ x - self._limits
        return self._force(self._rows @ move, slack) @ self._rows + self._free * move

    def step(self, x: Array, slope: Array) -> Array:
        if not slope.any():
            return x
        count, margin = len(self._limits), ROW_MARGIN * size_of(x)
        offsets = self._A @ x - np.concatenate([self._limits, self._levels])
        # The margin grows with x. Restoring it raises f, so that waits until most of it is gone.
        spare = offsets[:count] - margin
        offsets[:count] = np.where(spare < -0.9 * margin, spare, np.maximum(spare, 0.0))
        move = self._move(slope, offsets)
        return np.full(len(x), np.nan) if move is None else self._core.clip(x + move)

    def _newton(self, softness: Array, dual: Array, primal: Array) -> tuple[Array, Array] | None:
        """The changes in the move and in the forces, where a slack changes by softness * force."""
        shift = regularisation(self._P)
        diagonal = np.concatenate([softness, np.zeros(len(self._levels))])
        solve = kkt_solver(self._P, self._A, diagonal + shift, shift / max(1.0, diagonal.max()))
        if solve is None:
            return None
        move, forces = solve(-dual, primal)
        return (move, forces) if np.isfinite(move).all() else None


class PolyhedralLogQuadratic(_SlackDistance):
    def _cost(self, change: Array, slack: Array) -> float:
        return log_quadratic_cost(change, slack)

    def _force(self, change: Array, slack: Array) -> Array:
        return log_quadratic_force(change, slack)

    def _move(self, slope: Array, offsets: Array) -> Array | None:
        """With ``s * y = old**2`` the force is ``2 s - old - y``. A falling term added to
        ``old**2`` keeps s and y centred, as in an interior-point method."""
        unit, count = float(np.abs(slope).max()), len(self._limits)
        # A far constraint acts as a plain quadratic; drawing it nearer avoids cancellation.
        slope, offsets = slope / unit, np.clip(offsets / unit, -1.0, 1e4)
        old = np.maximum(offsets[:count], 0.0)
        move, m, centring = np.zeros(len(slope)), np.zeros(len(self._levels)), 1.0
        s = old + 1
        y = (old * old + 1) / s
        least = max(1e-20, 1e-13 * float(old.min(initial=1.0)) ** 2)
        for _ in range(_NEWTON_STEPS):
            softness = s / (2 * s + y)
            pull = (old * old + max(0.01 * centring, least)) / s - y
            dual = slope + self._free * move + np.concatenate([2 * s - old - y, m]) @ self._A
            wanted = np.concatenate([s + softness * pull, np.zeros(len(m))])
            changes = self._newton(softness, dual, wanted - offsets - self._A @ move)
            if changes is None:
                break
            d_move, d_force = changes
            ds = softness * (d_force[:count] + pull)
            dy = pull - y / s * ds
            length = min(1.0, 0.995 * min(longest(s, ds), longest(y, dy)))
            move, m = move + length * d_move, m + length * d_force[count:]
            s, y = s + length * ds, y + length * dy
            if centring <= least and length == 1 and np.abs(d_move).max() <= 1e-10:
                break
            centring *= 1 - 0.99 * length
        return unit * move if centring <= 1e-12 else None


class PolyhedralEntropy(_SlackDistance):
    def _cost(self, change: Array, slack: Array) -> float:
        return entropy_cost(change, slack)

    def _force(self, change: Array, slack: Array) -> Array:
        return np.log1p(change / slack)

    def _move(self, slope: Array, offsets: Array) -> Array | None:
        """The new slacks are ``old * exp(force)``, so the forces are the unknowns."""
        count = len(self._limits)
        size = max(1.0, float(np.abs(offsets).max()))
        old = np.maximum(offsets[:count], 1e-14)
        start = np.concatenate(
            [np.where(offsets[:count] < 0, offsets[:count], old), offsets[count:]]
        )
        move, forces = np.zeros(len(slope)), np.zeros(len(offsets))
        for _ in range(_NEWTON_STEPS):
            s = old * np.exp(forces[:count])
            dual = slope + self._free * move + forces @ self._A
            primal = np.concatenate([s, np.zeros(len(self._levels))]) - start - self._A @ move
            changes = self._newton(s, dual, primal)
            if changes is None:
                return None
            d_move, d_force = changes
            # The exponential overshoots its tangent, so a rising slack follows the tangent.
            rising = np.flatnonzero(d_force[:count] > 0)
            d_force[rising] = np.log1p(d_force[rising])
            move, forces = move + d_move, forces + d_force
            error = np.abs(old * np.exp(forces[:count]) - start[:count] - self._rows @ move)
            settled = np.abs(d_move).max() <= 1e-6 * np.abs(move).max() + 1e-15 * size
            if settled and error.max(initial=0.0) <= 1e-14 * (size + np.abs(move).max()):
                return move
        return None
