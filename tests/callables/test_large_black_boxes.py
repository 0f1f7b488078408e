"""Hundreds of kinks that meet at the solution."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from benchmarks import nonsmooth_problems
from scipy_dc import auto
from scipy_dc._graph import trace

BLACK_BOX = {"trace": False}
N = 1000
TARGET = 2 * np.sin(np.arange(N))


def shrunk(x):
    return 0.5 * (x - TARGET) @ (x - TARGET) + abs(x).sum()


def slope(x):
    return x - TARGET + np.sign(x)


@pytest.mark.parametrize("name", ["MAXQ", "chained LQ", "chained CB3 I", "chained Mifflin 2"])
def test_known_optima(name):
    case = nonsmooth_problems.academic(N)[name]
    gradient = trace([case.fun], case.x0).gradient
    result = minimize(case.fun, case.x0, jac=gradient, method=auto, options=BLACK_BOX)
    assert result.success, result.message
    assert result.fun == pytest.approx(case.best, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("box", [(-np.inf, np.inf), (-0.5, 0.3)])
def test_soft_thresholding_within_bounds(box):
    def fun(x):
        assert box[0] <= x.min() and x.max() <= box[1]
        return shrunk(x)

    result = minimize(
        fun, np.ones(N), jac=slope, method=auto, bounds=Bounds(*box), options=BLACK_BOX
    )
    solution = np.clip(TARGET - np.clip(TARGET, -1, 1), *box)
    assert result.success and result.fun == pytest.approx(shrunk(solution), rel=1e-5)


def test_a_wrong_subgradient_is_no_success():
    options = {**BLACK_BOX, "maxfev": 20_000}
    result = minimize(
        shrunk, np.ones(N), jac=lambda x: slope(x) + 0.3, method=auto, options=options
    )
    assert not result.success
