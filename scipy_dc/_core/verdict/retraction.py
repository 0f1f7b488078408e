"""Brings the end of a step back to the constraints."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._core.kkt import ROUNDING
from scipy_dc._core.problem import Problem
from scipy_dc._subproblems.row_space import RowSpace
from scipy_dc._typing import Array, Mask, Matrix

_SMALL = 10_000  # entries of a Jacobian that is quicker to index when dense
_RESTORED = 1e-12  # the miss of a row, in its unit


class Retraction:
    """The limits are the bounds and then the `rows`, whose linear ones come last.

    A move keeps those that are held at their `values` at x. It uses at most `fraction` of the room
    to each other one, so an interior point stays interior. Where it has to pin further limits it
    factorises again, at most `factorisations` times in all.
    """

    factorisations = math.inf

    def __init__(
        self, problem: Problem, x: Array, sizes: Array, rows: Any, jacobian: Matrix, fraction: float
    ) -> None:
        self._x, self._sizes, self._rows, self._fraction = x, sizes, rows, fraction
        self._origin, self._n = problem.origin, problem.n
        self.jacobian = jacobian.toarray() if math.prod(jacobian.shape) <= _SMALL else jacobian
        self._slopes = abs(self.jacobian)
        self.values = np.append(x, rows.values(x))
        self.lower, self.upper = map(np.append, problem.box, (rows.lower, rows.upper))
        self.units = np.append(sizes, self._slopes @ sizes)
        self.rounding = np.append(np.zeros(self._n), self._rounding_at(x))
        self._spaces: dict[bytes, RowSpace] = {}
        self.hold(self.lower == self.upper)

    def hold(self, is_held: Mask) -> None:
        self.is_held, values = is_held, self.values
        low, high = (self._fraction * (side - values) for side in (self.lower, self.upper))
        self.low = values + np.where(is_held, 0.0, np.minimum(low, 0.0))
        self.high = values + np.where(is_held, 0.0, np.maximum(high, 0.0))

    def changes(self, steps: Array) -> Array:
        """Of all limits, to first order. The steps are columns."""
        return np.concatenate([steps, self.jacobian @ steps])

    def space(self, is_pinned: Mask) -> tuple[RowSpace, Mask, Mask]:
        """That of the pinned rows in the free variables, all in units; and which those are."""
        n = self._n
        is_free, is_row = ~is_pinned[:n], is_pinned[n:] & (self.units[n:] > 0)
        if (key := is_pinned.tobytes()) not in self._spaces:
            if self.factorisations <= 0:
                raise np.linalg.LinAlgError("No factorisation is left.")
            self.factorisations -= 1
            matrix = self.jacobian[np.flatnonzero(is_row)][:, np.flatnonzero(is_free)]
            matrix = matrix * self._sizes[is_free] * (1 / self.units[n:][is_row, None])
            is_sparse = sparse.issparse(matrix)
            self._spaces[key] = RowSpace(sparse.csr_array(matrix) if is_sparse else matrix)
        return self._spaces[key], is_row, is_free

    def after(
        self, step: Array, corrections: int, is_linearised: bool = False
    ) -> tuple[Array, Array] | None:
        """The point, and what its rows miss. The Gauss-Newton steps use the Jacobian at x."""
        n, count = self._n, self._rows.n_nonlinear
        (lower, low), (upper, high) = np.split(self.low, [n]), np.split(self.high, [n])
        y, is_pinned, worst = self._x + step, self.is_held.copy(), math.inf
        for _ in range(corrections):
            is_pinned[:n] |= (y < lower) | (y > upper)
            y = np.clip(y, lower, upper)
            values, rounding = self.values[n:] + self.jacobian @ (y - self._x), self._rounding_at(y)
            misses = np.clip(values, low, high) - values
            # The user's functions see only points that meet the linear rows.
            if (np.abs(misses) <= rounding)[count:].all():
                if count and not is_linearised:
                    values = self._rows.values(y)
                    misses = np.clip(values, low, high) - values
                excess = np.abs(misses) - rounding - _RESTORED * self.units[n:]
                if (excess <= 0).all():
                    return y, misses
                is_same = not ((excess > 0) & ~is_pinned[n:]).any()
                last, worst = worst, float(excess.max())
                if not worst < (last if is_same else math.inf):
                    return None
            is_pinned[n:] |= np.abs(misses) > rounding
            try:
                space, is_row, is_free = self.space(is_pinned)
            except np.linalg.LinAlgError:
                return None
            move = space.least_norm(misses[is_row] / self.units[n:][is_row])
            y[is_free] += self._sizes[is_free] * move
        return None

    def _rounding_at(self, y: Array) -> Array:
        magnitudes = np.maximum(np.abs(y + self._origin), np.abs(self._x + self._origin))
        return ROUNDING * (self._slopes @ magnitudes + np.abs(self.values[self._n :]))
