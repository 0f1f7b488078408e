"""Constraints that come with their own split."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

import scipy_dc
from benchmarks.dc_constraint_problems import cardinality
from scipy_dc import DCFunction, auto, dbdc, dca

METHODS = ["auto", "dbdc", "pbdc", "dca", "bdca"]
TARGET = np.array([0.3, -0.2, 0.1])
NORM = {"g": np.linalg.norm, "grad_g": lambda x: x / np.linalg.norm(x)}
OUTSIDE = DCFunction(lambda x: 1.0, np.zeros_like, h=NORM["g"], subgrad_h=NORM["grad_g"])


def distance(x):
    return (x - TARGET) @ (x - TARGET)


def solve(method, constraints, fun=distance, x0=(1.0, 1.0, 1.0), **options):
    solver = getattr(scipy_dc, method)
    return minimize(fun, x0, method=solver, constraints=constraints, options=options)


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    "constraint",
    [
        NonlinearConstraint(OUTSIDE, -np.inf, 0),
        NonlinearConstraint(DCFunction(**NORM), 1, np.inf),
        NonlinearConstraint(DCFunction(**NORM), 1, 1),
        NonlinearConstraint(DCFunction(lambda x: 1.0, h=np.linalg.norm), -np.inf, 0),
    ],
    ids=["upper side", "lower side", "equality", "no subgradients"],
)
@pytest.mark.parametrize("method", METHODS)
def test_the_nearest_point_outside_a_ball(method, constraint, trace):
    result = solve(method, constraint, trace=trace)
    assert result.success, result.message
    assert result.x == pytest.approx(TARGET / np.linalg.norm(TARGET), abs=2e-3)
    assert result.fun == pytest.approx((1 - np.linalg.norm(TARGET)) ** 2, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_cardinality_limit_gives_the_fit_on_the_true_entries(method):
    case = cardinality(np.random.default_rng(0))
    result = solve(method, case.split, case.fun, case.x0)
    fit = minimize(lambda z: case.fun(np.append(z, np.zeros(25))), np.ones(5))
    assert result.success and abs(result.x[5:]).max() <= 1e-6
    assert result.fun == pytest.approx(fit.fun, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_vector_of_splits_and_a_split_objective(method):
    """Each entry keeps a distance of 1 from zero, and the l1 norm pushes it outward."""
    apart = NonlinearConstraint(DCFunction(lambda x: np.ones(3), h=abs), -np.inf, 0)
    fun = DCFunction(
        lambda x: (x - [2, -0.1, 0.1]) @ (x - [2, -0.1, 0.1]), h=lambda x: abs(x).sum()
    )
    result = solve(method, apart, fun, [0.5, -0.5, 0.5])
    assert result.success and result.x == pytest.approx([2.5, -1, 1], abs=2e-3)


def test_the_dc_algorithm_stays_feasible_and_descends():
    points = []
    constraint = NonlinearConstraint(OUTSIDE, -np.inf, 0)
    minimize(distance, np.ones(3), method=dca, constraints=constraint, callback=points.append)
    assert len(points) > 2 and np.linalg.norm(points, axis=1).min() >= 1 - 1e-9
    assert np.diff([distance(x) for x in points]).max() <= 1e-9


def test_auto_looks_beyond_the_nearest_basin_unless_it_is_local():
    gap = NonlinearConstraint(DCFunction(lambda x: 1.0, h=lambda x: abs(x[0])), -np.inf, 0)

    def ends(**options):
        return [solve("auto", gap, x0=[-2, 0, 0], rng=seed, **options).x[0] for seed in range(9)]

    assert ends(local=True) == pytest.approx([-1] * 9)
    assert np.median(ends()) == pytest.approx(1)


def test_parts_of_unequal_size_are_refused():
    split = DCFunction(lambda x: x**2, h=lambda x: abs(x[:2]))
    with pytest.raises(ValueError, match="equal sizes, got 3 and 2"):
        solve("dbdc", NonlinearConstraint(split, -np.inf, 0))


def test_a_jacobian_beside_a_split_is_refused():
    constraint = NonlinearConstraint(OUTSIDE, -np.inf, 0, jac=np.ones_like)
    with pytest.raises(ValueError, match="no `jac`"):
        minimize(distance, np.ones(3), method=auto, constraints=constraint)


@pytest.mark.parametrize(
    ("method", "option"), [(dbdc, {"h_bundle_size": 5}), (dca, {"argmin": lambda w: w})]
)
def test_options_that_have_no_meaning_here_are_refused(method, option):
    constraint = NonlinearConstraint(OUTSIDE, -np.inf, 0)
    with pytest.raises(ValueError, match=f"{next(iter(option))}.*nonlinear constraints"):
        minimize(distance, np.ones(3), method=method, constraints=constraint, options=option)
