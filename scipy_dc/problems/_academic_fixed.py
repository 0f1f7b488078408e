"""The academic test problems that exist in one dimension only."""

import numpy as np

from scipy_dc._core.function import DCFunction
from scipy_dc._typing import Array

# The objective, the published start and the optimal value.
Definition = tuple[DCFunction, Array, float]


def cb3_pieces(u: Array, v: Array) -> Array:
    """The three pieces of the CB3 function, along the first axis."""
    with np.errstate(over="ignore"):
        return np.array([(u * u) ** 2 + v * v, (2 - u) ** 2 + (2 - v) ** 2, 2 * np.exp(v - u)])


def cb3_slopes(u: Array, v: Array) -> tuple[Array, Array]:
    """The partial derivatives of the largest piece of the CB3 function."""
    pieces = cb3_pieces(u, v)
    largest = pieces.argmax(axis=0)
    return (
        largest.choose([4 * u * u * u, 2 * u - 4, -pieces[2]]),
        largest.choose([2 * v, 2 * v - 4, pieces[2]]),
    )


def _wedge(u: float, v: float) -> float:
    return abs(u) - v


def _wedge_slope(u: float) -> Array:
    return np.array([np.sign(u), -1.0])


def _valley(u: float, v: float, weight: float) -> float:
    """The convex part of the l1 Rosenbrock function."""
    return abs(u - 1) + weight * max(_wedge(u, v), 0.0)


def _valley_slope(u: float, v: float, weight: float) -> Array:
    return np.array([np.sign(u - 1), 0.0]) + weight * (_wedge(u, v) > 0) * _wedge_slope(u)


def problem_1() -> Definition:
    squares = np.array([[1.0, 1.0], [2.0, 1.0], [1.0, 2.0]])
    linear = np.array([[-2.0, -4.0], [-5.0, -2.0], [0.0, -4.0]])
    constant = np.array([4.0, 4.0, 1.0])

    def quadratics(x: Array) -> Array:
        return squares @ (x * x) + linear @ x + constant

    def g(x: Array) -> float:
        return cb3_pieces(x[0], x[1]).max() + quadratics(x).sum()

    def grad_g(x: Array) -> Array:
        return np.array(cb3_slopes(x[0], x[1])) + (2 * squares * x + linear).sum(axis=0)

    def h(x: Array) -> float:
        values = quadratics(x)
        return values.sum() - values.min()

    def subgrad_h(x: Array) -> Array:
        slopes = 2 * squares * x + linear
        return slopes.sum(axis=0) - slopes[quadratics(x).argmin()]

    return DCFunction(g, grad_g, None, h, subgrad_h), np.array([2.0, 2.0]), 2.0


def problem_2() -> Definition:
    function = DCFunction(
        g=lambda x: _valley(x[0], x[1], 200),
        grad_g=lambda x: _valley_slope(x[0], x[1], 200),
        h=lambda x: 100 * _wedge(x[0], x[1]),
        subgrad_h=lambda x: 100 * _wedge_slope(x[0]),
    )
    return function, np.array([-1.2, 1.0]), 0.0


def problem_3() -> Definition:
    def g(x: Array) -> float:
        coupling = 10.1 * (abs(x[1] - 1) + abs(x[3] - 1)) + 4.95 * abs(x[1] + x[3] - 2)
        return _valley(x[0], x[1], 200) + _valley(x[2], x[3], 180) + coupling

    def grad_g(x: Array) -> Array:
        slope = np.concatenate([_valley_slope(x[0], x[1], 200), _valley_slope(x[2], x[3], 180)])
        slope[1::2] += 10.1 * np.sign(x[1::2] - 1) + 4.95 * np.sign(x[1] + x[3] - 2)
        return slope

    def h(x: Array) -> float:
        return 100 * _wedge(x[0], x[1]) + 90 * _wedge(x[2], x[3]) + 4.95 * abs(x[1] - x[3])

    def subgrad_h(x: Array) -> Array:
        slope = np.concatenate([100 * _wedge_slope(x[0]), 90 * _wedge_slope(x[2])])
        slope[1::2] += 4.95 * np.sign(x[1] - x[3]) * np.array([1.0, -1.0])
        return slope

    return DCFunction(g, grad_g, None, h, subgrad_h), np.array([1.0, 3.0, 3.0, 1.0]), 0.0


def problem_6() -> Definition:
    function = DCFunction(
        g=lambda x: x[1] + 0.1 * (x @ x) + 10 * max(-x[1], 0.0),
        grad_g=lambda x: 0.2 * x + np.array([0.0, 1.0 - 10 * (x[1] < 0)]),
        h=lambda x: np.abs(x).sum(),
        subgrad_h=np.sign,
    )
    return function, np.array([10.0, 1.0]), -2.5


def problem_7() -> Definition:
    def pieces(x: Array) -> Array:
        s, height = x @ x, abs(x[1])
        gap = abs(x[0] - x[1])
        return np.array([s + height, x[0] + s + height - 0.5, gap + height - 1, x[0] + s])

    def g(x: Array) -> float:
        return _valley(x[0], x[1], 200) + 10 * pieces(x).max()

    def grad_g(x: Array) -> Array:
        up, side = np.sign(x[1]), np.sign(x[0] - x[1])
        slopes = np.array([[0, up], [1, up], [side, up - side], [1, 0]], dtype=float)
        slopes[[0, 1, 3]] += 2 * x
        return _valley_slope(x[0], x[1], 200) + 10 * slopes[pieces(x).argmax()]

    def h(x: Array) -> float:
        return 100 * _wedge(x[0], x[1]) + 10 * (x @ x + abs(x[1]))

    def subgrad_h(x: Array) -> Array:
        return 100 * _wedge_slope(x[0]) + 10 * (2 * x + np.array([0.0, np.sign(x[1])]))

    return DCFunction(g, grad_g, None, h, subgrad_h), np.array([-2.0, 1.0]), 0.5


def problem_8() -> Definition:
    linear, squares = np.array([-8.0, -6.0, -4.0]), np.array([4.0, 2.0, 2.0])
    rows = np.vstack([np.zeros(3), [1.0, 1.0, 2.0], -np.eye(3)])
    offsets = np.array([0.0, -3.0, 0.0, 0.0, 0.0])
    gaps = np.array([[1.0, -1.0, 0.0], [1.0, 0.0, -1.0]])

    def g(x: Array) -> float:
        smooth = 9 + linear @ x + squares @ (x * x)
        return smooth + 2 * np.abs(x).sum() + 10 * (rows @ x + offsets).max()

    def grad_g(x: Array) -> Array:
        return linear + 2 * squares * x + 2 * np.sign(x) + 10 * rows[(rows @ x + offsets).argmax()]

    function = DCFunction(
        g, grad_g, None, lambda x: np.abs(gaps @ x).sum(), lambda x: np.sign(gaps @ x) @ gaps
    )
    return function, np.full(3, 0.5), 3.5


def problem_9() -> Definition:
    points = np.array([[2.0, 0.0], [2.0, 1.0], [3.0, 0.0], [0.0, 2.0], [1.0, 2.0]])

    def offsets(x: Array) -> Array:
        return np.reshape(x, (2, 1, 2)) - points

    def subgrad_h(x: Array) -> Array:
        offset = offsets(x)
        farther = (offset**2).sum(axis=2).argmax(axis=0) == np.arange(2)[:, None]
        return 2 * (offset * farther[:, :, None]).sum(axis=1).ravel()

    function = DCFunction(
        g=lambda x: (offsets(x) ** 2).sum(),
        grad_g=lambda x: 2 * offsets(x).sum(axis=1).ravel(),
        h=lambda x: (offsets(x) ** 2).sum(axis=2).max(axis=0).sum(),
        subgrad_h=subgrad_h,
    )
    return function, np.array([4.0, 2.0, 4.0, 2.0]), 11 / 6


def problem_11() -> Definition:
    # The printed f2 holds -20|x3| and is not convex; that term is moved to g.
    weights, linear = np.array([4.0, 2.0, 22.0]), np.array([-33.0, 16.0, -24.0])

    def excesses(x: Array) -> Array:
        return np.array([2 * abs(x[1]) - 3 * x[0] - 7, abs(x[2]) - 4 * x[0] - 11])

    def g(x: Array) -> float:
        return weights @ np.abs(x) + linear @ x + 100 * np.maximum(excesses(x), 0).sum()

    def grad_g(x: Array) -> Array:
        sign = np.sign(x)
        slopes = np.array([[-3.0, 2 * sign[1], 0.0], [-4.0, 0.0, sign[2]]])
        return weights * sign + linear + 100.0 * (excesses(x) > 0) @ slopes

    function = DCFunction(
        g=g,
        grad_g=grad_g,
        h=lambda x: 20 * (-7 * x[0] + 2 * abs(x[1]) - 18),
        subgrad_h=lambda x: np.array([-140.0, 40 * np.sign(x[1]), 0.0]),
    )
    return function, np.full(3, 10.0), 349 / 3


def problem_13() -> Definition:
    pairs = [(i, i + 1) for i in range(9)] + [(i, i + 2) for i in range(8)]
    pairs += [(0, 8), (0, 9), (1, 9), (0, 4), (3, 6)]
    edges = np.eye(10)[np.array(pairs)].sum(axis=1)
    degrees = edges.sum(axis=0)

    def g(x: Array) -> float:
        return np.abs(edges @ x).sum() + 10 * (max(x.sum() - 1, 0.0) + np.maximum(-x, 0).sum())

    def grad_g(x: Array) -> Array:
        return np.sign(edges @ x) @ edges + 10.0 * (x.sum() > 1) - 10.0 * (x < 0)

    function = DCFunction(
        g, grad_g, None, lambda x: degrees @ np.abs(x), lambda x: degrees * np.sign(x)
    )
    return function, np.full(10, 10.0), 0.0
