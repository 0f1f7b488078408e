"""The exact penalty on nonlinear constraints, with a parameter for each."""

from functools import cache

import numpy as np

from scipy_dc._methods.codifferential.model import Codifferential
from scipy_dc._methods.codifferential.subproblem import Frame, VertexQP, VertexStep
from scipy_dc._methods.steering import KEPT, LARGEST, RAISE, cures_enough
from scipy_dc._typing import Array, Indices

_FIRST = 10.0  # parameters, in slopes of the objective
_LOWER = 0.2  # the most that one falls in a step
_MARGIN, _BESIDE_LARGEST = 3, 0.01  # a parameter stays above these multiples of multipliers
_FAR_OUT = 0.1  # of a violation, which is its unit where the slope is smaller
_UNIT_RANGE = 1e-150, 1e150  # so that a square stays finite
_FEASIBILITY_ALONE = 1e3  # times the weights, beside which the damping hardly counts
# The error in a predicted violation: of the violation, of the step's size, and of the unit.
_OF_VIOLATION, _OF_STEP, _OF_UNIT = 1e-12, 1e-11, 1e-15


class ExactPenalty:
    """Each violation is measured in `units` of its own slope, and has its own parameter.

    One parameter for all would have to match the largest multiplier, and then the curvature of
    every other constraint would cut the steps short.
    """

    def __init__(self, count: int) -> None:
        self.units = np.zeros(count)
        self.parameters = np.zeros(count)
        self._slope = 0.0

    @property
    def weights(self) -> Array:
        return self.parameters / self.units

    def rescale(
        self, slopes: Array, violations: Array, slope: float, last: VertexStep | None
    ) -> None:
        """Called at each new point, with the constraints' slopes and the objective's."""
        self._slope = max(slope, self._slope / 2)
        if len(slopes) == 0:
            return
        units = np.maximum(np.maximum(slopes, _FAR_OUT * violations), self.units / 2)
        self.units = np.where(units > 0, np.clip(units, *_UNIT_RANGE), 1.0)
        if last is None:
            self.parameters[:] = _FIRST * slope
        else:
            needed = _MARGIN * np.abs(last.seeds[-len(slopes) :]) * self.units
            floor = np.maximum(_LOWER * self.parameters, max(slope, _BESIDE_LARGEST * needed.max()))
            self.parameters = np.minimum(self.parameters, np.maximum(needed, floor))

    def steer(self, model: Codifferential, frame: Frame, chosen: Indices) -> VertexStep:
        """Solve, raising parameters until the step does enough for feasibility."""
        step = VertexQP(model, frame, chosen, 1.0, self.weights).solve()
        if len(self.units) == 0:
            return step
        violations, weights = model.maxima[model.layout.kinks :], self.weights

        @cache
        def reachable() -> float:
            alone = VertexQP(model, frame, chosen, 0.0, _FEASIBILITY_ALONE * weights).solve()
            return float(weights @ alone.violations)

        while True:
            rounding = _OF_VIOLATION * violations + self.units * (
                _OF_STEP * np.abs(step.d / frame.scale).max() + _OF_UNIT
            )
            left = np.maximum(step.violations - rounding, 0.0)
            if not cures_enough(float(weights @ violations), float(weights @ left), reachable):
                wanting = left > 0
            elif step.gain < KEPT * self.weights @ (violations - left - rounding):
                wanting = violations > rounding
            else:
                return step
            wanting &= self.parameters < LARGEST * self._slope
            if not wanting.any():
                return step
            self.parameters = np.where(wanting, RAISE * self.parameters, self.parameters)
            step = VertexQP(model, frame, chosen, 1.0, self.weights).solve()
