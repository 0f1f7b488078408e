"""The record in which every test problem is returned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scipy_dc._core.function import DCFunction


@dataclass(frozen=True, eq=False)
class Example:
    """A test problem, ready for `scipy.optimize.minimize`.

    Attributes
    ----------
    name : str
        A short label for tables.
    fun : DCFunction
        The objective with its split and derivatives.
    x0 : ndarray, shape (n,)
        The starting point.
    best_value : float or None
        The lowest known value of `fun`; None if there is none on record.
    bounds : Bounds or None
        Pass as ``bounds``.
    constraints : constraint, set or tuple of them
        Pass as ``constraints``; empty if there are none.
    """

    name: str
    fun: DCFunction
    x0: NDArray[np.float64]
    best_value: float | None
    bounds: Any = None
    constraints: Any = ()
