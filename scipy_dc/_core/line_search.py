"""Backtracking, Armijo's rule, the search over an interval, and the choice of a first trial."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from scipy_dc._typing import Array

ARMIJO = 1e-4  # the usual share of the foretold gain that a step must achieve
HIDDEN = 10  # times the rounding: values cannot confirm a smaller gain
_SHORTEST = 1e-30  # of the trial step
_UNMOVED = 1e-3  # of the trial step, below which a step may have been rounded away
_GRID = 16  # parts of an interval, on which the function may have several minima


class Step(NamedTuple):
    length: float
    x: Array
    value: float


def backtrack(
    value: Callable[[Array], float],
    path: Callable[[float], Array],
    ceiling: Callable[[float, Array], float],
    trial: float,
    shrink: float = 0.5,
    shortest: float | None = None,
) -> Step | None:
    """Shrink t from `trial` until ``value(path(t)) <= ceiling(t, path(t))``.

    Returns None once t is below `shortest` or no longer changes the point. A value that is not
    finite fails the test.
    """
    if shortest is None:
        shortest = _SHORTEST * trial
    length, rejected = trial, None
    while length >= shortest and length > 0:
        x = path(length)
        if rejected is not None and (x == rejected).all():
            # A projected path is also flat far out, where it rests on the boundary.
            if (x == path(0.0)).all():
                return None
        else:
            reached = value(x)
            if reached <= ceiling(length, x):
                if length < _UNMOVED * trial and (x == path(0.0)).all():
                    return None
                return Step(length, x, reached)
            rejected = x
        length *= shrink
    return None


def armijo(
    value: Callable[[Array], float],
    path: Callable[[float], Array],
    fun: float,
    gain: Callable[[float, Array], float],
    rounding: Callable[[float], float],
    trial: float,
    decrease: float,
    shrink: float,
    shortest: float | None = None,
) -> Step | None:
    """Backtrack until the value falls by the share `decrease` of the `gain` that is foretold.

    `rounding` gives the error in `fun`, for a comparison with such a gain.
    """

    def ceiling(length: float, x: Array) -> float:
        foretold = gain(length, x)
        return armijo_ceiling(fun, foretold, rounding(foretold), decrease)

    return backtrack(value, path, ceiling, trial, shrink, shortest)


def armijo_ceiling(fun: float, gain: float, rounding: float, decrease: float) -> float:
    """Where rounding hides the gain, the model is trusted unless the step is seen to do harm."""
    return fun + rounding if gain <= HIDDEN * rounding else fun - decrease * gain


def lowest_on_interval(
    value: Callable[[float], float], fun: float, longest: float, accuracy: float
) -> float:
    """The length up to `longest` with the lowest value that is found, where `fun` is that at 0.

    `accuracy` is a share of the interval.
    """
    lengths = np.union1d(np.linspace(0.0, longest, _GRID + 1), [min(1.0, longest)])
    values = {0.0: fun} | {length: value(length) for length in lengths[1:].tolist()}
    best = int(np.argmin(list(values.values())))

    def recorded(length: float) -> float:
        values[length] = value(length)
        return values[length]

    bracket = lengths[max(best - 1, 0)], lengths[min(best + 1, len(lengths) - 1)]
    minimize_scalar(recorded, bounds=bracket, options={"xatol": accuracy * longest})
    return min(values, key=values.__getitem__)


class SelfAdaptiveStep:
    """The trial step of Algorithm 3 in Aragón-Artacho, Mordukhovich and Pérez-Aros.

    It grows after two searches in a row that accepted their first trial, and otherwise repeats
    the last accepted step.
    """

    def __init__(
        self, trial: float, growth: float = 2.0, minimum: float = 0.0, maximum: float = math.inf
    ) -> None:
        self.trial = trial
        self._growth = growth
        self._minimum = minimum
        self._maximum = maximum
        self._streak = 0

    def update(self, accepted: float) -> None:
        self._streak = self._streak + 1 if accepted >= self.trial else 0
        trial = self._growth * accepted if self._streak >= 2 else accepted
        self.trial = min(max(trial, self._minimum), self._maximum)
