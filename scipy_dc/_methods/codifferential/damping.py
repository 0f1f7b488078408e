"""Our policy for the weight of ``|d|^2`` in the subproblem, which the paper fixes at 1.

It is adapted as in the method of Levenberg and Marquardt. Lengths are in the variables' units, so
the weight has the unit of f.
"""

import numpy as np

from scipy_dc._methods.codifferential.subproblem import VertexStep

_LEAST = 1e-11  # of the slope of f
WIDE_RADIUS = 10.0
PRIMAL = 1e-7  # of the slope: all that a step in a box needs, to be unique
_SHARED_BY = 10  # the slope is summed over the variables, and the damping acts on each
_AFTER_FAILURE, _LIGHT, _MODERATE = 1e3, 1e-6, 1e-3  # a factor, and two shares of the slope
_SURVIVED = 10  # cuts, and one for each variable, that the step must survive
_NO_STEP, _SHORTEST = 0.1, 1e-3  # the lengths that count for a failed search, and at least
_MOST_CURVATURE = 100  # times the damping, that a short step may add for each halving
_NARROWEST_BOX, _NARROWEST, _WIDEST, _WIDENING = 5e-14, 1e-8, 1e3, 3  # of the radius
_POOR, _FAIR, _GOOD = 0.25, 0.5, 0.75  # actual gains, as shares of the predicted one
# Factors on the damping. That after a good step falls from _TIMID to _BOLD while they last.
_BOLD, _TIMID, _AFTER_FAIR, _AFTER_POOR, _AFTER_SERIOUS = 0.1, 0.6, 0.7, 2.0, 1 / 3
_EXACT, _AFTER_EXACT = 1e-6, 1e-3  # a misfit beside the gain, and the factor after it
_HOLDS_BACK, _ROUNDED = 1e-4, 1e-14  # the damping's share of the gain, and a step's size


class Damping:
    """`radius` bounds the step where the penalty is steered, or the regularisation is primal."""

    def __init__(self, slope: float, n: int, is_primal: bool, is_curved: bool) -> None:
        self._n, self._is_primal = n, is_primal
        self._after_good = _BOLD
        self._weight = slope * min(1.0, _SHARED_BY / n)
        self._radius = 1.0 if is_primal and is_curved else WIDE_RADIUS

    @property
    def weight(self) -> float:
        return self._weight

    @property
    def radius(self) -> float:
        return self._radius

    def for_step(self, slope: float) -> float:
        weight = PRIMAL * slope / self._radius if self._is_primal else self._weight
        return max(weight, _LEAST * slope)

    def reset(self, slope: float) -> None:
        self._weight, self._radius = slope, 1.0

    def for_probes(self, slope: float) -> None:
        """Light enough to reach another basin, and heavy enough to condition the QP."""
        self._weight = max(min(self._weight, _MODERATE * slope), _LIGHT * slope)

    def after_failed_subproblem(self, slope: float) -> None:
        self._weight = max(_AFTER_FAILURE * self._weight, _LIGHT * slope)

    def after_cut(self, step: VertexStep) -> None:
        """The new piece, not the length, is what the model lacked."""
        self._weight = step.subproblem.frame.damping * (1 + 1 / (_SURVIVED + self._n))

    def after_short_step(self, step: VertexStep, length: float | None) -> None:
        """Add the curvature with which the step would have had that length."""
        used, (size, squared, bend) = step.subproblem.frame.damping, _measures(step)
        if squared == 0:
            return
        length = _NO_STEP if length is None else max(length, _SHORTEST)
        curvature = min(bend / squared, _MOST_CURVATURE * used + step.gain / squared)
        self._weight = used + (1 / length - 1) * curvature
        self._after_good = _TIMID
        box = max(length * size, _NARROWEST_BOX)
        self._radius = box if self._is_primal else max(size, _NARROWEST)

    def after_whole_step(
        self, step: VertexStep, gain: float, noise: float, has_metric: bool, has_cuts: bool
    ) -> None:
        used, (size, squared, bend) = step.subproblem.frame.damping, _measures(step)
        predicted = step.gain - bend / 2
        ratio = gain / predicted if predicted > noise else 1.0
        factor = self._factor(ratio, has_metric, has_cuts)
        if abs(gain - predicted - used * squared / 2) < _EXACT * predicted:
            factor = _AFTER_EXACT
        # Damping that does not hold the step back is kept, for the sake of conditioning.
        holds_back = size > _ROUNDED and used * squared > _HOLDS_BACK * step.gain
        self._weight = used * (factor if holds_back else max(factor, 1.0))
        self._radius = min(max(self._radius, (_WIDENING if ratio > _FAIR else 1) * size), _WIDEST)

    def _factor(self, ratio: float, has_metric: bool, has_cuts: bool) -> float:
        if has_metric and ratio > _GOOD:
            self._after_good = max(self._after_good / 2, _BOLD)
            return self._after_good
        if has_metric:
            return _AFTER_FAIR if ratio > _POOR else _AFTER_POOR
        if has_cuts:
            return _AFTER_SERIOUS if ratio > _FAIR else 1.0
        # Without curvature of its own, the damping is the curvature that the ratio implies.
        return min(max(2 - ratio, _BOLD), _AFTER_POOR)


def _measures(step: VertexStep) -> tuple[float, float, float]:
    """The largest entry and the squared norm, both in units, and the curvature term."""
    frame = step.subproblem.frame
    scaled = step.d / frame.scale
    return (
        float(np.abs(scaled).max()),
        float(scaled @ scaled),
        float(step.d @ (frame.metric @ step.d)),
    )
