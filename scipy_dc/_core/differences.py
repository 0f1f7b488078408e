"""Finite differences that stay within the bounds, and on one side of every kink."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.sparsity import DENSE, Layout
from scipy_dc._typing import Array, Matrix

Box = tuple[Array, Array]

_EPS = float(np.finfo(float).eps)
_WIDEST = 0.1  # the longest step, as a share of the variable's size
_RESOLVED = 100.0  # times their rounding, by which the values must differ
_KINK = 1e-5  # the error in a slope, beside the steepest, that is put down to a kink
# How far a stencil is moved to get it off the kinks, in steps for each variable.
_ASIDE = (3.0, 10.0, 100.0)
_CLEARED = 0.01  # the share of its error that is left once it is off
_FADING = 0.9  # of the remembered noise, for each gradient, in case it was a kink after all


class Stencil(NamedTuple):
    """What is differenced, and how. `eps` is the relative precision of the values' type.

    `noise` is that of each output, and `blur` the same beside the change over a unit.
    """

    function: Callable[[Array], Any]
    box: Box
    sizes: Array
    eps: float = _EPS
    layout: Layout = DENSE
    noise: Array | float = 0.0
    blur: float = 0.0

    @property
    def precision(self) -> float:
        return max(self.eps, self.blur)

    def rounding(self, here: Any) -> Array:
        return self.eps * np.abs(here) + self.noise

    def steps(self, x: Array, share: float, count: int) -> Array:
        """Signed steps of which `count` fit in the box. As powers of two they round nothing."""
        above, below = np.maximum(self.box[1] - x, 0.0), np.maximum(x - self.box[0], 0.0)
        with np.errstate(divide="ignore"):
            steps = np.exp2(np.round(np.log2(share * self.sizes)))
            steps = np.minimum(steps, np.exp2(np.floor(np.log2(np.maximum(above, below) / count))))
        rises = np.where(x < 0, below < count * steps, above >= count * steps)
        return np.where(rises, steps, -steps)

    def changes(self, x: Array, steps: Array, here: Any) -> Array:
        return self.layout.changes(self.function, x, steps, here)

    def quotients(self, changes: Array, steps: Array) -> Array:
        steps = self.layout.by_variable(steps)
        return np.divide(changes, steps, out=np.zeros(changes.shape), where=steps != 0)

    def is_resolved(self, changes: Array, here: Any) -> bool:
        rounding = _RESOLVED * self.layout.by_output(self.rounding(here))
        return bool((~(np.abs(changes) < rounding)).any())


def central_differences(stencil: Stencil, x: Array) -> Matrix:
    """The gradient or Jacobian, to second order. It is zero in the variables that are fixed.

    The steps grow until the values differ by more than their rounding. Otherwise a large constant,
    or single precision, makes the derivative zero anywhere.
    """
    (lower, upper), layout = stencil.box, stencil.layout
    here, share, derivative = stencil.function(x), stencil.precision ** (1 / 3), None
    while share < _WIDEST:
        steps = stencil.steps(x, share, 2)
        is_central = (lower <= x - steps) & (x - steps <= upper)
        near = stencil.changes(x, steps, here)
        other = stencil.changes(x, np.where(is_central, -steps, 2 * steps), here)
        changes = np.where(layout.by_variable(is_central), near - other, 4 * near - other) / 2
        if not np.isfinite(changes).all():
            break
        derivative, share = stencil.quotients(changes, steps), 4 * share
        if stencil.is_resolved(near, here) or stencil.is_resolved(other, here):
            break
    if derivative is None:  # Near the edge of a domain, a shorter one-sided step may be inside.
        steps = stencil.steps(x, math.sqrt(stencil.precision), 1)
        derivative = stencil.quotients(stencil.changes(x, steps, here), steps)
    return layout.matrix(derivative)


def differenced_hessian(gradient: Callable[[Any], Any], scheme: str, x: Array) -> LinearOperator:
    """Products with the Hessian, by SciPy's schemes "2-point", "3-point" and "cs"."""

    def at(point: Any) -> Any:
        return np.array(gradient(point)).ravel()  # a copy, since a gradient may reuse its buffer

    here = at(x.copy())
    precision = max(_EPS, float(np.finfo(here.dtype).eps)) if here.dtype.kind == "f" else _EPS
    share = precision ** (1 / 3 if scheme == "3-point" else 1 / 2)

    def times(vector: Array) -> Array:
        vector = vector.ravel()
        if not (length := np.linalg.norm(vector)):
            return np.zeros(len(x))
        step = share * max(1.0, np.abs(x) @ np.abs(vector) / length) / length
        if scheme == "cs":
            return at(x + 1j * step * vector).imag / step
        if scheme == "3-point":
            return (at(x + step * vector) - at(x - step * vector)) / (2 * step)
        return (at(x + step * vector) - here) / step

    return LinearOperator((len(x), len(x)), times, dtype=float)


class ForwardDifferences:
    """Derivatives of functions that may have kinks, for one run.

    Steps that cross a kink give entries from different pieces, which together are no subgradient
    and can fake a minimum. One more value, inside the stencil, shows that. The stencil is then
    moved a little, so each row of the result is the true gradient of a point nearby.

    `drops` tell, for the latest derivative of each function, how far below its values at x the
    tangents of those points pass.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.drops: dict[Hashable, Array] = {}
        # Of each function's outputs: errors that moving did not cure, so noise or curvature.
        self._noises: dict[Hashable, Array] = {}
        self._largest: dict[Hashable, float] = {}  # change of each scalar function over one step

    def derivative(self, name: Hashable, stencil: Stencil, x: Array) -> Matrix:
        here, (lower, upper), layout = stencil.function(x), stencil.box, stencil.layout
        share, steps, changes, first = _resolved_changes(
            stencil, x, here, self._largest.get(name, 0.0)
        )
        if np.ndim(here) == 0 and share == math.sqrt(stencil.precision):
            self._largest[name] = max(self._largest.get(name, 0.0), np.abs(changes).max())
        quotients = stencil.quotients(changes, steps)
        noise = self._noises[name] = _FADING * self._noises.get(name, np.zeros(np.shape(here)))
        is_kinked, least, has_moved = first > noise, first, False
        drops = np.zeros(np.shape(here))
        for distance in len(x) * np.array(_ASIDE):
            if not is_kinked.any() or distance * share > _WIDEST:
                break
            aside = distance * np.abs(steps) * self._rng.uniform(-1, 1, len(x))
            y = x + np.where((lower < x + aside) & (x + aside < upper), aside, -aside)
            y = np.clip(y, lower, upper)
            there, moved_steps = stencil.function(y), stencil.steps(y, share, 1)
            moved = stencil.changes(y, moved_steps, there)
            error = _error(stencil, y, there, moved_steps, moved)
            is_cured = is_kinked & (error <= _CLEARED * first)
            cured = stencil.quotients(moved, moved_steps)
            quotients = np.where(layout.by_output(is_cured), cured, quotients)
            tangents = there + layout.sums(cured * layout.by_variable(x - y))
            drops = np.where(is_cured, here - tangents, drops)
            is_kinked, least, has_moved = is_kinked & ~is_cured, np.fmin(least, error), True
        self._noises[name] = np.where(is_kinked & has_moved, least / _CLEARED, noise)
        self.drops[name] = drops
        return layout.matrix(quotients)


def resolution(n: int, eps: float) -> float:
    """The units within which forward differences cannot tell the pieces of a function apart."""
    return _ASIDE[0] * n * math.sqrt(eps)


def _resolved_changes(
    stencil: Stencil, x: Array, here: Any, largest: float
) -> tuple[float, Array, Array, Array]:
    """The share of the sizes, the steps, their changes and their error.

    No single step changes a maximum of tied terms that all fall. That needs no longer steps,
    nor does a slope that has vanished beside the `largest` change so far.
    """
    share = math.sqrt(stencil.precision)
    steps = stencil.steps(x, share, 1)
    changes = stencil.changes(x, steps, here)
    error = _error(stencil, x, here, steps, changes)
    rounding = stencil.rounding(here)
    if (error > _RESOLVED * len(x) * rounding).any() or (_KINK * largest > rounding).all():
        return share, steps, changes, error
    while not stencil.is_resolved(changes, here) and (share := 4 * share) < _WIDEST:
        wider = stencil.steps(x, share, 1)
        if not np.isfinite(more := stencil.changes(x, wider, here)).all():
            break
        steps, changes, error = wider, more, _error(stencil, x, here, wider, more)
    return share, steps, changes, error


def _error(stencil: Stencil, x: Array, here: Any, steps: Array, changes: Array) -> Array:
    """How far each value inside the stencil is from its plane, beyond what does no harm."""
    if not np.isfinite(changes).all():
        return np.full(np.shape(here), np.nan)
    weight, layout = 2.0 ** -math.ceil(math.log2(len(x) + 1)), stencil.layout
    miss = np.abs((stencil.function(x + weight * steps) - here) / weight - layout.sums(changes))
    harmless = _KINK * layout.largest(np.abs(changes)) + 8 * stencil.rounding(here) / weight
    return np.where(miss == math.inf, np.nan, miss * (miss > harmless))
