"""Conjugate gradients that stop at negative curvature, which SciPy's `cg` does not detect."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from scipy_dc._typing import Array

_SPARE_PRODUCTS = 20  # rounding makes CG take more than n


class Solution(NamedTuple):
    step: Array
    finished: bool  # it ended before the iteration limit


def truncated_cg(
    times: Callable[[Array], Array],
    b: Array,
    rtol: float,
    reach: float,
    precondition: Callable[[Array], Array] | None = None,
    maxiter: int | None = None,
) -> Solution:
    """Solve ``A d = b`` roughly, with ``b @ d > 0`` unless b is zero.

    Along a direction without positive curvature the model has no minimum, so the step goes as
    far as the mirrored curvature suggests, but no further than `reach`.
    """
    d, residual = np.zeros(len(b)), b.copy()
    direction = b.copy() if precondition is None else precondition(b)
    size = residual.dot(direction)
    target = rtol**2 * b.dot(b)
    for _ in range(maxiter or 2 * len(b) + _SPARE_PRODUCTS):
        if not size > 0:
            return Solution(d, True)
        image = times(direction)
        curvature = direction.dot(image)
        if not curvature > 0:
            step = reach / math.sqrt(direction.dot(direction))
            if curvature < 0:
                return Solution(d + min(step, size / -curvature) * direction, True)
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


def weak_by_products(
    times: Callable[[Array], Array], b: Array, rtol: float, most: int
) -> list[Array]:
    """A rough solution of ``A d = b``, and the direction of CG that had the least curvature.

    CG cannot reduce the part of b that lies along negative curvature, so it meets some.
    """
    weakest, least = b, math.inf

    def watched(direction: Array) -> Array:
        nonlocal weakest, least
        image = times(direction)
        if (curvature := direction.dot(image) / direction.dot(direction)) < least:
            weakest, least = direction.copy(), curvature
        return image

    return [truncated_cg(watched, b, rtol, 0.0, maxiter=most).step, weakest]
