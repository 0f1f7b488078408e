"""Singular values, eigenvalues and determinants."""

import numpy as np
import pytest
from numpy.linalg import eigvalsh, norm, slogdet, svd
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import scipy_dc
from scipy_dc import auto, decompose
from scipy_dc._graph import trace

RNG = np.random.default_rng(0)
M, PENCIL = RNG.normal(size=(3, 4)), RNG.normal(size=(12, 4, 4))
U, VALUES, VT = svd(M, full_matrices=False)


def wide(x):
    return x.reshape(3, 4)


def square(x):
    return np.tensordot(x, PENCIL, 1) + np.eye(4)


CONVEX = [
    lambda x: norm(wide(x), "nuc") + x @ x,
    lambda x: linalg.norm(wide(x).T - M.T, 2) + abs(x).sum(),
    lambda x: svd(wide(x), compute_uv=False)[:2].sum() + svd(square(x))[1].max(),
    lambda x: linalg.svdvals(wide(x)) @ [3.0, 2.0, 2.0],
    lambda x: eigvalsh(square(x))[-1] - np.linalg.eigh(square(x), "U")[0].min(),
    lambda x: np.sort(linalg.eigvalsh(square(x)))[-2:].sum() - eigvalsh(square(x)).mean(),
]
DC = [
    lambda x: norm(wide(x), "nuc") - norm(wide(x)),
    lambda x: svd(wide(x), compute_uv=False)[1:].sum() - abs(x).sum(),
    lambda x: eigvalsh(square(x))[1] + norm(wide(x), -2),
]
OTHERS = [
    lambda x: x @ x - slogdet(square(x))[1],
    lambda x: np.log1p(svd(wide(x)).S).sum(),
    lambda x: norm(wide(x) @ wide(x).T - 1, 2) ** 2,
]


@pytest.mark.parametrize("function", CONVEX + DC + OTHERS)
def test_values_and_gradients(function):
    graph = trace([function], np.zeros(12))
    for x in np.random.default_rng(1).normal(size=(3, 12)):
        slopes = [(function(x + e) - function(x - e)) / 2e-6 for e in 1e-6 * np.eye(12)]
        assert graph.value(x) == pytest.approx(function(x))
        assert_allclose(graph.gradient(x), slopes, rtol=1e-5, atol=1e-6)
    assert np.isnan(graph.value(np.full(12, np.nan)))


@pytest.mark.parametrize("function", CONVEX + DC)
def test_both_parts_lie_above_their_tangents(function):
    split, points = decompose(function, np.zeros(12)), np.random.default_rng(1).normal(size=(9, 12))
    points[0], points[1, 4:] = 0, 0  # at kinks
    assert "class: DC" in repr(split) and (split.h is None) == (function in CONVEX)
    assert_allclose(list(map(split, points)), list(map(function, points)), atol=1e-12)
    for part, slope in [(split.g, split.grad_g), (split.h, split.subgrad_h)][
        : 1 + (function in DC)
    ]:
        assert all(part(y) >= part(x) + slope(x) @ (y - x) - 1e-9 for x in points for y in points)


def test_nothing_more_is_claimed():
    assert "smooth + DC" in repr(decompose(OTHERS[0], np.zeros(12)))
    for function in OTHERS[1:]:
        with pytest.raises(ValueError, match=r"No split.*svdvals"):
            decompose(function, np.zeros(12))


@pytest.mark.parametrize("method", ["auto", "rcsn", "projected_newton", "dbdc", "pbdc", "qrmcd"])
def test_the_nuclear_norm_shrinks_singular_values(method):
    def function(x):
        return 0.5 * ((wide(x) - M) ** 2).sum() + norm(wide(x), "nuc")

    result = minimize(function, np.ones(12), method=getattr(scipy_dc, method))
    best = ((U * np.maximum(VALUES - 1, 0)) @ VT).ravel()
    assert result.success and result.fun == pytest.approx(function(best), rel=1e-6)
    assert result.fun == pytest.approx(function(result.x), rel=1e-12)


def test_the_proximal_map_of_a_shifted_spectral_norm():
    def function(x):
        return 0.5 * x @ x + 0.75 * norm(2 * wide(x) - 2 * M, 2)

    result = minimize(function, np.zeros(12), method=auto)
    other = minimize(function, np.zeros(12), method=scipy_dc.pbdc)
    assert result.success and result.method == "rcsn"
    assert other.fun - 1e-5 < result.fun <= other.fun + 1e-12


def test_a_spectral_constraint_clips_singular_values():
    ball = NonlinearConstraint(lambda x: norm(wide(x), 2), -np.inf, 1)
    result = minimize(lambda x: norm(wide(x) - M) ** 2, np.zeros(12), method=auto, constraints=ball)
    assert result.success and "black box" not in result.message
    assert result.fun == pytest.approx((np.maximum(VALUES - 1, 0) ** 2).sum(), rel=1e-6)


def test_a_d_optimal_design():
    rows = np.vander([-1, -0.5, 0, 0.5, 1], 3)
    result = minimize(
        lambda w: -slogdet(rows.T @ (w[:, None] * rows)).logabsdet,
        np.full(5, 0.2),
        method=auto,
        bounds=Bounds(0, 1),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert result.success and "black box" not in result.message
    assert_allclose(result.x, [1 / 3, 0, 1 / 3, 0, 1 / 3], atol=1e-4)
