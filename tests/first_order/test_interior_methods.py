"""`interior_subgradient`, `plm` and their proximal distances."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, approx_fprime, brentq, minimize
from scipy.special import softmax

from scipy_dc import DCFunction, interior_subgradient, plm, sets
from scipy_dc._core.problem import Problem
from scipy_dc._frontend.constraints import read_constraints
from scipy_dc._methods.first_order.geometry import DistanceOptions, Geometry, start_inside

COST = np.array([0.5, -1.0, 2.0, 4.0])
ROW = np.array([1.0, 2.0, 3.0, 4.0])
ORTHANT = Bounds(0, np.inf)
both_methods = pytest.mark.parametrize("method", [interior_subgradient, plm])


def entropy(cost=COST, allowed=lambda x: True):
    def inside(x):
        assert (x > 0).all() and allowed(x)
        return x

    return DCFunction(
        lambda x: inside(x) @ (np.log(x) + cost), lambda x: np.log(inside(x)) + 1 + cost
    )


def gibbs(mean):
    tilt = brentq(lambda t: ROW @ softmax(t * ROW - COST) - mean, -50, 50, xtol=1e-14)
    return softmax(tilt * ROW - COST)


DOMAINS = {
    "orthant": ({"bounds": ORTHANT}, lambda x: True, np.exp(-1 - COST)),
    "box": (
        {"bounds": Bounds(0, 0.5)},
        lambda x: x.max() < 0.5,
        np.minimum(np.exp(-1 - COST), 0.5),
    ),
    "simplex": ({"constraints": sets.Simplex()}, lambda x: True, softmax(-COST)),
    "polyhedron": (
        {"bounds": ORTHANT, "constraints": LinearConstraint([np.ones(4), ROW], [1, 3], [1, 9])},
        lambda x: ROW @ x > 3,
        gibbs(3),
    ),
}


@both_methods
@pytest.mark.parametrize("distance", [None, "entropy", "log_quadratic"])
@pytest.mark.parametrize("domain", DOMAINS)
def test_x_log_x_is_minimised_from_the_boundary_without_touching_it(method, distance, domain):
    limits, allowed, solution = DOMAINS[domain]
    fun, options = entropy(allowed=allowed), {"distance": distance}
    result = minimize(fun, [0, 0, -1, 5], method=method, options=options, **limits)
    assert result.success
    assert result.x == pytest.approx(solution, abs=1e-6)


@both_methods
def test_a_solution_that_spans_many_orders_of_magnitude(method):
    cost = np.array([-8.0, 0.0, 10.0, 20.0])
    result = minimize(entropy(cost), np.ones(4), method=method, bounds=ORTHANT)
    assert result.success
    assert result.x == pytest.approx(np.exp(-1 - cost), rel=1e-3, abs=1e-6)


@both_methods
def test_a_bound_with_no_multiplier_is_approached_quickly(method):
    centre = np.array([0.0, 1.0, 1e-4, -1e-4])
    fun = DCFunction(lambda x: ROW @ (x - centre) ** 2, lambda x: 2 * ROW * (x - centre))
    result = minimize(fun, [3, 1e-12, 1e-12, 1], method=method, bounds=ORTHANT)
    assert result.success
    assert result.nfev < 2000
    assert result.x == pytest.approx(np.maximum(centre, 0), abs=1e-6)


@both_methods
def test_inequalities_with_no_room_between_them_act_as_equalities(method):
    pinched = LinearConstraint([[1, 1, 1, 0], [-1, -1, -1, 0]], ub=[1, -1])
    bounds = [(0, None)] * 3 + [(2, 2)]
    result = minimize(entropy(), np.zeros(4), method=method, bounds=bounds, constraints=pinched)
    assert result.success
    assert result.x == pytest.approx([*softmax(-COST[:3]), 2], abs=1e-6)


@pytest.mark.parametrize("distance", ["entropy", "log_quadratic"])
@pytest.mark.parametrize(
    "limits",
    [
        ([(0, None), (None, 1), (-1, 2), (None, None)], ()),
        (None, sets.Simplex(2.0)),
        ([(0, None), (None, 1), (-1, 2), (None, None)], LinearConstraint(ROW, -1, 2)),
    ],
    ids=["box", "simplex", "polyhedron"],
)
def test_each_step_solves_its_own_optimality_condition(distance, limits):
    rng = np.random.default_rng(0)
    problem = Problem(np.full(4, 0.1), polyhedron=read_constraints(*limits, ROW).polyhedron)
    x = problem.x0 = start_inside(problem, DistanceOptions(distance))
    (d,) = Geometry(problem, distance).distances
    for slope in rng.normal(size=(10, 4)):
        z = d.step(x, slope)
        residual = slope + d.gradient(z, x)
        normal = residual.mean() if limits[0] is None else 0.0  # of the simplex
        assert residual == pytest.approx(np.full(4, normal), abs=1e-7)
        differenced = approx_fprime(z, d.value, 1e-8, x)
        assert d.gradient(z, x) == pytest.approx(differenced, abs=1e-4)


def test_a_fixed_step_with_the_fermi_dirac_distance_shifts_the_logit():
    options = {"distance": "fermi_dirac", "step": 0.1, "maxiter": 1}
    fun = DCFunction(lambda x: COST @ x, lambda x: COST)
    result = minimize(
        fun, np.full(4, 0.5), method=interior_subgradient, bounds=Bounds(0, 1), options=options
    )
    assert np.log(result.x / (1 - result.x)) == pytest.approx(-0.1 * COST)


def test_the_first_iterate_of_plm_is_the_proximal_point():
    fun = DCFunction(
        lambda x: x @ x, lambda x: 2 * x, h=lambda x: COST @ x, subgrad_h=lambda x: COST
    )
    result = minimize(fun, ROW, method=plm, options={"step": 0.5, "maxiter": 1})
    assert result.x == pytest.approx((COST + ROW / 0.5) / (2 + 1 / 0.5), rel=1e-4)


class Burg:
    steps = 0

    def value(self, z, x):
        return np.sum(z / x - np.log(z / x) - 1)

    def gradient(self, z, x):
        self.steps += 1
        return 1 / x - 1 / z

    def step(self, x, v):
        return np.where(1 + x * v > 0, x / (1 + x * v), np.nan)


@both_methods
def test_a_distance_of_ones_own(method):
    burg = Burg()
    result = minimize(entropy(), ROW, method=method, bounds=ORTHANT, options={"distance": burg})
    assert burg.steps > 0
    assert result.success
    assert result.x == pytest.approx(np.exp(-1 - COST), abs=1e-6)


@both_methods
def test_finite_differences_do_not_cross_an_active_row(method):
    def fun(x):
        assert x.sum() < 1
        return np.sum((x - ROW) ** 2)

    limit = LinearConstraint(np.ones(4), ub=1)
    result = minimize(fun, ROW, method=method, constraints=limit, options={"trace": False})
    assert result.success
    assert result.x == pytest.approx(ROW - 2.25, abs=1e-5)


def kinked():
    smooth = entropy()
    return DCFunction(
        lambda x: smooth.g(x) + 2 * np.abs(x - 0.4).sum(),
        lambda x: smooth.grad_g(x) + 2 * np.sign(x - 0.4),
    )


KINKED_SOLUTION = np.clip(0.4, np.exp(-3 - COST), np.exp(1 - COST))


def test_plm_certifies_a_kink_of_g():
    result = minimize(kinked(), np.zeros(4), method=plm, bounds=ORTHANT)
    assert result.stationarity == "critical"
    assert result.x == pytest.approx(KINKED_SOLUTION, abs=1e-5)


def test_diminishing_steps_reach_a_kink_of_g():
    result = minimize(kinked(), np.zeros(4), method=interior_subgradient, bounds=ORTHANT)
    assert result.success
    assert result.fun == pytest.approx(kinked()(KINKED_SOLUTION), abs=1e-6)


@both_methods
@pytest.mark.parametrize(
    ("distance", "limits", "message"),
    [
        ("entropy", {}, "needs bounds"),
        ("log_quadratic", {"constraints": sets.Ball()}, "euclidean"),
        ("fermi_dirac", {"constraints": sets.Simplex()}, "bounds only"),
        ("burg", {}, "must be one of"),
    ],
)
def test_a_distance_that_does_not_fit_is_refused(method, distance, limits, message):
    with pytest.raises(ValueError, match=message):
        minimize(entropy(), ROW, method=method, options={"distance": distance}, **limits)
