"""The loops of limited-memory BFGS. In NumPy their calls would cost more than their work.

Pair number k lies in row ``k % memory`` of `steps`, `changes` and `curvatures`.
"""

import numpy as np

from scipy_dc._compile import compiled
from scipy_dc._typing import Array
from scipy_dc._vector_kernels import add_multiple

_MIN_COSINE = 1e-10


@compiled
def store(steps: Array, changes: Array, curvatures: Array, k: int, s: Array, y: Array) -> float:
    """Store pair k and return ``y'y / s'y``, or return 0 if it shows no positive curvature."""
    curvature, size = np.dot(s, y), np.dot(y, y)
    if not curvature > _MIN_COSINE * np.sqrt(size) * np.sqrt(np.dot(s, s)) > 0:
        return 0.0
    row = k % len(steps)
    for i in range(len(s)):
        steps[row, i], changes[row, i] = s[i], y[i]
    curvatures[row] = curvature
    return size / curvature


@compiled
def backward(steps: Array, changes: Array, curvatures: Array, added: int, d: Array) -> Array:
    """The first of the two loops. It changes d, and returns the weights for the second."""
    weights = np.empty(len(steps))
    for k in range(added - 1, max(added - len(steps), 0) - 1, -1):
        row = k % len(steps)
        weight = weights[row] = np.dot(steps[row], d) / curvatures[row]
        add_multiple(-weight, changes[row], d)
    return weights


@compiled
def forward(
    steps: Array, changes: Array, curvatures: Array, added: int, d: Array, weights: Array
) -> None:
    for k in range(max(added - len(steps), 0), added):
        row = k % len(steps)
        weight = weights[row] - np.dot(changes[row], d) / curvatures[row]
        add_multiple(weight, steps[row], d)


@compiled
def both(
    steps: Array, changes: Array, curvatures: Array, added: int, d: Array, scale: float
) -> None:
    weights = backward(steps, changes, curvatures, added, d)
    for i in range(len(d)):
        d[i] /= scale
    forward(steps, changes, curvatures, added, d, weights)
