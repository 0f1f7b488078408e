"""The inner loops that kernels share. In Python, NumPy runs the long ones, in the same order."""

from typing import Any

import numpy as np

from scipy_dc._compile import compiled_or
from scipy_dc._typing import Array, Indices

_SHORT = 16  # entries, up to which Python's loop is quicker than NumPy's calls


def _row_times(indices: Any, data: Array, first: int, last: int, z: Array, total: float) -> Any:
    if last - first > _SHORT:
        terms = data[first:last] * z.take(indices[first:last])
        terms[0] += total
        return terms.cumsum()[-1]
    for k in range(first, last):
        total += data[k] * z[indices[k]]
    return total


@compiled_or(_row_times)
def row_times(
    indices: Indices, data: Array, first: int, last: int, z: Array, total: float
) -> float:
    """`total` plus these entries of a sparse matrix times z."""
    for k in range(first, last):
        total += data[k] * z[indices[k]]
    return total


def _add_entries(indices: Any, data: Array, first: int, last: int, factor: float, z: Array) -> None:
    if last - first > _SHORT and np.isfinite(factor):
        np.add.at(z, np.asarray(indices[first:last]), factor * data[first:last])
        return
    for k in range(first, last):
        if entry := data[k]:
            z[indices[k]] += factor * entry


@compiled_or(_add_entries)
def add_entries(
    indices: Indices, data: Array, first: int, last: int, factor: float, z: Array
) -> None:
    """Add a multiple of these entries to z. One that is zero adds nothing, whatever the factor."""
    for k in range(first, last):
        if data[k] != 0.0:
            z[indices[k]] += factor * data[k]


def _add_multiple(factor: float, vector: Array, target: Array) -> None:
    target += factor * vector


@compiled_or(_add_multiple)
def add_multiple(factor: float, vector: Array, target: Array) -> None:
    for j in range(len(target)):
        target[j] += factor * vector[j]


def _rotate(cos: float, sin: float, upper: Array, lower: Array) -> None:
    upper[:], lower[:] = cos * upper + sin * lower, cos * lower - sin * upper


@compiled_or(_rotate)
def rotate(cos: float, sin: float, upper: Array, lower: Array) -> None:
    for j in range(len(upper)):
        upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
