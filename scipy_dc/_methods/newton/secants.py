"""Limited-memory BFGS on top of any initial matrix."""

from collections.abc import Callable

import numpy as np

from scipy_dc._methods.newton import secant_kernels
from scipy_dc._typing import Array


class Secants:
    """The latest steps ``s`` and gradient changes ``y``, in a ring so that nothing is moved."""

    def __init__(self, n: int, memory: int) -> None:
        self._steps = np.empty((memory, n))
        self._changes = np.empty((memory, n))
        self._curvatures = np.empty(memory)
        self._memory = memory
        self._added = 0
        self.count = 0
        self.scale = 1.0  # y'y / s'y of the latest pair

    def clear(self) -> None:
        self._added = self.count = 0

    def add(self, s: Array, y: Array) -> bool:
        """Store the pair if it shows positive curvature, and say whether it did."""
        scale = secant_kernels.store(
            self._steps, self._changes, self._curvatures, self._added, s, y
        )
        if scale == 0:
            return False
        self.scale = scale
        self._added += 1
        if self.count < self._memory:
            self.count += 1
        return True

    @property
    def latest(self) -> tuple[Array, Array]:
        row = (self._added - 1) % self._memory
        return self._steps[row], self._changes[row]

    def solve(self, b: Array, initial: float | Callable[[Array], Array]) -> Array:
        """Return ``B^-1 b``. The initial matrix is a multiple of I, or `initial` solves with it."""
        if self.count == 0:
            return initial(b) if callable(initial) else b / initial
        d = b.copy()
        if not callable(initial):
            secant_kernels.both(
                self._steps, self._changes, self._curvatures, self._added, d, initial
            )
            return d
        pairs = self._steps, self._changes, self._curvatures, self._added
        weights = secant_kernels.backward(*pairs, d)
        d = np.ascontiguousarray(initial(d))
        secant_kernels.forward(*pairs, d, weights)
        return d

    def correction(self, initial: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return ``(W, signs)`` with ``B = B0 + W' diag(signs) W``; `initial` multiplies by B0."""
        rows = np.zeros((2 * self.count, self._steps.shape[1]))
        signs = np.tile([1.0, -1.0], self.count)
        for age in range(self.count):
            slot, k = (self._added - self.count + age) % self._memory, 2 * age
            s = self._steps[slot]
            image = initial(s) + (signs[:k] * rows[:k].dot(s)).dot(rows[:k])
            curvature = s.dot(image)
            if curvature > 0:  # B0 may be indefinite
                rows[k] = self._changes[slot] / self._curvatures[slot] ** 0.5
                rows[k + 1] = image / curvature**0.5
        return rows, signs
