"""The exact penalty on nonlinear constraints, and the rules that steer it.

The rules follow Byrd, Nocedal and Waltz, "Steering exact penalty methods for nonlinear
programming": the step must remove a good part of the violation that any step could remove.
"""

import numpy as np

from scipy_dc._methods.codifferential.model import Codifferential
from scipy_dc._methods.codifferential.subproblem import Frame, Step, Subproblem
from scipy_dc._typing import Array, Indices

_FREE_ITERATIONS = 300  # after these the weights only grow, which rules out cycles
_LARGEST = 1e10  # times the slope of the objective


class ExactPenalty:
    """Each violation is measured in units of its own slope, and weighed by one parameter."""

    def __init__(self, count: int) -> None:
        self.units = np.zeros(count)
        self.parameter = 0.0
        self._slope = 0.0
        self._age = 0

    @property
    def weights(self) -> Array:
        return self.parameter / self.units

    def total(self, violations: Array) -> float:
        return float((violations / self.units).sum())

    def rescale(self, slopes: Array, violations: Array, slope: float, last: Step | None) -> None:
        """Called at each new point, with the constraints' slopes and the objective's."""
        self._age += 1
        self._slope = max(slope, 0.5 * self._slope)
        if self._age > _FREE_ITERATIONS or len(slopes) == 0:
            return
        units = np.maximum(np.maximum(slopes, 0.1 * violations), 0.5 * self.units)
        self.units = np.where(units > 0, np.clip(units, 1e-150, 1e150), 1.0)
        if last is None:
            self.parameter = 10 * slope
        else:
            needed = (np.abs(last.seeds[-len(slopes) :]) * self.units).max()
            self.parameter = min(self.parameter, max(3 * needed, 0.2 * self.parameter, 0.1 * slope))

    def steer(self, model: Codifferential, frame: Frame, chosen: Indices) -> Step:
        """Solve the subproblem, raising the parameter until the step does enough for feasibility."""
        step = Subproblem(model, frame, chosen, 1.0, self.weights).solve()
        if len(self.units) == 0:
            return step
        now, reachable = self.total(model.maxima[model.layout.kinks :]), None
        while self.parameter < _LARGEST * self._slope:
            left = self.total(step.violations)
            rounding = 1e-12 * now + 1e-11 * np.abs(step.d / frame.scale).max() + 1e-15
            if left > rounding + 0.5 * now and reachable is None:
                alone = Subproblem(model, frame, chosen, 0.0, 1e3 * self.weights).solve()
                reachable = self.total(alone.violations)
            enough = left <= rounding + 0.5 * (now + (reachable or 0.0))
            if enough and step.gain >= 0.1 * self.parameter * (now - left - rounding):
                break
            self.parameter *= 10
            step = Subproblem(model, frame, chosen, 1.0, self.weights).solve()
        return step
