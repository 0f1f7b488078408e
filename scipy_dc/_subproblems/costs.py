"""Rough seconds for each way to solve a QP. Only their ratios are used, so any machine will do.

The factors are fitted to the benchmarks, and hold to about a factor of three.
"""

import numpy as np

from scipy_dc._typing import Indices

_BARRIER_ITERATIONS = 25


def fill_work(lengths: Indices) -> float:
    """The multiplications in eliminating rows of these lengths, if the long ones overlap."""
    ordered = np.sort(lengths)[::-1].astype(float)
    return float(ordered @ np.minimum(ordered, np.arange(1, len(ordered) + 1)) * 2)


def pivoting(variables: int) -> float:
    """The dense active-set kernel: a few pivots for each variable, of quadratic cost."""
    return 1e-8 * variables**3


def normal_equations(variables: int, lengths: Indices) -> float:
    """An interior-point method with one dense Cholesky factorisation an iteration."""
    products = float(lengths.astype(float) @ lengths) + variables**3 / 3
    return _BARRIER_ITERATIONS * (5e-4 + 1e-7 * len(lengths) + 4e-11 * products)


def sparse_barrier(variables: int, lengths: Indices) -> float:
    """An engine, whose KKT matrix has a row for each variable, constraint and slack."""
    order = variables + 2 * len(lengths)
    each = 3e-4 + 1e-6 * order + 3e-8 * float(lengths.sum()) + 3e-10 * fill_work(lengths)
    return _BARRIER_ITERATIONS * each
