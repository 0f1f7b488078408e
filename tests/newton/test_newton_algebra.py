import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from scipy_dc._methods.newton.factor import factorize, is_affordable
from scipy_dc._methods.newton.secants import Secants
from scipy_dc._subproblems.cg import truncated_cg

N = 300


def band(*offsets, n=N):
    upper = sparse.diags_array([-1.0] * len(offsets), offsets=offsets, shape=(n, n))
    return (upper + upper.T + 2 * len(offsets) * sparse.eye_array(n)).tocsr()


def arrow(n=N):
    row = sparse.csr_array((np.ones(n), (np.zeros(n, int), np.arange(n))), shape=(n, n))
    return (row + row.T + n * sparse.eye_array(n)).tocsr()


MATRICES = {
    "dense": band(1, 7).toarray(),
    "diagonal": sparse.diags_array(np.arange(1.0, N + 1)).tocsr(),
    "tridiagonal": band(1),
    "banded": band(1, 3),
    "general": band(1, 100),
    "arrow": arrow(),
}


@pytest.mark.parametrize("name", MATRICES)
def test_factorize_solves_exactly_when_definite(name):
    matrix, b = MATRICES[name], np.random.default_rng(0).standard_normal(N)
    lowest = np.linalg.eigvalsh(sparse.csr_array(matrix).toarray())[0]
    x = factorize(matrix, 0.01 - lowest)(b)
    assert_allclose(matrix @ x + (0.01 - lowest) * x, b, atol=1e-9)
    assert factorize(matrix, -0.01 - lowest) is None


def test_only_patterns_with_little_fill_are_affordable():
    n, rng = 20_000, np.random.default_rng(0)
    order = rng.permutation(n)
    scattered = sparse.csr_array((np.ones(3 * n), rng.integers(n, size=(2, 3 * n))), (n, n))
    assert is_affordable(band(1, 2, n=n)[order][:, order])
    assert is_affordable(arrow(n))
    assert not is_affordable(scattered + scattered.T)


def test_cg_solves_and_descends_despite_negative_curvature():
    diagonal, b = np.linspace(0.1, 1, 50), np.ones(50)
    assert_allclose(truncated_cg(diagonal.__mul__, b, 1e-12, 1.0).step, 1 / diagonal)
    diagonal[0] = -0.01
    assert truncated_cg(diagonal.__mul__, b, 1e-12, 1.0).step @ b > 0


def test_secants_agree_with_the_dense_bfgs_formula():
    rng = np.random.default_rng(0)
    steps, secants = rng.standard_normal((7, 6)), Secants(6, 3)
    changes = steps * np.arange(1, 7)
    assert all(secants.add(s, y) for s, y in zip(steps, changes, strict=True))
    assert not secants.add(steps[0], -steps[0])
    matrix = 2 * np.eye(6)
    for s, y in zip(steps[-3:], changes[-3:], strict=True):
        image = matrix @ s
        matrix += np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)
    rows, signs = secants.correction(lambda v: 2 * v)
    assert_allclose(2 * np.eye(6) + rows.T * signs @ rows, matrix, atol=1e-12)
    for initial in (2.0, lambda v: v / 2):
        assert_allclose(matrix @ secants.solve(steps[0], initial), steps[0])
