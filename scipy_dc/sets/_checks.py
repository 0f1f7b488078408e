"""Checks of the arguments of sets and penalties."""

from typing import Any

import numpy as np

from scipy_dc._core.arrays import real_array
from scipy_dc._core.options import Rule, real
from scipy_dc._typing import Array

SIZE = real("a finite number of at least 0", lambda value: 0 <= value < np.inf)


def checked(value: Any, rule: Rule, name: str) -> Any:
    if not rule.holds(value):
        raise ValueError(f"`{name}` must be {rule.expected}, got {value!r}.")
    return rule.convert(value)


def point(x: Any) -> Array:
    """`x` as a float vector, which may be the caller's own array."""
    if not (type(x) is np.ndarray and x.dtype == float):
        x = real_array(x, "`x`")
    if x.ndim > 1:
        raise ValueError(f"`x` must be a vector, got shape {x.shape}.")
    return x if x.ndim else x.reshape(1)


def entries(value: Any, name: str, *, finite: bool = True) -> Array:
    """One number for all coordinates, or one for each."""
    array = np.atleast_1d(real_array(value, f"`{name}`").squeeze())
    if array.ndim > 1:
        raise ValueError(f"`{name}` must be a number or a vector, got shape {array.shape}.")
    if np.isnan(array).any() or (finite and np.isinf(array).any()):
        raise ValueError(f"`{name}` must not hold NaN{' or infinity' * finite}, got {value!r}.")
    return array


def sides(lower: Any, upper: Any) -> tuple[Array, Array]:
    low = entries(-np.inf if lower is None else lower, "lower", finite=False)
    high = entries(np.inf if upper is None else upper, "upper", finite=False)
    count = max(len(low), len(high))
    low, high = spread(low, count, "lower"), spread(high, count, "upper")
    if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ValueError(
            "`lower` must not exceed `upper`, and a finite value must lie between them; "
            f"got {lower!r} and {upper!r}."
        )
    return low, high


def fitting(array: Array, n: int, name: str) -> Array:
    """`array`, once it is known to broadcast to length n."""
    if len(array) not in (1, n):
        raise ValueError(f"`{name}` must have 1 or {n} entries, got {len(array)}.")
    return array


def spread(array: Array, n: int, name: str) -> Array:
    return np.full(n, fitting(array, n, name))
