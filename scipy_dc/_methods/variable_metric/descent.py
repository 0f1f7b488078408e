"""BFGS with a weak Wolfe search, which takes a jump in the gradient for a huge curvature.

So its steps learn to follow the kinks: Lewis and Overton, "Nonsmooth optimization via
quasi-Newton methods".
"""

import math

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2k

from scipy_dc._core.problem import Problem
from scipy_dc._methods.variable_metric.walk import Sample, Samples, unheld
from scipy_dc._typing import Array

MEMORY = 4_000_000  # numbers
_BATCH = 32  # updates that go into a full matrix together, which is far quicker than singly
_FEWEST = 8
_ARMIJO, _WOLFE = 1e-4, 0.5
_TRIALS = 40
_LENGTHENING = 4.0  # of the first trial over the last step, since most steps are far below 1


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


class MetricDescent:
    """`point` never rises. The first trial is one unit away."""

    def __init__(self, problem: Problem, samples: Samples, start: Sample) -> None:
        self._problem, self._samples, self.point = problem, samples, start
        sizes, self._slope = problem.sizes(start.x), self._free(start)
        self._diagonal = sizes**2 / (np.linalg.norm(self._slope * sizes) or 1.0)
        self._metric: InverseHessian | None = None
        self._image, self._length = self._diagonal * self._slope, 1.0

    def step(self) -> bool:
        """Whether a step was found."""
        direction = -self._image * (self._slope == self.point.slope)
        if (found := self._search(direction)) is None:
            return False
        slope, step = self._free(found), found.x - self.point.x
        change = slope - self._slope
        is_curved = step.dot(change) > 0
        if self._metric is None and is_curved:
            # It is never scaled down, since the step may have measured a kink and no curvature.
            self._diagonal *= max(step.dot(change) / change.dot(self._diagonal * change), 1.0)
            self._metric, self._image = InverseHessian(self._diagonal), self._diagonal * self._slope
        image = self._metric.times(slope) if self._metric else self._diagonal * slope
        if self._metric is not None and is_curved:
            image += self._metric.update(step, change, image - self._image, slope)
            if self._metric.make_room():
                image = self._metric.times(slope)
        self.point, self._slope, self._image = found, slope, image
        return True

    def _free(self, point: Sample) -> Array:
        return unheld(self._problem, point.x, point.slope)

    def _search(self, direction: Array) -> Sample | None:
        problem, (x, fun, _) = self._problem, self.point
        rate = self._slope.dot(direction)
        low, high, length, found = 0.0, math.inf, min(_LENGTHENING * self._length, 1.0), None
        for _ in range(_TRIALS if rate < 0 else 0):
            y = problem.project(x + length * direction)
            value = problem.value(y)
            falls = value < fun + _ARMIJO * min(self._slope.dot(y - x), 0.0)
            if falls and (trial := self._samples.take(y, value)) is not None:
                low, found, self._length = length, trial, length
                if self._free(trial).dot(direction) >= _WOLFE * rate:
                    break
            else:
                high = length
            length = 2 * low if high == math.inf else 0.5 * (low + high)
        return found
