"""`mcd` and `qrmcd` without nonlinear constraints."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize

from scipy_dc import mcd, qrmcd, sets

PAPER = {"metric": "identity"}
VARIANTS = [
    (mcd, {}),
    (mcd, {"step_rule": "interval"}),
    (mcd, {"hypo_cutoff": 0.5, "hyper_cutoff": 0.5}),
    (qrmcd, {}),
    (qrmcd, PAPER),
    (qrmcd, {"metric": "bfgs"}),
    (qrmcd, {"regularization": "primal"}),
    (qrmcd, {"step_rule": "interval"}),
    (qrmcd, {"qp_solver": "osqp"}),
]


def haar(x):
    """Three pieces meet at (1, 1), where the value is 2."""
    a, b = x
    return np.max([a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)])


def strongly_convex_pieces(x):
    """Theorem 7's class. The minimum, 1.5 at (0, 1/2), lies on a kink of the maximum."""
    a, b = x
    first = np.maximum((a - 1) ** 2 + b**2, (a + 1) ** 2 + b**2)
    return first + np.minimum(3 * a**2 + (b - 1) ** 2, a**2 + (b + 9) ** 2)


def errors(result, solution):
    return np.linalg.norm(np.array(result.allvecs) - solution, axis=1)


@pytest.mark.parametrize(("method", "options"), VARIANTS)
@pytest.mark.parametrize(("fun", "best"), [(haar, 2.0), (strongly_convex_pieces, 1.5)])
def test_every_variant_finds_the_minimum(method, options, fun, best):
    result = minimize(fun, [2.0, 3.0], method=method, options=options)
    assert result.stationarity == "directional"
    assert result.fun == pytest.approx(best, abs=1e-7)


def test_convergence_is_linear_on_the_class_of_theorem_7():
    options = {**PAPER, "return_all": True}
    result = minimize(strongly_convex_pieces, [2.0, 3.0], method=qrmcd, options=options)
    error = errors(result, [0.0, 0.5])
    assert error[-1] < 1e-7
    assert (error <= 10 * 0.7 ** np.arange(len(error))).all()


def test_convergence_is_quadratic_at_a_haar_point():
    result = minimize(haar, [2.0, 3.0], method=qrmcd, options={**PAPER, "return_all": True})
    error = errors(result, [1.0, 1.0])
    near = np.flatnonzero((error[:-1] < 0.1) & (error[:-1] > 1e-7))
    assert len(near) >= 2
    assert (error[near + 1] <= 3 * error[near] ** 2).all()


@pytest.mark.parametrize("method", [mcd, qrmcd])
def test_a_large_mu_jumps_over_a_local_minimum(method):
    def two_wells(x):
        return np.minimum(x[0] ** 2, (x[0] - 2) ** 2 - 1)

    local = minimize(two_wells, [-0.5], method=method, options={"hyper_cutoff": 0})
    jumped = minimize(two_wells, [-0.5], method=method, options={"hyper_cutoff": 10})
    assert local.success and local.x == pytest.approx([0], abs=1e-6)
    assert jumped.success and jumped.x == pytest.approx([2], abs=1e-6)


@pytest.mark.parametrize("method", [mcd, qrmcd])
def test_the_nested_function_ends_where_no_direction_descends(method):
    def nested(x):
        a, b = x
        return np.sin(np.minimum(a, b)) * np.exp(np.maximum(a, b)) + abs(np.sinh(a + abs(b)))

    result = minimize(nested, [-0.6, -0.7], method=method, options={"hyper_cutoff": 0})
    assert result.stationarity == "directional"
    angles = np.linspace(0, 2 * np.pi, 720)
    around = result.x + 1e-5 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert min(map(nested, around)) >= result.fun - 1e-12


def test_directional_is_claimed_only_when_all_active_vertices_were_covered():
    def fun(x):
        return 3 * np.linalg.norm(x) - abs(x).sum()  # 16 vertices tie at the minimiser 0

    few = minimize(fun, np.zeros(4), method=qrmcd, options={"max_vertices": 15})
    enough = minimize(fun, np.zeros(4), method=qrmcd, options={"max_vertices": 16})
    assert (few.stationarity, enough.stationarity) == ("critical", "directional")


def test_descent_hidden_among_very_many_ties_is_found():
    result = minimize(lambda x: x @ x + x.sum() - abs(x).sum(), np.zeros(60), method=qrmcd)
    assert result.fun == pytest.approx(-60)


@pytest.mark.parametrize("method", [mcd, qrmcd])
def test_a_users_own_codifferential(method):
    def fun(x, centre):
        return float(abs(x - centre).sum() - 0.5 * abs(x[0]))

    def codifferential(x, centre):
        hypo = [
            np.array([[r - abs(r), *unit], [-r - abs(r), *-unit]])
            for r, unit in zip(x - centre, np.eye(2), strict=True)
        ]
        return hypo, 0.5 * np.array([[abs(x[0]) - x[0], -1, 0], [abs(x[0]) + x[0], 1, 0]])

    centre, options = np.array([2.0, -1.0]), {"codifferential": codifferential}
    result = minimize(fun, [0.0, 0.0], args=(centre,), method=method, options=options)
    assert result.stationarity == "directional"
    assert result.x == pytest.approx(centre)
    assert "black box" not in result.message


@pytest.mark.parametrize(
    ("output", "words"),
    [(np.zeros((2, 3)), "the pair"), ((np.zeros((2, 2)), None), r"vertices, 3")],
)
def test_a_malformed_codifferential_is_named(output, words):
    with pytest.raises(ValueError, match=words):
        minimize(sum, [0.0, 0.0], method=mcd, options={"codifferential": lambda x: output})


def test_primal_regularization_refuses_a_metric():
    with pytest.raises(ValueError, match="drop `metric`"):
        minimize(haar, [2, 3], method=qrmcd, options={**PAPER, "regularization": "primal"})


def test_a_minimum_at_the_kink_of_a_long_norm():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 60)), rng.normal(size=30)
    result = minimize(
        lambda x: np.linalg.norm(A @ x - b) + 0.01 * x @ x, np.zeros(60), method=qrmcd
    )
    assert result.success
    assert result.x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-6)


def test_over_a_ball():
    c = np.random.default_rng(0).normal(size=20)
    result = minimize(lambda x: c @ x, np.zeros(20), method=qrmcd, constraints=sets.Ball(radius=2))
    assert result.success
    assert result.x == pytest.approx(-2 * c / np.linalg.norm(c), abs=1e-6)


@pytest.mark.parametrize(("n", "qp_solver"), [(40, "auto"), (400, "auto"), (400, "osqp")])
def test_sparse_deviations_agree_with_the_lp(n, qp_solver):
    rng = np.random.default_rng(n)
    A = sparse.diags_array(rng.normal(size=(3, n)), offsets=[0, 1, 5], shape=(n, n)).tocsr()
    limits, target = rng.uniform(0.1, 1, n), rng.normal(size=n)
    result = minimize(
        lambda x: abs(x - target).sum(),
        np.zeros(n),
        method=qrmcd,
        bounds=Bounds(-9, 9),
        constraints=LinearConstraint(A, -np.inf, limits),
        options={"qp_solver": qp_solver},
    )
    lp = linprog(np.ones(2 * n), sparse.hstack([A, -A]), limits - A @ target)
    assert result.success
    assert result.fun == pytest.approx(lp.fun, rel=1e-8)


@pytest.mark.parametrize("n", [3, 400])
@pytest.mark.parametrize(("fun", "each"), [(lambda x: -x @ x, -1), (lambda x: (x**3).sum(), -1)])
def test_a_symmetric_start_is_left(fun, each, n):
    result = minimize(fun, np.zeros(n), method=qrmcd, bounds=Bounds(-1, 1))
    assert result.success
    assert result.fun < 0.3 * n * each


def test_an_edge_leads_to_a_lower_vertex():
    def concave(x):
        return -((x[0] - 0.4) ** 2)

    arguments = {"method": qrmcd, "bounds": [(0, 1)]}
    assert minimize(concave, [0.1], options={"local": True}, **arguments).x == [0]
    assert minimize(concave, [0.1], **arguments).x == [1]


def test_a_logarithm_that_falls_to_its_pole_is_unbounded():
    result = minimize(lambda x: np.log(x[0]), [1.0], method=qrmcd, bounds=[(0, None)])
    assert result.status == 6


@pytest.mark.parametrize("options", [{}, PAPER])
def test_a_large_piecewise_linear_model(options):
    target = np.linspace(-1, 1, 400)
    result = minimize(lambda x: abs(x - target).sum(), np.zeros(400), method=qrmcd, options=options)
    assert result.success
    assert result.x == pytest.approx(target, abs=1e-7)
