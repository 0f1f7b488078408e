"""Each function gives what it can: a trace, a Hessian, a pattern."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import scipy_dc
from scipy_dc import auto, dbdc, qrmcd
from scipy_dc._core.algorithm import Feature
from scipy_dc._methods import ALGORITHMS

BLACK_BOX = {"trace": False}
TARGET = np.array([0.9, 0.6, -0.3])


class Counted:
    """Counts the calls on numbers. Unless it `is_traceable`, it takes nothing else."""

    def __init__(self, function, is_traceable=False):
        self.function, self.is_traceable, self.calls = function, is_traceable, 0

    def __call__(self, x, *rest):
        if not self.is_traceable:
            x = np.frombuffer(x.tobytes())
        self.calls += type(x) is np.ndarray
        return self.function(x, *rest)


def distance(x):
    return (x - TARGET) @ (x - TARGET)


@pytest.mark.parametrize(
    "method", [name for name, method in ALGORITHMS.items() if Feature.LINEAR in method.accepts]
)
def test_an_affine_function_is_a_linear_constraint(method):
    constraints = [
        {"type": "eq", "fun": lambda x: sum(x) - 1},
        NonlinearConstraint(lambda x: 2 * x[1:] + 1, 1, np.inf),
    ]
    solver = getattr(scipy_dc, method)
    result = minimize(Counted(distance), np.ones(3), method=solver, constraints=constraints)
    assert result.success and result.x == pytest.approx([0.65, 0.35, 0], abs=1e-3)


def test_a_function_that_is_affine_only_near_the_start_stays_nonlinear():
    kinked = {"type": "ineq", "fun": lambda x: 1 - np.maximum(x, 0).sum()}
    with pytest.raises(ValueError, match="cannot take nonlinear"):
        minimize(distance, np.ones(3), method=scipy_dc.bssm, constraints=kinked)


@pytest.mark.parametrize("method", [auto, dbdc, qrmcd])
def test_one_black_box_leaves_the_others_traced(method):
    fun, traced = Counted(distance, True), Counted(lambda x: 1 - x @ x, True)
    opaque = Counted(lambda x: 0.25 - x[0] ** 2)
    constraints = [{"type": "ineq", "fun": limit} for limit in (traced, opaque)]
    result = minimize(fun, np.zeros(3), method=method, constraints=constraints)
    assert result.success and result.x == pytest.approx([0.5, 0.6, -0.3], abs=1e-3)
    assert "`constraints[1]` failed" in result.message
    assert fun.calls < 10 and traced.calls < 0.6 * opaque.calls


def test_an_array_of_arguments_is_unpacked_as_by_slsqp():
    disc = {"type": "ineq", "fun": lambda x, a, b: a - b * (x @ x), "args": np.array([1.0, 4.0])}
    result = minimize(distance, np.zeros(3), method=auto, constraints=disc)
    assert result.x == pytest.approx(TARGET / np.linalg.norm(TARGET) / 2, abs=1e-5)


def discs(n, **given):
    """Each pair of variables lies in the unit disc, so the solution is the targets, shortened."""
    pairs = sparse.kron(sparse.eye_array(n // 2), [[1.0, 1.0]], "csr")
    targets = 2 + np.sin(np.arange(n))
    parts = {
        "jac": Counted(lambda x: pairs * (2 * x)),
        "hess": Counted(lambda x, weights: sparse.diags_array(2 * weights @ pairs)),
        "finite_diff_jac_sparsity": pairs,
    }
    chosen = {name: parts[name] for name in given}
    problem = {
        "fun": lambda x: (x - targets) @ (x - targets),
        "jac": lambda x: 2 * (x - targets),
        "x0": np.full(n, 0.1),
        "constraints": NonlinearConstraint(Counted(lambda x: pairs @ x**2), -np.inf, 1, **chosen),
        "options": BLACK_BOX,
    }
    return problem, targets / np.sqrt(pairs @ targets**2).repeat(2)


@pytest.mark.parametrize("given", [["jac"], ["jac", "hess"], ["finite_diff_jac_sparsity"]])
def test_large_smooth_callables_go_to_the_engine(given):
    problem, solution = discs(3000, **dict.fromkeys(given))
    result, constraint = minimize(**problem, method=auto), problem["constraints"]
    assert (result.success, result.method) == (True, "uno")
    assert result.x == pytest.approx(solution, abs=1e-6)
    assert constraint.fun.calls < 1000
    assert "hess" not in given or constraint.hess.calls > 0


def test_large_callables_with_linear_constraints_go_to_the_engine():
    problem, _ = discs(3000)
    problem["constraints"] = LinearConstraint(sparse.kron(sparse.eye_array(1500), [[1, -1]]), 0, 0)
    result, targets = minimize(**problem, method=auto), 2 + np.sin(np.arange(3000))
    assert (result.success, result.method) == (True, "uno")
    assert result.x == pytest.approx(targets.reshape(-1, 2).mean(axis=1).repeat(2), abs=1e-6)


def test_a_pattern_takes_fewer_calls_than_one_dense_jacobian():
    problem, solution = discs(400, finite_diff_jac_sparsity=True)
    assert minimize(**problem, method=auto).x == pytest.approx(solution, abs=1e-6)
    assert problem["constraints"].fun.calls < 400


def test_qrmcd_uses_the_hessian_of_a_constraint():
    problem, solution = discs(20, jac=True, hess=True)
    assert minimize(**problem, method=qrmcd).x == pytest.approx(solution, abs=1e-6)
    assert problem["constraints"].hess.calls > 0


def test_a_method_that_uses_no_hessian_says_so():
    with pytest.warns(RuntimeWarning, match="uses no Hessian"):
        minimize(**discs(4, jac=True, hess=True)[0], method=dbdc)


def test_a_hessian_of_the_wrong_shape_is_named():
    problem, _ = discs(4, jac=True)
    problem["constraints"].hess = lambda x, weights: np.eye(3)
    with pytest.raises(ValueError, match=r"`hess` of `constraints\[0\]`"):
        minimize(**problem, method=qrmcd)


@pytest.mark.parametrize("method", [auto, dbdc, qrmcd])
def test_a_dense_jacobian_that_cannot_fit_is_refused_with_the_mend(method):
    problem, _ = discs(100_000)
    with pytest.raises(ValueError, match=r"50000 x 100000.*finite_diff_jac_sparsity"):
        minimize(**problem, method=method)
    assert problem["constraints"].fun.calls < 100
