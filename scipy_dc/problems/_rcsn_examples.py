"""Small problems with critical points that are not stationary.

From F. J. Aragón-Artacho, B. S. Mordukhovich and P. Pérez-Aros, "Coderivative-Based Semi-Newton
Method in Nonsmooth Difference Programming", 2023.
"""

from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array, Matrix
from scipy_dc.problems._example import Example

__all__ = ["rcsn_example_3_2", "rcsn_example_3_10"]


def rcsn_example_3_2() -> Example:
    """Minimise ``x^2 / 2 - |x|`` from 0, where `numpy.sign` makes the subgradient vanish.

    The start is a local maximum; the minimisers are -1 and 1.

    Returns
    -------
    Example
    """
    fun = DCFunction(_half_square, _gradient, _identity, _l1_norm, np.sign)
    return Example("rcsn example 3.2", fun, np.zeros(1), -0.5)


def rcsn_example_3_10(n: int = 2, *, rng: Any = 0) -> Example:
    """Minimise the sum of ``x_i^2 / 2 - |x_i| - |1 - |x_i||``.

    Every point of ``{-2, -1, 0, 1, 2}^n`` is critical. Those of ``{-2, 0, 2}^n`` are the only
    stationary ones, and all of them are global minimisers.

    Parameters
    ----------
    n : int
        The number of variables.
    rng : int or Generator
        Seeds the start, which is uniform in (-3, 3).

    Returns
    -------
    Example
    """
    if n < 1:
        raise ValueError(f"n must be at least 1; got {n}.")
    fun = DCFunction(_half_square, _gradient, _identity, _trough, _trough_subgradient)
    x0 = np.random.default_rng(rng).uniform(-3, 3, n)
    return Example(f"rcsn example 3.10, n={n}", fun, x0, -float(n))


def _half_square(x: Array) -> float:
    return float(x @ x) / 2


def _gradient(x: Array) -> Array:
    return x.copy()


def _identity(x: Array) -> Matrix:
    return sparse.eye_array(x.size, format="csr")


def _l1_norm(x: Array) -> float:
    return float(np.abs(x).sum())


def _trough(x: Array) -> float:
    return _l1_norm(x) + _l1_norm(1 - np.abs(x))


def _trough_subgradient(x: Array) -> Array:
    return np.sign(x) * (1 + np.sign(np.abs(x) - 1))
