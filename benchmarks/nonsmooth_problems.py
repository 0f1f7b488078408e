"""Large nonsmooth problems in plain NumPy, with their optima or their CVXPY forms.

The academic ones are from Haarala, Miettinen and Mäkelä's test set for large nonsmooth problems.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import hilbert
from scipy.optimize import LinearConstraint


class Case(NamedTuple):
    fun: Callable[[Any], Any]
    x0: np.ndarray
    best: float | None = None  # the optimum, or the lowest known value
    # From the module cvxpy and a variable, the objective and the constraints.
    convex: Callable[[Any, Any], tuple[Any, list[Any]]] | None = None
    on_simplex: bool = False

    @property
    def keywords(self) -> dict[str, Any]:
        n = len(self.x0)
        simplex = {"bounds": [(0, 1)] * n, "constraints": [LinearConstraint(np.ones(n), 1, 1)]}
        return simplex if self.on_simplex else {}


def _chained(term: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    return lambda x: term(x[:-1], x[1:])


@_chained
def _lq(a, b):
    return np.maximum(-a - b, -a - b + a**2 + b**2 - 1).sum()


@_chained
def _cb3(a, b):
    return a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)


@_chained
def _brown2(a, b):
    return (np.abs(a) ** (b**2 + 1) + np.abs(b) ** (a**2 + 1)).sum()


@_chained
def _mifflin2(a, b):
    q = a**2 + b**2 - 1
    return (-a + 2 * q + 1.75 * np.abs(q)).sum()


@_chained
def _crescent(a, b):
    return a**2 + (b - 1) ** 2 + b - 1, -(a**2) - (b - 1) ** 2 + b + 1


def _cb3_sum(x):
    p, q, r = _cb3(x)
    return np.maximum(np.maximum(p, q), r).sum()


def _active_faces(x):
    return np.maximum(np.log(np.abs(x.sum()) + 1), np.log(np.abs(x) + 1).max())


def academic(n: int) -> dict[str, Case]:
    i, twos, zigzag = np.arange(1.0, n + 1), np.full(n, 2.0), np.resize([-1.5, 2.0], n)
    mifflin_best = {1000: -706.5460083586038, 10_000: -7070.507006305039}.get(n)
    return {
        "MAXQ": Case(lambda x: np.max(x**2), np.where(i <= n // 2, i, -i), 0.0),
        "chained LQ": Case(_lq, np.full(n, -0.5), -(n - 1) * 2**0.5),
        "chained CB3 I": Case(_cb3_sum, twos, 2.0 * (n - 1)),
        "chained CB3 II": Case(lambda x: np.max([p.sum() for p in _cb3(x)]), twos, 2.0 * (n - 1)),
        "active faces": Case(_active_faces, np.ones(n), 0.0),
        "Brown 2": Case(_brown2, np.resize([-1.0, 1.0], n), 0.0),
        "chained Mifflin 2": Case(_mifflin2, np.full(n, -1.0), mifflin_best),
        "crescent I": Case(lambda x: np.maximum(*(p.sum() for p in _crescent(x))), zigzag, 0.0),
        "crescent II": Case(lambda x: np.maximum(*_crescent(x)).sum(), zigzag, 0.0),
    }


def mxhilb(n: int) -> Case:
    matrix = hilbert(n)
    return Case(lambda x: np.abs(matrix @ x).max(), np.ones(n), 0.0)


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def total_variation(n: int, isotropic: bool) -> Case:
    i, j = np.mgrid[:n, :n] / n
    image = 1.0 * (np.hypot(i - 0.4, j - 0.4) < 0.25) + 0.5 * ((i > 0.6) & (j > 0.5))
    image += 0.1 * _rng().normal(size=(n, n))

    def fun(x):
        X = x.reshape(n, n)
        dx, dy = np.diff(X, axis=0), np.diff(X, axis=1)
        if isotropic:
            variation = np.sqrt(dx[:, :-1] ** 2 + dy[:-1] ** 2).sum()
        else:
            variation = np.abs(dx).sum() + np.abs(dy).sum()
        return 0.5 * ((X - image) ** 2).sum() + 0.1 * variation

    def convex(cp, x):
        X = cp.reshape(x, (n, n), order="C")
        dx, dy = X[1:] - X[:-1], X[:, 1:] - X[:, :-1]
        variation = cp.tv(X) if isotropic else cp.sum(cp.abs(dx)) + cp.sum(cp.abs(dy))
        return 0.5 * cp.sum_squares(X - image) + 0.1 * variation, []

    return Case(fun, image.ravel().copy(), convex=convex)


def inpainting(n: int) -> Case:
    """Three tenths of the pixels are known. `np.gradient` takes central differences."""
    picture = np.full((n, n), 40.0)
    picture[n // 6 : n // 2, n // 5 : -n // 4], picture[n // 2 + 3 : -4, n // 2 :] = 200, 120
    is_known = np.random.default_rng(0).random((n, n)) > 0.7
    seen = picture * is_known

    def fun(x):
        X = x.reshape(n, n)
        down, right = np.gradient(X)
        return np.sqrt(down**2 + right**2).sum() + 0.5 * ((is_known * X - seen) ** 2).sum()

    def convex(cp, x):
        X, D = cp.reshape(x, (n, n), order="C"), sparse.csr_array(np.gradient(np.eye(n), axis=0))
        slopes = cp.vstack([cp.vec(D @ X, order="C"), cp.vec(X @ D.T, order="C")])
        misfit = cp.sum_squares(cp.multiply(is_known, X) - seen)
        return cp.sum(cp.norm(slopes, axis=0)) + 0.5 * misfit, []

    return Case(fun, seen.ravel(), convex=convex)


def trend_filter(n: int) -> Case:
    rng = _rng()
    y = np.interp(np.arange(n), np.linspace(0, n, 12), 5 * rng.normal(size=12)) + rng.normal(size=n)
    return Case(
        lambda x: 0.5 * ((x - y) ** 2).sum() + 1000 * np.abs(np.diff(x, 2)).sum(),
        y.copy(),
        convex=lambda cp, x: (0.5 * cp.sum_squares(x - y) + 1000 * cp.norm1(cp.diff(x, 2)), []),
    )


def quantile_regression(m: int, n: int) -> Case:
    rng = _rng()
    A = np.c_[np.ones(m), rng.normal(size=(m, n - 1))]
    y = A @ rng.normal(size=n) + rng.standard_t(3, m)

    def fun(x):
        r = y - A @ x
        return np.maximum(0.9 * r, -0.1 * r).mean()

    def convex(cp, x):  # with one row for each residual, which is the quicker form
        r = y - A @ x
        return cp.sum(cp.pos(r) - 0.1 * r) / m, []

    return Case(fun, np.zeros(n), convex=convex)


def hinge_classifier(m: int, n: int) -> Case:
    rng = _rng()
    A = rng.normal(size=(m, n))
    y = np.sign(A @ rng.normal(size=n) + rng.normal(size=m)) * rng.choice([1, -1], m, p=[0.9, 0.1])

    def convex(cp, x):
        slack = 1 - cp.multiply(y, A @ x[:-1] + x[-1])
        return 0.5 * cp.sum_squares(x[:-1]) + cp.sum(cp.pos(slack)), []

    return Case(
        lambda x: 0.5 * x[:-1] @ x[:-1] + np.maximum(1 - y * (A @ x[:-1] + x[-1]), 0).sum(),
        np.zeros(n + 1),
        convex=convex,
    )


def returns(m: int, n: int) -> np.ndarray:
    rng = _rng()
    common = 0.005 * rng.normal(size=(m, 5)) @ rng.normal(0.4, 0.5, (5, n))
    drift, spread = rng.uniform(0, 1e-3, n), rng.uniform(0.005, 0.02, n)
    return drift + common + spread * rng.standard_t(5, (m, n))


def cvar(m: int, n: int) -> Case:
    R, k = returns(m, n), m // 20
    return Case(
        lambda x: np.sort(-R @ x)[-k:].mean(),
        np.full(n, 1 / n),
        convex=lambda cp, x: (cp.sum_largest(-R @ x, k) / k, [x >= 0, cp.sum(x) == 1]),
        on_simplex=True,
    )


def drawdown(m: int, n: int) -> Case:
    R = returns(m, n)

    def fun(x):
        wealth = np.cumsum(R @ x)
        return (np.maximum.accumulate(wealth) - wealth).max()

    def convex(cp, x):
        wealth = np.cumsum(R, axis=0) @ x
        return cp.max(cp.cummax(wealth) - wealth), [x >= 0, cp.sum(x) == 1]

    return Case(fun, np.full(n, 1 / n), convex=convex, on_simplex=True)


def regression(m: int, n: int, k: int) -> Callable[[Any], Any]:
    rng = _rng()
    A, w = rng.normal(size=(m, n)), np.zeros(n)
    w[:k] = rng.choice([-1, 1], k) * rng.uniform(0.5, 2, k)
    y = A @ w + 0.5 * rng.normal(size=m)
    return lambda x: 0.5 * np.mean((A @ x - y) ** 2)


def clipped_scad(m: int, n: int) -> Case:
    """SCAD written with `clip`, in which no separable penalty is recognised."""
    loss, weight, reach = regression(m, n, 15), 0.1, 3.7

    def fun(x):
        t = np.abs(x)
        c = np.clip(t, weight, reach * weight)
        bend = (reach * weight * (c - weight) - (c**2 - weight**2) / 2) / (reach - 1)
        return loss(x) + (weight * np.minimum(t, weight) + bend).sum()

    return Case(fun, np.zeros(n))


def applications() -> dict[str, Case]:
    """The values are those of skglm, of DCA over CVXPY, and of locating and allocating in turn."""
    grouped, folded, few = (
        regression(500, 2000, 50),
        regression(300, 1000, 15),
        regression(100, 300, 10),
    )

    def group_lasso(x):
        return grouped(x) + 0.2 * np.linalg.norm(x.reshape(-1, 10), axis=1).sum()

    def mcp(x):
        t = np.abs(x)
        return folded(x) + np.where(t <= 0.37, 0.1 * t - t**2 / 7.4, 0.0185).sum()

    def cardinality(x):
        return few(x) + 0.3 * (np.abs(x).sum() - np.sort(np.abs(x))[-10:].sum())

    return {
        "group lasso": Case(group_lasso, np.zeros(2000), 3.878285228269532),
        "MCP": Case(mcp, np.zeros(1000), 0.4134050482935455),
        "cardinality penalty": Case(cardinality, np.zeros(300), 0.12052898839978211),
        "Weber": _weber(1000, 10)._replace(best=1072.2899464486068),
        "sensors": _sensors(200)._replace(best=4.219288955072775),
    }


def _weber(m: int, k: int) -> Case:
    rng = _rng()
    P = rng.uniform(0, 10, (k, 2))[rng.integers(k, size=m)] + rng.normal(size=(m, 2))
    return Case(
        lambda x: np.linalg.norm(P[:, None] - x.reshape(k, 2), axis=2).min(axis=1).sum(),
        P[:k].ravel() + 0.01,
    )


def _sensors(n: int) -> Case:
    rng = _rng()
    P = rng.uniform(size=(n + 20, 2))
    i, j = np.nonzero(np.triu(np.linalg.norm(P[:, None] - P, axis=2) < 0.16, 1)[:n])
    d = np.linalg.norm(P[i] - P[j], axis=1) * (1 + 0.03 * rng.laplace(size=len(i)))

    def fun(x):
        X = np.vstack([x.reshape(n, 2), P[n:]])
        return np.abs(np.linalg.norm(X[i] - X[j], axis=1) - d).sum()

    return Case(fun, (P[:n] + 0.03 * rng.normal(size=(n, 2))).ravel())
