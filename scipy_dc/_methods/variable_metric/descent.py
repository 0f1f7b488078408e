"""BFGS with a weak Wolfe search, which takes a jump in the gradient for a huge curvature.

So its steps learn to follow the kinks: Lewis and Overton, "Nonsmooth optimization via
quasi-Newton methods".
"""

import math

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._methods.variable_metric.metric import InverseHessian
from scipy_dc._methods.variable_metric.samples import Sample, Samples, unheld
from scipy_dc._typing import Array

_ARMIJO, _WOLFE = 1e-4, 0.5
_TRIALS = 40
_LENGTHENING = 4.0  # of the first trial over the last step, since most steps are far below 1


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
