"""One objective, written as real code writes it."""

import dataclasses
import functools
import json
import logging
import math
import pickle
import sys
from collections import deque, namedtuple
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.optimize import NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import logsumexp

from scipy_dc import auto, decompose

RNG = np.random.default_rng(0)
A = RNG.normal(size=(60, 20))
b = A[:, :4] @ [2, -3, 1, 2] + RNG.normal(size=60)
X0 = np.full(20, 0.1)
Row = namedtuple("Row", "x value")
calls = 0


class Model:
    def __init__(self):
        self.A, self.b, self.best, self.history, self.coef = A, b, math.inf, [], np.zeros(20)

    def loss(self, x):
        return ((self.A @ x - self.b) ** 2).mean() / 2

    def penalty(self, x):
        return 0.3 * (np.abs(x).sum() - np.linalg.norm(x))

    def objective(self, x):
        return self.seen(x, self.loss(x) + self.penalty(x))

    def seen(self, x, value):
        return value


class ReturnsAFloat(Model):
    def seen(self, x, value):
        return float(value)


class KeepsItsHistory(Model):
    def seen(self, x, value):
        self.history.append(float(value))
        return value.item()


class KeepsRecords(Model):
    @dataclasses.dataclass(slots=True)
    class Record:
        value: float

    def seen(self, x, value):
        self.history.append(Row(x.copy(), {"f": self.Record(value), "parts": deque([x[0]])}))
        self.last = SimpleNamespace(points=x.tolist(), is_positive=x > 0, rounded=np.round(x))
        return value


class KeepsItsBest(Model):
    def seen(self, x, value):
        if value < self.best:
            self.best, self.coef = value, x.copy()
        return value


class Logs(Model):
    def seen(self, x, value):
        logging.debug(f"loss {value:.4f} at {x}, {round(value, 2)}")
        self.history.append("%.3f" % value + json.dumps({"f": float(value)}))  # noqa: UP031
        return value


class GuardsItsValue(Model):
    def seen(self, x, value):
        return value if np.isfinite(value) and not math.isnan(value) else 1e10


class GuardsItsDomain(Model):
    def objective(self, x):
        return np.inf if np.any(x > 50) or (abs(x) >= 60).any() else super().objective(x)


class ChecksItsInput(Model):
    def objective(self, x):
        assert isinstance(x, np.ndarray) and x.dtype == np.float64 and not np.isscalar(x)
        if not np.all(np.isfinite(x)):
            raise ValueError("x must be finite")
        return super().objective(np.array(x, dtype=np.float64, order="C"))


class CachesItsLastValue(Model):
    def objective(self, x):
        if not np.array_equal(x, self.coef):
            self.coef[:], self.best = x, super().objective(x)
        return self.best


class CachesByBytes(Model):
    def __init__(self):
        super().__init__()
        self.cache = {}

    def objective(self, x):
        if (key := x.tobytes()) not in self.cache:
            self.cache[key] = super().objective(x)
        return self.cache[key]


@functools.lru_cache(4)
def _simulated(key):
    return A @ np.array(key) - b


class SharesASimulation(Model):
    def loss(self, x):
        return (_simulated(tuple(x)) ** 2).mean() / 2


class CountsInAGlobal(Model):
    def loss(self, x):
        global calls
        calls += 1
        import numpy

        return super().loss(numpy.asarray(x, float))


class StoresItsCoefficients(Model):
    def objective(self, x):
        self.coef[:] = x
        return super().objective(self.coef)


class HasViewsOfItsCoefficients(Model):
    def __init__(self):
        super().__init__()
        self.parts = self.coef[:4], self.coef[:3:-1]

    def loss(self, x):
        np.copyto(self.coef, x)
        return super().loss(np.r_[self.parts[0], self.parts[1][::-1]])


class FillsAnArray(Model):
    def objective(self, x):
        terms = np.zeros(2)
        terms[0], terms[1] = self.loss(x), self.penalty(x)
        return terms.sum()


class FillsInALoop(Model):
    def loss(self, x):
        residuals = np.empty(60)
        for i, row in enumerate(self.A):
            residuals[i] = row.dot(x)
        residuals -= self.b
        return np.mean(residuals**2) / 2


class ComputesIntoABuffer(Model):
    def loss(self, x):
        total = -self.b
        total += np.dot(self.A, x, out=np.empty(60))
        return np.square(total, out=total).mean() / 2


class ConvertsInAHelper(Model):
    def loss(self, x):
        return super().loss(np.asarray(x, dtype=float))


class MakesAHelper(Model):
    class Fit:
        def __init__(self, x):
            self.residuals = A.dot(np.asarray(x, float)) - b

        def __call__(self):
            return math.fsum(map(math.pow, self.residuals, [2] * 60)) / 120

    def loss(self, x):
        return self.Fit(x)()


class HasProperties(Model):
    @property
    def weights(self):
        return np.asarray(self.coef, float)

    @weights.setter
    def weights(self, x):
        self.coef = np.zeros((4, 5))
        self.coef.flat[:] = np.array(x, dtype="float64")

    def loss(self, x):
        self.weights = x
        squares = (self.A @ self.weights.flat[:] - self.b) ** 2
        squares.sort()
        return squares.sum(dtype="float64") / 120


class HasAnOperator(Model):
    def loss(self, x):
        own = LinearOperator(A.shape, lambda v: A @ v, dtype=float)
        return (((aslinearoperator(self.A) @ x + own.matvec(x) + own * x) / 3 - b) ** 2).mean() / 2


class UsesScipyNorm(Model):
    def loss(self, x):
        return linalg.norm(self.A @ x - self.b, check_finite=False) ** 2 / 120


class UsesADensity(Model):
    def loss(self, x):
        both = stats.norm.logpdf(self.b, self.A @ x) + stats.norm(loc=self.A @ x).logpdf(self.b)
        return -both.mean() / 2 - math.log(2 * math.pi) / 2


class UsesMathInAHelper(Model):
    def penalty(self, x):
        return 0.3 * (functools.reduce(max, [np.abs(x).sum(), 0.0]) - math.sqrt(x @ x))


class UsesVectorize(Model):
    def penalty(self, x):
        lengths = np.apply_along_axis(lambda row: math.hypot(*row), 1, x[None])
        return 0.3 * (np.vectorize(lambda t: max(t, -t))(x).sum() - lengths[0])


@numba.njit
def _squares(r):
    return np.sum(r**2)


class UsesNumba(Model):
    def loss(self, x):
        return _squares(self.A @ x - self.b) / 120


@functools.cache
def plain_result():
    return minimize(Model().objective, X0, method=auto)


@pytest.mark.parametrize("kind", Model.__subclasses__())
def test_each_spelling_is_traced_and_leaves_plain_numbers(kind):
    result = minimize((model := kind()).objective, X0, method=auto)
    assert result.success and "black box" not in result.message
    assert result.fun == pytest.approx(plain_result().fun, abs=1e-7)
    assert np.count_nonzero(result.x) == np.count_nonzero(plain_result().x) < 20
    assert "scipy_dc" not in repr(types_in(vars(model)))
    assert pickle.loads(pickle.dumps(model)).objective(result.x) == pytest.approx(result.fun)


def types_in(value):
    if isinstance(value, dict | SimpleNamespace | KeepsRecords.Record):
        fields = dataclasses.is_dataclass(value) and {"value": value.value}
        value = list((fields or getattr(value, "__dict__", value)).values())
    return list(map(types_in, value)) if isinstance(value, list | tuple | deque) else type(value)


def test_what_was_stored_has_the_types_and_values_of_the_start():
    history, model = KeepsItsHistory(), StoresItsCoefficients()
    coef = model.coef
    decompose(history.objective, X0)
    assert set(map(type, history.history)) == {float}
    assert history.history[1] == pytest.approx(history.history[0])
    result = minimize(model.objective, X0, method=auto)
    assert model.coef is coef and coef.tolist() == result.x.tolist()


log = []


def test_globals_cells_and_arguments_are_left_plain():
    first, given = None, {}

    def function(x, given):
        nonlocal first
        log.append((x @ x, x))
        first = first if type(x) is np.ndarray else x
        given[len(given)] = x[0]
        return x @ x

    minimize(function, [1.0, 2.0], args=(given,), method=auto)
    assert type(first) is np.ndarray and first.tolist() == [1, 2]
    assert {type(part) for row in log for part in row} == {np.float64, np.ndarray}
    assert set(map(type, given.values())) == {np.float64}


def test_terms_in_a_list_in_arguments_and_in_another_module():
    module = type(sys)("user_module")
    exec("from math import exp\ndef loss(x):\n    return exp(x[0]) + max(x[1], 0)", vars(module))
    terms = [lambda x: logsumexp(x), lambda x: module.loss(x)]

    def function(x, last):
        return sum(term(x) for term in terms) + last(x)

    split = decompose(function, [1.0, 2.0], args=(lambda x: math.hypot(*x),))
    x = np.array([-1.0, 0.5])
    assert split(x) == pytest.approx(function(x, np.linalg.norm))


@pytest.mark.parametrize(
    ("row", "best"),
    [
        (lambda x: math.sqrt(1 + x[0] ** 2 + x[1] ** 2), math.sqrt(1.5)),
        (lambda x: max(abs(x[0]), abs(x[1])), 2),
        (lambda x: np.abs(np.asarray(x, dtype=float)).sum(), 1),
        (lambda x: np.max([x[0], x[1]]), 2),
        (logsumexp, 2 - math.log(2)),
    ],
)
def test_constraints_are_traced_like_objectives(row, best):
    limit = NonlinearConstraint(row, -np.inf, 2)
    result = minimize(lambda x: ((x - 3) ** 2).sum(), [0.1, 0.2], method=auto, constraints=limit)
    assert result.success and "black box" not in result.message
    assert_allclose(result.x, best, atol=1e-6)


def euler(x, steps):
    path = np.zeros(steps)
    for k in range(1, steps):
        path[k] = path[k - 1] + (x[0] - x[1] * math.tanh(path[k - 1])) * 5 / steps
    return path


def counting_stand_ins(function, lengths):
    def counted(x):
        lengths.append(type(x) is not np.ndarray)
        return function(x)

    return counted


def test_a_long_smooth_loop_is_solved_without_its_trace():
    data, traces = euler([1.0, 2.0], 2000), []
    fit = counting_stand_ins(lambda x: ((euler(x, 2000) - data) ** 2).sum(), traces)
    result = minimize(fit, [0.8, 1.5], method=auto)
    assert result.success and "long loop" in result.message and sum(traces) == 1
    assert_allclose(result.x, [1, 2], atol=1e-3)


def test_a_long_loop_is_traced_after_all_once_the_black_box_has_cost_as_much():
    data, rng = np.random.default_rng(0).normal(size=(2, 3000)), np.random.default_rng(1)
    which = rng.integers(12, size=3000).tolist()

    def function(x):
        total = 0.0
        for k, a, target in zip(which, *data, strict=True):
            total += math.cosh(0.1 * (a * x[k] - target)) ** 2
        return total + 0.4 * np.abs(np.diff(x)).sum()

    result = minimize(function, rng.normal(size=12), method=auto)
    assert result.success and "black box" not in result.message and result.nfev > 400
