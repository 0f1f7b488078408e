"""Dolgopolik: the MCD of Section 3.1 and the QR-MCD of Section 4, with every vertex listed."""

from itertools import count, product

import numpy as np
import pytest
from published_cases import assert_follows, lowest_of_planes
from scipy.optimize import minimize, minimize_scalar, nnls

from scipy_dc import mcd, qrmcd

X0 = np.array([2.0, 3.0])


def smooth(x):
    return x[0] ** 2 + 5 * x[1] ** 2


def smooth_codifferential(x):
    return np.array([[0, 2 * x[0], 10 * x[1]]]), np.zeros((1, 3))


def kinked(x):
    return smooth(x) + 3 * abs(x[0] - x[1] + 0.3) + abs(x[1] - 1) - 2 * abs(x[0] - 1.5)


def kinked_codifferential(x):
    """Rows (a, v) and (b, w)."""

    def of_abs(weight, u, *slope):
        return [weight * np.array([s * u - abs(u), *np.multiply(s, slope)]) for s in (1, -1)]

    terms = (
        smooth_codifferential(x)[0],
        of_abs(3, x[0] - x[1] + 0.3, 1, -1),
        of_abs(1, x[1] - 1, 0, 1),
    )
    return np.array([sum(rows) for rows in product(*terms)]), -np.array(of_abs(2, x[0] - 1.5, 1, 0))


def nearest(rows):
    """The point of least norm in their hull."""
    weights = nnls(np.vstack([rows.T, np.ones(len(rows))]), np.eye(rows.shape[1] + 1)[-1])[0]
    return weights @ rows / weights.sum()


def on_interval(f, x, h, longest):
    grid = np.linspace(0, longest, 4001)
    best = grid[np.argmin([f(x + alpha * h) for alpha in grid])]
    bounds = max(best - grid[1], 0), min(best + grid[1], longest)
    return minimize_scalar(lambda t: f(x + t * h), bounds=bounds, options={"xatol": 1e-13}).x


def scheme(f, codifferential, method, mu=lambda n: np.inf, armijo=None, lower=-np.inf):
    x = X0
    for n in count():
        (hypo, hyper), trials = codifferential(x), []
        for z in hyper[hyper[:, 0] <= mu(n)]:
            if method is mcd:
                pair = nearest(hypo + z)
                h, squared = -pair[1:], pair @ pair
            else:
                bounds = [(low, None) for low in lower - x]
                h = lowest_of_planes((hypo + z)[:, 0], (hypo + z)[:, 1:], 1.0, bounds)[0]
                squared = h @ h
            if armijo and z[0] == 0:
                (sigma, gamma), alpha = armijo, 1.0
                while f(x + alpha * h) - f(x) > -sigma * alpha * squared:
                    alpha *= gamma
            else:
                alpha = on_interval(f, x, h, min([4.0, *((lower - x)[h < 0] / h[h < 0])]))
            trials.append(x + alpha * h)
        yield (x := min(trials, key=f))


each_case = pytest.mark.parametrize(
    ("f", "codifferential"),
    [(smooth, smooth_codifferential), (kinked, kinked_codifferential)],
    ids=["smooth", "kinked"],
)
each_method = pytest.mark.parametrize("method", [mcd, qrmcd], ids=["mcd", "qrmcd"])


@each_method
def test_the_first_step_is_that_of_steepest_descent(method):
    result = minimize(smooth, X0, method=method, options={"published": True, "maxiter": 1})
    assert result.x == pytest.approx([1.594, -0.043], abs=5e-4)


@pytest.mark.parametrize("is_traced", [True, False])
@each_method
@each_case
def test_the_search_over_an_interval(f, codifferential, method, is_traced):
    options = {} if is_traced else {"codifferential": codifferential}
    assert_follows(scheme(f, codifferential, method), 3, method, f, X0, options, 1e-5)


@each_method
@each_case
def test_rule_22_with_a_sequence_mu(f, codifferential, method):
    mu = [0.0, 10.0, 0.0, 0.1, 10.0, 0.0]
    options = {"step_rule": "armijo", "decrease": 0.3, "shrink": 0.6, "hyper_cutoff": mu}
    paper = scheme(f, codifferential, method, mu.__getitem__, (0.3, 0.6))
    assert_follows(paper, 5, method, f, X0, options, 1e-5)


@each_case
def test_qrmcd_on_a_convex_set(f, codifferential):
    lower = np.array([-3.0, -2.0])
    paper, bounds = scheme(f, codifferential, qrmcd, lower=lower), [(low, None) for low in lower]
    assert_follows(paper, 3, qrmcd, f, X0, {}, 1e-5, bounds=bounds)


def test_a_vertex_with_an_offset_jumps_over_a_local_minimum():
    def two_wells(x):
        return np.minimum((x[0] - 1) ** 2 + 1, (x[0] + 1) ** 2)

    options = {"published": True, "max_step": 1.0}
    ends = [
        minimize(two_wells, [1.5], method=qrmcd, options={**options, "hyper_cutoff": mu}).x
        for mu in (0.0, np.inf)
    ]
    assert np.ravel(ends) == pytest.approx([1, -1], abs=1e-6)
