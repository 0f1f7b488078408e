"""Reverse steps through kinks, each in one pass where NumPy needs four.

An empty `weights` stands for all ones.
"""

import numpy as np

from scipy_dc._compile import compiled_or
from scipy_dc._typing import Array


def _times_sign(factor: float, weights: Array, u: Array) -> Array:
    scaled = factor * weights if len(weights) else factor
    return np.where(u > 0.0, scaled, np.where(u < 0.0, -scaled, 0.0))


@compiled_or(_times_sign)
def times_sign(factor: float, weights: Array, u: Array) -> Array:
    """factor * weights * sign(u)."""
    result, is_uniform = np.empty(len(u)), len(weights) == 0
    for i in range(len(u)):
        weight = factor if is_uniform else factor * weights[i]
        result[i] = weight if u[i] > 0.0 else -weight if u[i] < 0.0 else 0.0
    return result


def _where_larger(factor: float, weights: Array, a: Array, b: Array, wins_ties: bool) -> Array:
    return np.where(a >= b if wins_ties else a > b, factor * weights if len(weights) else factor, 0)


@compiled_or(_where_larger)
def where_larger(factor: float, weights: Array, a: Array, b: Array, wins_ties: bool) -> Array:
    """factor * weights where a is larger than b, and 0 elsewhere."""
    result, is_uniform = np.empty(len(a)), len(weights) == 0
    for i in range(len(a)):
        weight = factor if is_uniform else factor * weights[i]
        result[i] = weight if (a[i] >= b[i] if wins_ties else a[i] > b[i]) else 0.0
    return result
