"""A black box is called little more than it must be, last at the result, and never in silence."""

import time

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize

from benchmarks import smooth_problems
from benchmarks.harness import geometric_mean
from benchmarks.smooth_problems import points_called
from scipy_dc import auto, bssm, dbdc, qrmcd, rcsn

BLACK_BOX = {"trace": False}


@pytest.mark.parametrize("has_gradient", [True, False])
def test_smooth_functions_take_at_most_thrice_the_calls_of_lbfgsb(has_gradient):
    ratios = []
    for _, (fun, jac, x0) in smooth_problems.problems(seed=2):
        ours, our_values = points_called(auto, fun, jac if has_gradient else None, x0, trace=False)
        theirs, their_values = points_called("L-BFGS-B", fun, jac if has_gradient else None, x0)
        assert ours.success and ours.fun <= theirs.fun + 1e-8 * max(1, abs(theirs.fun))
        ratios.append(len(our_values) / len(their_values))
    assert geometric_mean(ratios) <= 3


def test_a_kinked_fit_by_values_ends_soon_after_its_gain_is_spent():
    rng = np.random.default_rng(0)
    A, b, eye = rng.normal(size=(60, 10)), rng.normal(size=60), np.eye(60)
    rows = np.block([[A, -eye], [-A, -eye]])
    best = linprog(np.r_[np.zeros(10), np.ones(60)], rows, np.r_[b, -b], bounds=(None, None)).fun
    result, values = points_called(
        auto, lambda x: abs(A @ x - b).sum(), None, 0 * A[0], trace=False
    )
    reached = np.flatnonzero(values - best <= 1e-6 * (values[0] - best))
    assert result.success and len(values) <= 5 * (reached[0] + 1)


def test_a_table_that_the_objective_fills_holds_the_solution():
    table = pd.DataFrame({"dose": [1.0, 2, 3, 4], "seen": [2.1, 3.9, 6.2, 7.9]})

    def squares(x):
        table["fit"] = table["dose"] * x[0]
        return ((table["fit"] - table["seen"]) ** 2).sum()

    assert minimize(squares, [1.0], method=auto).success
    assert np.allclose(table["fit"], table["dose"] * 60.1 / 30, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"starts": 3}, {"maxfev": 30}, {"maxiter": 2}])
@pytest.mark.parametrize("method", [auto, rcsn, bssm, dbdc, qrmcd])
def test_the_last_call_is_at_the_result(method, options):
    calls = []

    def fun(x):
        calls.append(x.copy())
        return np.cosh(x - [1, 2]).sum()

    result = minimize(fun, [0.0, 0.0], method=method, options=BLACK_BOX | options)
    assert np.array_equal(calls[-1], result.x)
    assert len(calls) == result.nfev <= options.get("maxfev", np.inf)


@pytest.mark.parametrize("stops", [False, True])
def test_a_slow_function_is_never_called_long_without_a_callback(stops, monkeypatch):
    now, heard = [0.0], [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def takes_a_second(x):
        now[0] += 1.0
        return abs(x - np.arange(4)).sum()

    def callback(x):
        heard.append(now[0])
        if stops and now[0] > 0.95 * whole:
            raise StopIteration

    silent = minimize(takes_a_second, np.zeros(4), method=dbdc, options=BLACK_BOX)
    whole, now[0] = now[0], 0.0
    result = minimize(
        takes_a_second, np.zeros(4), method=dbdc, callback=callback, options=BLACK_BOX
    )
    assert np.diff([*heard[1:], now[0]]).max() <= 15
    if stops:
        assert result.status == 99
    else:
        assert (result.nit, result.nfev, result.fun) == (silent.nit, silent.nfev, silent.fun)
