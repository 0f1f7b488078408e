"""Classical DC applications at their usual size, each beside the method of a specialist.

A builder returns the function, the start, further keywords of `minimize`, and the specialist, which
returns its point.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform

from scipy_dc import qrmcd, sets


def k_means(points=10_000, k=20, d=10):
    from sklearn.cluster import KMeans

    rng = np.random.default_rng(0)
    P = rng.uniform(-10, 10, (k, d))[rng.integers(k, size=points)] + 4 * rng.normal(
        size=(points, d)
    )

    def f(x):
        return ((P[:, None] - x.reshape(k, d)) ** 2).sum(2).min(1).mean()

    return (
        f,
        P[:k].ravel(),
        {},
        lambda: KMeans(k, init=P[:k], n_init=1, tol=0).fit(P).cluster_centers_.ravel(),
    )


def scaling(n=500):
    from sklearn.manifold import smacof

    rng = np.random.default_rng(0)
    targets, (i, j), X0 = (
        pdist(rng.normal(size=(n, 5))),
        np.triu_indices(n, 1),
        rng.normal(size=(n, 2)),
    )

    def f(x):
        X = x.reshape(n, 2)
        return ((np.linalg.norm(X[i] - X[j], axis=1) - targets) ** 2).sum()

    return (
        f,
        X0.ravel(),
        {},
        lambda: smacof(squareform(targets), init=X0, n_init=1, eps=1e-8, max_iter=3000)[0].ravel(),
    )


def facilities(clients=3000, k=25):
    rng = np.random.default_rng(0)
    P, w = 100 * rng.random((clients, 2)), rng.integers(1, 10, clients)

    def cooper():
        C, last = P[:k] + 0.1, np.inf
        while np.abs(C - last).max() > 1e-6:
            distances = cdist(P, C)
            nearest, pull = distances.argmin(1), w / np.maximum(distances.min(1), 1e-12)
            sums = np.column_stack([np.bincount(nearest, pull * column, k) for column in P.T])
            C, last = sums / np.bincount(nearest, pull, k)[:, None], C
        return C.ravel()

    return (
        lambda x: w @ np.linalg.norm(P[:, None] - x.reshape(k, 2), axis=2).min(1),
        (P[:k] + 0.1).ravel(),
        {},
        cooper,
    )


def phase_retrieval(n=300):
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(6 * n, n)), rng.normal(size=n)
    b, x0 = np.abs(A @ truth), truth + 0.5 * rng.normal(size=n)

    def alternate():
        inverse, x, last = np.linalg.solve(A.T @ A, A.T), x0, np.inf
        while not np.allclose(x, last):
            x, last = inverse @ (b * np.sign(A @ x)), x
        return x

    return lambda x: ((np.abs(A @ x) - b) ** 2).sum(), x0, {}, alternate


def max_affine_l1(rows=5000, d=9, k=5):
    rng = np.random.default_rng(0)
    Z = np.column_stack([rng.normal(size=(rows, d - 1)), np.ones(rows)])

    def model(x):
        V = x.reshape(2, k, d)
        return (Z @ V[0].T).max(1) - (Z @ V[1].T).max(1)

    y, x0 = (
        model(rng.normal(size=2 * k * d)) + 0.1 * rng.normal(size=rows),
        0.3 * rng.normal(size=2 * k * d),
    )

    def f(x):
        return np.abs(model(x) - y).mean()

    def slope(x):
        signs = np.sign(model(x) - y) / rows
        up, down = (np.eye(k)[(Z @ V.T).argmax(1)].T * signs @ Z for V in x.reshape(2, k, d))
        return np.append(up, -down)

    return f, x0, {}, lambda: minimize(f, x0, jac=slope, method="L-BFGS-B").x


def robust_pca(n=100, rank=5):
    rng, weight = np.random.default_rng(0), n**-0.5
    M = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n)) + 10 * (
        rng.random((n, n)) < 0.1
    ) * rng.normal(size=(n, n))

    def multipliers():
        L = S = Y = np.zeros((n, n))
        mu = 1.25 / np.linalg.norm(M, 2)
        while np.linalg.norm(M - L - S) > 1e-8 * np.linalg.norm(M):
            U, s, V = np.linalg.svd(M - S + Y / mu)
            L = U * np.maximum(s - 1 / mu, 0) @ V
            T = M - L + Y / mu
            S = np.sign(T) * np.maximum(np.abs(T) - weight / mu, 0)
            Y, mu = Y + mu * (M - L - S), 1.3 * mu
        return L.ravel()

    def f(x):
        return np.linalg.norm(x.reshape(n, n), "nuc") + weight * np.abs(M - x.reshape(n, n)).sum()

    return f, np.zeros(n * n), {}, multipliers


def projected_gradient(f, slope, x, project):
    """Spectral steps, with a search that is not monotone."""
    step, g, values = 1e-3, slope(x), [f(x)]
    while np.linalg.norm(d := project(x - step * g) - x) > 1e-7 * step and len(values) < 20_000:
        while (value := f(x + d)) > max(values[-10:]) + 1e-4 * g @ d:
            d = d / 2
        x, last, g = x + d, g, slope(x + d)
        values.append(value)
        step = min(d @ d / bend, 1e4) if (bend := d @ (g - last)) > 0 else 1e2
    return x


def copositivity(n=1000):
    cycle, simplex = np.roll(np.eye(n), 1, axis=0), sets.Simplex()
    Q, x0 = 1.9 * (1 - cycle - cycle.T) - 1, np.random.default_rng(0).dirichlet(np.ones(n))

    def f(x):
        return x @ Q @ x

    return (
        f,
        x0,
        {"constraints": simplex},
        lambda: projected_gradient(f, lambda x: 2 * Q @ x, x0, simplex.project),
    )


def wide_quantile(rows=1500, n=350, level=0.8):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, n))
    y = A @ rng.normal(size=n) + rng.standard_t(3, rows)

    def f(x):
        return np.maximum(level * (y - A @ x), (level - 1) * (y - A @ x)).mean()

    return (
        f,
        np.zeros(n),
        {},
        lambda: minimize(f, np.zeros(n), method=qrmcd).x,
    )  # no peer was as fast


def scad_by_clip(rows=300, n=1000, weight=0.1, a=3.7):
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, n))
    y = A[:, :15] @ rng.uniform(1, 2, 15) + 0.5 * rng.normal(size=rows)

    def f(x):
        t = np.abs(x)
        c = np.clip(t, weight, a * weight)
        penalty = weight * np.minimum(t, weight) + (
            a * weight * (c - weight) - (c**2 - weight**2) / 2
        ) / (a - 1)
        return 0.5 * np.mean((A @ x - y) ** 2) + penalty.sum()

    solver = solvers.AndersonCD(tol=1e-8, fit_intercept=False)
    fit = GeneralizedLinearEstimator(datafits.Quadratic(), penalties.SCAD(weight, a), solver)
    return f, np.zeros(n), {}, lambda: fit.fit(A, y).coef_


APPLICATIONS = {
    build.__name__: build
    for build in (
        k_means,
        scaling,
        facilities,
        phase_retrieval,
        max_affine_l1,
        robust_pca,
        copositivity,
        wide_quantile,
        scad_by_clip,
    )
}
