"""Reverse steps through kinks, each in one pass where NumPy needs four.

An empty `weights` stands for all ones.
"""

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._graph.atoms import two_derivatives
from scipy_dc._typing import Array


@compiled
def times_sign(factor: float, weights: Array, u: Array) -> Array:
    """factor * weights * sign(u)."""
    result, is_uniform = np.empty(len(u)), len(weights) == 0
    for i in range(len(u)):
        weight = factor if is_uniform else factor * weights[i]
        result[i] = weight if u[i] > 0.0 else -weight if u[i] < 0.0 else 0.0
    return result


@compiled
def where_larger(factor: float, weights: Array, a: Array, b: Array, wins_ties: bool) -> Array:
    """factor * weights where a is larger than b, and 0 elsewhere."""
    result, is_uniform = np.empty(len(a)), len(weights) == 0
    for i in range(len(a)):
        weight = factor if is_uniform else factor * weights[i]
        result[i] = weight if (a[i] >= b[i] if wins_ties else a[i] > b[i]) else 0.0
    return result


@compiled
def slopes_and_curvatures(op: int, parameters: Array, u: Array) -> tuple[Array, Array]:
    slopes, curvatures = np.empty(len(u)), np.empty(len(u))
    for i in range(len(u)):
        _, slopes[i], curvatures[i] = two_derivatives(op, parameters[i], u[i])
    return slopes, curvatures
