"""Conjugate gradients that stop at negative curvature, which SciPy's `cg` does not detect."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from scipy_dc._typing import Array


class Solution(NamedTuple):
    step: Array
    finished: bool  # it ended before the iteration limit
    concave: Array | None = None  # the direction of negative curvature that ended it


def truncated_cg(
    times: Callable[[Array], Array],
    b: Array,
    rtol: float,
    maxiter: int,
    reach: float,
    precondition: Callable[[Array], Array] | None = None,
) -> Solution:
    """Solve ``A d = b`` roughly, with ``b @ d > 0`` unless b is zero.

    Along a direction without positive curvature the model has no minimum, so the step goes as
    far as the mirrored curvature suggests, but no further than `reach`.
    """
    d, residual = np.zeros(len(b)), b.copy()
    direction = b.copy() if precondition is None else precondition(b)
    size = residual.dot(direction)
    target = rtol**2 * b.dot(b)
    for _ in range(maxiter):
        if not size > 0:
            return Solution(d, True)
        image = times(direction)
        curvature = direction.dot(image)
        if not curvature > 0:
            step = reach / math.sqrt(direction.dot(direction))
            if curvature < 0:
                return Solution(d + min(step, size / -curvature) * direction, True, direction)
            return Solution(d + step * direction, True)
        step = size / curvature
        d, residual = daxpy(direction, d, a=step), daxpy(image, residual, a=-step)  # in place
        remaining = residual.dot(residual)
        if remaining <= target:
            return Solution(d, True)
        smoothed = residual if precondition is None else precondition(residual)
        size, previous = remaining if precondition is None else residual.dot(smoothed), size
        direction *= size / previous
        direction += smoothed
    return Solution(d, False)


def concave_direction(times: Callable[[Array], Array], noise: Array) -> Array | None:
    """Look for negative curvature. CG cannot reduce the share of `noise` that lies along any."""
    n = len(noise)
    return truncated_cg(times, noise, 0.01 / n**0.5, min(2 * n, 200), 1.0).concave
