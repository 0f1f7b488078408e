"""Checks on the data from which problems are built."""

import numpy as np
from numpy.typing import ArrayLike

from scipy_dc._typing import Array


def as_points(name: str, points: ArrayLike) -> Array:
    """A finite copy of `points` with one point a row."""
    array = np.array(points, dtype=float, order="C")
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a 2-D array, one point a row, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def as_nonnegative(name: str, values: ArrayLike, size: int) -> Array:
    """A copy of `values` as `size` finite, nonnegative numbers."""
    array = np.array(values, dtype=float)
    if array.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), got {array.shape}")
    if not (np.isfinite(array).all() and (array >= 0).all()):
        raise ValueError(f"{name} must be finite and nonnegative")
    return array
