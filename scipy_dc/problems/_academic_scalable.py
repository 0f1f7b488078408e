"""The academic test problems that exist in every dimension. All take memory linear in n."""

import numpy as np

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array
from scipy_dc.problems._academic_fixed import Definition, cb3_pieces, cb3_slopes


def _chained(left: Array, right: Array) -> Array:
    """The gradient of a sum of terms in (x_i, x_i+1), from their partial derivatives."""
    slope = np.zeros(left.size + 1)
    slope[:-1] = left
    slope[1:] += right
    return slope


def problem_4(n: int) -> Definition:
    def grad_g(x: Array) -> Array:
        largest = np.abs(x).argmax()
        slope = np.zeros(n)
        slope[largest] = n * np.sign(x[largest])
        return slope

    function = DCFunction(
        lambda x: n * np.abs(x).max(), grad_g, None, lambda x: np.abs(x).sum(), np.sign
    )
    index = np.arange(1.0, n + 1)
    return function, np.where(index <= n // 2, index, -index), 0.0


def problem_5(n: int) -> Definition:
    powers = np.vander(np.arange(1, 21) / 20, n, increasing=True)
    powers[powers < 1e-100] = 0.0  # subnormal numbers are slow, and change nothing

    def residuals(x: Array) -> Array:
        return powers @ (x - 1 / n)

    def grad_g(x: Array) -> Array:
        r = residuals(x)
        largest = np.abs(r).argmax()
        return 20 * np.sign(r[largest]) * powers[largest]

    function = DCFunction(
        g=lambda x: 20 * np.abs(residuals(x)).max(),
        grad_g=grad_g,
        h=lambda x: np.abs(residuals(x)).sum(),
        subgrad_h=lambda x: np.sign(residuals(x)) @ powers,
    )
    return function, np.zeros(n), 0.0


def problem_10(n: int) -> Definition:
    def subgrad_h(x: Array) -> Array:
        sign = np.sign(x[1:] - x[:-1])
        return _chained(-sign, sign)

    function = DCFunction(
        lambda x: x @ x, lambda x: 2 * x, None, lambda x: np.abs(x[1:] - x[:-1]).sum(), subgrad_h
    )
    return function, 0.1 * np.arange(1, n + 1, dtype=float), 1.5 - n


def problem_12(n: int) -> Definition:
    def g(x: Array) -> float:
        return (np.abs(x) + 20 * np.maximum(x * x - x - 1, 0)).sum()

    def grad_g(x: Array) -> Array:
        return np.sign(x) + (x * x - x > 1) * (40 * x - 20)

    def h(x: Array) -> float:
        size = np.abs(x)
        return (10 * (x * x - x - 1) + size).sum() - size.min()

    def subgrad_h(x: Array) -> Array:
        sign = np.sign(x)
        sign[np.abs(x).argmin()] = 0
        return 20 * x - 10 + sign

    start = np.arange(2, 2 * n + 1, 2, dtype=float)
    return DCFunction(g, grad_g, None, h, subgrad_h), start, (5**0.5 - 1) / 2


def problem_14(n: int) -> Definition:
    entries = 1 / np.arange(1.0, 2 * n)  # row i of the Hilbert matrix is entries[i : i + n]

    def hilbert(x: Array) -> Array:
        return np.correlate(entries, x)

    def grad_g(x: Array) -> Array:
        r = hilbert(x)
        largest = np.abs(r).argmax()
        return n * np.sign(r[largest]) * entries[largest : largest + n]

    function = DCFunction(
        g=lambda x: n * np.abs(hilbert(x)).max(),
        grad_g=grad_g,
        h=lambda x: np.abs(hilbert(x)).sum(),
        subgrad_h=lambda x: hilbert(np.sign(hilbert(x))),
    )
    return function, np.ones(n), 0.0


def problem_15(n: int) -> Definition:
    def terms(x: Array) -> Array:
        return cb3_pieces(x[:-1], x[1:]).max(axis=0)

    def grad_g(x: Array) -> Array:
        i = terms(x).argmax()
        slope = np.zeros(n)
        slope[i : i + 2] = cb3_slopes(x[i], x[i + 1])
        return (n - 1) * slope

    function = DCFunction(
        g=lambda x: (n - 1) * float(terms(x).max()),
        grad_g=grad_g,
        h=lambda x: terms(x).sum(),
        subgrad_h=lambda x: _chained(*cb3_slopes(x[:-1], x[1:])),
    )
    return function, np.resize([1.0, -1.0], n), 0.0


def problem_16(n: int) -> Definition:
    def crescent(x: Array) -> float:
        return float(x[:-1] @ x[:-1] + x[1:] @ (x[1:] - 1))

    def crescent_slope(x: Array) -> Array:
        return _chained(2 * x[:-1], 2 * x[1:] - 1)

    function = DCFunction(
        g=lambda x: max(2 * crescent(x), 0.0),
        grad_g=lambda x: 2 * (crescent(x) > 0) * crescent_slope(x),
        h=crescent,
        subgrad_h=crescent_slope,
    )
    return function, np.resize([-1.5, 2.0], n), 0.0
