"""Makes a kernel that runs in Python round, overflow and return as its compiled form does.

Numba calls the C library for `math`, as Python does, but raises nothing. For `np.dot` it calls
SciPy's BLAS, which need not round like NumPy's.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg.blas import ddot, dgemv

from scipy_dc._typing import Array


def run_as_compiled(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with np.errstate(all="ignore"):  # NumPy's floats would warn in the caller's code
        result = function(*map(_argument, arguments))
    return tuple(map(_plain, result)) if type(result) is tuple else _plain(result)


def _argument(value: Any) -> Any:
    """Python's floats raise on a division by zero. Its integers are quicker than NumPy's."""
    if type(value) is tuple:
        return tuple(map(_argument, value))
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "ib":
        return value.data
    return np.float64(value) if type(value) is float else value


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


class _Math:
    def __getattr__(self, name: str) -> Any:
        original = getattr(math, name)

        def quiet(*arguments: float) -> Any:
            try:
                result = original(*arguments)
            except (ValueError, OverflowError):  # the result is infinite or NaN
                return (getattr(np, name, None) or getattr(special, name))(*arguments)
            return np.float64(result) if type(result) is float else result

        setattr(self, name, quiet if callable(original) else original)
        return getattr(self, name)

    hypot = np.hypot  # Python has an algorithm of its own


class _NumPy:
    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)

    @staticmethod
    def dot(a: Array, b: Array) -> Any:
        if a.size == 0 or b.size == 0:
            return np.dot(a, b)
        if a.ndim == b.ndim == 1:
            return np.float64(ddot(a, b))
        return dgemv(1.0, a.T, b, trans=1) if b.ndim == 1 else dgemv(1.0, b.T, a)


# By the names under which kernels import these modules.
STAND_INS = {"math": _Math(), "np": _NumPy()}
