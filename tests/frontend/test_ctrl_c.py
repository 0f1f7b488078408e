"""Ctrl-C pressed twice, and Ctrl-C beside the libraries that install their own handlers."""

import subprocess
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import basinhopping, minimize, rosen, rosen_der

import pyomo_dc  # noqa: F401
from scipy_dc import auto
from scipy_dc._core.ledger import Ledger
from scipy_dc._frontend import multistart


def by_minimize(**options):
    result = minimize(rosen, [-1.0, 2.0], jac=rosen_der, method=auto, options=options)
    return result.status == 9


def by_dcbundle(**options):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=-1), pyo.Var(initialize=2)
    model.f = pyo.Objective(expr=100 * (model.y - model.x**2) ** 2 + (1 - model.x) ** 2)
    results = pyo.SolverFactory("dcbundle").solve(model, options=options)
    return results.solver.termination_condition == "userInterrupt"


@pytest.fixture
def pressed_in_each_solve(monkeypatch):
    def press(ledger):
        raise KeyboardInterrupt

    monkeypatch.setattr(Ledger, "check_time", press)


@pytest.mark.usefixtures("pressed_in_each_solve")
@pytest.mark.parametrize("is_interrupted", [by_minimize, by_dcbundle])
@pytest.mark.parametrize("starts", [1, 4])
def test_only_a_second_ctrl_c_soon_after_raises(is_interrupted, starts, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    assert is_interrupted(starts=starts)
    now[0] += 60
    assert is_interrupted(starts=starts)
    now[0] += 1
    with pytest.raises(KeyboardInterrupt):
        is_interrupted(starts=starts)


@pytest.mark.usefixtures("pressed_in_each_solve")
def test_it_leaves_basinhopping(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    with pytest.raises(KeyboardInterrupt):
        basinhopping(rosen, np.zeros(2), niter=3, minimizer_kwargs={"method": auto})


def test_a_second_ctrl_c_ends_the_wait_for_workers(monkeypatch):
    def pressed_twice(run, starts):
        try:
            yield run(starts[0].proposal, 0, None)
            raise KeyboardInterrupt
        finally:
            raise KeyboardInterrupt

    monkeypatch.setattr(multistart, "run_here", pressed_twice)
    with pytest.raises(KeyboardInterrupt):
        by_minimize(starts=4)


HEAD = """
import os, signal, threading, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np, osqp
from scipy.optimize import minimize, rosen
from scipy_dc import auto, sets
from scipy_dc._engines import sigint

signal.signal(signal.SIGINT, signal.default_int_handler)
own = sigint._get_handler(signal.SIGINT)
rows = sets.Polyhedron(np.random.default_rng(0).normal(size=(200, 150)), -np.inf, 1)

def by_osqp(seed):
    return rows.project(3 * np.random.default_rng(seed).normal(size=150))

def by_uno(seed):
    inside = {"type": "ineq", "fun": lambda x: 100 - x @ x}
    result = minimize(rosen, np.zeros(400), method=auto, constraints=inside, options={"maxiter": 5})
    assert result.method == "uno"
"""


def output_of(script):
    """From a process of its own, since a lost or stray signal would harm the test run."""
    command = [sys.executable, "-c", HEAD + script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("jobs", ["[by_osqp]", "[by_osqp, by_uno]"])
def test_ctrl_c_survives_solves_in_threads(jobs):
    if "uno" in jobs:
        pytest.importorskip("unopy")
    script = f"""
with ThreadPoolExecutor(4) as pool:
    for future in [pool.submit(job, seed) for seed in range(20) for job in {jobs}]:
        future.result()
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("raised")
"""
    assert output_of(script) == "raised"


@pytest.mark.skipif(sys.platform == "win32", reason="there os.kill ends the process")
def test_a_ctrl_c_that_osqp_takes_in_a_thread_reaches_the_main_one():
    script = """
from scipy_dc._subproblems import qp

expected = by_osqp(0)
qp._ROUNDS = ((1e-300, 10**9),)  # OSQP runs until it is interrupted
update = osqp.OSQP.update_settings
pressed = threading.Event()
osqp.OSQP.update_settings = lambda self, **given: update(
    self, **({"eps_abs": 1e-7, "eps_rel": 1e-7} if pressed.is_set() else given)
)
with ThreadPoolExecutor(1) as pool:
    future = pool.submit(by_osqp, 0)
    while sigint._get_handler(signal.SIGINT) == own:
        time.sleep(0.001)
    try:
        pressed.set()
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(60)
    except KeyboardInterrupt:
        print("raised", np.allclose(future.result(), expected))
"""
    assert "raised True" in output_of(script)  # OSQP prints a line too
