"""Constraints, attributes and matrices, against CVXPY's own solution."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import cvxpy_dc  # noqa: F401

RNG = np.random.default_rng(0)
A, C, TARGET = RNG.normal(size=(5, 3)), RNG.normal(size=(3, 3)), np.array([1.0, -2.0, 0.5])
S = C + C.T


def assert_same_solution(make, unique=True):
    ours, theirs = make(), make()
    ours.solve(method="dcbundle")
    assert ours.status == cp.OPTIMAL
    with warnings.catch_warnings(action="ignore"):
        theirs.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        assert ours.value == pytest.approx(theirs.value, rel=1e-6, abs=1e-6)
        pairs = [*zip(ours.variables(), theirs.variables(), strict=True)]
        for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
            pairs += zip(mine.dual_variables, other.dual_variables, strict=True)
        for mine, other in pairs if unique else ():
            expected = other.value.toarray() if sparse.issparse(other.value) else other.value
            assert np.shape(mine.value) == mine.shape
            np.testing.assert_allclose(mine.value, np.reshape(expected, mine.shape), atol=2e-4)
    return ours


def nonpositive(x, X):
    with warnings.catch_warnings(action="ignore"):
        return cp.constraints.NonPos(x - 0.2)


CONSTRAINTS = {
    "<=": lambda x, X: A @ x <= 0.1,
    ">=": lambda x, X: X[:2] >= np.array([[0.1, 0.2, 0.3]]),
    "between variables": lambda x, X: x <= X[0],
    "infinite limit": lambda x, X: x <= [0.0, np.inf, 0.1],
    "==": lambda x, X: x == X @ TARGET,
    "constant ==": lambda x, X: cp.Constant(1.0) == cp.sum(x),
    "curved": lambda x, X: cp.norm(X, axis=0) <= cp.sqrt(x + 3) / 2,
    "NonNeg": lambda x, X: cp.constraints.NonNeg(x - 0.7),
    "NonPos": nonpositive,
    "Zero": lambda x, X: cp.constraints.Zero(x[:2] - 0.7),
    "PSD": lambda x, X: X >> 0,
    "NSD": lambda x, X: X + cp.diag(x) << S,
    "SOC": lambda x, X: cp.SOC(x[0], 3 * X[0]),
    "SOC at its apex": lambda x, X: cp.SOC(x[1], X[0] / 10),
    "SOC of columns": lambda x, X: cp.SOC(x, X[:2]),
    "SOC of rows": lambda x, X: cp.SOC(x[:2], X[:2], axis=1),
    "RSOC": lambda x, X: cp.constraints.RSOC(x[0], x[2], 3 * X[1]),
    "RSOC of rows": lambda x, X: cp.constraints.RSOC(x[:2], X[2, :2], X[:2], axis=1),
    "ExpCone": lambda x, X: cp.ExpCone(X[0] + 1, X[1] + 2, x + 3),
    "PowCone3D": lambda x, X: cp.PowCone3D(x + 3, X[0] + 1, 9 * X[1], [0.2, 0.5, 0.7]),
    "PowConeND": lambda x, X: cp.PowConeND(X[0] + 1, 2 * x[1], np.array([0.2, 0.5, 0.3])),
}


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint_has_cvxpys_duals(name, sense):
    def make():
        x, X = cp.Variable(3), cp.Variable((3, 3))
        distance = cp.sum_squares(x - TARGET) + cp.sum_squares(X - C)
        objective = sense(distance if sense is cp.Minimize else -distance)
        return cp.Problem(objective, [CONSTRAINTS[name](x, X)])

    duals = assert_same_solution(make).constraints[0].dual_variables
    assert max(np.abs(dual.value).max() for dual in duals) > 0.01


def test_the_cone_of_relative_entropy():
    """CVXPY gives no duals for it."""

    def make():
        x = cp.Variable(3)
        cone = cp.RelEntrConeQuad(x[:1], x[2:], x[1:2], 8, 8)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), [cone])

    assert_same_solution(make, unique=False)


ATTRIBUTES = [
    *({name: True} for name in ("nonneg", "nonpos", "pos", "neg", "symmetric", "diag")),
    *({name: True} for name in ("PSD", "NSD", "complex", "imag")),
    {"bounds": [-0.3, None]},
    {"bounds": [np.full((3, 3), -0.2), np.abs(S) / 4]},
    {"bounds": [cp.Parameter(value=-0.1), 0.4]},
    {"sparsity": ([0, 1, 2], [2, 1, 0])},
    {"sparsity": ([0, 1, 2], [2, 1, 0]), "nonneg": True},
    {"symmetric": True, "bounds": [-0.3, 0.3]},
    {"PSD": True, "nonneg": True},
]


@pytest.mark.filterwarnings("ignore:Reading from a sparse CVXPY expression")
@pytest.mark.parametrize("attributes", ATTRIBUTES, ids=" ".join)
def test_an_attribute_holds(attributes):
    target = C + 1j * S if attributes.keys() & {"complex", "imag"} else C

    def make():
        return cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable((3, 3), **attributes) - target)))

    assert_same_solution(make)


def test_complex_equations_and_moduli():
    def make():
        z, matrix = cp.Variable(3, complex=True), A + 1j * A[::-1]
        fit = (
            cp.norm(sparse.csr_array(matrix) @ z - 1j)
            + cp.sum_squares(z @ matrix.T) / 9
            + cp.norm1(cp.conj(z)[::-1] + 1) / 4
        )
        return cp.Problem(cp.Minimize(fit), [cp.sum(z) == 1 + 2j, cp.abs(z) <= 1.2])

    assert_same_solution(make)


def symmetric(rng, n):
    return (matrix := rng.normal(size=(n, n))) + matrix.T


def projection(rng, n):
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - symmetric(rng, n) / 2 + np.eye(n))))


def zero_pivot(rng, n):
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - symmetric(rng, n) / 2) + 100 * X[0, 0]))


def scaled_diagonal(rng, n):
    return cp.Problem(cp.Minimize(cp.sigma_max(rng.normal(size=(n, n)) + cp.diag(cp.Variable(n)))))


def cut_relaxation(rng, n):
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(symmetric(rng, n) @ X)), [cp.diag(X) == 1])


@pytest.mark.parametrize("seed", [1, 2, 8, 15, 22])
@pytest.mark.parametrize("make", [projection, zero_pivot, scaled_diagonal, cut_relaxation])
def test_a_factor_leads_to_no_false_minimum(make, seed):
    """A triangular factor without its spare column stops short on several of these."""
    assert_same_solution(lambda: make(np.random.default_rng(seed), 2 + seed % 6), unique=False)


def test_the_symmetry_in_a_domain_is_imposed():
    def make():
        X = cp.Variable((3, 3))
        return cp.Problem(cp.Minimize(cp.lambda_max(X) + cp.sum_squares(X - C)))

    X = assert_same_solution(make).variables()[0].value
    np.testing.assert_allclose(X, X.T, atol=1e-8)


@pytest.mark.parametrize("form", ["fit", "equations", "outliers", "norm of a product", "ball"])
def test_a_nuclear_norm(form):
    """The first three take its proximal map, and the others factors."""
    rng, n = np.random.default_rng(0), 4 if form in ("norm of a product", "ball") else 20
    data, known = rng.normal(size=(n, 2)) @ rng.normal(size=(2, n)), rng.random((n, n)) < 0.6

    def make():
        X = cp.Variable((n, n))
        norm, misfit = cp.normNuc(X), cp.sum_squares(cp.multiply(known, X - data))
        objective, constraints = {
            "fit": (norm + misfit, []),
            "equations": (norm, [X[known] == data[known]]),
            "outliers": (norm + cp.sum(cp.abs(X - data - 3 * np.eye(n))) / 4, []),
            "norm of a product": (cp.normNuc(known @ X) + misfit, []),
            "ball": (misfit, [norm <= 1]),
        }[form]
        return cp.Problem(cp.Minimize(objective), constraints)

    result = assert_same_solution(make, unique=False).solver_stats.extra_stats
    assert (result.method in ("rcsn", "splitting")) == (n == 20)


@pytest.mark.parametrize("weight", [2.0, -0.5])
def test_a_variable_that_names_a_term_keeps_its_value_and_dual(weight):
    def make():
        x, t = cp.Variable(3), cp.Variable()
        link = cp.norm1(x) <= t if weight > 0 else t <= cp.min(x)
        return cp.Problem(cp.Maximize(1 - (cp.sum_squares(x - TARGET) + weight * t) / 4), [link])

    assert_same_solution(make)


def test_a_variable_with_another_use_is_not_taken_for_a_name():
    def make():
        x, t = cp.Variable(3), cp.Variable()
        objective = cp.sum_squares(x - TARGET) + t + cp.square(t - 9)
        return cp.Problem(cp.Minimize(objective), [cp.norm1(x) <= t])

    assert_same_solution(make)
