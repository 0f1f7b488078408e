"""Finite differences that stay within the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

# SciPy's public approx_fprime knows neither bounds nor central differences.
from scipy.optimize._numdiff import approx_derivative

from scipy_dc._typing import Array


def differentiate(
    function: Callable[[Array], Any], x: Array, box: tuple[Array, Array], scheme: str = "3-point"
) -> Array:
    """The gradient or Jacobian. It is zero in the variables that the bounds fix."""
    lower, upper = np.minimum(box[0], x), np.maximum(box[1], x)
    derivative = approx_derivative(function, x, method=scheme, bounds=(lower, upper))
    derivative = np.where(lower < upper, derivative, 0.0)
    if scheme == "3-point" and not np.isfinite(derivative).all():
        # Near the edge of a domain, the shorter one-sided step may still be inside.
        return differentiate(function, x, box, "2-point")
    return derivative
