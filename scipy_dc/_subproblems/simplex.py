"""The dual of a proximal step on a single maximum: a small, dense, degenerate QP."""

from collections.abc import Callable

import numpy as np

from scipy_dc._subproblems import simplex_kernel as kernel
from scipy_dc._typing import Array

_WORK_PER_CALL = 20_000_000  # matrix entries visited between two returns to the interpreter


class SimplexQP:
    """An exact, warm-started solver of

        minimise |weights @ vectors - target|^2 / 2 + weights @ costs

    over weights >= 0. The first `rays` rows of `vectors` may have any such weight, and those of
    the other rows sum to one. The step ``target - weights @ vectors`` then minimises

        max over the other rows of (vector @ d - cost) - target @ d + d @ d / 2

    subject to ``vector @ d <= cost`` for the rays.

    The working set and its factorisation carry over between solves. Costs and target may change
    and rows may be added freely; call `discard` before overwriting a row.
    """

    def __init__(self, n: int, capacity: int, rays: int = 0) -> None:
        columns = min(n, capacity - 1) + 1
        self._rays = rays
        self._q = np.empty((columns, n))
        self._r = np.empty((columns, columns))
        self._members = np.empty(columns + 1, dtype=np.int64)
        self._k = -1  # no working set yet
        self._removals = 0
        self._largest_base = 0.0
        self.weights = np.zeros(capacity)
        self.step = np.zeros(n)
        self.value = np.inf

    def copy_from(self, other: "SimplexQP") -> None:
        """Take over the working set of another solver for the same rows."""
        k = self._k = other._k
        self._q[: max(k, 0)] = other._q[: max(k, 0)]
        self._r[: k + 1, : k + 1] = other._r[: k + 1, : k + 1]
        self._members[:] = other._members
        self.weights[:] = other.weights
        self._removals, self._largest_base = other._removals, other._largest_base

    def start_from(self, weights: Array, vectors: Array, norms: Array) -> None:
        """Begin with the rows that have weight in the solution of a similar problem."""
        members = np.flatnonzero(weights > 0)[::-1][: len(self._q)]
        if len(members) and members[0] >= self._rays:
            self.weights[members] = weights[members]
            self.weights[self._rays :] /= self.weights[self._rays :].sum()
            self._members[: len(members)], self._k = members, len(members) - 1
            self._refactor(vectors, norms)

    def discard(self, vertex: int) -> None:
        """Take row ``rays + vertex`` out of the working set, if it is there."""
        row = self._rays + vertex
        members = self._members[: self._k + 1].tolist()
        if row not in members:
            return
        self.weights[row] = 0.0
        remaining = self.weights[self._rays :].sum()
        if remaining == 0:
            self._k = -1
            return
        self.weights[self._rays :] /= remaining
        unused = np.zeros(self._k), np.zeros(self.step.size)
        position = members.index(row)
        kernel.remove(self._q, self._r, self._members, self._k, self._rays, position, *unused)
        self._k -= 1

    def solve(
        self,
        vectors: Array,
        norms: Array,
        costs: Array,
        target: Array,
        cutoff: float = -np.inf,
        checkpoint: Callable[[], object] | None = None,
    ) -> bool:
        """Set `weights`, `step` and `value`, and return whether they can be trusted.

        `norms` are those of the rows. The solve ends early once `value`, which only falls, is
        below `cutoff`. A long solve calls `checkpoint` now and then, which may raise.
        """
        if self._k < 0:
            self._start(norms, costs)
        self.step = np.empty(target.size)
        allowed = 100 + 20 * costs.size
        budget = min(1 + _WORK_PER_CALL // (5 * vectors.size), allowed)
        for _ in range(2 + allowed // budget):
            basis = self._q, self._r, self._members, self._k, self.weights
            status, self._k, removals, self.value, base = kernel.pivot(
                *basis, vectors, norms, costs, self._rays, target, cutoff, budget, self.step
            )
            self._removals += removals
            self._largest_base = max(self._largest_base, base)
            if status == kernel.UNBOUNDED:
                break
            if status == kernel.UNFINISHED and checkpoint is not None:
                checkpoint()
            if self._is_worn(norms):
                self._refactor(vectors, norms)
            elif status != kernel.UNFINISHED:
                if np.isfinite(self.value):
                    return True
                break
        self._k = -1
        return False

    def _start(self, norms: Array, costs: Array) -> None:
        rays = self._rays
        base = rays + int(np.argmin(costs[rays:] + 0.5 * norms[rays:] ** 2))
        self.weights[:] = 0.0
        self._members[0], self.weights[base] = base, 1.0
        self._k, self._removals, self._largest_base = 0, 0, 0.0

    def _is_worn(self, norms: Array) -> bool:
        """Whether rounding has built up, or a far larger base has left its errors behind."""
        typical = float(self.weights[self._rays : norms.size].dot(norms[self._rays :]))
        return self._removals > 1000 + 20 * self._k or self._largest_base > 1e3 * typical

    def _refactor(self, vectors: Array, norms: Array) -> None:
        # Differences from the shortest vertex lose the fewest digits.
        members = self._members[: self._k + 1]
        shortest = np.where(members < self._rays, np.inf, norms[members]).argmin()
        members[0], members[shortest] = members[shortest], members[0]
        self._k = kernel.refactor(
            self._q, self._r, self._members, self._k, vectors, self._rays, self.weights
        )
        self._removals, self._largest_base = 0, 0.0
