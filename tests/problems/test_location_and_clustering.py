"""The problems of the first-order methods, against their formulas and known solutions."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist

from scipy_dc import bssm, pbdc, problems, sets

POINTS = np.random.default_rng(0).normal(size=(30, 3))
WEIGHTS = np.linspace(1, 2, 30)
BALLS = [sets.Ball(0.2, centre) for centre in POINTS]


def to_points(x):
    return np.linalg.norm(x - POINTS, axis=1)


def to_balls(x):
    return np.maximum(to_points(x) - 0.2, 0)


FORMULAS = [
    (
        problems.bssm_example("3.2"),
        lambda x: np.log(np.exp(x) @ [0.2, 1]) + x @ x - np.abs([*x, x[0] - x[1]]).sum(),
    ),
    (problems.bssm_example("6.1", 5), lambda x: x @ x + x.sum() - np.abs(x).sum()),
    (problems.bssm_example("6.2", 5), lambda x: x @ x - np.abs(x[1:] - x[:-1]).sum()),
    (problems.source_location(POINTS, WEIGHTS), lambda x: np.sum((WEIGHTS - to_points(x)) ** 2)),
    (problems.fermat_weber(POINTS, WEIGHTS), lambda x: WEIGHTS @ to_points(x)),
    (problems.fermat_weber(POINTS, WEIGHTS, squared=True), lambda x: WEIGHTS @ to_points(x) ** 2),
    (problems.fermat_weber(BALLS, n=3), lambda x: to_balls(x).sum()),
    (problems.fermat_weber(BALLS, n=3, squared=True), lambda x: np.sum(to_balls(x) ** 2)),
    (
        problems.clustering(POINTS, 4),
        lambda x: cdist(POINTS, x.reshape(4, 3), "sqeuclidean").min(axis=1).sum(),
    ),
]


@pytest.mark.parametrize(("example", "formula"), FORMULAS, ids=[e.name for e, _ in FORMULAS])
def test_the_split_is_convex_and_matches_the_formula(example, formula):
    f, rng = example.fun, np.random.default_rng(1)
    for x, y in rng.normal(size=(10, 2, len(example.x0))):
        assert f(x) == pytest.approx(formula(x))
        for part, derivative in ((f.g, f.grad_g), (f.h, f.subgrad_h))[: 2 if f.h else 1]:
            assert derivative(x) == pytest.approx(approx_fprime(x, part), abs=1e-3)
            assert part(y) >= part(x) + derivative(x) @ (y - x) - 1e-9
        if f.hess_g is not None:
            assert f.hess_g(x) @ y == pytest.approx(approx_fprime(x, f.grad_g) @ y, abs=1e-4)


@pytest.mark.parametrize(("number", "n"), [("3.2", 2), ("6.1", 4), ("6.2", 4)])
def test_best_values_are_the_lowest_minima(number, n):
    example = problems.bssm_example(number, n)
    result = minimize(example.fun, example.x0, method=bssm, options={"starts": 40})
    assert result.fun == pytest.approx(example.best_value, abs=1e-6)


def test_distances_give_the_median_and_their_squares_the_centroid():
    sites = [[0.0], [1.0], [8.0]]
    plain, squared = problems.fermat_weber(sites), problems.fermat_weber(sites, squared=True)
    assert minimize(plain.fun, plain.x0, method=pbdc).x == pytest.approx([1], abs=1e-6)
    result = minimize(squared.fun, squared.x0, method=bssm)
    assert result.x == pytest.approx([3])
    assert result.fun == pytest.approx(squared.best_value)


def test_exact_distances_locate_the_source():
    source = np.array([0.3, -0.2, 0.5])
    example = problems.source_location(POINTS, to_points(source))
    result = minimize(example.fun, example.x0, method=bssm)
    assert result.success
    assert result.x == pytest.approx(source, abs=1e-6)


def test_clustering_ends_with_each_centre_at_the_mean_of_its_points():
    example = problems.clustering(POINTS + 1e4, 5)
    centres = minimize(example.fun, example.x0, method=bssm).x.reshape(5, 3) - 1e4
    nearest = cdist(POINTS, centres).argmin(axis=1)
    means = [POINTS[nearest == index].mean(axis=0) for index in range(5)]
    assert centres == pytest.approx(np.array(means), abs=1e-5)


def test_clustering_stores_no_table_of_points_by_centres():
    points = np.random.default_rng(0).normal(size=(30_000, 2))
    tracemalloc.start()
    example = problems.clustering(points, 50)
    example.fun.subgrad_h(example.x0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * points.nbytes


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problems.bssm_example("3.2", 3), "n = 2"),
        (lambda: problems.clustering(POINTS, 31), "from 1 to 30"),
        (lambda: problems.clustering([1.0, 2.0], 1), "2-D"),
        (lambda: problems.source_location(POINTS, -WEIGHTS), "nonnegative"),
        (lambda: problems.fermat_weber(POINTS, [1.0]), "shape"),
        (lambda: problems.fermat_weber(BALLS), "number of variables"),
        (lambda: problems.fermat_weber([sets.Sphere()], n=2), "convex"),
    ],
)
def test_bad_data_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
