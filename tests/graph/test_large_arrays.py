"""Fused distances, working sets and the proof of convexity, against NumPy and the whole tape."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp

from scipy_dc._graph import trace

RNG = np.random.default_rng(0)
P, A = RNG.normal(size=(300, 3)), RNG.normal(size=(300, 12))
WEIGHTS, Y = RNG.random(300), RNG.normal(size=300)


def differences(x):
    return P[:, None] - x.reshape(4, 3)


def between(x):
    """Some lines are zero."""
    return x.reshape(4, 3)[np.arange(300) % 4] - x.reshape(4, 3)[np.arange(300) // 75]


DISTANCES = {
    "k-means": lambda x: (differences(x) ** 2).sum(2).min(1).mean(),
    "by centre": lambda x: ((2 * x.reshape(4, 1, 3) - P) ** 2).sum(-1).min(0) @ WEIGHTS,
    "norms": lambda x: WEIGHTS @ np.linalg.norm(differences(x), axis=2).min(1),
    "coordinates first": lambda x: ((P[:, :, None] - x.reshape(3, 4)) ** 2).sum(1).min(1).sum(),
    "soft": lambda x: -logsumexp(-(differences(x) ** 2).sum(2), axis=1).sum(),
    "farthest": lambda x: np.linalg.norm(differences(x), axis=2).max(1).sum(),
    "nearest point": lambda x: np.linalg.norm(differences(x), axis=2).min(0).sum(),
    "with prices": lambda x: ((differences(x) ** 2).sum(2) + np.arange(4)).min(1).sum(),
    "stress": lambda x: (np.linalg.norm(between(x), axis=1) - WEIGHTS) @ Y,
    "springs": lambda x: np.exp(-(between(2 * x) ** 2).sum(1)).sum(),
    "used twice": lambda x: (d := (differences(x) ** 2).sum(2)).min(1).sum() + d.mean(),
}
KINKED = DISTANCES | {
    "deviations": lambda x: np.abs(A @ x - Y).sum(),
    "hinges": lambda x: np.maximum(A @ x, Y).sum() + np.exp(x).sum(),
    "nested": lambda x: np.abs((P @ x.reshape(3, 4)).max(1) - np.abs(A @ x) - Y).mean(),
    "trimmed": lambda x: np.sort((A @ x - Y) ** 2)[:200].sum(),
    "running": lambda x: np.abs(np.cumsum(np.append(A @ x, x))).max(),
}


@pytest.mark.parametrize("name", DISTANCES)
def test_fused_distances_have_the_values_of_numpy_and_the_slopes_of_the_tape(name):
    x = np.random.default_rng(1).normal(size=12)
    graph = trace([DISTANCES[name]], x)
    value, gradient = graph.value_and_gradient(x)
    assert value == pytest.approx(DISTANCES[name](x), rel=1e-13)
    assert gradient == pytest.approx(graph.evaluator.gradient(graph.evaluator.rows(x)), rel=1e-10)


def test_the_nearest_centre_is_exact_in_tight_clusters_that_lie_far_apart():
    shifts = 1e9 * np.eye(3)[np.arange(300) % 2]
    centres = (shifts[:4] + P[:4]).ravel()

    def fun(x):
        return (((P + shifts)[:, None] - x.reshape(4, 3)) ** 2).sum(2).min(1).sum()

    assert trace([fun], centres).value(centres) == pytest.approx(fun(centres), rel=1e-13)


def test_a_gradient_of_k_means_makes_no_array_of_all_differences():
    points, x = np.tile(P, (40, 1)), RNG.normal(size=150)
    graph = trace([lambda x: ((points[:, None] - x.reshape(50, 3)) ** 2).sum(2).min(1).sum()], x)
    tracemalloc.start()
    graph.value_and_gradient(x + 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < points.nbytes * 50 / 4


@pytest.mark.parametrize("count", [0, 30, 10**6])
@pytest.mark.parametrize("name", KINKED)
def test_a_working_set_is_the_function_as_far_as_its_nudges_reach(name, count):
    rng, fun = np.random.default_rng(2), KINKED[name]
    x, nudges = rng.normal(size=12), 1e-2 * rng.normal(size=(2, 12))
    graph = trace([fun], x)
    near = graph.near(x, nudges, count)
    for y in (x, *(x + nudges / 2), *(x - nudges / 2), *[-x] * (count > 30)):
        assert near.value(y) == pytest.approx(fun(y), rel=1e-11)
        assert near.gradient(y) == pytest.approx(graph.gradient(y), rel=1e-9, abs=1e-11)


def test_a_working_set_holds_only_the_rows_of_its_kinks():
    near = trace([KINKED["deviations"]], x := np.ones(12)).near(x, 1e-9 * A[:2], 20)
    assert len(near.tape.op) == 21 and len(near.tape.data) == 21 * 13 + 12


@pytest.mark.parametrize(
    ("fun", "expected"),
    [
        (lambda x: np.logaddexp(0, A @ x).sum() + 3 * x @ x, 6.0),
        (lambda x: (A @ x).max() + ((2 * x[1:] - 1) ** 2).sum(), [0] + [8] * 11),
        (lambda x: ((A @ x) ** 2).sum(), 0.0),
        (lambda x: x @ x - np.abs(A @ x).sum(), None),
        (lambda x: x @ x + np.cos(A @ x).sum(), None),
        (lambda x: x @ x + ((np.abs(A @ x) - 1) ** 2).sum(), None),
        (lambda x: x @ x + 9 * x[0] * x[1], None),
    ],
)
def test_only_a_convex_sum_has_least_curvatures(fun, expected):
    found = trace([fun], np.ones(12)).least_curvatures
    assert found is None if expected is None else (found == expected).all()
