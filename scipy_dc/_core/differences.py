"""Finite differences that stay within the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

# SciPy's public approx_fprime knows neither bounds nor central differences.
from scipy.optimize._numdiff import approx_derivative

from scipy_dc._typing import Array

_WIDEST = 0.1  # the longest step, as a share of max(1, |x|)


def differentiate(
    function: Callable[[Array], Any],
    x: Array,
    box: tuple[Array, Array],
    scheme: str = "3-point",
    share: float | None = None,
) -> Array:
    """The gradient or Jacobian. It is zero in the variables that the bounds fix."""
    lower, upper = np.minimum(box[0], x), np.maximum(box[1], x)
    step = None if share is None else share * np.where(x < 0, -1, 1) * np.maximum(1, np.abs(x))
    derivative = approx_derivative(function, x, method=scheme, abs_step=step, bounds=(lower, upper))
    derivative = np.where(lower < upper, derivative, 0.0)
    if scheme == "3-point" and not np.isfinite(derivative).all():
        # Near the edge of a domain, the shorter one-sided step may still be inside.
        return differentiate(function, x, box, "2-point")
    return derivative


def resolved_gradient(
    function: Callable[[Array], float], x: Array, box: tuple[Array, Array], scheme: str, eps: float
) -> Array:
    """The gradient, from steps that grow until the values differ by more than their rounding.

    Otherwise a large constant in f, or single precision, makes the gradient zero anywhere.
    """
    values: list[float] = []

    def recorded(point: Array) -> float:
        values.append(function(point))
        return values[-1]

    share = eps ** (1 / 3 if scheme == "3-point" else 1 / 2)
    gradient = differentiate(recorded, x, box, scheme, share)
    while max(values) - min(values) < 100 * eps * abs(values[0]) and (share := 4 * share) < _WIDEST:
        wider = differentiate(recorded, x, box, scheme, share)
        if not np.isfinite(values).all():
            break
        gradient = wider
    return gradient
