"""Limited-memory BFGS on top of any initial matrix.

The formulas are the compact ones of Byrd, Nocedal and Schnabel, "Representations of
quasi-Newton matrices and their use in limited memory methods", 1994: a few matrix products in
place of a Python loop over the pairs.
"""

from collections.abc import Callable

import numpy as np

from scipy_dc._typing import Array

_MIN_COSINE = 1e-10


class Secants:
    """The latest steps ``s`` and gradient changes ``y``, in a ring so that nothing is moved."""

    def __init__(self, n: int, memory: int) -> None:
        self._steps = np.empty((memory, n))
        self._changes = np.empty((memory, n))
        self._curvatures = np.empty(memory)
        # The inverse of triu(S Y'), oldest pair first. Dropping that pair leaves the rest as is.
        self._inverse = np.zeros((memory, memory))
        self._added = 0
        self.count = 0
        self.scale = 1.0  # y'y / s'y of the latest pair

    def clear(self) -> None:
        self._added = self.count = 0

    def add(self, s: Array, y: Array) -> bool:
        """Store the pair if it shows positive curvature, and say whether it did."""
        curvature, size = float(s.dot(y)), float(y.dot(y))
        if not curvature > _MIN_COSINE * (size * float(s.dot(s))) ** 0.5 > 0:
            return False
        slot = self._added % len(self._steps)
        self._added += 1
        self.count = count = min(self._added, len(self._steps))
        self._steps[slot], self._changes[slot], self._curvatures[slot] = s, y, curvature
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse.dot(self._steps[:count].dot(y)) / -curvature
        inverse[slot, slot] = 1 / curvature
        self.scale = size / curvature
        return True

    @property
    def latest(self) -> tuple[Array, Array]:
        slot = (self._added - 1) % len(self._steps)
        return self._steps[slot], self._changes[slot]

    def solve(self, b: Array, initial: Callable[[Array], Array]) -> Array:
        """Return ``B^-1 b``, where `initial` solves with the initial matrix B0."""
        count = self.count
        if count == 0:
            return initial(b)
        steps, changes = self._steps[:count], self._changes[:count]
        inverse = self._inverse[:count, :count]
        weights = inverse.dot(steps.dot(b))
        d = initial(b - weights.dot(changes))
        d += (self._curvatures[:count] * weights - changes.dot(d)).dot(inverse).dot(steps)
        return d

    def correction(self, initial: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return ``(W, signs)`` with ``B = B0 + W' diag(signs) W``; `initial` multiplies by B0."""
        rows = np.zeros((2 * self.count, self._steps.shape[1]))
        signs = np.tile([1.0, -1.0], self.count)
        for age in range(self.count):
            slot, k = (self._added - self.count + age) % len(self._steps), 2 * age
            s = self._steps[slot]
            image = initial(s) + (signs[:k] * rows[:k].dot(s)).dot(rows[:k])
            curvature = s.dot(image)
            if curvature > 0:  # B0 may be indefinite
                rows[k] = self._changes[slot] / self._curvatures[slot] ** 0.5
                rows[k + 1] = image / curvature**0.5
        return rows, signs
