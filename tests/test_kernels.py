"""Kernels run in Python or compiled, and nothing but the time depends on which."""

import gc
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

import scipy_dc
from scipy_dc import _compile, precompile
from scipy_dc._compile import Kernel, compiled
from scipy_dc._interpret import run_as_compiled

METHODS = ["auto", "dbdc", "mcd", "qrmcd", "rcsn", "bssm"]
SCRIPT = """
import sys
import numpy as np
from scipy.optimize import minimize
import scipy_dc
def f(x):
    return abs(x - [1, 2, 3]).sum() + x @ x / 9 - max(x[0], x[1]) / 2
for name in sys.argv[1:]:
    assert minimize(f, np.zeros(3), method=getattr(scipy_dc, name)).fun < 1
print("numba" in sys.modules)
"""
SHIFT = 1


@compiled
def shifted(x):
    return x + SHIFT


@compiled
def twice_shifted(x):
    return 2 * shifted(x)


@compiled
def at_the_edges(x):
    return math.log(x), math.exp(-1e3 * x), math.sqrt(x), 1 / x, x**0.5


def run(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def kinked(x):
    smooth = np.exp(x[0] / 3) + np.hypot(x[1], 2) + np.log1p(x[2] ** 2) + np.sin(x[0] * x[1]) / 9
    return smooth + x @ x + abs(x - [1, 2, 3]).sum() - np.max(x) / 2


@pytest.mark.parametrize("name", METHODS)
def test_the_answer_is_the_same_to_the_last_bit_in_python_and_compiled(name, monkeypatch):
    results = []
    for call in (lambda k, *a: run_as_compiled(k.in_python, a), lambda k, *a: k.in_numba(*a)):
        monkeypatch.setattr(Kernel, "__call__", call)
        result = minimize(kinked, [3.0, -1.0, 2.0], method=getattr(scipy_dc, name))
        results.append((result.x.tolist(), result.fun, result.nit, result.nfev))
    assert results[0] == results[1]


@pytest.mark.parametrize("x", [0.0, -1.0, math.inf, math.nan])
def test_python_overflows_as_compiled_code_does(x):
    in_python = run_as_compiled(at_the_edges.in_python, (x,))
    np.testing.assert_array_equal(in_python, at_the_edges.in_numba(x))


@pytest.mark.parametrize("name", ["auto", "dbdc", "qrmcd"])
def test_a_small_problem_is_solved_without_numba(name, tmp_path):
    code = "from scipy_dc import _compile; _compile.LOADING_SECONDS *= 100\n"  # on a busy machine
    assert run(code + SCRIPT, name, NUMBA_CACHE_DIR=str(tmp_path)) == "False\n"


def test_cached_code_does_not_outlive_a_constant_of_a_kernel_that_it_calls(monkeypatch):
    assert Kernel(twice_shifted.function).in_numba(1) == 4
    monkeypatch.setitem(globals(), "SHIFT", 2)
    monkeypatch.setitem(globals(), "shifted", Kernel(shifted.function))
    assert Kernel(twice_shifted.function).in_numba(1) == 6


def test_the_name_of_cached_code_is_the_same_in_every_process():
    code = """
import gc, scipy_dc
print(sorted(k.digest for k in gc.get_objects() if type(k) is scipy_dc._compile.Kernel))
"""
    first, second = (run(code, PYTHONHASHSEED=seed) for seed in "12")
    assert first == second != "[]\n"


@pytest.mark.parametrize("disp", [False, True])
def test_a_compilation_is_announced_under_disp(disp, monkeypatch, capsys):
    kernel = Kernel(shifted.function)
    monkeypatch.setattr(_compile, "LOADING_SECONDS", 0)
    monkeypatch.setattr(_compile, "PATIENCE", 0)
    monkeypatch.setattr(Kernel, "_is_cached", False)
    minimize(
        lambda x: abs(x[0]),
        [1.0],
        method=scipy_dc.dbdc,
        callback=lambda x: kernel(1),
        options={"disp": disp},
    )
    assert capsys.readouterr().out.count("Compiling `shifted`") == disp


def test_precompiling_reaches_every_kernel(monkeypatch):
    called, call = set(), Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda k, *a: called.add(k) or call(k, *a))
    precompile.main()
    ours = {k for k in gc.get_objects() if type(k) is Kernel and "scipy_dc" in k.__module__}
    callees = {callee for kernel in ours for callee in kernel._callees.values()}
    assert {kernel.__name__ for kernel in ours - callees - called} == set()
    assert [kernel.__name__ for kernel in called if len(kernel.in_numba.signatures) != 1] == []


KERNEL_SCRIPT = """
from scipy_dc._graph.atoms import two_derivatives as kernel
import sys
print(kernel._is_cached, kernel._tally(1.0))
if sys.argv[1:]:
    kernel.in_numba(6, 0.0, 1.0)
"""


def test_a_cache_for_another_processor_is_not_present_and_the_tally_is_shared(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(KERNEL_SCRIPT, "compile", **cache) == "False 1.0\n"
    assert run(KERNEL_SCRIPT, **cache) == "True 2.0\n"
    assert run(KERNEL_SCRIPT, NUMBA_CPU_NAME="generic", **cache) == "False 3.0\n"
