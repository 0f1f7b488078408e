"""The cuts of all sides, and the walls of the other constraints, in one store."""

import numpy as np

from scipy_dc._typing import Array, Indices, Mask

WALL = -1  # the owner of a linear constraint, or of a halfspace that holds a convex set
NO_ROW = -1


class Planes:
    """Plane j is ``heights[j] + slopes[j] @ (x - anchors[j])``, and belongs to side `owners[j]`.

    A wall is to be at most zero. Its `tags` entry is its place among the polyhedron's sides.
    `weights` are those of the latest subproblem.
    """

    _COLUMNS = ("slopes", "anchors", "heights", "owners", "tags", "weights", "_last_used")

    def __init__(self, n: int, capacity: int) -> None:
        self._capacity, self._clock = capacity, 0
        self.slopes, self.anchors = np.empty((2, 0, n))
        self.heights, self.weights, self._last_used = np.empty((3, 0))
        self.owners, self.tags = np.empty((2, 0), np.int64)

    def add(
        self, owners: Indices, slopes: Array, heights: Array, x: Array, tags: Indices | int = NO_ROW
    ) -> None:
        count = len(owners)
        new = (slopes, np.broadcast_to(x, slopes.shape), heights, owners)
        rest = np.broadcast_to(tags, count), np.zeros(count), np.full(count, self._clock + 1.0)
        for name, rows in zip(self._COLUMNS, (*new, *rest), strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), rows]))

    def levels(self, x: Array) -> tuple[Array, Array]:
        """The value of each plane at x, and x less its anchor."""
        offsets = x - self.anchors
        return self.heights + np.einsum("ij,ij->i", self.slopes, offsets), offsets

    def use(self, weights: Array) -> None:
        self._clock += 1
        self.weights = weights
        self._last_used[weights > 0] = self._clock

    def keep(self, is_kept: Mask) -> None:
        for name in self._COLUMNS:
            setattr(self, name, getattr(self, name)[is_kept])

    def make_room(self, x: Array) -> None:
        """Idle cuts go first, oldest first. Then each side's are merged, which keeps the step."""
        is_cut = self.owners != WALL
        if (surplus := int(is_cut.sum()) - self._capacity) <= 0:
            return
        is_kept, idle = np.ones(len(is_cut), bool), np.flatnonzero(is_cut & (self.weights == 0))
        is_kept[idle[np.argsort(self._last_used[idle], kind="stable")[:surplus]]] = False
        if surplus > len(idle):
            levels = self.levels(x)[0]
            for owner in np.flatnonzero(np.bincount(self.owners[is_cut & is_kept]) > 1):
                group = np.flatnonzero(is_kept & (self.owners == owner))
                self._merge(group, levels[group], x)
                is_kept[group] = False
                is_kept[group[0]] = True
        self.keep(is_kept)

    def _merge(self, group: Indices, levels: Array, x: Array) -> None:
        """The first takes their mixture, and the farthest anchor."""
        shares, first = self.weights[group] / self.weights[group].sum(), group[0]
        anchor = self.anchors[group[np.abs(self.anchors[group] - x).max(axis=1).argmax()]]
        slope = shares @ self.slopes[group]
        self.heights[first] = shares @ levels + slope.dot(anchor - x)
        self.slopes[first], self.anchors[first] = slope, anchor
        self.weights[first] = self.weights[group].sum()
