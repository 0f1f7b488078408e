"""Limits, callbacks, faults and output: what the driver does for every method."""

import itertools
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from every_method import CENTRE, START, UNTRACED, every_method, gradient, value
from scipy.optimize import LinearConstraint, minimize

from scipy_dc import auto, qrmcd

WEIGHTS = np.array([1.0, 30.0, 900.0])


def slow_value(x):
    """No method gets to its minimum in a few steps."""
    return WEIGHTS @ (x - CENTRE) ** 4


def slow_gradient(x):
    return 4 * WEIGHTS * (x - CENTRE) ** 3


def solve(method, fun=slow_value, callback=None, **options):
    options = {**UNTRACED, **options}
    return minimize(
        fun, START, jac=slow_gradient, method=method, callback=callback, options=options
    )


def failing_at(call, error):
    calls = itertools.count(1)

    def fun(x):
        if next(calls) == call:
            raise error
        return slow_value(x)

    return fun


def assert_stopped(result, status):
    assert (result.status, result.success, result.stationarity) == (status, False, None)
    assert result.fun == slow_value(result.x) == min(result.allfuns)


@every_method
def test_the_result_is_complete_and_the_run_silent(method, capfd):
    calls = {"fun": 0, "jac": 0}

    def counted(name, oracle):
        return lambda x: (calls.update({name: calls[name] + 1}), oracle(x))[1]

    result = minimize(
        counted("fun", value), START, jac=counted("jac", gradient), method=method, options=UNTRACED
    )
    assert (result.success, result.status, result.maxcv) == (True, 0, 0)
    assert (result.nfev, result.njev) == (calls["fun"], calls["jac"])
    assert result.fun == value(result.x)
    assert result.jac == pytest.approx(gradient(result.x), abs=1e-4)
    assert 0 <= result.optimality < 1e-4
    assert result.method == method.__name__ or method is auto
    assert capfd.readouterr() == ("", "")


@every_method
@pytest.mark.parametrize("maxiter", [0, 2])
def test_maxiter(method, maxiter):
    result = solve(method, maxiter=maxiter, return_all=True)
    assert_stopped(result, 1)
    assert result.nit == maxiter == len(result.allvecs) - 1


@every_method
@pytest.mark.parametrize("maxfev", [1, 5])
def test_maxfev(method, maxfev):
    result = solve(method, maxfev=maxfev, return_all=True)
    assert_stopped(result, 2)
    assert result.nfev == maxfev


@every_method
def test_time_limit(method, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def takes_a_second(x):
        now[0] += 1.0
        return slow_value(x)

    result = solve(method, takes_a_second, time_limit=4.5, return_all=True)
    assert_stopped(result, 3)
    assert result.nfev == 5


@every_method
def test_ctrl_c_keeps_the_best_point(method):
    def interrupt(intermediate_result):
        if intermediate_result.nit == 2:
            raise KeyboardInterrupt

    result = solve(method, callback=interrupt, return_all=True)
    assert_stopped(result, 9)
    assert result.fun < slow_value(np.array(START))


@every_method
def test_ctrl_c_inside_the_objective_keeps_the_best_point(method):
    assert_stopped(solve(method, failing_at(4, KeyboardInterrupt), return_all=True), 9)


@every_method
def test_both_callback_signatures(method):
    points, results = [], []

    def spoil(xk):
        points.append(xk.copy())
        xk[:] = np.nan

    def stop(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 3:
            raise StopIteration

    solve(method, callback=spoil, maxiter=3)
    assert_stopped(solve(method, callback=stop, return_all=True), 99)
    assert np.array_equal(points, [result.x for result in results])
    assert [result.fun for result in results] == [slow_value(x) for x in points]


@every_method
@pytest.mark.parametrize("kind", [ZeroDivisionError, ValueError, StopIteration])
def test_an_oracles_exception_reaches_the_caller_unchanged(method, kind):
    error = kind("mine")
    with pytest.raises(kind) as caught:
        solve(method, failing_at(4, error))
    assert caught.value is error


@every_method
def test_a_start_that_is_not_finite(method):
    result = solve(method, lambda x: np.nan)
    assert (result.status, result.success, result.nit) == (7, False, 0)


@every_method
@pytest.mark.parametrize("fun", [lambda x: x[0] + x[1] ** 2, lambda x: x[1] ** 2 - x[0] ** 2])
def test_an_unbounded_problem_is_found_quickly(method, fun):
    result = minimize(fun, [1.0, 0.0], method=method, options={"maxiter": 300})
    assert (result.status, result.success) == (6, False)


@every_method
def test_disp_prints_a_table(method, capsys):
    result = solve(method, disp=True, maxiter=3)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["iter", "nfev", "objective", "optimality", "violation"]
    assert [line.split()[0] for line in lines[1:5]] == ["0", "1", "2", "3"]
    assert result.message in lines[5]


@every_method
def test_solves_in_threads_do_not_interfere(method):
    rows = () if method.__name__ == "mcd" else LinearConstraint(np.eye(3)[:2] + 1, 7, np.inf)

    def shifted(shift):
        return minimize(lambda x: value(x - shift), START, method=method, constraints=rows).x

    shifts = [0.0, 0.1, 0.2, 0.3]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(shifted, shifts)), list(map(shifted, shifts)))


@every_method
def test_nested_solves_do_not_interfere(method):
    def outer(y):
        target = float(y[0])
        inner = minimize(lambda x: (x[0] - target) ** 2 + x[0] ** 2, [1.0], method=qrmcd)
        return inner.fun - target  # y**2 / 2 - y

    assert minimize(outer, [3.0], method=method).x == pytest.approx([1], abs=1e-4)


def run_python(code, **environment):
    return subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )


def test_importing_loads_no_heavy_package():
    heavy = {"numba", "pyomo", "matplotlib", "unopy", "pounce", "clarabel", "highspy"}
    code = f"import sys, scipy_dc; print({heavy} & set(sys.modules))"
    assert run_python(code).stdout == "set()\n"


def test_a_solve_works_where_no_cache_can_be_written():
    # Permissions do not stop an administrator, so the writes themselves are refused.
    code = """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError("read-only")
tempfile.TemporaryFile = refuse
from scipy.optimize import minimize
from scipy_dc import DCFunction, dbdc
from scipy_dc._graph import tape_kernels
import numpy as np
f = DCFunction(lambda x: abs(x - 1).sum(), lambda x: np.sign(x - 1))
cache = tape_kernels.sweep.in_numba._cache
print(type(cache).__name__, minimize(f, [0.0, 3.0], method=dbdc).success)
"""
    finished = run_python(code)
    assert (finished.stdout, finished.stderr) == ("NullCache True\n", "")
