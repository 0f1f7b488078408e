"""Backtracking, Armijo's rule, the search over an interval, and the choice of a first trial."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array

ARMIJO = 1e-4  # the usual share of the foretold gain that a step must achieve
HIDDEN = 10  # times the rounding: values cannot confirm a smaller gain
_SHORTEST = 1e-30  # of the trial step
_UNMOVED = 1e-3  # of the trial step, below which a step may have been rounded away
_GRID = 16  # parts of an interval, on which the function may have several minima
_OPERATIONS = 4  # roundings that a value is taken to have had
_CLEAR = 100  # times the rounding: a fall that no oracle's arithmetic explains
FAINT = 1e3  # times the rounding: a gain so small that the estimate must be a fresh one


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


class Rounding:
    """The error in a value of ``g - h`` grows with the parts, so h is measured now and then."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self._problem = problem
        self._measured_at: Array | None = None
        self.measure(x)

    def measure(self, x: Array) -> None:
        if x is not self._measured_at:
            self._cancelled, self._measured_at = 2 * abs(self._problem.h(x)), x

    def of(self, fun: float) -> float:
        return _OPERATIONS * self._problem.ledger.eps * (abs(fun) + self._cancelled)

    def beside(self, x: Array, fun: float, gain: float) -> float:
        """The rounding at x, measured anew if it could matter to `gain`."""
        if gain > FAINT * (rounding := self.of(fun)):
            return rounding
        self.measure(x)
        return self.of(fun)

    def is_clear(self, gain: float, fun: float) -> bool:
        return gain > _CLEAR * self.of(fun)

    def clearly_below(self, fun: float) -> float:
        return math.nextafter(fun - _CLEAR * self.of(fun), -math.inf)
