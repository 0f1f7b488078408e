"""Smooth functions of a few variables with their gradients, to be used as black boxes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import expit, logsumexp, softmax

SIZES = (2, 5, 10, 20)
Problem = tuple[Callable, Callable, np.ndarray]  # the function, its gradient and the start


def logistic(n: int, rng: np.random.Generator) -> Problem:
    A = rng.normal(size=(6 * n, n))
    A *= np.sign(A.sum(1) + rng.normal(size=6 * n))[:, None]
    return (
        lambda x: np.logaddexp(0, -A @ x).sum() + 0.1 * x @ x,
        lambda x: 0.2 * x - expit(-A @ x) @ A,
        np.zeros(n),
    )


def poisson(n: int, rng: np.random.Generator) -> Problem:
    A = rng.normal(size=(10 * n, n)) / n**0.5
    counts = rng.poisson(np.exp(A @ rng.normal(size=n)))
    return (
        lambda x: np.exp(A @ x).sum() - counts @ A @ x,
        lambda x: (np.exp(A @ x) - counts) @ A,
        np.zeros(n),
    )


def quadratic(n: int, rng: np.random.Generator) -> Problem:
    """Its condition number is 100."""
    turn, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    Q = turn * np.geomspace(1, 100, n) @ turn.T
    return lambda x: (x - centre) @ Q @ (x - centre), lambda x: 2 * Q @ (x - centre), np.zeros(n)


def soft_maximum(n: int, rng: np.random.Generator) -> Problem:
    A, b = rng.normal(size=(5 * n, n)), rng.normal(size=5 * n)
    return lambda x: logsumexp(A @ x + b), lambda x: softmax(A @ x + b) @ A, np.ones(n)


def rosenbrock(n: int, rng: np.random.Generator) -> Problem:
    return rosen, rosen_der, rng.uniform(-0.5, 0.5, n)


def saturating_fit(n: int, rng: np.random.Generator) -> Problem:
    A = rng.normal(size=(8 * n, n)) / n**0.5
    y = np.tanh(A @ rng.normal(size=n)) + 0.1 * rng.normal(size=8 * n)
    return (
        lambda x: ((np.tanh(A @ x) - y) ** 2).sum(),
        lambda x: 2 * ((np.tanh(A @ x) - y) / np.cosh(A @ x) ** 2) @ A,
        0.1 * rng.normal(size=n),
    )


def cauchy_fit(n: int, rng: np.random.Generator) -> Problem:
    A = rng.normal(size=(10 * n, n))
    y = A @ rng.normal(size=n) + 0.3 * rng.standard_cauchy(10 * n)
    return (
        lambda x: np.log1p((A @ x - y) ** 2).sum(),
        lambda x: 2 * ((A @ x - y) / (1 + (A @ x - y) ** 2)) @ A,
        np.zeros(n),
    )


def oscillators(n: int, rng: np.random.Generator) -> Problem:
    load = rng.normal(size=n)
    springs = np.diff(np.eye(n + 2), axis=0)[:, 1:-1]
    return (
        lambda x: ((springs @ x) ** 2).sum() + (x**4).sum() / 4 - load @ x,
        lambda x: 2 * (springs @ x) @ springs + x**3 - load,
        np.ones(n),
    )


KINDS = (logistic, poisson, quadratic, soft_maximum)
KINDS += (rosenbrock, saturating_fit, cauchy_fit, oscillators)


def problems(seed: int = 0) -> Iterator[tuple[str, Problem]]:
    for kind in KINDS:
        for n in SIZES:
            yield f"{kind.__name__}, n = {n}", kind(n, np.random.default_rng(seed))


def points_called(method: Any, fun: Callable, jac: Callable | None, x0: Any, **options: Any):
    """The result, and the values at the distinct points where either function was called."""
    seen: dict[bytes, float] = {}

    def value(x: np.ndarray) -> float:
        return seen.setdefault(x.tobytes(), float(fun(x)))

    def gradient(x: np.ndarray) -> np.ndarray:
        value(x)
        return jac(x)

    result = minimize(value, x0, jac=jac and gradient, method=method, options=options)
    return result, np.array(list(seen.values()))
