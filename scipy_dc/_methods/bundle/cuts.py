"""A bundle of fixed capacity."""

from collections.abc import Callable

import numpy as np

from scipy_dc._methods.bundle.point import norm
from scipy_dc._typing import Array

FEWEST_TO_MERGE = 4  # the centre's cut, the two that are merged, and the newest


class Cuts:
    """Subgradients with their linearisation errors at the centre.

    `rows` holds the `normals` of the constraints, if any, and then the subgradients, so that
    the QP kernel reads one array. `distances` bound how far from the centre each was taken.
    """

    def __init__(self, n: int, capacity: int, normals: Array | None = None) -> None:
        self.rays = 0 if normals is None else len(normals)
        self.capacity = capacity
        self.rows = np.empty((self.rays + capacity, n))
        self.row_norms = np.empty(self.rays + capacity)
        if normals is not None:
            self.rows[: self.rays] = normals
            self.row_norms[: self.rays] = np.linalg.norm(normals, axis=1)
        self.slopes, self.norms = self.rows[self.rays :], self.row_norms[self.rays :]
        self.errors = np.zeros(capacity)
        self.distances = np.zeros(capacity)
        self.count = 0
        self.current = 0  # the cut at the centre, which is never replaced
        self.on_replace: list[Callable[[int], None]] = []
        self._weights = np.zeros(capacity)
        self._last_used = np.zeros(capacity)
        self._clock = 0.0

    def use(self, weights: Array) -> None:
        """Record the multipliers of the latest subproblem."""
        self._clock += 1
        count = len(weights)
        self._weights[:count] = weights
        self._last_used[:count][weights > 0] = self._clock

    def add(self, slope: Array, error: float, distance: float) -> int:
        """Store a cut in place of the one that has been idle longest, and return its slot."""
        if self.count < self.capacity:
            slot = self.count
            self.count += 1
        else:
            slot = self._vacate()
        self.slopes[slot], self.norms[slot] = slope, norm(slope)
        self.errors[slot], self.distances[slot] = error, distance
        self._clock += 1
        self._weights[slot], self._last_used[slot] = 0.0, self._clock
        return slot

    def recentre(self, step: Array, length: float, change: float, slope: Array) -> None:
        """Formula (27), for a step that changes the component by `change` and meets `slope`."""
        count = self.count
        self.errors[:count] += change - self.slopes[:count].dot(step)
        self.distances[:count] += length
        self.current = -1
        self.current = self.add(slope, 0.0, 0.0)

    def _vacate(self) -> int:
        age = self._last_used.copy()
        if self.current >= 0:
            age[self.current] = np.inf
        slot = int(age.argmin())
        if self._weights[slot] > 0 and self.capacity >= FEWEST_TO_MERGE:
            slot = self._aggregate()
        for forget in self.on_replace:
            forget(slot)
        return slot

    def _aggregate(self) -> int:
        """Merge two active cuts so that the last subproblem keeps its solution; free one slot."""
        rank = np.where(self._weights > 0, self.distances, -1.0)
        if self.current >= 0:
            rank[self.current] = -np.inf
        pair = np.argsort(-rank, kind="stable")[:2]
        kept, freed = int(pair[0]), int(pair[1])
        total = self._weights[pair].sum()
        shares = self._weights[pair] / total
        for forget in self.on_replace:
            forget(kept)
        self.slopes[kept] = shares @ self.slopes[pair]
        self.norms[kept] = norm(self.slopes[kept])
        self.errors[kept] = shares @ np.abs(self.errors[pair])
        self._weights[kept] = total
        return freed
