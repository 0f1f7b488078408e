"""`rcsn` and `projected_newton` with sets and penalties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, lsq_linear, minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

from scipy_dc import DCFunction, problems, projected_newton, prox, rcsn, sets

both = pytest.mark.parametrize("method", [rcsn, projected_newton])


def regression(m, n, nonzeros, noise=0.0):
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((m, n)) / m**0.5, np.zeros(n)
    truth[rng.choice(n, nonzeros, replace=False)] = rng.choice([-1, 1], nonzeros)
    return A, A @ truth + noise * rng.standard_normal(m), truth


def squares(A, b, hessian, *concave, scale=1.0):
    return DCFunction(
        lambda x: scale * np.sum((A @ x - b) ** 2) / 2,
        lambda x: scale * (A.T @ (A @ x - b)),
        hessian,
        *concave,
    )


@both
@pytest.mark.parametrize("n", [2, 30, 300])
@pytest.mark.parametrize("from_origin", [False, True])
def test_hard_case_trust_region(method, n, from_origin):
    example = problems.hard_case_trust_region(n, rng=n)
    # From the origin, no gradient ever has a share of the lowest eigenvector.
    x0 = np.zeros(n) if from_origin else example.x0
    result = minimize(example.fun, x0, constraints=example.constraints, method=method)
    assert result.success
    assert_allclose(result.fun, example.best_value, rtol=1e-11)


def test_the_trust_region_optimum_equals_its_dual_bound():
    example = problems.hard_case_trust_region(20)
    Q, b = example.fun.hess_g(example.x0), example.fun.grad_g(np.zeros(20))
    radius = np.linalg.norm(example.constraints.project(np.full(20, 1e9)))
    shift = -np.linalg.eigvalsh(Q)[0]
    inner = b @ np.linalg.pinv(Q + shift * np.eye(20), rtol=1e-10) @ b
    assert_allclose(example.best_value, -(inner + shift * radius**2) / 2)


def test_the_projected_direction_is_algorithm_2():
    example = problems.hard_case_trust_region(5)
    fun, ball, step = example.fun, example.constraints, 0.1
    Q = fun.hess_g(example.x0)

    def forward_backward(x):
        return ball.project(x - step * fun.grad_g(x))

    x = example.x0
    for _ in range(3):
        w = (np.eye(5) / step - Q) @ (x - forward_backward(x))
        x = x - 0.5 * np.linalg.solve(Q + np.eye(5) / step, w)
    options = {"direction": "projected", "envelope_step": step, "step": "constant"}
    options |= {"first_step": 0.5, "maxiter": 4}
    result = minimize(fun, example.x0, constraints=ball, method=projected_newton, options=options)
    assert_allclose(result.x, forward_backward(x))


@pytest.mark.parametrize("direction", ["semismooth", "projected"])
@pytest.mark.parametrize("envelope_step", [None, 100.0])
def test_union_of_balls_with_no_lipschitz_constant(direction, envelope_step):
    example = problems.union_of_balls_qp(10, 0.3)
    options = {"direction": direction, "envelope_step": envelope_step}
    balls = example.constraints
    result = minimize(
        example.fun, example.x0, constraints=balls, method=projected_newton, options=options
    )
    assert result.success
    assert_allclose(balls.project(result.x - 1e-3 * result.jac), result.x, atol=1e-8)


@both
@pytest.mark.parametrize("has_hessian", [True, False])
@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_bounded_least_squares_in_any_unit(method, has_hessian, scale):
    A, b, _ = regression(60, 40, 20, noise=0.1)
    fun = squares(A, b, scale * A.T @ A if has_hessian else None, scale=scale)
    result = minimize(fun, np.zeros(40), bounds=Bounds(-0.2, 0.5), method=method)
    assert result.success
    assert_allclose(result.x, lsq_linear(A, b, (-0.2, 0.5), method="bvls").x, atol=1e-6)


def test_rcsn_evaluates_only_within_the_bounds():
    seen = []
    result = minimize(
        lambda x: seen.append(x) or rosen(x),
        [-3, 3],
        jac=lambda x: seen.append(x) or rosen_der(x),
        bounds=Bounds(-1, 0.8, keep_feasible=True),
        method=rcsn,
    )
    assert_allclose(result.x, [0.8, 0.64], atol=1e-6)
    assert np.min(seen) >= -1
    assert np.max(seen) <= 0.8


class Gram(LinearOperator):
    def __init__(self, A):
        super().__init__(float, (A.shape[1], A.shape[1]))
        self.A, self.sizes = A, []

    def _matvec(self, v):
        self.sizes.append(self.shape[0])
        return self.A.T @ (self.A @ v)

    def __getitem__(self, index):
        columns = self.A[:, index[1].ravel()]
        self.sizes.append(columns.shape[1])
        return columns.T @ columns


@pytest.mark.parametrize("form", ["dense", "blocks", "none"])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_l1_minus_l2_recovers_the_support(form, start):
    A, b, truth = regression(80, 400, 8)
    hessian = {"dense": A.T @ A, "blocks": Gram(A), "none": None}[form]
    norm = np.linalg.norm
    fun = squares(A, b, hessian, lambda x: norm(x) / 100, lambda x: x / (100 * norm(x) or 1))
    result = minimize(fun, np.full(400, start), method=rcsn, options={"penalty": prox.L1(0.01)})
    assert (result.success, result.stationarity) == (True, "critical")
    assert (np.sign(result.x) == truth).all()
    if form == "blocks" and start == 0:
        assert max(hessian.sizes) < 200


@both
@pytest.mark.parametrize(
    "penalty",
    [
        prox.L1(0.05),
        prox.L0(0.01),
        prox.MCP(0.1),
        prox.SCAD(0.1),
        prox.CappedL1(0.1, 0.3),
        prox.GroupNorm(0.1, np.arange(60).reshape(-1, 3)),
        prox.Custom(prox.MCP(0.1), prox.MCP(0.1).prox),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
def test_penalised_regression_ends_at_a_fixed_point(method, penalty):
    A, b, _ = regression(40, 60, 5, noise=0.02)
    fun = squares(A, b, A.T @ A)
    result = minimize(fun, np.zeros(60), method=method, options={"penalty": penalty})
    step = 0.5 / np.linalg.norm(A, 2) ** 2
    assert result.success
    assert result.nit < 60
    assert result.fun < fun(np.zeros(60)) / 2
    assert_allclose(result.fun, fun(result.x) + penalty(result.x))
    assert_allclose(penalty.prox(result.x - step * fun.grad_g(result.x), step), result.x, atol=1e-7)


@both
@pytest.mark.parametrize("kind", ["bounds", "linear", "ball"])
def test_l1_with_constraints_agrees_with_slsqp(method, kind):
    A, b, _ = regression(20, 8, 4, noise=0.1)
    fun = squares(A, b, A.T @ A)
    constraint, margin = {
        "bounds": (sets.Box(upper=0.3), lambda x: 0.3 - x),
        "linear": (LinearConstraint(A[:2], lb=1), lambda x: A[:2] @ x - 1),
        "ball": (sets.Ball(0.8), lambda x: 0.64 - x @ x),
    }[kind]
    options = {"penalty": prox.L1(0.1)}
    result = minimize(fun, np.ones(8), constraints=constraint, method=method, options=options)
    lifted = minimize(
        lambda v: fun(v[:8] - v[8:]) + 0.1 * v.sum(),
        np.zeros(16),
        bounds=Bounds(0, np.inf),
        constraints={"type": "ineq", "fun": lambda v: margin(v[:8] - v[8:])},
        method="SLSQP",
        tol=1e-13,
    )
    assert result.success
    assert_allclose(result.fun, lifted.fun, rtol=1e-7)


def test_a_concave_penalty_on_a_simplex():
    target, penalty = np.array([0.6, 0.38, 0.02]), prox.CappedL1(0.5, 0.1)
    fun = squares(np.eye(3), target, np.eye(3))
    arguments = {"constraints": sets.Simplex(), "options": {"penalty": penalty}}
    result = minimize(fun, target, method=rcsn, **arguments)
    assert_allclose(result.x, [0.61, 0.39, 0], atol=1e-9)
    assert_allclose(result.fun, fun(result.x) + penalty(result.x))
    with pytest.raises(ValueError, match="CappedL1 in `rcsn`"):
        minimize(fun, target, method=projected_newton, **arguments)


def test_a_feasible_set_of_one_point():
    fun = squares(np.eye(2), np.ones(2), None)
    point = sets.Affine([[3, 1], [1, -7]], [0.1, 0.3])
    assert minimize(fun, [0, 0], constraints=point, method=rcsn).success


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (rcsn, {"step": "adaptive"}, "no line search on a nonconvex set"),
        (rcsn, {"penalty": prox.L1()}, "is not known"),
        (projected_newton, {"direction": "projected"}, "needs `hess` or `hessp`"),
        (projected_newton, {"first_step": 2}, "apply only with"),
    ],
)
def test_options_that_cannot_apply_are_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        minimize(
            rosen, [0, 1], jac=rosen_der, constraints=sets.Sphere(), method=method, options=options
        )
