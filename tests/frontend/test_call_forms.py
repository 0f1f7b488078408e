"""Input as people really pass it gives the same answer as clean input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from every_method import CENTRE, START, UNTRACED, every_method, gradient, hessian, value
from scipy import sparse
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

from scipy_dc import DCFunction, auto, bssm, dbdc, qrmcd, rcsn

SPARSE_FORMATS = [
    getattr(sparse, f"{layout}_{kind}")
    for layout in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for kind in ("array", "matrix")
]
SOME = pytest.mark.parametrize("method", [rcsn, bssm, dbdc, qrmcd, auto])


def read_only(values):
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def solve(method, fun=value, x0=START, **arguments):
    result = minimize(fun, x0, method=method, **{"jac": gradient, "options": UNTRACED, **arguments})
    assert result.success, result.message
    return result


PARTS = {
    "g": lambda x, c: 0.5 * ((x - c) ** 2).sum(),
    "grad_g": lambda x, c: x - c,
    "hess_g": lambda x, c: np.eye(len(x)),
    "h": lambda x, c: abs(x - c).sum(),
    "subgrad_h": lambda x, c: np.sign(x - c),
}


@SOME
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (DCFunction(**PARTS), {}),
        (DCFunction(PARTS["g"], h=PARTS["h"]), {}),
        (DCFunction(PARTS["g"], h=PARTS["h"]), UNTRACED),
        (None, PARTS),
        (lambda x, c: PARTS["g"](x, c) - PARTS["h"](x, c), PARTS),
        (lambda x, c: PARTS["g"](x, c) - PARTS["h"](x, c), {}),
    ],
    ids=["object", "traced derivatives", "differences", "options", "options and fun", "plain"],
)
def test_every_way_to_give_the_objective(method, fun, options):
    result = minimize(fun, START, args=(CENTRE,), method=method, options=options)
    assert result.success
    assert result.fun == pytest.approx(-1.5)
    assert abs(result.x - CENTRE) == pytest.approx(1, abs=1e-4)


@every_method
@pytest.mark.parametrize(
    "x0",
    [
        tuple(START),
        np.array(START, dtype=int),
        np.array(START, dtype=np.float32),
        np.array(START, dtype=object),
        pd.Series(START, index=list("abc")),
        read_only(START),
        np.repeat(START, 2)[::2],
    ],
    ids=["tuple", "int", "float32", "object", "series", "read-only", "strided"],
)
def test_forms_of_the_start(method, x0):
    assert np.array_equal(solve(method, x0=x0).x, solve(method).x)
    assert list(x0) == START


@every_method
def test_a_scalar_start_and_a_value_in_an_array(method):
    assert minimize(lambda x: (x - 2) ** 2, 0, method=method).x == pytest.approx([2], abs=1e-5)


def spoiling(oracle):
    def spoil(x):
        output = oracle(x)
        x[:] = np.nan
        return output

    return spoil


def into_one_buffer(oracle):
    buffer = np.empty(3)

    def fill(x):
        buffer[:] = oracle(x)
        return buffer

    return fill


@every_method
@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: np.array([[value(x)]]), lambda x: list(gradient(x))),
        (value, lambda x: gradient(x)[:, None]),
        (value, lambda x: pd.Series(gradient(x))),
        (value, lambda x: sparse.csr_matrix(gradient(x))),
        (spoiling(value), spoiling(gradient)),
        (value, into_one_buffer(gradient)),
        (lambda x: (value(x), gradient(x)), True),
    ],
    ids=["lists", "column", "series", "sparse", "changes x", "one buffer", "jac=True"],
)
def test_forms_of_the_oracles(method, fun, jac):
    assert np.array_equal(solve(method, fun, jac=jac).x, solve(method).x)


def test_a_method_called_directly_takes_jac_true():
    result = rcsn(lambda x, c: (value(x - c), gradient(x - c)), START, 1.0, jac=True)
    assert result.x == pytest.approx(CENTRE + 1)


@pytest.mark.parametrize(
    "curvature",
    [
        {"hess": hessian},
        {"hess": lambda x: hessian(x).tolist()},
        {"hess": lambda x: aslinearoperator(hessian(x))},
        {"hess": 3 * np.eye(3)},
        {"hess": BFGS()},
        {"hess": SR1()},
        {"hess": "2-point"},
        {"hess": "cs"},
        {"hessp": lambda x, p: hessian(x) @ p},
        *({"hess": lambda x, kind=kind: kind(hessian(x))} for kind in SPARSE_FORMATS),
    ],
)
def test_forms_of_the_hessian(curvature):
    assert solve(rcsn, **curvature).x == pytest.approx(CENTRE, abs=1e-6)


@SOME
@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0), (0, None), (2, 2)],
        ((-np.inf, 0), [0, np.inf], np.array([2, 2])),
        np.array([[None, 0], [0, None], [2, 2]]),
        pd.DataFrame({"low": [-np.inf, 0, 2], "high": [0, np.inf, 2]}),
        Bounds([-np.inf, 0, 2], [0, np.inf, 2], keep_feasible=True),
    ],
)
def test_forms_of_bounds(method, bounds):
    assert solve(method, bounds=bounds).x == pytest.approx([0, 0, 2], abs=1e-8)


@SOME
@pytest.mark.parametrize("bounds", [Bounds(0, 0.5), [(0, 0.5)]])
def test_one_pair_of_bounds_holds_for_all(method, bounds):
    assert solve(method, bounds=bounds).x == pytest.approx([0.5, 0, 0.5], abs=1e-8)


@SOME
@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1, 1], 5, 5),
        [LinearConstraint([[1, 1, 1]], 5, np.inf), LinearConstraint([[1, 1, 1]], -np.inf, 5)],
        (LinearConstraint([[1, 1, 1], [1, 1, 1], [2, 2, 2]], [5, 5, 10], [5, 5, 10]),),
        LinearConstraint([[1, 1, 1], [0, 0, 0], [1, 0, 0]], [5, -1, -np.inf], [9, 1, np.inf]),
        *(LinearConstraint(kind(np.ones((1, 3), dtype=int)), 5, 5) for kind in SPARSE_FORMATS),
    ],
)
def test_forms_of_linear_constraints(method, constraints):
    assert solve(method, constraints=constraints).x == pytest.approx(CENTRE + 1, abs=1e-4)


@SOME
def test_the_callers_arrays_are_never_changed(method):
    matrix = sparse.csr_array(([1.0, 0.5, 0.5, 1.0], [2, 0, 0, 1], [0, 4]), shape=(1, 3))
    start, lower, upper = np.array(START), np.full(3, -9.0), np.full(3, 9.0)
    arrays = [start, lower, upper, matrix.data, matrix.indices]
    before = [array.copy() for array in arrays]
    rows = LinearConstraint(matrix, 5, 5)
    result = solve(method, x0=start, bounds=Bounds(lower, upper), constraints=rows)
    assert all(map(np.array_equal, arrays, before))
    assert not np.shares_memory(result.x, start)


@every_method
def test_methods_can_be_pickled(method):
    assert pickle.loads(pickle.dumps(method)) is method


def test_a_function_that_changes_after_tracing_is_solved_as_a_black_box():
    calls = []

    def drifting(x):
        calls.append(None)
        return ((x - (1.0 if len(calls) <= 2 else 3.0)) ** 2).sum()

    result = minimize(drifting, [0.0], method=auto)
    assert "black box" in result.message
    assert result.x == pytest.approx([3], abs=1e-5)


def test_a_stopped_run_says_that_the_function_changed_after_tracing():
    centre = [1.0]

    def change_and_stop(xk):
        centre[0] = 3.0
        raise StopIteration

    result = minimize(
        lambda x: ((x - centre[0]) ** 2).sum(), [0.0], method=auto, callback=change_and_stop
    )
    assert result.status == 99
    assert "disagreed with `fun`" in result.message
