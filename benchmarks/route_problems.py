"""Problems of many kinds at the sizes that users bring, on which the choice of a route matters.

Each builds the keywords of `minimize`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der
from scipy.spatial.distance import pdist
from scipy.special import expit, logsumexp

from benchmarks import nonsmooth_problems as kinked
from scipy_dc import DCFunction, sets
from scipy_dc._graph import trace

Keywords = dict[str, Any]
OPAQUE = {"options": {"trace": False}}


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def _design(rows: int, n: int, used: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    rng = _rng()
    A, weights = rng.normal(size=(rows, n)), rng.normal(size=n) * (np.arange(n) < (used or n))
    return A, A @ weights + 0.5 * rng.normal(size=rows)


def _budget(n: int) -> Keywords:
    return {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(n), 1, 1)}


def phase_retrieval(n: int = 300) -> Keywords:
    rng = _rng()
    A, truth = rng.normal(size=(6 * n, n)), rng.normal(size=n)
    b, x0 = abs(A @ truth), truth + 0.3 * rng.normal(size=n)
    return {"fun": lambda x: ((np.abs(A @ x) - b) ** 2).sum(), "x0": x0}


def lasso(rows: int = 300, n: int = 1000) -> Keywords:
    A, y = _design(rows, n, 10)
    return {"fun": lambda x: ((A @ x - y) ** 2).mean() + 0.2 * abs(x).sum(), "x0": np.zeros(n)}


def warm_lasso(n: int = 1000) -> Keywords:
    start = np.zeros(n)
    start[:10] = np.linalg.lstsq(
        *(part[..., :10] if part.ndim > 1 else part for part in _design(300, n, 10))
    )[0]
    return lasso(300, n) | {"x0": start}


def cardinality_constraint(rows: int = 100, n: int = 300, used: int = 10) -> Keywords:
    def excess(x):
        return np.abs(x).sum() - np.sort(np.abs(x))[-used:].sum()

    limit = NonlinearConstraint(excess, -np.inf, 0)
    return {"fun": kinked.regression(rows, n, used), "x0": np.zeros(n), "constraints": limit}


def k_means(points: int = 2000, k: int = 8, d: int = 5) -> Keywords:
    rng = _rng()
    P = rng.uniform(-10, 10, (k, d))[rng.integers(k, size=points)] + 3 * rng.normal(
        size=(points, d)
    )
    return {
        "fun": lambda x: ((P[:, None] - x.reshape(k, d)) ** 2).sum(2).min(1).mean(),
        "x0": P[:k].ravel(),
    }


def stress(n: int = 100) -> Keywords:
    rng = _rng()
    targets, (i, j) = pdist(rng.normal(size=(n, 4))), np.triu_indices(n, 1)

    def fun(x):
        X = x.reshape(n, 2)
        return ((np.linalg.norm(X[i] - X[j], axis=1) - targets) ** 2).sum()

    return {"fun": fun, "x0": rng.normal(size=2 * n)}


def logistic(rows: int = 3000, n: int = 200) -> Keywords:
    A, y = _design(rows, n)
    A = A * np.sign(y + 8 * _rng().normal(size=rows))[:, None]
    return {"fun": lambda x: np.logaddexp(0, -A @ x).sum() + x @ x, "x0": np.zeros(n)}


def softmax(rows: int = 1000, d: int = 20, k: int = 6) -> Keywords:
    rng = _rng()
    A = rng.normal(size=(rows, d))
    labels = np.eye(k)[(A @ rng.normal(size=(d, k)) + 3 * rng.gumbel(size=(rows, k))).argmax(1)]

    def fun(x):
        scores = A @ x.reshape(d, k)
        return logsumexp(scores, axis=1).sum() - (scores * labels).sum() + 0.5 * x @ x

    return {"fun": fun, "x0": np.zeros(d * k)}


def huber_fit(rows: int = 2000, n: int = 100) -> Keywords:
    A, y = _design(rows, n)
    y = y + _rng().standard_cauchy(rows)

    def fun(x):
        r = A @ x - y
        return np.where(abs(r) <= 1, r**2 / 2, abs(r) - 0.5).sum()

    return {"fun": fun, "x0": np.zeros(n)}


def squared_hinge(rows: int = 3000, n: int = 150) -> Keywords:
    A, y = _design(rows, n)
    A = A * np.sign(y + 5 * _rng().normal(size=rows))[:, None]
    return {"fun": lambda x: (np.maximum(1 - A @ x, 0) ** 2).sum() + x @ x, "x0": np.zeros(n)}


def truncated_squares(rows: int = 2000, n: int = 40) -> Keywords:
    A, y = _design(rows, n)
    y[: rows // 5] += 20
    start = np.linalg.lstsq(A, y)[0]
    return {"fun": lambda x: np.minimum((A @ x - y) ** 2, 9.0).sum(), "x0": start}


def censored_fit(rows: int = 2000, n: int = 60) -> Keywords:
    A, y = _design(rows, n)
    y = np.maximum(y, 0)
    return {"fun": lambda x: ((np.maximum(A @ x, 0) - y) ** 2).sum(), "x0": np.full(n, 0.01)}


def chebyshev_fit(rows: int = 1500, n: int = 40) -> Keywords:
    A, y = _design(rows, n)
    return {"fun": lambda x: abs(A @ x - y).max(), "x0": np.zeros(n)}


def nonnegative_fit(rows: int = 800, n: int = 400) -> Keywords:
    A, y = _design(rows, n)
    return {
        "fun": lambda x: ((A @ x - y) ** 2).sum(),
        "x0": np.ones(n),
        "bounds": Bounds(0, np.inf),
    }


def factorisation(rows: int = 60, columns: int = 40, rank: int = 4) -> Keywords:
    rng = _rng()
    M = rng.random((rows, rank)) @ rng.random((rank, columns)) + 0.05 * rng.random((rows, columns))

    def fun(x):
        W, H = x[: rows * rank].reshape(rows, rank), x[rows * rank :].reshape(rank, columns)
        return ((W @ H - M) ** 2).sum() + 0.01 * x @ x

    return {"fun": fun, "x0": rng.random((rows + columns) * rank), "bounds": Bounds(0, np.inf)}


def emission(rows: int = 600, n: int = 200) -> Keywords:
    rng = _rng()
    A = sparse.random_array((rows, n), density=0.05, rng=rng, format="csr")
    counts = rng.poisson(A @ rng.exponential(5, n) + 1)

    def fun(x):
        rates = A @ x + 1
        return rates.sum() - counts @ np.log(rates)

    return {"fun": fun, "x0": np.ones(n), "bounds": Bounds(0, np.inf)}


def markowitz(n: int = 300) -> Keywords:
    R = kinked.returns(600, n)
    Q, mean = np.cov(R.T), R.mean(0)
    return {"fun": lambda x: x @ Q @ x - 0.02 * mean @ x, "x0": np.full(n, 1 / n), **_budget(n)}


def rebalancing(n: int = 200) -> Keywords:
    R, held = kinked.returns(500, n), _rng().dirichlet(np.ones(n))
    Q = np.cov(R.T)
    return {"fun": lambda x: x @ Q @ x + 1e-5 * abs(x - held).sum(), "x0": held, **_budget(n)}


def transport(n: int = 25) -> Keywords:
    rng = _rng()
    cost, sums = (
        rng.random(n * n),
        np.vstack([np.kron(np.eye(n), np.ones(n)), np.tile(np.eye(n), n)]),
    )
    return {
        "fun": lambda x: cost @ x + 0.05 * x @ np.log(x),
        "x0": np.full(n * n, 1 / n),
        "bounds": Bounds(0, np.inf),
        "constraints": LinearConstraint(sparse.csr_array(sums[1:]), 1, 1),
    }


def hanging_chain(n: int = 150) -> Keywords:
    def links(x):
        X = np.vstack([[0.0, 0.0], x.reshape(n, 2), [1.0, 0.0]])
        return (np.diff(X, axis=0) ** 2).sum(1) * (n + 1) ** 2

    t = np.arange(1, n + 1) / (n + 1)
    start = np.column_stack([t, t * (t - 1)]).ravel()
    return {
        "fun": lambda x: x[1::2].mean(),
        "x0": start,
        "constraints": NonlinearConstraint(links, 2, 2),
    }


def charges(n: int = 40) -> Keywords:
    i, j = np.triu_indices(n, 1)

    def energy(x):
        X = x.reshape(n, 3)
        return (((X[i] - X[j]) ** 2).sum(1) ** -0.5).sum()

    sphere = NonlinearConstraint(lambda x: (x.reshape(n, 3) ** 2).sum(1), 1, 1)
    return {"fun": energy, "x0": _rng().normal(size=3 * n), "constraints": sphere}


def fit_in_a_ball(rows: int = 600, n: int = 250) -> Keywords:
    A, y = _design(rows, n)
    return {
        "fun": lambda x: ((A @ x - y) ** 2).sum(),
        "x0": np.zeros(n),
        "constraints": sets.Ball(3.0),
    }


def tanh_network(rows: int = 300, d: int = 8, width: int = 10) -> Keywords:
    rng = _rng()
    A = rng.normal(size=(rows, d))
    y = np.sin(A[:, 0]) + A[:, 1] * A[:, 2] / 2

    def fun(x):
        outputs = np.tanh(A @ x[width:].reshape(d, width)) @ x[:width]
        return ((outputs - y) ** 2).sum() + 0.5 * x @ x

    return {"fun": fun, "x0": 0.3 * rng.normal(size=(d + 1) * width)}


def minimal_surface(n: int = 40) -> Keywords:
    t = np.linspace(0, 1, n)
    edge = np.ones((n, n), bool)
    edge[1:-1, 1:-1] = False
    wire = edge * np.sin(2 * np.pi * t) * (0.2 + t[:, None])

    def area(x):
        X = x.reshape(n, n)
        return np.sqrt(np.diff(X, axis=0)[:, 1:] ** 2 + np.diff(X, axis=1)[1:] ** 2 + n**-2.0).sum()

    bounds = Bounds(*(np.where(edge, wire, side).ravel() for side in (-np.inf, np.inf)))
    return {"fun": area, "x0": wire.ravel(), "bounds": bounds}


def fused_lasso(rows: int = 200, n: int = 150) -> Keywords:
    rng = _rng()
    A = rng.normal(size=(rows, n))
    y = A @ rng.normal(size=6).repeat(n // 6) + rng.normal(size=rows)
    return {
        "fun": lambda x: ((A @ x - y) ** 2).sum() + 30 * abs(np.diff(x)).sum(),
        "x0": np.zeros(n),
    }


def opaque_logistic(rows: int = 1000, n: int = 40) -> Keywords:
    A, y = _design(rows, n)
    A = A * np.sign(y + 4 * _rng().normal(size=rows))[:, None]
    return {
        "fun": lambda x: np.logaddexp(0, -A @ x).sum() + x @ x,
        "jac": lambda x: 2 * x - expit(-A @ x) @ A,
        "x0": np.zeros(n),
        **OPAQUE,
    }


def opaque_rosenbrock(n: int = 30) -> Keywords:
    return {"fun": rosen, "jac": rosen_der, "x0": np.zeros(n), **OPAQUE}


def opaque_deviations(rows: int = 300, n: int = 30) -> Keywords:
    A, y = _design(rows, n)
    return {
        "fun": lambda x: abs(A @ x - y).sum(),
        "jac": lambda x: np.sign(A @ x - y) @ A,
        "x0": np.zeros(n),
        **OPAQUE,
    }


def declared_split(rows: int = 500, n: int = 200) -> Keywords:
    A, y = _design(rows, n)
    fun = DCFunction(
        lambda x: ((A @ x - y) ** 2).sum(),
        lambda x: 2 * (A @ x - y) @ A,
        2 * A.T @ A,
        lambda x: 50 * abs(x).sum(),
        lambda x: 50 * np.sign(x),
    )
    return {"fun": fun, "x0": np.zeros(n)}


def _of_case(make: Callable[..., kinked.Case], *sizes: Any) -> Keywords:
    case = make(*sizes)
    return {"fun": case.fun, "x0": case.x0, **case.keywords}


def _named(cases: Callable[[], dict[str, kinked.Case]], name: str) -> Keywords:
    return _of_case(lambda: cases()[name])


def _opaque(build: Callable[[], Keywords]) -> Keywords:
    keywords = build()
    return keywords | {"jac": trace([keywords["fun"]], keywords["x0"]).gradient, **OPAQUE}


_OWN = (
    *(phase_retrieval, lasso, warm_lasso, cardinality_constraint, k_means, stress, logistic),
    *(softmax, huber_fit, squared_hinge, truncated_squares, censored_fit, chebyshev_fit),
    *(nonnegative_fit, factorisation, emission, markowitz, rebalancing, transport, hanging_chain),
    *(charges, fit_in_a_ball, tanh_network, minimal_surface, fused_lasso, opaque_logistic),
    *(opaque_rosenbrock, opaque_deviations, declared_split),
)
PROBLEMS: dict[str, Callable[[], Keywords]] = {
    **{build.__name__: build for build in _OWN},
    "opaque_stress": partial(_opaque, stress),
    **{
        make.__name__: partial(_of_case, make, *sizes)
        for make, *sizes in (
            (kinked.total_variation, 40, False),
            (kinked.trend_filter, 2000),
            (kinked.quantile_regression, 2000, 50),
            (kinked.hinge_classifier, 2000, 50),
            (kinked.cvar, 1000, 50),
            (kinked.drawdown, 300, 30),
            (kinked.clipped_scad, 300, 1000),
        )
    },
    **{
        name: partial(_named, kinked.applications, name)
        for name in ("group lasso", "MCP", "cardinality penalty", "Weber")
    },
    **{
        name: partial(_named, partial(kinked.academic, 1000), name)
        for name in ("MAXQ", "chained LQ", "chained CB3 II", "chained Mifflin 2", "crescent I")
    },
}
