"""The projection onto bounds and one linear constraint, such as a simplex or a budget."""

import bisect

import numpy as np

from scipy_dc._typing import Array


def project_knapsack(
    x: Array, lower: Array, upper: Array, row: Array, low: float, high: float
) -> Array | None:
    """The nearest z within the bounds that has ``low <= row @ z <= high``.

    It is ``clip(x - multiplier * row)``, whose level falls piecewise linearly in the multiplier.
    Returns None if the row cannot reach its limits.
    """

    def moved(multiplier: float) -> Array:
        return np.minimum(np.maximum(x - multiplier * row, lower), upper)

    level = float(row.dot(z := moved(0.0)))
    if low <= level <= high:
        return z
    target = low if level < low else high
    used = row != 0
    kinks = (np.array([x - lower, x - upper])[:, used] / row[used]).ravel()
    kinks = np.sort(np.append(kinks[np.isfinite(kinks)], 0.0))
    k = bisect.bisect_left(kinks, -target, key=lambda multiplier: -row.dot(moved(multiplier)))
    margin = 1 + np.abs(kinks).max()
    left = kinks[k - 1] if k > 0 else kinks[0] - margin
    right = kinks[k] if k < len(kinks) else kinks[-1] + margin
    middle = moved((left + right) / 2)
    direction = np.where((lower < middle) & (middle < upper), row, 0.0)
    z = np.where(direction != 0, moved(left if abs(left) < abs(right) else right), middle)
    if weight := direction.dot(direction):
        for _ in range(2):  # the second pass removes what cancellation left
            z -= (row.dot(z) - target) / weight * direction
    z = np.minimum(np.maximum(z, lower), upper)
    return z if abs(row.dot(z) - target) <= 1e-12 * np.abs(row).dot(np.abs(z)) else None
