"""`where`, `select`, `piecewise` and masks: traced if continuous, and refused if not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from scipy_dc import auto, decompose, prox, rcsn
from scipy_dc._graph import TraceError, trace

N = 5
LEVELS = np.linspace(0.5, 1.5, N)
TIMES = np.linspace(-2, 2, N)


def scad(x, weight, a=3.7):
    t = np.abs(x)
    middle = (2 * a * weight * t - t**2 - weight**2) / (2 * (a - 1))
    flat = weight**2 * (a + 1) / 2
    return np.where(t <= weight, weight * t, np.where(t <= a * weight, middle, flat))


def hampel(r):
    t = abs(r)
    pieces = [t * t / 2, t - 0.5, 2.5 - (4 - t) ** 2 / 4]
    return np.select([t <= 1, (t > 1) & (t <= 2), ~(t <= 2) & (t < 4)], pieces, 2.5)


def broken_line(p):
    knee, level, left, right = p[:4]
    pieces = [lambda t: level + left * (t - knee), lambda t: level + right * (t - knee)]
    return np.piecewise(TIMES, [knee > TIMES], pieces)


CONTINUOUS = [
    lambda x: scad(x, 0.4),
    lambda x: scad(x - 1e3 + 1e3 * TIMES**0, LEVELS / 3),
    lambda x: np.where(abs(x) < 1.5, abs(x) - x * x / 3, 0.75),
    hampel,
    broken_line,
    lambda x: np.where(x > 1, x - 0.5, np.where(x < -1, -x - 0.5, 0.5 * x * x)),
    lambda x: np.where((x < -1) | (x > 1), x**2, 1),
    lambda x: np.where(x < 0, 0, np.where(x > 1, 1, 3 * x**2 - 2 * x**3)),
    lambda x: np.where(2 * x > 2, np.log(x), x - 1),
    lambda x: np.where(x > 0, x, np.expm1(x)) + np.where(x < 1, x**2, 2 * x - 1),
    lambda x: np.where(x > 0, x * np.log(x), 0),
    lambda x: np.where(abs(x) < 2, 1 - (1 - (x / 2) ** 2) ** 3, 1),
    lambda x: np.where(x > x[::-1], np.exp(x), np.exp(x[::-1])),
    lambda x: np.where(x > 0, x * x[0], np.sin(x)),
    lambda x: np.where(-x > -LEVELS, 0.1 * x, 0.1 * LEVELS + 0.3 * (x - LEVELS)),
    lambda x: np.where(x < 0, -x, np.where(x < 1, 0, np.where(x < 2, x - 1, 3 * x - 5))),
    lambda x: np.where(x < -1, 5 * x, np.where(x < 2, 2 * x - 3, x - 1)),
    lambda x: np.piecewise(x, [x < 0, x > 0], [lambda t: -t, lambda t: t**2]),
    lambda x: np.piecewise(x, [x > -1, x > 1], [lambda t: t, 1, -1]),
    lambda x: np.select([TIMES > 1, x > 0, x[::-1] > 9], [x**3, x, 0], 0),
    lambda x: (x > 1) * (x - 1) ** 3 + (x > 0).astype(float) * x,
]


@pytest.mark.parametrize("function", CONTINUOUS)
def test_continuous_pieces_are_traced(function):
    with np.errstate(all="ignore"):
        graph = trace([lambda x: x[0], function], np.zeros(N), others=[])
        on_joints = np.outer([-2, -1, 0, 0.4, 1, 1.5, 2, 4], np.ones(N))
        for x in (*np.random.default_rng(0).normal(0, 2, (30, N)), *on_joints):
            assert_allclose(graph.values(x)[1:], function(x), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.where(x > 99, x**2, 99 * x + 1e-6),
        lambda x: np.where(x < 99, x, np.where(x < 199, 99, x - 100 + 1e-7)),
        lambda x: np.where(x > 99, x * x[0], 99 * x[1]),
        lambda x: np.where((x > 99) & (x[::-1] > 99), x - 99, 0),
        lambda x: np.where(x > 99 * LEVELS, x - 99, 0),
        lambda x: np.piecewise(x, [x < 99, x > 99], [lambda t: t, 99]),
        lambda x: np.where(x > 99, np.log(x - 99), 0),
        lambda x: np.interp(x, [0, 99], [0, 1], right=2),
        lambda x: np.interp(x, [0, 99, 99, 100], [0, 1, 2, 3]),
    ],
)
def test_a_jump_is_refused_even_where_no_sample_reaches_it(function):
    with pytest.raises(TraceError, match=r"proved to meet|interp"):
        trace([lambda x: x[0], function], np.ones(N))


@pytest.mark.parametrize("seed", range(40))
def test_random_splines(seed):
    rng = np.random.default_rng(seed)
    joints, is_even = np.sort(rng.uniform(0.1, 3, 3)) - seed % 2, seed % 4 == 0
    jumps, bends = rng.normal(size=(2, 3)) * rng.integers(2, size=(2, 3))
    first = rng.normal(size=3)
    if seed % 3:  # convex or concave
        jumps, first[0] = abs(jumps), abs(first[0])
        bends = np.diff(np.append(first[0], abs(bends)))
    pieces = [first]
    for joint, jump, bend in zip(joints, jumps, bends, strict=True):
        pieces.append(pieces[-1] + [bend, jump - 2 * bend * joint, (bend * joint - jump) * joint])

    def function(x):
        t = abs(x) if is_even else x
        values = [(-1) ** (seed // 6) * np.polyval(piece, t) for piece in pieces]
        return np.select([t < joint for joint in joints], values[:-1], values[-1])

    graph = trace([lambda x: x[0], function], np.zeros(N), others=[])
    for x in rng.normal(0, 2, (20, N)):
        assert_allclose(graph.values(x)[1:], function(x), rtol=1e-11, atol=1e-12)


def test_huber_is_smooth_and_convex_however_it_is_spelt():
    for function in (CONTINUOUS[5], lambda r: np.where(abs(r) < 1, r * r, 2 * abs(r) - 1)):
        split = decompose(lambda x, loss=function: loss(x - TIMES).sum(), np.zeros(N))
        assert split.h is None and "abs" not in repr(split) and "class: DC" in repr(split)


def test_scad_regression_equals_that_with_the_penalty():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 300))
    y = A[:, :5].sum(axis=1) + 0.1 * rng.normal(size=100)

    def fit(x):
        return 0.5 * np.mean((A @ x - y) ** 2)

    result = minimize(lambda x: fit(x) + scad(x, 0.1).sum(), np.zeros(300), method=auto)
    other = minimize(fit, np.zeros(300), method=rcsn, options={"penalty": prox.SCAD(0.1, 3.7)})
    assert result.success and "black box" not in result.message
    assert result.fun == pytest.approx(other.fun, rel=1e-8)
    assert np.flatnonzero(result.x).tolist() == [0, 1, 2, 3, 4]
