"""The log-quadratic distance of Auslender and Teboulle, with nu = 2 and mu = 1.

A slack that goes from s to s + e adds ``e**2 + s**2 * (e / s - log(1 + e / s))``. Near e = 0
that is ``3 e**2 / 2`` however small s is, so an iterate can leave the boundary at once.
"""

import numpy as np
from scipy import sparse

from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.first_order.distances import log_gap
from scipy_dc._methods.first_order.open_set import OpenSet, equalities, inequalities
from scipy_dc._subproblems.qp_refine import ScaledQP, kkt_solver, longest, regularisation
from scipy_dc._typing import Array


def _cost(change: Array, slack: Array) -> float:
    return float((change * change) @ (1 + log_gap(change / slack)))


def _force(change: Array, slack: Array) -> Array:
    return change * (2 + 1 / (1 + change / slack))


class BoxLogQuadratic:
    """On a box, each variable has the slack of the bound that it approaches, or of its only one.

    That keeps the closed form of the orthant, where two slacks would need the root of a cubic.
    """

    def __init__(self, open_set: OpenSet) -> None:
        self._hull, self._core = open_set.hull, open_set.core
        self._no_lower = np.isinf(self._hull.lower)
        self._has_upper = np.isfinite(self._hull.upper)

    def value(self, z: Array, x: Array) -> float:
        sign, slack = self._side(x, z > x)
        return _cost(sign * (z - x), slack)

    def gradient(self, z: Array, x: Array) -> Array:
        sign, slack = self._side(x, z > x)
        return sign * _force(sign * (z - x), slack)

    def step(self, x: Array, slope: Array) -> Array:
        sign, slack = self._side(x, slope < 0)
        push = sign * slope
        # The larger root of 2 e**2 + (3 s + push) e + push s = 0, in its stable form.
        middle, root = 3 * slack + push, np.hypot(push - slack, np.sqrt(8) * slack)
        change = np.where(middle > 0, -2 * push * slack / (middle + root), (root - middle) / 4)
        return self._core.clip(x + sign * change)

    def _side(self, x: Array, rising: Array) -> tuple[Array, Array]:
        upper = self._no_lower | (rising & self._has_upper)
        slack = np.where(upper, self._hull.upper - x, x - self._hull.lower)
        return np.where(upper, -1.0, 1.0), np.clip(slack, 1e-100, 1e100)


class PolyhedralLogQuadratic:
    """Sums over the slacks of all inequalities, and is Euclidean in variables without bounds."""

    def __init__(self, open_set: OpenSet) -> None:
        self._open_set = open_set
        hull = open_set.hull
        self._rows, self._limits = inequalities(hull)
        self._core_limits = inequalities(open_set.core)[1]
        fixed, self._levels = equalities(hull)
        self._weights = 3.0 * (np.isinf(hull.lower) & np.isinf(hull.upper))
        stacked = sparse.vstack([self._rows, fixed], format="csr")
        unused = np.empty(0)
        layout = ScaledQP(sparse.diags_array(self._weights), hull.lower, stacked, unused, unused)
        self._P, self._A = layout.operands

    def value(self, z: Array, x: Array) -> float:
        move = z - x
        slack = self._rows @ x - self._limits
        return _cost(self._rows @ move, slack) + 0.5 * float(self._weights @ (move * move))

    def gradient(self, z: Array, x: Array) -> Array:
        move = z - x
        slack = self._rows @ x - self._limits
        return _force(self._rows @ move, slack) @ self._rows + self._weights * move

    def step(self, x: Array, slope: Array) -> Array:
        unit = float(np.abs(slope).max())
        if not 0 < unit < np.inf:
            return x
        offsets = (self._A @ x - np.concatenate([self._core_limits, self._levels])) / unit
        # A far constraint acts as a plain quadratic; drawing it nearer avoids cancellation.
        move = self._solve(slope / unit, np.clip(offsets, -1.0, 1e4))
        return self._open_set.core.clip(x + unit * move)

    def _solve(self, slope: Array, offsets: Array) -> Array:
        """Newton's method on the optimality conditions, along a path of centred points.

        With new slacks s and their multipliers y, the conditions are ``s * y = old**2`` and
        ``slope + P move + C'(2 s - old - y) + E'm = 0``. The path adds a falling term to old**2.
        """
        P, A, count = self._P, self._A, len(self._limits)
        old, shift = np.maximum(offsets[:count], 0.0), regularisation(P)
        move, m, centring = np.zeros(len(slope)), np.zeros(len(self._levels)), 1.0
        s = old + 1
        y = (old * old + 1) / s
        least = max(1e-20, 1e-13 * float(old.min(initial=1.0)) ** 2)
        for _ in range(60):
            softness = s / (2 * s + y)
            solve = kkt_solver(P, A, np.concatenate([softness, np.zeros(len(m))]) + shift, shift)
            if solve is None:
                break
            pull = (old * old + max(0.01 * centring, least)) / s - y
            dual = slope + P @ move + np.concatenate([2 * s - old - y, m]) @ A
            wanted = np.concatenate([s + softness * pull, np.zeros(len(m))])
            d_move, d_force = solve(-dual, wanted - offsets - A @ move)
            if not np.isfinite(d_move).all():
                break
            ds = softness * (d_force[:count] + pull)
            dy = pull - y / s * ds
            length = min(1.0, 0.995 * min(longest(s, ds), longest(y, dy)))
            move, m = move + length * d_move, m + length * d_force[count:]
            s, y = s + length * ds, y + length * dy
            if centring <= least and length == 1 and np.abs(d_move).max() <= 1e-10:
                return move
            centring *= 1 - 0.99 * length
        if centring > 1e-12:
            raise Halt(Status.SUBPROBLEM_FAILED, "It was a step of the log-quadratic distance.")
        return move
