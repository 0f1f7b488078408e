"""The inverse Hessian of BFGS, in a bounded memory."""

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2k

from scipy_dc._typing import Array

MEMORY = 4_000_000  # numbers
_BATCH = 32  # updates that go into a full matrix together, which is far quicker than singly
_FEWEST = 8


class InverseHessian:
    """``base + S'U + U'S``, with a row of S and U for each of the latest updates.

    When these are full they are added to the base: whole if n² numbers fit in the memory, and
    else their diagonal. Each kink takes an update of its own, so the usual ten pairs jam early.
    """

    def __init__(self, diagonal: Array) -> None:
        n = len(diagonal)
        self._diagonal, self._full = diagonal, None
        self._fits = n * n <= MEMORY
        rows = _BATCH if self._fits else max(MEMORY // (2 * n), _FEWEST)
        self._s, self._u = np.empty((2, rows, n))
        self._count = 0

    def times(self, vector: Array) -> Array:
        s, u = self._s[: self._count], self._u[: self._count]
        base = self._diagonal * vector if self._full is None else dsymv(1.0, self._full, vector)
        return base + (u @ vector) @ s + (s @ vector) @ u

    def update(self, step: Array, change: Array, image: Array, slope: Array) -> Array:
        """`image` is ``times(change)``. Returns what the update adds to ``times(slope)``."""
        curvature = step.dot(change)
        other = (0.5 * (1 + change.dot(image) / curvature) * step - image) / curvature
        self._s[self._count], self._u[self._count] = step, other
        self._count += 1
        return step * other.dot(slope) + other * step.dot(slope)

    def make_room(self) -> bool:
        """Call it after each update. Tells whether the matrix may have changed."""
        if self._count < len(self._s):
            return False
        self._count = 0
        if self._fits:
            full = np.diag(self._diagonal).T if self._full is None else self._full
            self._full = dsyr2k(1.0, self._s.T, self._u.T, 1.0, full, overwrite_c=True)
        else:
            diagonal = self._diagonal + 2 * np.einsum("ij,ij->j", self._s, self._u)
            self._diagonal = np.where(diagonal > 0, diagonal, self._diagonal)
        return True
