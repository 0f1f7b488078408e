"""Functions whose domain the user has not stated as bounds or constraints."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.special import xlogy

from scipy_dc import auto

N = 30


def equations(seed):
    """The projection of a start of ones has negative entries, and `inside` is feasible."""
    rng = np.random.default_rng(seed)
    A = np.vstack([np.ones(N), rng.normal(size=(N // 2, N))])
    inside = rng.exponential(size=N) ** 2
    assert (1 + np.linalg.pinv(A) @ A @ (inside - 1)).min() < 0
    return A, inside, LinearConstraint(A, A @ inside, A @ inside)


def is_in_row_space(A, gradient):
    rest = gradient - np.linalg.pinv(A) @ A @ gradient
    return np.abs(rest).max() <= 1e-5 * np.abs(gradient).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fun", "gradient"),
    [
        (lambda x: xlogy(x, x).sum(), lambda x: np.log(x) + 1),
        (lambda x: -np.log(x).sum(), lambda x: -1 / x),
    ],
    ids=["entropy", "barrier"],
)
def test_a_start_is_not_projected_out_of_the_domain(fun, gradient, seed):
    A, _, rows = equations(seed)
    result = minimize(fun, np.ones(N), constraints=rows, method=auto)
    assert result.success and is_in_row_space(A, gradient(result.x))


@pytest.mark.parametrize("seed", range(3))
def test_an_analytic_centre_is_found_from_outside_its_polyhedron(seed):
    A, inside, rows = equations(seed)
    B = np.random.default_rng(seed + 100).normal(size=(6 * N, N))  # enough to be bounded
    B *= np.sign(B @ inside)[:, None]
    assert (B.sum(axis=1) < 0).any()
    result = minimize(lambda x: -np.log(B @ x).sum(), np.ones(N), constraints=rows, method=auto)
    assert result.success and is_in_row_space(A, (1 / (B @ result.x)) @ B)
    assert "moved into the domain" in result.message


def test_a_domain_that_no_feasible_point_meets_is_named_as_the_cause():
    rows = LinearConstraint(np.ones(3), -1, -1)
    result = minimize(lambda x: -np.log(x).sum(), np.ones(3), constraints=rows, method=auto)
    assert result.status == 7 and "choose another start" in result.message


def sparse_system():
    A = np.random.default_rng(0).normal(size=(20, 40))
    return A, np.append([1.0, 2.0, 3.0], np.zeros(37))


def test_a_sparse_solution_on_the_edge_of_roots_is_a_success():
    A, planted = sparse_system()
    rows = LinearConstraint(A, A @ planted, A @ planted)
    result = minimize(lambda x: np.sqrt(x).sum(), np.ones(40), constraints=rows, method=auto)
    assert result.success and np.allclose(result.x, planted, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP in SciPy 1.15
def test_the_edge_of_a_convex_power_acts_as_the_bound_that_it_is():
    A, planted = sparse_system()

    def fun(x):
        return (x**1.5).sum() + ((A @ (x - planted)) ** 2).sum()

    peer = minimize(fun, np.ones(40), bounds=Bounds(1e-12, np.inf), method="SLSQP", tol=1e-12)
    result = minimize(fun, np.ones(40), method=auto)
    assert result.success and result.fun == pytest.approx(peer.fun, rel=1e-6)
