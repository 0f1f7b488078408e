"""Starting values that lie strictly within their limits."""

from typing import Any, NamedTuple

import numpy as np

from scipy_dc._frontend.modelling import Array

_REACH = 2.0  # from the allowed value nearest to zero, so that a positive variable starts near 1
_EDGE = 0.1  # of that range, which a start keeps clear of: logarithms are steep there
# Of the largest eigenvalue. A factor with a zero column has no slope in it, and would stay so.
_LEAST_EIGENVALUE = 0.01


class Start(NamedTuple):
    """Whether the variables' values are used, and what draws the missing ones; see `chosen`."""

    uses_values: bool
    rng: np.random.Generator | None


def chosen(lower: Array, upper: Array, rng: np.random.Generator | None) -> Array:
    """Random, since gradients tend to vanish at a symmetric point. Without `rng`, central."""
    share = 0.5 if rng is None else rng.uniform(_EDGE, 1 - _EDGE, len(lower))
    nearest = np.clip(0.0, lower, upper)
    low, high = np.maximum(lower, nearest - _REACH), np.minimum(upper, nearest + _REACH)
    return low + share * (high - low)


def moved_inside(values: Array, lower: Any, upper: Any) -> Array:
    """Only the values on or beyond a limit move."""
    margin = _EDGE * np.minimum(upper - lower, _REACH)
    return np.where(
        values <= lower, lower + margin, np.where(values >= upper, upper - margin, values)
    )


def definite_spectrum(matrix: Array, keeps_definite: bool = False) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of a positive definite matrix near this symmetric one."""
    values, vectors = np.linalg.eigh(matrix)
    size = np.abs(values).max()
    if keeps_definite and values[0] > len(values) * np.finfo(float).eps * size:
        return values, vectors
    return kept_from_zero(values), vectors


def kept_from_zero(spectrum: Array) -> Array:
    return np.maximum(spectrum, _LEAST_EIGENVALUE * np.abs(spectrum).max() or 1.0)
