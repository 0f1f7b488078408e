"""Traced functions against the functions themselves."""

import math
import pickle
import queue
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import sqrt

import numpy as np
import pandas as pd
import pytest
from numpy import asarray
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse, special

from scipy_dc import expressions
from scipy_dc._graph import TooLargeError, TraceError, trace

N = 6
RNG = np.random.default_rng(0)
A, B, b = RNG.normal(size=(4, N)), RNG.normal(size=(3, 2)), RNG.normal(size=4)
S = sparse.csr_array(A * (A > 0))
Y, FRAME = pd.Series(b), pd.DataFrame(A)
E, CUBE = np.exp(1j * A), RNG.normal(size=(2, 3, 4))
MODES = ("full", "same", "valid")
MASK = np.arange(N) % 2 == 0


def assigns(x):
    out = np.zeros_like(x)
    out[1:] = x[:-1] ** 2
    tail = out[3:]
    tail *= x[0]
    alias = out
    out[0] += abs(x[2])
    out -= 1
    copy = out[[0, 1]]
    copy += 5
    first = x[0]
    x[0] = 7.0
    return np.append(alias * x, first)


def loops(x):
    total = 0.0
    for i, value in enumerate(x):
        before = total
        total += abs(value - i) * before + 1
    first, *_, last = x
    return total + first * last + sum(x)


def converts(x):
    x = np.asarray(x, dtype=float)
    return np.maximum(asarray(x), np.array(x, np.float64, ndmin=2)[:, ::-1])


def imports_inside(x):
    import numpy

    x = numpy.asarray(x)
    return numpy.abs(A @ x).sum() + numpy.exp(x).sum()


class Model:
    def __init__(self):
        self.matrix = A

    def __call__(self, x):
        return converts(x).sum() + np.maximum(self.matrix.dot(x), 0).sum()


FUNCTIONS = [
    assigns,
    loops,
    converts,
    imports_inside,
    Model(),
    partial(lambda scale, x: scale * converts(x), 2.0),
    optimize.rosen,
    lambda x: (2 - x) / 3 + 1 / (x**2 + 1) - (+x) * x[::-1],
    lambda x: 2.0**x + (x**2 + 1) ** x + abs(x) ** 1.5 + (x**2) ** np.arange(N) + x**0 + x**1,
    lambda x: x * x * x * 0.5 * x + abs(3 * x) ** 4 + (2 * np.linalg.norm(x)) ** 2,
    lambda x: np.concatenate([A @ x - b, x @ A.T, A.dot(x), np.dot(A, x), [np.dot(x, x)]]),
    lambda x: np.hstack([S @ x, x @ S.T, sparse.csr_matrix(S).dot(x), (S.T @ (S @ x))[:2]]),
    lambda x: B @ x.reshape(2, 3) + x.reshape(3, 2) @ B.T + x.reshape(3, 2) @ x.reshape(2, 3),
    lambda x: S[:, :3] @ x.reshape(3, 2) + (x.reshape(2, 3) @ S[:, :3].T).T,
    lambda x: x.reshape(1, 2, 3) @ B + x[:2] @ x[2:].reshape(2, 2),
    lambda x: np.einsum("ij,j->i", A, x) + np.einsum("i,i", x, x) + np.inner(A, x),
    lambda x: np.outer(x, b) + np.subtract.outer(x, b) ** 2 + np.vdot(x, x),
    lambda x: pd.Series(b) - A @ x,
    lambda x: np.hstack([x[MASK], x[[0, 0, -1]], x[None, ::-2].ravel(), x[2:2], x[-1]]),
    lambda x: np.stack([np.roll(x, 2), np.flip(x), np.tile(x[:2], 3), x[:3].repeat(2)], axis=1),
    lambda x: np.vstack([x, np.ones(N)]).T * np.column_stack([x, x**2]),
    lambda x: np.diag(x[:3]) + np.triu(np.outer(x[:3], x[3:])) + np.trace(np.outer(x, x)),
    lambda x: np.pad(x, 1) * np.split(x, 2)[1].sum() + np.r_[x, 1.0, x[0]],
    lambda x: (x.reshape(3, 1, 2) - B).sum(axis=(0, 2)) + x.reshape(2, 3).mean(0),
    lambda x: x.reshape(2, 3).max(axis=1, keepdims=True) - np.min(x.reshape(2, 3), 0) + x.min(),
    lambda x: np.array([np.ptp(x), x.var(), np.std(x, ddof=1), x.prod(), np.median(x)]),
    lambda x: np.max([x[0], x[1] ** 2, 0.1]) + np.min((x[2], x[3])) + np.sum([x, x**2]),
    lambda x: np.maximum.reduce([x, -2 * x, x[::-1]]) + np.max(x, initial=0.5),
    lambda x: np.hstack([np.diff(x, 2), np.diff(x, prepend=0), np.cumsum(x) ** 2]),
    lambda x: np.diff(x.reshape(2, 3), axis=0) + x.reshape(2, 3).cumsum(1),
    lambda x: x.reshape(2, 3).cumsum(0),
    lambda x: np.maximum(x, 0.2) - np.minimum(x, x[::-1]) + np.clip(x, -0.5, 0.5) + x.clip(0),
    lambda x: np.clip(x, np.where(MASK, -np.inf, 0), np.inf),
    lambda x: np.hypot(x, 2) + np.hypot(x[0], x) + np.logaddexp(0, x) + np.logaddexp(x, x**2),
    lambda x: [np.linalg.norm(x, p) for p in (None, 1, 2, 3, np.inf, -np.inf)],
    lambda x: sum(np.linalg.norm(x.reshape(3, 2), p, axis=1) for p in (None, 1, np.inf)),
    lambda x: np.linalg.norm(x.reshape(3, 2), "fro") + np.linalg.norm(x[:1]),
    lambda x: np.sqrt((2 * (x.reshape(3, 2) - B) ** 2).sum(1) + 1) + np.sqrt(x[0] ** 2),
    lambda x: np.sqrt(b**2 @ x[:4] ** 2) + np.sqrt(np.sum([x[0] ** 2, 3 * x[1] ** 2])),
    lambda x: np.sqrt(x**2 - 0.5 * x[::-1] ** 2 + 20),
    lambda x: np.log(np.exp(x).sum() + 2) + np.log1p(3 * np.exp(x)) + np.log(np.exp(x)),
    lambda x: np.sin(x) + np.cos(x) * np.tan(x / 9) + np.arctan(x) + np.sinh(x) / np.cosh(x),
    lambda x: np.arcsin(np.tanh(x)) + np.arccos(x / 9) + np.arctanh(x / 9) + np.arcsinh(x),
    lambda x: np.arccosh(2 + x * x) + np.log2(9 + x) + np.log10(9 - x) + np.exp2(x) + np.expm1(x),
    lambda x: special.expit(x) + special.huber(0.5, x) + special.entr(x**2) + special.log_expit(x),
    lambda x: np.sort(x)[-2:].sum() + np.sort(x**2)[:3].mean() + np.sort(-x)[::-1][1:3].sum(),
    lambda x: np.sort(x) * np.arange(N) + np.partition(x, -2)[-2:].sum(),
    lambda x: np.sort(x.reshape(2, 3), axis=0)[1] + np.sort(x.reshape(3, 2))[:, :1].sum(1),
    lambda x: np.where(x > 0, x, -x) + np.where(x <= 1, 2 * x, 2) + (x > 0) * x + x * ~(x > 0),
    lambda x: np.where(x**2 < x[::-1], x[::-1], x**2) + np.where(MASK, x, np.exp(x)),
    lambda x: np.log(x + np.where(MASK, 9, -9))[MASK],
    lambda x: expressions.maximum(x, 0.3, x[0]) + expressions.minimum(x, [0.0] * N, 2 * x),
    lambda x: expressions.sum_largest(x.reshape(3, 2), 2, axis=0) + expressions.logsumexp(x),
    lambda x: expressions.xlogx(x**2) + expressions.sum_largest(abs(x), 2),
    lambda x: [(Y * (A @ x)).std(), abs(A @ x - Y).var(), np.std(Y - A @ x), (Y - A @ x).median()],
    lambda x: [(Y - A @ x).values.std(), (Y - A @ x)[1:].abs().var(), (Y - A @ x).cumsum().std()],
    lambda x: [(pd.DataFrame(A) * x).sum().max(), (pd.DataFrame(A) - x).std(axis=1).sum()],
    lambda x: np.average(x[:4], weights=b**2) + np.average(x.reshape(3, 2), 0, b[:3]),
    lambda x: np.quantile(x, [0, 0.3, 1]) + np.percentile(x.reshape(2, 3), 80, axis=0),
    lambda x: np.hstack([np.convolve(x, b, m) + np.convolve(b, x**2, m) for m in MODES]),
    lambda x: np.hstack([np.convolve(x[:2], b, m) + np.convolve(x[:2], x[2:], m) for m in MODES]),
    lambda x: np.maximum.accumulate(x) + np.cumprod(x) + np.minimum.accumulate(x[:5]).sum(),
    lambda x: np.maximum.accumulate(x.reshape(2, 3), axis=1) + x.reshape(2, 3).cumprod(0),
    lambda x: np.polyval(x, b) + np.polyval(b, x[:4]),
    lambda x: [np.linalg.norm(x.reshape(2, 3), p) + linalg.norm(x, p) for p in (1, np.inf)],
    lambda x: special.logsumexp(x.reshape(3, 2), axis=0) + special.logsumexp(b),
    lambda x: special.softmax(x) + special.pseudo_huber(2, x) + special.rel_entr(x**2, 3 + x**4),
    lambda x: np.where(abs(x) <= 0.7, 0.5 * x**2, 0.7 * (abs(x) - 0.35)),
    lambda x: np.where(abs(x) > 1, 2 * abs(x) - 1, x**2) + np.where(x < 1, (1 - x) ** 2, 0),
    lambda x: x * (0.3 - (x < 0)) + ((x > 0) - 0.7) * x + 2 * (x > 0) * x,
    lambda x: [(FRAME @ x - Y).std(), (FRAME[[0, 2]].dot(x[:2]) - Y).abs().mean()],
    lambda x: np.sqrt(2 * x[:2] @ (B.T @ B) @ x[:2]) + np.sqrt(x[:2] @ (np.ones((2, 2)) @ x[:2])),
    lambda x: [
        max(x),
        min(x[0], x[1] ** 2, 0.1),
        max(abs(t) for t in x),
        max([x[0], 0], default=9),
    ],
    lambda x: [math.exp(x[0]) + math.log(9 + x[1], 3), sqrt(9 + x[2]) * math.atan(x[3]) * math.pi],
    lambda x: [math.hypot(x[0], x[1], 2), math.dist(x[:4], b), math.fsum(t * t for t in x)],
    lambda x: np.abs(E @ x - 1j) + (E @ x).conj().imag + abs(x @ E.T / (2 - 1j)) ** 2,
    lambda x: (np.exp(1j * x) * (x + 2j) ** 2 / (3j + x)).real + np.linalg.norm(E.dot(x) + 1),
    lambda x: abs(np.exp(1j * A * x).sum(axis=1)[::-1]) + np.vdot(E @ x, E @ x).real,
    lambda x: np.tensordot(x[:2], CUBE, 1) + np.tensordot(CUBE, x[:2], axes=(0, 0)),
    lambda x: (
        np.tensordot(x.reshape(2, 3), CUBE) + np.tensordot(CUBE, x.reshape(3, 2), [[1, 0], [0, 1]])
    ),
    lambda x: special.xlogy(MASK, x**2) + special.xlog1py(1.5, x**2) + special.kl_div(x**2, 2.0),
    lambda x: special.rel_entr(MASK * 2.0, x**2) + special.huber(np.arange(N), x) + np.log1p(x**2),
    lambda x: special.huber(1 + x[0] ** 2, x) + np.log(special.expit(x)) + special.huber(np.inf, x),
    lambda x: np.sort(x)[2:4].sum() + np.median(x + 1e9 * (np.arange(N) == 0)),
    lambda x: np.interp(x, [-1, 0, 0.5, 2], [3, 1, 2, 2.5]),
    lambda x: np.interp([-2, 0.3, 1, 9], np.arange(N), x, left=7),
    lambda x: 3.0,
    lambda x: x - x,
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_both_evaluators_match_numpy(function):
    def expected(x):
        with np.errstate(all="ignore"):
            return np.ravel(function(x.copy())).astype(float)

    rng = np.random.default_rng(1)
    graph = trace([lambda x: x[0], function], rng.normal(size=N))
    program = graph._source
    for x in rng.normal(size=(3, N)):
        state, values = program.forward(x), expected(x)
        assert_allclose(state[program.output][1:], values, rtol=1e-10, atol=1e-12)
        assert_allclose(graph.evaluator.rows(x)[-len(values) :], values, rtol=1e-10, atol=1e-12)
        jacobian = np.array([expected(x + e) - expected(x - e) for e in 1e-6 * np.eye(N)]).T / 2e-6
        assert_allclose(graph.jacobian(x).toarray()[1:], jacobian, rtol=1e-5, atol=1e-6)
        weights = rng.normal(size=len(values))
        gradient = program.gradient(state, np.append(0.0, weights))
        assert_allclose(gradient, weights @ jacobian, rtol=1e-5, atol=1e-5)


def swallows(x):
    try:
        return x[0] if x[0] > 0 else -x[0]
    except Exception:
        return x[0]


def writes_into_plain_array(x):
    total = np.zeros(N)
    total += x
    return total.sum()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: x[0] if x[1] > 0 else x[2], "branches"),
        (lambda x: max(x[0], x[1], key=abs), "branches"),
        (lambda x: sorted(x)[0], "branches"),
        (lambda x: x[x > 0].sum(), "branches"),
        (lambda x: x[0] if np.any(x > 0) else 0.0, "branches"),
        (swallows, "branches"),
        (lambda x: math.gamma(x[0]), "Python number"),
        (lambda x: np.where(x > 0, 1.0, x).sum(), "not proved to meet"),
        (lambda x: np.where(x > 0, x + 1e-9, 0).sum(), "not proved to meet"),
        (lambda x: np.where(abs(x) < 1, x**2, abs(x) - 0.5).sum(), "not proved to meet"),
        (lambda x: np.where((x > 0) - 1, x, 0).sum(), "branches"),
        (lambda x: (Y[::-1] * (Y - A @ x)).sum(), "align"),
        (lambda x: np.floor(x).sum(), "`floor`"),
        (lambda x: x[np.argmax(x)], "`argmax`"),
        (lambda x: x.mean(where=MASK), "where"),
        (lambda x: x.astype(int).sum(), "int"),
        (lambda x: np.linalg.norm(x, 0), "order 0"),
        (writes_into_plain_array, "zeros_like"),
        (lambda x: x[0] + RNG.normal(), "differs"),
        (lambda x: x[0] + (type(x) is np.ndarray), "differs"),
        (lambda x: x, "real number"),
    ],
)
def test_what_cannot_be_traced_says_why(function, reason):
    with pytest.raises(TraceError, match=reason):
        trace([function], np.arange(1.0, N + 1))


def test_the_functions_own_exception_passes_through():
    with pytest.raises(ZeroDivisionError):
        trace([lambda x: 1 / 0], np.ones(2))


def test_state_shared_between_functions_is_not_frozen():
    residual = None

    def prepare(x):
        nonlocal residual
        residual = np.asarray(x, float) - 1

    def function(x):
        prepare(x)
        return np.abs(residual).sum()

    assert trace([function], np.zeros(2)).value(np.full(2, 4.0)) == 6


def test_a_stand_in_that_cannot_be_replaced_acts_as_its_numbers():
    log = queue.Queue()

    def function(x):
        log.put((x.copy(), x @ x))
        return x @ x

    trace([function], np.array([1.0, 2.0]))
    points, values = map(list, zip(*log.queue, strict=True))
    assert not isinstance(points[1], np.ndarray) and isinstance(points[-1], np.ndarray)
    del points[2:], values[2:]
    total = np.zeros(2)
    np.add(total, points[1], out=total)
    assert total.tolist() == pickle.loads(pickle.dumps(points[1])).tolist() == [1, 2]
    assert_allclose(points, [[1, 2], [1, 2]])
    assert_allclose(np.stack(points) - points[1], 0)
    assert np.array(values, float).tolist() == [5, 5]
    assert (min(values), f"{values[1]:.1f}", points[1].sum()) == (5, "5.0", 3)


def test_constants_are_copied_when_they_are_used():
    def function(x):
        buffer, total = np.zeros(N), 0.0
        for i in range(3):
            buffer[i] = i + 1
            total = total + abs(buffer @ x)
        return total

    assert trace([function], np.zeros(N)).value(np.ones(N)) == 10


@pytest.mark.parametrize("n", [3, 5000])
def test_threads_may_share_a_graph(n):
    graph = trace([lambda x: x @ x - abs(x).sum()], np.ones(n))

    def evaluate(t):
        return graph.value(np.full(n, t)), graph.gradient(np.full(n, t))[-1]

    t = np.arange(1.0, 300)
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(evaluate, t)), np.column_stack([n * (t * t - t), 2 * t - 1]))


def test_cancellation_is_no_disagreement():
    x0 = np.full(1000, 0.1)
    graph = trace([lambda x: ((x + 1e6) * 3).sum() - 3e9 - 3 * x.sum() + 1e-3 * x[0]], x0)
    assert graph.value(x0) == pytest.approx(1e-4, abs=1e-5)


def test_a_long_loop_can_be_pickled():
    graph = trace([lambda x: sum(abs(x[i % 5] - i) for i in range(3000))], np.zeros(5))
    assert pickle.loads(pickle.dumps(graph)).value(np.zeros(5)) == 2999 * 1500


def test_large_vectors_stay_a_few_nodes_and_a_huge_tape_is_refused():
    x = np.linspace(0, 1, 20_000)
    graph = trace([lambda x: np.abs(x - x.mean()).sum()], x)
    assert len(graph._source.nodes) < 10
    assert_allclose(graph.gradient(x), np.sign(x - 0.5), atol=1e-12)
    with pytest.raises(TooLargeError, match="entries"):
        _ = graph.tape


def test_expressions_on_plain_numbers():
    assert expressions.sum_largest([[1, 5], [4, 2]], 3) == 11
    assert expressions.logsumexp([1000.0, 1000.0]) == pytest.approx(1000 + math.log(2))
    assert_allclose(expressions.xlogx([0, math.e]), [0, math.e])
    assert (expressions.maximum(1, 3, 2), expressions.minimum(1, 3, 2)) == (3, 1)
    with pytest.raises(ValueError, match="`k` must be from 1 to 2"):
        expressions.sum_largest([1, 2], 0)
    with pytest.raises(TypeError, match="one term"):
        expressions.maximum()


def test_a_logged_value_that_cannot_be_traced_is_true_of_the_start():
    log = []

    def function(x):
        log.append(2 * np.cumprod(np.floor(x))[1])
        return x @ x

    trace([function], np.array([2.5, 3.5]))
    assert isinstance(log[1], float) and log[1] == log[0] == 12
