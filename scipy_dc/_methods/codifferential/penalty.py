"""The exact penalty on nonlinear constraints, and the rules that steer it.

The rules follow Byrd, Nocedal and Waltz, "Steering exact penalty methods for nonlinear
programming": the step must remove a good part of the violation that any step could remove.
"""

import numpy as np

from scipy_dc._methods.codifferential.model import Codifferential
from scipy_dc._methods.codifferential.subproblem import Frame, Step, Subproblem
from scipy_dc._typing import Array, Indices

_LARGEST = 1e10  # times the slope of the objective


class ExactPenalty:
    """Each violation is measured in `units` of its own slope, and has its own parameter.

    One parameter for all would have to match the largest multiplier, and then the curvature of
    every other constraint would cut the steps short.
    """

    def __init__(self, count: int, first: float) -> None:
        """The parameters begin at `first` times the slope of the objective."""
        self._first = first
        self.units = np.zeros(count)
        self.parameters = np.zeros(count)
        self._slope = 0.0
        self.frozen = False  # the weights only grow, which rules out cycles

    @property
    def weights(self) -> Array:
        return self.parameters / self.units

    def rescale(self, slopes: Array, violations: Array, slope: float, last: Step | None) -> None:
        """Called at each new point, with the constraints' slopes and the objective's."""
        self._slope = max(slope, 0.5 * self._slope)
        if self.frozen or len(slopes) == 0:
            return
        units = np.maximum(np.maximum(slopes, 0.1 * violations), 0.5 * self.units)
        self.units = np.where(units > 0, np.clip(units, 1e-150, 1e150), 1.0)
        if last is None:
            self.parameters[:] = self._first * slope
        else:
            needed = 3 * np.abs(last.seeds[-len(slopes) :]) * self.units
            floor = np.maximum(0.2 * self.parameters, max(slope, 0.01 * needed.max()))
            self.parameters = np.minimum(self.parameters, np.maximum(needed, floor))

    def steer(self, model: Codifferential, frame: Frame, chosen: Indices) -> Step:
        """Solve, raising parameters until the step does enough for feasibility."""
        step = Subproblem(model, frame, chosen, 1.0, self.weights).solve()
        if len(self.units) == 0:
            return step
        violations, weights = model.maxima[model.layout.kinks :], self.weights
        now, reachable = weights @ violations, None
        while True:
            rounding = 1e-12 * violations + self.units * (
                1e-11 * np.abs(step.d / frame.scale).max() + 1e-15
            )
            left = np.maximum(step.violations - rounding, 0.0)
            if weights @ left > 0.5 * now and reachable is None:
                alone = Subproblem(model, frame, chosen, 0.0, 1e3 * weights).solve()
                reachable = weights @ alone.violations
            if weights @ left > 0.5 * (now + (reachable or 0.0)):
                wanting = left > 0
            elif step.gain < 0.1 * self.weights @ (violations - left - rounding):
                wanting = violations > rounding
            else:
                return step
            wanting &= self.parameters < _LARGEST * self._slope
            if not wanting.any():
                return step
            self.parameters = np.where(wanting, 10 * self.parameters, self.parameters)
            step = Subproblem(model, frame, chosen, 1.0, self.weights).solve()
