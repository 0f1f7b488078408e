"""Finite differences that stay within the bounds, and on one side of every kink."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from scipy_dc._typing import Array

Box = tuple[Array, Array]

_EPS = float(np.finfo(float).eps)
_WIDEST = 0.1  # the longest step, as a share of the variable's size
_RESOLVED = 100.0  # times their rounding, by which the values must differ
_KINK = 1e-5  # the error in a slope, beside the steepest, that is put down to a kink
# How far a stencil is moved to get it off the kinks, in steps for each variable.
_ASIDE = (3.0, 10.0, 100.0)
_CLEARED = 0.01  # the share of its error that is left once it is off
_FADING = 0.9  # of the remembered noise, for each gradient, in case it was a kink after all


def _steps(x: Array, box: Box, lengths: Array, count: int) -> Array:
    """Signed steps of which `count` fit in the box. As powers of two they round nothing."""
    above, below = np.maximum(box[1] - x, 0.0), np.maximum(x - box[0], 0.0)
    with np.errstate(divide="ignore"):
        steps = np.exp2(np.round(np.log2(lengths)))
        steps = np.minimum(steps, np.exp2(np.floor(np.log2(np.maximum(above, below) / count))))
    rises = np.where(x < 0, below < count * steps, above >= count * steps)
    return np.where(rises, steps, -steps)


def _along_axes(function: Callable[[Array], Any], x: Array, steps: Array, here: Any) -> Array:
    """The change of the function for each variable's step, with the variables in the last axis."""
    changes = np.zeros((len(x), *np.shape(here)))
    for index in np.flatnonzero(steps):
        moved = x.copy()
        moved[index] += steps[index]
        changes[index] = function(moved) - here
    return changes.T


def _quotients(changes: Array, steps: Array) -> Array:
    return np.divide(changes, steps, out=np.zeros(changes.shape), where=steps != 0)


def central_differences(
    function: Callable[[Array], Any], x: Array, box: Box, sizes: Array, eps: float = _EPS
) -> Array:
    """The gradient or Jacobian, to second order. It is zero in the variables that are fixed.

    The steps grow until the values differ by more than their rounding. Otherwise a large constant,
    or single precision, makes the derivative zero anywhere.
    """
    here, share, derivative = function(x), eps ** (1 / 3), None
    while share < _WIDEST:
        steps = _steps(x, box, share * sizes, 2)
        is_central = (box[0] <= x - steps) & (x - steps <= box[1])
        near = _along_axes(function, x, steps, here)
        other = _along_axes(function, x, np.where(is_central, -steps, 2 * steps), here)
        changes = np.where(is_central, near - other, 4 * near - other) / 2
        if not np.isfinite(changes).all():
            break
        derivative, share = _quotients(changes, steps), 4 * share
        if (np.abs([near, other]) >= _RESOLVED * eps * np.abs(here)[..., None]).any():
            break
    if derivative is not None:
        return derivative
    # Near the edge of a domain, the shorter one-sided step may still be inside.
    steps = _steps(x, box, math.sqrt(eps) * sizes, 1)
    return _quotients(_along_axes(function, x, steps, here), steps)


class ForwardDifferences:
    """Gradients of one function that may have kinks.

    Steps that cross a kink give entries from different pieces, which together are no subgradient
    and can fake a minimum. One more value, inside the stencil, shows that. The stencil is then
    moved a little, so the result is the true gradient of a point nearby.
    """

    def __init__(self, function: Callable[[Array], float], rng: np.random.Generator) -> None:
        self._function, self._rng = function, rng
        self._noise = 0.0  # an error that moving did not cure, so it came of noise or curvature

    def gradient(self, x: Array, box: Box, sizes: Array, eps: float) -> Array:
        here, share = self._function(x), math.sqrt(eps)
        steps = _steps(x, box, share * sizes, 1)
        changes = _along_axes(self._function, x, steps, here)
        while (
            np.abs(changes).max() < _RESOLVED * eps * abs(here) and (share := 4 * share) < _WIDEST
        ):
            wider = _steps(x, box, share * sizes, 1)
            if not np.isfinite(more := _along_axes(self._function, x, wider, here)).all():
                break
            steps, changes = wider, more
        self._noise *= _FADING
        errors = [self._error(x, here, steps, changes, eps)]
        for distance in len(x) * np.array(_ASIDE) if errors[0] > self._noise else ():
            if distance * share > _WIDEST:
                break
            aside = distance * np.abs(steps) * self._rng.uniform(-1, 1, len(x))
            y = x + np.where((box[0] < x + aside) & (x + aside < box[1]), aside, -aside)
            y = np.clip(y, *box)
            there, moved_steps = self._function(y), _steps(y, box, share * sizes, 1)
            moved = _along_axes(self._function, y, moved_steps, there)
            errors.append(self._error(y, there, moved_steps, moved, eps))
            if errors[-1] <= _CLEARED * errors[0]:
                return _quotients(moved, moved_steps)
        if len(errors) > 1:
            self._noise = min(filter(math.isfinite, errors)) / _CLEARED
        return _quotients(changes, steps)

    def _error(self, x: Array, here: float, steps: Array, changes: Array, eps: float) -> float:
        """How far the value inside the stencil is from its plane, beyond what does no harm."""
        if not np.isfinite(changes).all():
            return math.nan
        weight = 2.0 ** -math.ceil(math.log2(len(x) + 1))
        miss = abs((self._function(x + weight * steps) - here) / weight - changes.sum())
        harmless = _KINK * np.abs(changes).max() + 8 * eps * abs(here) / weight
        return math.nan if miss == math.inf else miss * (miss > harmless)
