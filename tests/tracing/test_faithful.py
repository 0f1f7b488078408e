"""A trace equals its function, or there is none."""

import copy
import operator
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_dc import auto, decompose
from scipy_dc._graph import TraceError, trace

W = np.array([1.0, 2.0, 3.0, 5.0])
SERIES = pd.Series(W, list("abcd"))
FRAME = pd.DataFrame(np.outer(W, W[::-1]) + np.eye(4), list("abcd"), list("abcd"))
POINTS = np.random.default_rng(0).normal(size=(5, 4))


def unchecked(function, x0=(0.0,) * 4):
    """Without the comparison at other points, so that the rules themselves are tested."""
    return trace([lambda x: x[0], function], np.array(x0), others=[])


def assert_same(graph, function, points=POINTS, atol=1e-14):
    for x in points:
        expected = np.ravel(function(x.copy()))
        state = graph.program.forward(x)
        assert_allclose(state[graph.program.output][1:], expected, rtol=1e-12, atol=atol)
        assert_allclose(graph.evaluator.rows(x)[-len(expected) :], expected, rtol=1e-12, atol=atol)


def writes_to_a_copy(make):
    def function(x):
        y = make(x)
        y[0] = 0
        return x @ W + np.sum(y**2)

    return function


def changes_a_compared_value(x):
    y, level = x.copy(), np.zeros(4)
    mask = y > level
    y *= -1
    level += 1
    return mask * y


def writes_through_ravel(make):
    def function(x):
        y = make(x.reshape(2, 2).T)
        y.ravel()[1] = 0
        return y * W.reshape(2, 2)

    return function


def assigns_by_mask(x):
    y = x - 0.2
    y[y < 0] = 0
    return y


def logs_what_is_not_supported(x):
    np.floor(x).sum().round(2)
    slope = np.zeros_like(x)
    slope[0] = np.sign(x[0])
    return x @ x


def adds_to_a_series(x):
    s = alias = SERIES * x
    s += 1
    return alias.var() + (alias * alias).sum()


def fills_the_diagonal(x):
    y = np.outer(x, x)
    np.fill_diagonal(y, 0)
    np.add.at(y, ([0, 0], [1, 1]), x[:2])
    return y


def caps_a_view(make):
    def function(x):
        y = x.copy()
        part = make(y)
        np.minimum(part, 0.1, out=part)
        return y

    return function


TRACED = [
    fills_the_diagonal,
    caps_a_view(lambda y: np.hsplit(y, 2)[0]),
    caps_a_view(lambda y: np.einsum("ij->ji", y.reshape(2, 2))[0]),
    *map(writes_to_a_copy, [lambda x: x[[0, 0]], lambda x: np.tile(x, 2), lambda x: np.r_[x, x]]),
    *map(writes_to_a_copy, [lambda x: np.pad(x, 1), lambda x: np.array([x[0], x[0]])]),
    writes_to_a_copy(lambda x: np.broadcast_to(x[0], 3).copy()),
    *map(writes_to_a_copy, [copy.copy, copy.deepcopy, np.copy, np.array, np.positive, np.real]),
    *map(writes_to_a_copy, [lambda x: x**1, np.ravel, lambda x: np.asarray(x), np.squeeze]),
    *map(writes_through_ravel, [lambda a: a.copy(), np.copy, lambda a: a, copy.copy]),
    changes_a_compared_value,
    assigns_by_mask,
    logs_what_is_not_supported,
    adds_to_a_series,
    lambda x: [
        (SERIES * x).copy().var(),
        (SERIES * x).clip(0, 1).var(),
        np.cumsum(SERIES * x).var(),
    ],
    lambda x: [
        (FRAME * x).T.max().sum(),
        np.maximum(x, SERIES).var(),
        np.clip(SERIES * x, 0, 1).std(),
    ],
    lambda x: [
        ((x > 0) * SERIES * x).var(),
        ((SERIES * x > 0) * x).var(),
        np.sort(SERIES * x).var(),
    ],
    lambda x: [SERIES @ (FRAME @ x), (FRAME * x).dot(SERIES).var(), (x @ FRAME).var()],
    lambda x: [
        (SERIES * x).cummax().var(),
        (SERIES * x).nlargest(2).var(),
        (FRAME * x).cummin().sum().var(),
    ],
    lambda x: [(SERIES * x).nsmallest(3).mean(), (SERIES * x).quantile(0.3), np.var(SERIES * x)],
    lambda x: [
        (SERIES * x)["c"],
        (FRAME * x)["b"].var(),
        (FRAME * x).iloc[1:, 0].var(),
        *(SERIES * x),
    ],
    lambda x: (
        (SERIES * x).where(SERIES * x > 1, 1) + (FRAME * x).loc["b"] + (FRAME * x).head(2).sum()
    ),
]


@pytest.mark.parametrize("function", TRACED)
def test_aliases_and_labels_are_followed(function):
    assert_same(unchecked(function), function)


def writes_into_a_plain_alias(x):
    operator.call(np.asarray, x)[0] = 0  # a call that is not followed
    return x @ x


def swallows_an_error_of_ours(x):
    try:
        return x.mean(where=W > 2)
    except TypeError:
        return 0 * x[0]


@pytest.mark.parametrize(
    "function",
    [
        writes_through_ravel(lambda a: 2 * a),
        lambda x: (2 * x.reshape(2, 2).T).ravel("K"),
        writes_into_a_plain_alias,
        caps_a_view(lambda y: np.broadcast_arrays(y, W)[0][:2]),
        swallows_an_error_of_ours,
        lambda x: SERIES[::-1] @ (FRAME @ x),
        lambda x: SERIES[::-1].mul(SERIES * x),
        lambda x: (SERIES * x).nlargest(4) * SERIES,
        lambda x: (SERIES * x).clip(SERIES[::-1] - 9),
        lambda x: (FRAME * x).sub(SERIES, axis=0),
        lambda x: (SERIES * x).diff().sum(),
    ],
)
def test_what_cannot_be_followed_ends_the_trace(function):
    with pytest.raises(TraceError):
        unchecked(function)


def huber(r, width):
    return np.where(abs(r) <= width, 0.5 * r**2, width * (abs(r) - 0.5 * width))


def scad(r, weight=0.7, a=3.7):
    t = abs(r)
    middle = (2 * a * weight * t - t**2 - weight**2) / (2 * (a - 1))
    flat = weight**2 * (a + 1) / 2
    return np.where(t <= weight, weight * t, np.where(t <= a * weight, middle, flat))


# Each is accurate relative to its own value, and has a condition number of at most about 700.
ACCURATE = [
    lambda u: special.huber(1.3, u),
    lambda u: huber(u, 1.3),
    lambda u: huber(u, 1e9),
    scad,
    lambda u: np.where(abs(u) < 2, u**2, 4),
    lambda u: np.where(u > 0, u**2, 0),
    special.erf,
    special.expit,
    special.log_expit,
    lambda u: np.log1p(abs(u)),
    lambda u: np.log1p(np.exp(-abs(u)) + np.exp(-2 * abs(u))),
    lambda u: np.expm1(-abs(u)),
    lambda u: special.pseudo_huber(2.0, u),
    lambda u: np.logaddexp(0, u),
    lambda u: np.interp(abs(u), [0, 1, 3], [0, 2, 3]),
    lambda u: np.clip(u, -2, 3),
    lambda u: np.sqrt(u**2 + 1e-6),
    lambda u: np.sort(u**2)[:2].sum() * W,
    lambda u: np.sort(abs(u))[-2:].sum() * W,
    lambda u: np.linalg.norm(u) * W,
    lambda u: abs(u).cumsum(),
    lambda u: abs(u * np.exp(1j * W)),
    lambda u: u * W / (1 + u * u),
    lambda u: np.arcsinh(u[::-1]),
    np.tanh,
    np.arctan,
    np.negative,
]


@pytest.mark.parametrize("seed", range(150))
def test_random_compositions_at_extreme_magnitudes(seed):
    rng = np.random.default_rng(seed)
    inner, outer, other = (ACCURATE[k] for k in rng.integers(len(ACCURATE), size=3))
    join = [np.multiply, np.maximum, np.hypot, lambda a, b: abs(a) + abs(b)][seed % 4]

    def function(x):
        return join(outer(inner(x)), other(x))

    graph = trace([lambda x: x[0], function], np.zeros(4))
    for x in rng.choice([-1, 1], (20, 4)) * 10 ** rng.uniform(-18, 18, (20, 4)):
        expected = function(x)
        for found in (graph.program.forward(x)[graph.program.output], graph.evaluator.rows(x)):
            assert_allclose(found[-4:], expected, rtol=1e-10, atol=1e-140)


@pytest.mark.parametrize(
    ("loss", "best"),
    [
        (lambda r: special.huber(1.0, r).sum(), 0.05),
        (lambda r: huber(r, 1.0).sum(), 0.05),
        (lambda r: np.sort(r**2)[:21].sum(), 0.0),
        (lambda r: np.where(abs(r) < 9, r**2, 81).sum(), 0.0),
    ],
)
def test_a_robust_fit_ignores_a_far_outlier(loss, best):
    y = np.r_[np.linspace(-1, 1, 21), 1e9]
    result = minimize(lambda x: loss(y - x[0]), [5.0], method=auto)
    assert "black box" not in result.message
    assert result.success and result.x[0] == pytest.approx(best, abs=1e-2)


def test_a_choice_along_a_norm_may_hold_its_square():
    points = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], [1e6, 0]])
    result = minimize(
        lambda x: huber(np.linalg.norm(points - x, axis=1), 2.0).sum(), [3.0, 3.0], method=auto
    )
    assert "black box" not in result.message
    assert_allclose(result.x, [0.5, 0], atol=1e-3)


def test_a_median_between_huge_outliers_is_not_traced():
    with pytest.raises(TraceError, match="outliers"):
        trace([lambda x: np.median(x[0] - np.array([-1e12, 1, 2, 3, 1e12]))], np.zeros(1))


def test_a_logistic_loss_in_the_tail():
    a = np.r_[np.full(2000, 0.05), -1.0]
    result = minimize(lambda w: -np.log(special.expit(a * w[0])).sum(), [0.0], method=auto)
    assert result.success and result.fun == pytest.approx(112.0030687)


def test_zero_counts_keep_the_graph():
    counts = np.array([0.0, 3.0, 5.0])
    result = minimize(
        lambda x: (x - special.xlogy(counts, x)).sum(), np.ones(3), method=auto, bounds=Bounds(0)
    )
    assert result.success and "black box" not in result.message
    assert_allclose(result.x, counts, atol=1e-6)


def test_pandas_aligns_a_product_by_label():
    yields, price = pd.DataFrame([[1.0], [0.0]], ["gold", "tin"]), pd.Series({"tin": 1, "gold": 3})
    result = minimize(lambda x: x @ x + 2 * x.sum() - price @ (yields @ x), [0.0], method=auto)
    assert result.x[0] == pytest.approx(0.5, abs=1e-5)


def two_faced(x):
    return (x - 1) @ (x - 1) + (type(x) is np.ndarray) * x.sum()


def test_a_record_that_is_right_only_at_the_start_is_dropped():
    with pytest.raises(ValueError, match="away from x0"):
        decompose(two_faced, np.zeros(2))
    result = minimize(two_faced, np.zeros(2), method=auto)
    assert "black box" in result.message
    assert_allclose(result.x, 0.5, atol=1e-5)


def test_the_comparison_keeps_to_the_bounds_and_to_keep_feasible():
    seen = []

    def function(x):
        seen.extend([x] * (type(x) is np.ndarray))
        return x @ x

    budget = LinearConstraint(np.ones(3), 1, 1, keep_feasible=True)
    minimize(function, [1.0, 0, 0], method=auto, bounds=Bounds(0, 1), constraints=budget)
    assert len(np.unique(seen, axis=0)) >= 4 and np.min(seen) >= 0
    assert_allclose(np.sum(seen, axis=1), 1)


def test_a_function_may_refuse_the_other_points():
    def function(x):
        if (type(x) is np.ndarray) and x.any():
            raise RuntimeError("out of range")
        return x @ x

    assert trace([function], np.zeros(2)).value(np.ones(2)) == 2


def test_a_function_that_uses_threads():
    def part(x, k):
        return sum((np.sin(x * (i + k / 7)) ** 2).sum() for i in range(100))

    def function(x):
        with ThreadPoolExecutor(4) as pool:
            return sum(pool.map(lambda k: part(x, k), range(4)))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        graphs = [unchecked(function) for _ in range(4)]
    finally:
        sys.setswitchinterval(interval)
    for graph in graphs:
        assert_same(graph, function, POINTS[:1])


def test_decompose_leaves_no_stand_in():
    class Model:
        def loss(self, x):
            self.coef = x
            return x @ x

    decompose((model := Model()).loss, np.ones(2))
    assert isinstance(model.coef, np.ndarray) and model.coef.tolist() == [1, 1]


def test_a_function_that_also_returns_its_gradient_is_traced():
    def both(x, weight):
        slope = 2 * (x - 2) + weight * np.sign(x) + 0 * np.where(x > 0, 1, -1)
        return (x - 2) @ (x - 2) + weight * abs(x).sum(), np.array([slope[0], slope[1]])

    result = minimize(both, [1.0, -2.0], args=(1.0,), jac=True, method=auto)
    assert "was traced" in result.message and "black box" not in result.message
    assert_allclose(result.x, 1.5)
