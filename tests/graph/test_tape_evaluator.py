"""The compiled evaluator against plain NumPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

from scipy_dc._graph import trace
from scipy_dc._graph.atoms import LAST_KINK, Op
from scipy_dc._graph.tape import Tape, TooLargeError
from scipy_dc._graph.tape_evaluator import TapeEvaluator

SPECIAL = {
    Op.ABS: lambda u, p: abs(u[0]),
    Op.MAX: lambda u, p: u.max(),
    Op.NORM: lambda u, p: np.linalg.norm(u),
    Op.SUM_LARGEST: lambda u, p: np.sort(u)[-int(p) :].sum(),
    Op.PRODUCT: lambda u, p: u[0] * u[1],
    Op.POWER: lambda u, p: u[0] ** p,
    Op.XLOGX: lambda u, p: u[0] * np.log(u[0]),
    Op.LOGSUMEXP: lambda u, p: np.log(np.exp(u).sum()),
    Op.ERF: lambda u, p: special.erf(u[0]),
    Op.GAMMALN: lambda u, p: special.gammaln(u[0]),
    Op.LOG_NDTR: lambda u, p: special.log_ndtr(u[0]),
    Op.EXPIT: lambda u, p: 1 / (1 + np.exp(-u[0])),
    Op.HUBER: lambda u, p: u[0] ** 2 / 2,
    Op.PSEUDO_HUBER: lambda u, p: np.hypot(1, u[0]) - 1,
    Op.TAPER: lambda u, p: u[0] - (u[0] - p) ** 2 / (2 - 2 * p),
}


def make_tape(n, ops, parameters, counts, matrix, offset):
    matrix = sparse.csr_array(matrix)
    first_row = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    parts = matrix.indptr, matrix.indices, matrix.data, np.asarray(offset, float)
    return Tape(n, np.array(ops, int), np.array(parameters, float), first_row, *parts)


def operate(op, u, p):
    return SPECIAL[op](u, p) if op in SPECIAL else getattr(np, op.name.lower())(u[0])


def random_tape(rng, n=4):
    """Every operation once, with its rows inside its domain at the returned point."""
    ops = [Op(code) for code in rng.permutation(Op.EXTERNAL)]
    counts = [{1: 3, 2: 3, 3: 6, 4: 2, 21: 3}.get(op, 1) for op in ops]
    parameters = [rng.choice([-1, 0.5, 2, 3]) if op == Op.POWER else 3 for op in ops]
    parameters[ops.index(Op.TAPER)] = 0.2
    z = np.concatenate([rng.normal(size=n), np.zeros(len(ops))])
    rows, offsets = [], []
    for j, count in enumerate([*counts, 3]):
        block = rng.normal(size=(count, len(z))) * (rng.random((count, len(z))) < 0.3) / 2
        block[:, n + j :] = 0
        u = rng.uniform(0.3, 0.7, count) + (j < len(ops) and ops[j] == Op.ARCCOSH)
        rows.append(block)
        offsets.append(u - block @ z)
        if j < len(ops):
            z[n + j] = operate(ops[j], u, parameters[j])
    return make_tape(n, ops, parameters, counts, np.vstack(rows), np.hstack(offsets)), z


def reference_rows(tape, x, kink_value=None):
    z = np.concatenate([x, np.zeros(len(tape.op))])
    matrix = sparse.csr_array((tape.data, tape.indices, tape.indptr), (len(tape.offset), len(z)))
    matrix = matrix.toarray()
    for j, op in enumerate(tape.op):
        rows = slice(*tape.first_row[j : j + 2])
        u = matrix[rows] @ z + tape.offset[rows]
        replaced = kink_value and op <= LAST_KINK
        z[tape.n + j] = kink_value(j) if replaced else operate(Op(op), u, tape.parameter[j])
    return matrix @ z + tape.offset


def differences(function, x, step=1e-6):
    return np.array([function(x + e) - function(x - e) for e in step * np.eye(len(x))]).T / step / 2


@pytest.mark.parametrize("seed", range(8))
def test_values_and_derivatives_of_random_tapes(seed):
    rng = np.random.default_rng(seed)
    tape, z = random_tape(rng)
    evaluator, x, n = TapeEvaluator(tape), z[: tape.n], tape.n
    u = evaluator.rows(x)
    assert_allclose(u, reference_rows(tape, x), atol=1e-11)

    def model(w):
        results = dict(zip(evaluator.kinks, w[n:], strict=True))
        return reference_rows(tape, w[:n], results.get)[evaluator.model_rows]

    expected = differences(model, np.concatenate([x, z[n + evaluator.kinks]]))
    parts = evaluator.linearise(u), evaluator.indices, evaluator.indptr
    linearised = sparse.csr_array(parts, expected.shape)
    assert linearised.has_canonical_format
    assert_allclose(linearised.toarray(), expected, atol=1e-6)

    jacobian = differences(lambda y: evaluator.rows(y)[-3:], x)
    assert_allclose(evaluator.jacobian(u).toarray(), jacobian, atol=1e-6)
    assert_allclose(evaluator.gradient(u), jacobian[0], atol=1e-6)

    weights = rng.normal(size=3)
    hessian = differences(lambda y: evaluator.gradient(evaluator.rows(y), weights), x)
    first = differences(lambda y: evaluator.gradient(evaluator.rows(y)), x)
    assert_allclose(evaluator.output_hessian(u), first, atol=1e-5)

    # Seeding each kink's rows with its adjoint times its shares is the same chain rule.
    shares, counts = evaluator.shares(u), np.diff(tape.first_row)[evaluator.kinks]
    owner = np.repeat(np.arange(len(counts)), counts)
    seeds = np.concatenate([np.zeros(len(owner)), weights])
    for _ in range(len(counts) + 1):
        adjoints = (seeds @ linearised)[n:]
        seeds[: len(owner)] = adjoints[owner] * shares
    assert_allclose(evaluator.hessian(u, seeds, shares, True, adjoints), hessian, atol=1e-5)


def sum_of_squares(matrix):
    m, n = matrix.shape
    rows = sparse.block_diag([sparse.csr_array(matrix), np.ones((1, m))])
    return TapeEvaluator(make_tape(n, [Op.POWER] * m, [2] * m, [1] * m, rows, np.ones(m + 1)))


@pytest.mark.parametrize("density", [0.01, 1.0])
def test_hessian_of_least_squares(density):
    matrix = sparse.random_array((60, 150), density=density, rng=np.random.default_rng(0))
    evaluator, expected = sum_of_squares(matrix), 2 * (matrix.T @ matrix).toarray()
    u = evaluator.rows(np.ones(150))
    assert_allclose(evaluator.hessian(u, np.ones(1), np.empty(0), True), expected)
    assert_allclose(evaluator.hessian(u, np.ones(1), np.empty(0), False).toarray(), expected)
    assert np.count_nonzero(expected) <= evaluator.hessian_size <= 2 * np.count_nonzero(expected)


def test_a_huge_hessian_is_refused():
    evaluator = sum_of_squares(np.ones((1, 6000)))
    assert evaluator.hessian_size == 6000**2
    for dense in (True, False):
        with pytest.raises(TooLargeError, match="Hessian"):
            evaluator.hessian(evaluator.rows(np.ones(6000)), np.ones(1), np.empty(0), dense)


def test_domain_edges():
    # x0 * sqrt(x1), and max(0, sqrt(x1))
    rows = np.zeros((7, 5))
    rows[[0, 1, 2, 4, 5, 6], [1, 0, 2, 2, 3, 4]] = 1
    ops = [Op.POWER, Op.PRODUCT, Op.MAX]
    evaluator = TapeEvaluator(make_tape(2, ops, [0.5, 0, 0], [1, 2, 2], rows, np.zeros(7)))
    assert np.isnan(evaluator.rows(np.array([1.0, -1.0]))[-2:]).all()
    assert_allclose(evaluator.gradient(evaluator.rows(np.zeros(2))), [0, 0])
    assert_allclose(evaluator.gradient(evaluator.rows(np.array([1.0, 0.0]))), [0, np.inf])


def test_a_sparse_hessian_follows_changes_of_its_values_and_its_pattern():
    def function(x):
        chain = (x[1:] * x[:-1] ** 3 + np.maximum(x[1:] - x[:-1], 0) ** 4).sum()
        return chain + np.logaddexp(0, x[::2] - x[1::2]).sum() + np.logaddexp(x**2, 1).sum()

    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 80))
    graph = trace([function], first)
    for x in (first, 1.1 * first, second):
        columns = [graph.gradient(x + e) - graph.gradient(x - e) for e in 1e-6 * np.eye(80)]
        assert_allclose(graph.hessian(x).toarray(), np.array(columns) / 2e-6, atol=1e-6)
