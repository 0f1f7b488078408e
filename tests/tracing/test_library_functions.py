"""Linear maps, distances, solves and special functions, against the functions themselves."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import (
    fft,
    integrate,
    interpolate,
    linalg,
    ndimage,
    signal,
    sparse,
    special,
    stats,
)
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, splu, spsolve
from scipy.spatial.distance import cdist, cityblock, pdist, squareform

from benchmarks.nonsmooth_problems import inpainting
from scipy_dc import auto, decompose
from scipy_dc._graph import TraceError, trace
from scipy_dc._graph.atoms import Op, two_derivatives
from scipy_dc._graph.operators import Operator

RNG = np.random.default_rng(0)
K, M, SITES = RNG.normal(size=3), RNG.normal(size=(12, 12)), RNG.normal(size=(5, 2))
PSD, T = M @ M.T + np.eye(12), np.cumsum(RNG.uniform(0.5, 1, 12))
BANDED = sparse.diags_array([-1.0, 3.0, -0.5], offsets=[-1, 0, 1], shape=(12, 12), format="csc")


def image(x):
    return x.reshape(3, 4)


def points(x):
    return x.reshape(6, 2)


def covariance(x):
    return image(x) @ image(x).T + np.eye(3)


def both_parts(z):
    return [z.real, z.imag]


FUNCTIONS = [
    lambda x: np.gradient(x, T, edge_order=2),
    lambda x: np.gradient(image(x), 2.0, 0.5),
    lambda x: [np.trapezoid(x, T), np.trapezoid(x, x**2), integrate.simpson(x, x=T)],
    lambda x: integrate.trapezoid(image(x), dx=0.1, axis=0),
    lambda x: integrate.cumulative_trapezoid(x, T, initial=0),
    lambda x: np.ediff1d(x, to_end=5.0, to_begin=x[0]),
    lambda x: np.kron(SITES, image(x)),
    lambda x: np.kron(x[:2], x[2:]),
    lambda x: np.cross(x.reshape(4, 3), K) + np.cross(x[:3], x[3:6]),
    lambda x: np.r_[x[:2], 7.0, 0:3, x[5] ** 2],
    lambda x: np.c_[x, np.ones(12), x**2],
    lambda x: np.block([[image(x), np.eye(3)], [np.ones((1, 4)), x[None, :3]]]),
    lambda x: np.insert(x, 3, 1.5) + np.pad(x, (1, 0), mode="reflect"),
    lambda x: np.pad(x, 1, constant_values=2) + np.linspace(x[0], x[1], 14),
    lambda x: np.bincount([0, 1, 2] * 4, x) + np.polyfit(T, x, 2) + np.full(3, x[0]),
    lambda x: np.polynomial.polynomial.polyval(T / 9, x),
    *(
        lambda x, m=module, name=name, own=kwargs: both_parts(getattr(m, name)(image(x), **own))
        for module in (np.fft, fft)
        for name, kwargs in [
            ("fft", {}),
            ("ifft", {"n": 5, "axis": 0}),
            ("rfft", {"norm": "ortho"}),
            ("rfft", {"n": 3}),
            ("irfft", {}),
            ("fft2", {}),
            ("rfft2", {}),
            ("ifftn", {"s": (2, 6), "axes": (0, 1)}),
        ]
    ),
    lambda x: np.fft.irfft(np.fft.rfft(x) * np.exp(1j * T[:7]), 11),
    lambda x: fft.irfft2(fft.rfft2(image(x)) * (K + 1j), (3, 4)),
    lambda x: abs(np.fft.fftshift(np.fft.fft(x * np.exp(1j * T)))),
    lambda x: fft.dct(x) + fft.idctn(image(x), norm="ortho").ravel(),
    lambda x: signal.convolve(x, K, "same") + signal.fftconvolve(K, x)[2:],
    lambda x: signal.convolve2d(image(x), SITES[:2], boundary="symm"),
    lambda x: signal.correlate(x[:4], x[4:]),
    lambda x: signal.lfilter(K, [1, -0.5], x) + signal.savgol_filter(x, 5, 2) + signal.detrend(x),
    lambda x: ndimage.gaussian_filter(image(x), 1.0) + ndimage.laplace(image(x)),
    lambda x: ndimage.convolve(image(x), SITES[:3], mode="constant", cval=2.0),
    lambda x: np.linalg.solve(M, x) + linalg.solve(PSD, x, assume_a="pos") + spsolve(BANDED, x),
    lambda x: linalg.cho_solve(linalg.cho_factor(PSD), x) + linalg.lu_solve(linalg.lu_factor(M), x),
    lambda x: linalg.solve_triangular(PSD, x, lower=True) + splu(BANDED).solve(x),
    lambda x: np.linalg.lstsq(M[:, :3], x, rcond=None)[0],
    lambda x: LinearOperator((3, 6), lambda v: np.cumsum(v)[::2], dtype=float) @ points(x),
    *(
        lambda x, metric=metric: np.r_[
            cdist(SITES, points(x), metric).ravel(), pdist(points(x), metric)
        ]
        for metric in ("euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine")
    ),
    lambda x: cdist(points(x), SITES, "minkowski", p=3, w=[1, 2]),
    lambda x: squareform(pdist(points(x))),
    lambda x: (
        interpolate.CubicSpline(T, x)(T[1:] - 0.2, 1) + interpolate.interp1d(T, x)(T[3] + 0.1)
    ),
    lambda x: np.cov(image(x)) + np.cov(x[:4], x[8:], ddof=0).sum() + np.cov(x, rowvar=False),
    lambda x: (
        np.einsum("...j,j", image(x), x[:4]) + np.einsum("i...,i...->...", image(x).T, M[:4, :3])
    ),
    lambda x: cityblock(x, T, T),
    lambda x: np.linalg.solve(covariance(x), image(x)) + np.linalg.inv(x[:9].reshape(3, 3))[:, :1],
    lambda x: linalg.cho_solve(linalg.cho_factor(covariance(x)), K),
    lambda x: linalg.solve_triangular(np.linalg.cholesky(covariance(x)), x[:3], lower=True),
    lambda x: np.arctan2(x[:6], x[6:]) + np.angle(x[:6] + 1j),
    lambda x: special.gammaln(5 * x) + special.betaln(1 + x**2, 2),
    lambda x: special.ndtr(x) + special.log_ndtr(9 * x) + special.erfc(x),
    lambda x: stats.norm.logpdf(T, x, scale=np.exp(x[0])) + stats.norm(1, 2).sf(x),
    lambda x: stats.t.logpdf(x, 2 + x[0] ** 2) + stats.laplace.pdf(T, loc=x),
    lambda x: stats.cauchy.logpdf(x) + stats.logistic.logcdf(x) + stats.logistic.logpdf(x, 1, 2),
    *(
        lambda x, f=f: f(image(x), axis=1, keepdims=True) + f(image(x), keepdims=True)
        for f in (np.sum, np.prod, np.median, np.average, np.ptp, np.std, special.logsumexp)
    ),
    lambda x: np.percentile(image(x), [10, 60], 0, keepdims=True, method="linear"),
    lambda x: x.sum(dtype=float, where=T > 3, initial=2) + np.cumsum(x, dtype=np.float64, out=None),
    lambda x: special.logsumexp(x, b=T) + np.sort(x, kind="stable") + np.linalg.vector_norm(x),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_values_and_slopes(function):
    rng = np.random.default_rng(1)
    program = trace([lambda x: x[0], function], rng.normal(size=12), others=[]).program
    for x in rng.normal(size=(2, 12)):
        state, values = program.forward(x), np.ravel(function(x))
        assert_allclose(state[program.output][1:], values, rtol=1e-10, atol=1e-11)
        weights = rng.normal(size=len(values))
        rises = [np.ravel(function(x + e)) - np.ravel(function(x - e)) for e in 1e-6 * np.eye(12)]
        gradient = program.gradient(state, np.append(0.0, weights))
        assert_allclose(gradient, np.array(rises) @ weights / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("function", "is_sparse"),
    [
        (lambda x: np.gradient(x.reshape(100, 100))[0], True),
        (lambda x: signal.fftconvolve(x.reshape(100, 100), M[:5, :5], "same"), True),
        (lambda x: np.fft.irfft(np.fft.rfft(x) * np.fft.rfft(T, len(x))), True),
        (lambda x: fft.ifft2(fft.fft2(x.reshape(100, 100)) * fft.fft2(M, (100, 100))).real, True),
        (lambda x: ndimage.uniform_filter1d(x, 9), True),
        (lambda x: np.fft.rfft2(x.reshape(100, 100)).imag, False),
        (lambda x: fft.dct(x, norm="ortho"), False),
        (lambda x: signal.lfilter([1.0], [1, -0.999], x), False),
        (lambda x: spsolve(sparse.eye_array(len(x)) - sparse.eye_array(len(x), k=1), x), False),
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_large_maps_stay_sparse_or_operators(function, is_sparse):
    x, way = np.random.default_rng(0).normal(size=(2, 10_000))
    graph = trace([lambda x: (function(x) ** 2).sum() / 2], x)
    matrices = [node.matrix for node in graph.program.nodes.values() if hasattr(node, "matrix")]
    assert matrices and all(
        type(m) is (sparse.csr_array if is_sparse else Operator) for m in matrices
    )
    assert graph.gradient(x) @ way == pytest.approx((function(x) * function(way)).sum())


@pytest.mark.parametrize("n", [700, 8192])
def test_sparse_recovery_from_a_transform(n):
    rng = np.random.default_rng(0)
    truth, rows = np.zeros(n), rng.permutation(n)[: n // 4]
    truth[rng.permutation(n)[:8]] = 10
    seen = fft.dct(truth, norm="ortho")[rows]

    def residuals(x):
        return fft.dct(x, norm="ortho")[rows] - seen

    result = minimize(
        lambda x: residuals(x) @ residuals(x) / 2 + 0.1 * abs(x).sum(), 0 * truth, method=auto
    )
    assert result.success and np.array_equal(result.x != 0, truth != 0)
    slope = fft.idct(np.bincount(rows, residuals(result.x), n), norm="ortho")
    assert_allclose(slope[truth != 0], -0.1, atol=1e-5)
    assert abs(slope).max() < 0.1 + 1e-5


def test_a_function_that_is_not_linear_in_the_traced_argument_is_refused():
    with pytest.raises(TraceError, match="`gaussian_filter1d` is traced only in the arguments"):
        trace([lambda x: ndimage.gaussian_filter1d(T, 1 + x[0] ** 2)[0]], np.ones(1))


def test_inpainting_reaches_the_value_of_a_conic_solver():
    case = inpainting(8)
    result = minimize(case.fun, case.x0, method=auto)
    assert result.success and result.fun == pytest.approx(1267.6087017, rel=1e-6)


def test_a_gaussian_likelihood_has_the_sample_covariance():
    sample = np.cov(np.random.default_rng(0).normal(size=(3, 20)))

    def function(x):
        S = covariance(x) - 0.99 * np.eye(3)
        return np.log(np.linalg.det(S)) + np.trace(np.linalg.solve(S, sample))

    result = minimize(function, np.eye(3, 4).ravel(), method=auto)
    assert result.success and "black box" not in result.message
    assert_allclose(covariance(result.x) - 0.99 * np.eye(3), sample, atol=1e-4)


def test_the_compiled_special_functions():
    for u in [-30.3, -2.5, -0.01, 1e-9, 0.3, 1.0, 15.9, 16.1, 1e8]:
        expected = special.gammaln(u), special.digamma(u), special.polygamma(1, u)
        assert_allclose(two_derivatives(int(Op.GAMMALN), 0.0, u), expected, 1e-12, 1e-13)
    for u in [-1e3, -40.0, -8.1, -7.9, -1.0, 0.0, 3.0, 20.0]:
        slope = np.sqrt(2 / np.pi) / special.erfcx(-u / np.sqrt(2))
        found = two_derivatives(int(Op.LOG_NDTR), 0.0, u)
        assert_allclose(found[:2], [special.log_ndtr(u), slope], 1e-12)
        assert found[2] == pytest.approx(-slope * (slope + u), rel=1e-8)


def test_a_probit_loss_is_proved_convex():
    split = decompose(lambda x: -np.log(stats.norm.cdf(M @ x)).sum(), np.zeros(12))
    assert "class: DC" in str(split) and split.h is None
    assert pickle.loads(pickle.dumps(split._split.g_graph)).value(T) == pytest.approx(split(T))
