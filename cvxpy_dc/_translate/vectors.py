"""The atoms that need more than one line of NumPy, and no auxiliary variable."""

import math
from typing import Any

import numpy as np
from scipy import special

from cvxpy_dc._translate.tree import dense, value_of


def along_axis(atom: Any, value: Any) -> Any:
    """The lines that an atom reduces, as the columns of a matrix, in CVXPY's order."""
    if (axis := atom.axis) is None:
        return np.reshape(value, (-1, 1), order="F")
    axes = np.atleast_1d(axis).tolist()
    length = math.prod(np.shape(value)[k] for k in axes)
    return np.reshape(np.moveaxis(value, axes, range(len(axes))), (length, -1), order="F")


def as_result(atom: Any, reduced: Any) -> Any:
    """From one number for each column of `along_axis`."""
    return np.reshape(reduced, atom.shape, order="F")


def sum_of_largest(lines: Any, count: float) -> Any:
    """Along the first axis. A fraction of the count takes that share of the next entry."""
    ordered = np.sort(lines, axis=0)
    whole, share = divmod(min(count, len(lines)), 1)
    sums = [(1 - share, int(whole)), (share, int(whole) + 1)]
    return sum(weight * ordered[-k:].sum(0) for weight, k in sums if weight and k)


def dotsort(atom: Any, value: Any, weights: Any) -> Any:
    """A sum of sums of largest entries, with one for each step in the weights."""
    value = np.ravel(value)
    weights = np.sort(np.pad(weights.ravel(), (0, value.size - weights.size)))
    steps = np.diff(weights, prepend=0.0)
    sums = (steps[k] * sum_of_largest(value, value.size - k) for k in np.flatnonzero(steps))
    return sum(sums, 0 * value[0])


def pnorm(atom: Any, value: Any) -> Any:
    lines, p = along_axis(atom, value), float(atom.p)
    if p == 2:
        return as_result(atom, np.linalg.norm(lines, axis=0))
    return as_result(atom, ((abs(lines) if p > 1 else lines) ** p).sum(0) ** (1 / p))


def _is_weighted(atom: Any) -> Any:
    """Entries without a weight are no part of a geometric mean, or of its domain."""
    given = atom.get_data()[0]
    return slice(None) if given is None else given > 0


def geo_mean(atom: Any, value: Any) -> Any:
    lines = along_axis(atom, value)[_is_weighted(atom)]
    return as_result(atom, weighted_mean(lines, np.array(atom.w, float)[:, None]))


def weighted_mean(lines: Any, weights: Any) -> Any:
    """The geometric one of each column."""
    return np.exp((weights * np.log(lines)).sum(0))


def geo_mean_domain(atom: Any) -> list[tuple[Any, float]]:
    shape = atom.args[0].shape
    lower = np.full(math.prod(shape), -np.inf)
    lower[along_axis(atom, np.arange(len(lower)).reshape(shape))[_is_weighted(atom)]] = 0.0
    return [(lower.reshape(shape), np.inf)]


def exponent_of(atom: Any) -> float:
    return float(value_of(atom.p))


def power_domain(atom: Any) -> list[tuple[float, float]]:
    """In CVXPY only the powers 0, 1, 2, 4, 8 and so on take negative numbers."""
    p = exponent_of(atom)
    return [] if p == 0 or (p >= 1 and math.log2(p).is_integer()) else [(0.0, np.inf)]


def huber(atom: Any, value: Any, scale: Any = 1.0) -> Any:
    return 2 * scale * special.huber(float(value_of(atom.M)), value / scale)


def matmul(atom: Any, left: Any, right: Any) -> Any:
    if np.ndim(left) == 0 or np.ndim(right) == 0:
        return dense(left) * dense(right)
    if max(left.ndim, right.ndim) > 2:
        return dense(left) @ dense(right)
    if "c" in (left.dtype.kind, right.dtype.kind):  # a sparse matrix takes only a real trace
        (a, b), (c, d) = (left.real, left.imag), (right.real, right.imag)
        return a @ c - b @ d + 1j * (a @ d + b @ c)
    return left @ right


def quad_form(atom: Any, value: Any, matrix: Any) -> Any:
    value = np.ravel(dense(value))
    return value @ (matrix @ value)


def kron(atom: Any, left: Any, right: Any) -> Any:
    """Each entry is a product of two, which the same product of their numbers finds."""
    (left_numbers, left_ones), (right_numbers, right_ones) = (
        (np.arange(part.size).reshape(part.shape), np.ones(part.shape, np.int64))
        for part in (left, right)
    )
    lefts, rights = np.kron(left_numbers, right_ones), np.kron(left_ones, right_numbers)
    return np.ravel(left)[lefts] * np.ravel(right)[rights]


def diag_vec(atom: Any, value: Any) -> Any:
    return np.diag(np.ravel(value), atom.k)


def upper_tri(atom: Any, value: Any) -> Any:
    return value[(..., *np.triu_indices(value.shape[-1], 1))]


def index(atom: Any, value: Any) -> Any:
    """The key that `get_data` has last is the one that the user wrote."""
    return value[atom.get_data()[-1]]


def atan2(atom: Any, y: Any, x: Any) -> Any:
    """By the half angle, which is smooth except where atan2 itself jumps."""
    return 2 * np.arctan(y / (np.hypot(x, y) + x))


def cummax(atom: Any, value: Any) -> Any:
    if atom.axis is None:
        return np.maximum.accumulate(np.ravel(value))
    return np.maximum.accumulate(value, axis=atom.axis)
