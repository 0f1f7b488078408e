"""Detected splits: known answers, and properties on random expressions."""

import pickle
from collections import Counter
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator

from scipy_dc import decompose
from scipy_dc._graph import Graph, trace
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape import Tape

N = 3
FREE = np.full(N, -np.inf), np.full(N, np.inf)
RNG = np.random.default_rng(0)
ROOT = RNG.normal(size=(2, N))
PSD = ROOT.T @ ROOT


def split_of(function, box=FREE):
    return trace([function], np.clip(np.full(len(box[0]), 0.7), *box)).split(*box)


def check_convex(value, subgradient, points):
    """Subgradient inequalities between all pairs: they prove convexity on the points."""
    values = np.array([value(x) for x in points])
    slopes = np.array([subgradient(x) for x in points])
    is_usable = np.isfinite(values) & np.isfinite(slopes).all(axis=1)
    values, slopes, points = values[is_usable], slopes[is_usable], points[is_usable]
    steps = points[None] - points[:, None]
    gap = values[None] - values[:, None] - np.einsum("ik,ijk->ij", slopes, steps)
    size = (
        abs(values[None]) + abs(values[:, None]) + np.einsum("ik,ijk->ij", abs(slopes), abs(steps))
    )
    assert (gap >= -1e-9 * (1 + size)).all()


def check_split(function, split, points):
    with np.errstate(all="ignore"):
        for x in points:
            g, h, f = split.g(x), split.h(x) if split.h else 0.0, function(x)
            if np.isfinite([f, g, h]).all():
                assert abs(g - h - f) <= 1e-8 * (1 + abs(g) + abs(h))
        if split.h:
            check_convex(split.h, split.subgrad_h, points)
        if split.kind == "DC":
            check_convex(split.g, split.grad_g, points)


def sample(rng, box, count=30):
    """Random points, some of them on the kinks and bounds that whole numbers hit."""
    points = rng.normal(size=(count, len(box[0]))) * rng.choice([0.3, 2.0], (count, 1))
    points[::3] = points[::3].round()
    return np.clip(points, *box)


UNARY = [np.abs] * 4 + [np.square] * 2 + [np.negative] * 3
UNARY += [np.exp, np.log, np.sqrt, np.sin, np.cos, np.tan, np.tanh, np.arctan, np.cosh, np.sinh]
UNARY += [np.arcsin, np.arccos, np.arcsinh, np.arccosh, np.arctanh, lambda u: u * np.log(u)]
UNARY += [lambda u, p=p: u**p for p in (-2, -1, -0.5, 1.5, 3, 4)]
UNARY += [np.log1p, np.expm1, special.erf, special.expit, partial(special.huber, 0.5)]
UNARY += [partial(special.pseudo_huber, 2), lambda u: mcp(u + 0.3)]
UNARY += [special.gammaln, special.log_ndtr, special.ndtr]
UNARY += [lambda u: u + 1, lambda u: 0.5 * u - 1, lambda u: np.clip(u, -1, 1)]
UNARY += [lambda u: u[::-1], np.cumsum, lambda u: PSD @ u, lambda u: u - u.max()]
UNARY += [lambda u: u + np.linalg.norm(u), lambda u: np.sort(u)[-2:].sum() - u]
BINARY = [np.add, np.subtract, np.maximum, np.minimum] * 2 + [np.multiply] * 2
BINARY += [np.hypot, np.logaddexp, lambda u, v: u @ v + u]


def mcp(u):
    return np.where(abs(u) < 1, 2 * abs(u) - u * u, 1)


def random_function(rng):
    steps = [
        (table[rng.integers(len(table))], np.maximum(k - rng.geometric(0.6, arity) + 1, 0))
        for k in range(rng.integers(1, 7))
        for table, arity in [(UNARY, 1) if rng.random() < 0.6 else (BINARY, 2)]
    ]
    weights = rng.choice([-1.0, 0.0, 1.0, 2.0], (len(steps) + 1, N), p=[0.25, 0.4, 0.25, 0.1])
    weights[-1] = rng.choice([-1.0, 1.0])
    weights[:-1] *= rng.random() < 0.5

    def function(x):
        values = [x]
        for operation, arguments in steps:
            values.append(operation(*(values[k] for k in arguments)))
        return sum(weight @ value for weight, value in zip(weights, values, strict=True))

    return function


def random_box(rng):
    lower = rng.choice([-np.inf, -2.0, -0.5, 0.0, 0.25], N if rng.random() < 0.5 else 1)
    upper = np.maximum(lower, -1.0) + rng.choice([0.5, 1.0, 3.0, np.inf], len(lower))
    return np.broadcast_to(lower, N), np.broadcast_to(upper, N)


def check_random_expression(seed):
    rng = np.random.default_rng(seed)
    function, box = random_function(rng), random_box(rng)
    points = sample(rng, box)
    graph = trace([function], points[1])
    with np.errstate(all="ignore"):
        expected = np.array([function(x) for x in points])
    is_inside = np.abs(expected) < 1e6
    points = points[is_inside]
    assert_allclose([graph.value(x) for x in points], expected[is_inside], rtol=1e-6, atol=1e-7)
    split = graph.split(*box)
    if len(points):
        check_split(function, split, points)
    return split.kind if split.h else split.kind + ", h = 0"


def test_random_expressions_make_no_false_claim():
    kinds = Counter(map(check_random_expression, range(300)))
    assert min(kinds[kind] for kind in ("DC", "DC, h = 0", "smooth + DC")) > 10
    assert kinds["DC"] > kinds["codifferentiable, h = 0"] > 10


@pytest.mark.parametrize(
    ("function", "g", "h"),
    [
        (lambda x: 3 * abs(x).max() - abs(x).sum(), "3*max(abs(x))", "sum(abs(x))"),
        (lambda x: abs(x).sum() - np.sqrt(x @ x), "sum(abs(x))", "norm(x)"),
        (lambda x: x[0] ** 4 - 2 * x[0] * x[0] - x[0], "-x[0] + x[0]**4", "2*x[0]**2"),
        (lambda x: np.linalg.norm(x - 1) ** 2, "sum((x - 1)**2)", "0"),
        (lambda x: -np.log(np.exp(x).sum()), "0", "logsumexp(x)"),
        (lambda x: 2 * abs(x).sum() - abs(x).sum(), "sum(abs(x))", "0"),
    ],
)
def test_natural_splits_print_as_written(function, g, h):
    assert str(decompose(function, np.ones(N))) == f"class: DC\ng = {g}\nh = {h}"


def test_a_minimum_of_convex_terms_has_a_smooth_g():
    split = split_of(lambda x: ((x[:, None] - np.arange(4)) ** 2).min(axis=0).sum())
    x = RNG.normal(size=N)
    assert split.smooth_g
    assert split.g(x) == pytest.approx(((x[:, None] - np.arange(4)) ** 2).sum())


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ PSD @ x,
        lambda x: x[0] ** 2 + x[1] ** 2 + x[0] * x[1],
        lambda x: np.maximum(x @ PSD @ x, 1) + np.exp(x @ PSD @ x / 9),
        lambda x: (abs(x).sum() - abs(x)).max(),
        lambda x: np.maximum(abs(x) - 1, 0) @ np.ones(N) + np.maximum(x, 0).sum() ** 2,
        lambda x: np.log1p(np.exp(ROOT @ x)).sum() + np.sqrt(x * x + 1).sum(),
        lambda x: -np.log(9 - x @ x) + (x * np.log(x)).sum() - np.sqrt(x).sum(),
    ],
)
def test_convex_functions_are_recognised(function):
    split = split_of(function)
    assert (split.kind, split.h) == ("DC", None)


@pytest.mark.parametrize(
    ("function", "kind", "obstacle"),
    [
        (lambda x: (abs(x[0]) - x[1]) ** 2 + (x.max() - x[0] ** 2) ** 2, "DC", None),
        (lambda x: np.log(1 + abs(x)).sum() + abs(x[0] * x[1] - 1), "DC", None),
        (lambda x: x @ (PSD - 1e-9 * np.eye(N)) @ x, "DC", None),
        (lambda x: np.sin(x[0]) + x[0] * x[1] * x[2] - abs(x[0]), "smooth + DC", "sin(x[0])"),
        (lambda x: np.exp(x[0] ** 3) - abs(x[0]), "smooth + DC", "x[0]**3"),
        (lambda x: 1 / x[0] - abs(x[0]), "smooth + DC", "x[0]**(-1)"),
        (lambda x: np.sqrt(abs(x[1])) + x[0], "codifferentiable", "abs(x[1])**0.5"),
        (
            lambda x: abs(x[0] * x[1] - 1) * np.exp(np.maximum(x[0], x[1])) + x[2],
            "codifferentiable",
            "abs(x[0]*x[1] - 1)*exp(max(x[0], x[1]))",
        ),
    ],
)
def test_classes(function, kind, obstacle):
    split = split_of(function)
    assert (split.kind, split.obstacle) == (kind, obstacle)
    assert (split.h is None) == (kind == "codifferentiable")
    check_split(function, split, sample(RNG, FREE, 60))


def test_bounds_decide_curvature():
    def cube(x):
        return (x**3).sum()

    assert str(decompose(cube, [1.0], bounds=[(0, None)])) == "class: DC\ng = x**3\nh = 0"
    assert str(decompose(cube, [1.0], bounds=[(None, 0)])) == "class: DC\ng = 0\nh = -x**3"
    assert "smooth + DC" in str(decompose(cube, [1.0]))


def test_a_dense_indefinite_quadratic_gets_its_least_split():
    q = RNG.normal(size=(30, 30))
    q = q + q.T
    np.fill_diagonal(q, 1.0)
    f = decompose(lambda x: 0.5 * x @ q @ x, np.ones(30))
    eigenvalues = np.linalg.eigvalsh(f.hess_g(np.ones(30)).toarray())
    assert_allclose(eigenvalues, np.maximum(np.linalg.eigvalsh(q), 0), atol=1e-10)


def test_a_sparse_indefinite_quadratic_stays_sparse():
    n = 20_000
    q = sparse.diags_array([1.0, -1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    f, x = decompose(lambda x: x @ (q @ x), np.ones(n)), RNG.normal(size=n)
    hessian = f.hess_g(x)
    assert hessian.nnz == 3 * n - 2
    assert (2 * hessian.diagonal() >= abs(hessian).sum(axis=1) - 1e-12).all()
    assert f(x) == pytest.approx(x @ q @ x)


def test_a_huge_hessian_is_an_operator():
    n = 6000
    f = decompose(lambda x: x.sum() ** 2 - abs(x).max(), np.ones(n))
    hessian = f.hess_g(np.ones(n))
    assert isinstance(hessian, LinearOperator)
    assert_allclose(hessian @ np.ones(n), 2 * n)


@pytest.mark.parametrize("extra", [lambda x: 0.0, lambda x: x[:-1] @ np.sin(x[1:])])
def test_wide_least_squares_keeps_its_hessian_factored(extra):
    a, x, chosen = RNG.normal(size=(20, 300)), RNG.normal(size=300), np.array([3, 4, 250])
    f = decompose(lambda x: ((a @ x - 1) ** 2).sum() + extra(x), x)
    expected = np.array([f.grad_g(x + e) - f.grad_g(x - e) for e in 1e-5 * np.eye(300)]) / 2e-5
    hessian, block = f.hess_g(x), np.ix_(chosen, chosen)
    assert_allclose(hessian @ np.eye(300), expected, atol=1e-5)
    assert_allclose(sparse.csr_array(hessian[block]).toarray(), expected[block], atol=1e-5)


def weighted(x, c):
    return x @ x - c * abs(x).sum()


def test_decompose_takes_args_and_can_be_pickled():
    f = decompose(weighted, [1, 2], args=(3.0,))
    assert pickle.loads(pickle.dumps(f))([1, 2]) == f([1, 2], 3.0) == -4
    assert_allclose(f.subgrad_h([1, -2]), [3, -3])
    with pytest.raises(ValueError, match="`args` were fixed"):
        f([1, 2], 4.0)


def test_decompose_names_what_it_refuses():
    with pytest.raises(ValueError, match=r"term x\[0\]\*abs\(x\[1\]\)"):
        decompose(lambda x: x[0] * abs(x[1]) + x @ x, [1, 2])
    with pytest.raises(ValueError, match=r"cannot be traced: at .*, it branches"):
        decompose(lambda x: sorted(x)[0], [1, 2])


def test_a_deep_tape():
    # y[j] = max(y[j - 1] - 1, 0), less abs(speed)
    depth = 3000
    op = np.append(np.full(depth, int(Op.MAX)), int(Op.ABS))
    first_row = np.append(2 * np.arange(depth + 1), 2 * depth + 1)
    indptr = np.concatenate([[0], np.repeat(np.arange(1, depth + 1), 2), [depth + 1, depth + 3]])
    indices = np.append(np.arange(depth), [0, depth, depth + 1])
    data = np.append(np.ones(depth + 2), -1.0)
    offset = np.append(np.tile([-1.0, 0.0], depth), [0.0, 0.0])
    tape = Tape(1, op, np.zeros(depth + 1), first_row, indptr, indices, data, offset)
    split = Graph.from_tape(tape, ["speed"]).split(np.array([-np.inf]), np.array([np.inf]))
    assert split.g(np.array([depth + 5.0])) == 5
    assert str(split).endswith("h = abs(speed)") and len(str(split)) < 500
