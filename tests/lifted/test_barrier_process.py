"""Uno in a child process, where one of its steps could pass the time limit."""

import os
import signal
import sys
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize, rosen

from scipy_dc import auto
from scipy_dc._engines import barrier, barrier_process
from scipy_dc._engines.fill import envelope_seconds
from scipy_dc._methods.lifted import method

pytest.importorskip("unopy")
pytestmark = pytest.mark.usefixtures("engines_only")

NO_HURRY = 1e6  # seconds


def solve(callback=None, **options):
    inside = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    result = minimize(
        rosen, np.zeros(6), method=auto, constraints=inside, callback=callback, options=options
    )
    assert result.method == method.first_engine()
    return result


@pytest.fixture(params=["uno", "pounce"])
def children(monkeypatch, request):
    """The processes that are started, when any step under a limit counts as too long."""
    started, begin = [], barrier_process._Child.__init__

    def spy(child):
        begin(child)
        started.append(child._process)

    monkeypatch.setattr(method, "first_engine", lambda: request.param)
    monkeypatch.setattr(barrier, "_FACTORISATIONS", np.inf)
    monkeypatch.setattr(barrier_process._Child, "__init__", spy)
    barrier_process._kill_idle()
    yield started
    barrier_process._kill_idle()


def test_one_child_serves_all_solves_and_changes_nothing(children):
    alone = solve()
    assert children == []
    for _ in range(2):
        result = solve(time_limit=NO_HURRY)
        assert result.success and (result.nit, result.nfev) == (alone.nit, alone.nfev)
        np.testing.assert_array_equal(result.x, alone.x)
    assert len(children) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGSTOP")
def test_a_child_that_does_not_answer_is_killed_at_the_deadline(children, monkeypatch):
    now, clock = [0.0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + now[0])
    send = barrier_process.send

    def freeze_after_an_iteration(stream, message):
        if message is False:  # the answer to Uno's question whether to stop
            os.kill(children[0].pid, signal.SIGSTOP)
            now[0] = 2 * NO_HURRY
        send(stream, message)

    monkeypatch.setattr(barrier_process, "send", freeze_after_an_iteration)
    result = solve(time_limit=NO_HURRY)
    assert (result.status, result.nit) == (3, 1)
    assert children[0].returncode == -signal.SIGKILL


def test_ctrl_c_kills_the_child(children):
    def press(x):
        raise KeyboardInterrupt

    assert solve(press, time_limit=NO_HURRY).status == 9
    assert children[0].returncode is not None


def test_the_solve_outlives_its_child(children):
    result = solve(lambda x: children[0].kill(), time_limit=NO_HURRY)
    assert result.success and result.fun == pytest.approx(solve().fun)


def test_without_an_interpreter_uno_runs_here(children, monkeypatch):
    monkeypatch.setattr(sys, "executable", "")
    assert solve(time_limit=NO_HURRY).success and children == []


def test_the_bound_tells_a_band_with_a_hub_from_a_pattern_that_fills_in():
    n, rng = 5000, np.random.default_rng(0)
    order, hub = rng.permutation(n), np.zeros(n - 1, int)
    band = envelope_seconds(n, np.append(order[1:], order[1:]), np.append(order[:-1], hub))
    scattered = sparse.coo_array((np.ones(5 * n), rng.integers(n, size=(2, 5 * n))))
    assert 100 * band < envelope_seconds(n, *scattered.coords)
