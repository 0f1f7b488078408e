import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize

from scipy_dc import projected_newton, rcsn, sets
from scipy_dc._subproblems.knapsack import project_knapsack

N = 5
A = np.random.default_rng(0).standard_normal((2, N))
norm = np.linalg.norm

# Each set, and how far a point violates its definition.
CASES = {
    "box": (
        sets.Box(-0.5, [1, 1, 0, 2, np.inf]),
        lambda z: max(*(-0.5 - z), *(z[:4] - [1, 1, 0, 2])),
    ),
    "ball": (sets.Ball(2, 0.3), lambda z: norm(z - 0.3) - 2),
    "sphere": (sets.Sphere(2, 0.3), lambda z: abs(norm(z - 0.3) - 2)),
    "simplex": (sets.Simplex(2), lambda z: max(*-z, abs(z.sum() - 2))),
    "l1 ball": (sets.L1Ball(2, 0.1), lambda z: norm(z - 0.1, 1) - 2),
    "affine": (sets.Affine(np.vstack([A, A]), [1, 2, 1, 2]), lambda z: norm(A @ z - [1, 2])),
    "polyhedron": (sets.Polyhedron(sparse.coo_array(A), upper=0.1), lambda z: max(A @ z) - 0.1),
    "ball and box": (sets.Intersection(sets.Box(0), sets.Ball()), lambda z: max(*-z, norm(z) - 1)),
    "l1 ball and box": (
        sets.Intersection(sets.L1Ball(2), sets.Box(-0.3, 0.6)),
        lambda z: max(*(-0.3 - z), *(z - 0.6), norm(z, 1) - 2),
    ),
    "three": (
        sets.Intersection(sets.Ball(2), sets.Ball(2, 1), sets.Box(upper=0.9)),
        lambda z: max(norm(z) - 2, norm(z - 1) - 2, *(z - 0.9)),
    ),
    "union": (
        sets.Union(sets.Ball(1, 2), sets.Box(-2, -1)),
        lambda z: min(norm(z - 2) - 1, norm(z + 1.5, np.inf) - 0.5),
    ),
    "grid": (sets.GridBalls(0.3, -1, 1), lambda z: norm(z - np.clip(np.rint(z), -1, 1)) - 0.3),
    "sparse": (sets.Sparse(2), lambda z: np.count_nonzero(z) - 2),
    "custom": (sets.Custom(lambda x: np.maximum(x, 0), convex=True), lambda z: max(-z)),
}


@pytest.mark.parametrize("name", CASES)
def test_projection_is_feasible_and_nearest(name):
    region, violation = CASES[name]
    points = 2 * np.random.default_rng(1).standard_normal((25, N))
    points.flags.writeable = False
    images = np.array([region.project(x) for x in points])
    for x, z in zip(points, images, strict=True):
        assert violation(z) <= 1e-8
        assert norm(x - z) <= norm(x - images, axis=1).min() + 1e-8
        assert_allclose(region.project(z), z, atol=1e-8)
        if region.convex:  # the variational inequality, which only the projection satisfies
            assert ((images - z) @ (x - z)).max() <= 1e-7


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", [rcsn, projected_newton])
def test_faces_give_fast_convergence_on_an_ill_conditioned_quadratic(name, method):
    region, violation = CASES[name]
    rng = np.random.default_rng(2)
    basis = np.linalg.qr(rng.standard_normal((N, N)))[0]
    Q, center = basis * np.logspace(-4, 0, N) @ basis.T, 3 * rng.standard_normal(N)
    result = minimize(
        lambda x: (x - center) @ Q @ (x - center) / 2,
        np.ones(N),
        jac=lambda x: Q @ (x - center),
        hess=Q,
        constraints=region,
        method=method,
    )
    assert result.success
    assert result.nit <= 60  # a projected gradient method needs thousands
    assert violation(result.x) <= 1e-8
    assert_allclose(region.project(result.x - 0.01 * result.jac), result.x, atol=1e-8)


def test_ties_and_extremes_still_give_a_point_of_the_set():
    assert_allclose(norm(sets.Sphere(2).project([0, 0, 0])), 2)
    assert_allclose(sets.Ball().project([3e200, 4e200]), [0.6, 0.8])
    assert_allclose(sets.Simplex().project([1e20, 1e20, 0]), [0.5, 0.5, 0])
    assert np.count_nonzero(sets.Sparse(2).project([1, 1, 1])) == 2
    assert_allclose(sets.Sparse(9).project([1, 2]), [1, 2])
    assert_allclose(sets.GridBalls(0).project([0.4, -7.6]), [0, -8])


@pytest.mark.parametrize(
    "region",
    [
        sets.Intersection(sets.Ball(), sets.Box(2, 3)),
        sets.Intersection(sets.L1Ball(), sets.Box(2, 3)),
        sets.Intersection(sets.Simplex(), sets.Box(2, 3)),
    ],
)
def test_an_empty_intersection_is_infeasible(region):
    result = minimize(lambda x: x @ x, [1, 1], jac=lambda x: 2 * x, constraints=region, method=rcsn)
    assert result.status == 5
    assert np.isnan(result.x).all()


def test_a_union_skips_an_empty_member():
    empty = sets.Intersection(sets.Ball(), sets.Box(2, 3))
    assert_allclose(sets.Union(empty, sets.Box(5, 6)).project([0, 0]), [5, 5])


def test_sets_can_be_sent_to_other_processes():
    for name, (region, _) in CASES.items():
        if name != "custom":
            expected = region.project(np.arange(N))
            assert_allclose(pickle.loads(pickle.dumps(region)).project(np.arange(N)), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sets.Ball(-1), "`radius` must be a positive"),
        (lambda: sets.Ball(1, [0, np.nan]), "`center` must not hold NaN"),
        (lambda: sets.Sphere(1, [0, 0]).project([1, 2, 3]), "`center` must have 1 or 3"),
        (lambda: sets.Box(1, 0), "`lower` must not exceed"),
        (lambda: sets.Box().project(np.eye(2)), "must be a vector"),
        (lambda: sets.Affine(A, [1, 2, 3]), "`b` must have 1 or 2"),
        (lambda: sets.Polyhedron(A, 0).project([1, 2]), "must have 2 columns"),
        (lambda: sets.GridBalls(1, 0.2, 0.8), "An integer must lie"),
        (lambda: sets.Sparse(1.5), "`k` must be an integer"),
        (lambda: sets.Intersection(sets.Sphere()), "convex sets only, got Sphere"),
        (lambda: sets.Union(), "at least one set"),
        (lambda: sets.Custom(lambda x: x[1:]).project([1, 2]), "The value of `project`"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_knapsack_projection_satisfies_the_kkt_conditions():
    rng = np.random.default_rng(3)
    for _ in range(200):
        row, x = rng.integers(-2, 3, 6).astype(float), rng.integers(-3, 4, 6) / 2
        lower, upper = rng.choice([-np.inf, -1, 0], 6), rng.choice([np.inf, 0, 1], 6)
        inside = np.clip(rng.standard_normal((20, 6)), lower, upper)
        level = row @ inside[0]
        z = project_knapsack(x, lower, upper, row, level, np.inf)
        assert row @ z >= level - 1e-12
        assert (np.clip(z, lower, upper) == z).all()
        assert ((inside[inside @ row >= level - 1e-14] - z) @ (x - z)).max() <= 1e-12
    assert project_knapsack(x, np.zeros(6), np.ones(6), np.ones(6), 7.0, 7.0) is None
