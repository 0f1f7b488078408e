"""The limit counts from the start of the call, and holds across uninterruptible steps."""

import itertools
import math
import threading
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize, rosen

import pyomo_dc  # noqa: F401
import scipy_dc
from scipy_dc import _long_steps
from scipy_dc._core.status import Halt
from scipy_dc._deadline import time_limit
from scipy_dc._frontend.start_points import StartPoints
from scipy_dc._frontend.trace_checks import TraceChecks
from scipy_dc._graph import calculus
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._long_steps import check_abandoned, long_step
from scipy_dc._methods.newton.factor import factorize
from scipy_dc._subproblems import qp, symmetric

NO_HURRY = 1e6  # seconds


@pytest.fixture
def clock(monkeypatch):
    """It hardly moves, unless a test adds to its only entry."""
    now, ticks = [0.0], itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: now[0] + 1e-8 * next(ticks))
    return now


@pytest.fixture
def endless(clock):
    """A step that uses up all the time, and would go on until the test has ended."""
    is_over, returned = threading.Event(), []

    def step(*arguments, **keywords):
        clock[0] += 2 * NO_HURRY
        is_over.wait(120)
        returned.append(None)
        raise ArithmeticError("nobody is waiting for this")

    step.returned = returned
    yield step
    is_over.set()
    _long_steps.wait_for_abandoned()


def thread_of_step(seconds):
    return long_step(lambda: seconds)(threading.current_thread)()


def test_only_a_long_step_under_a_limit_gets_a_thread():
    here = threading.current_thread()
    assert thread_of_step(math.inf) is here
    with time_limit(0):
        assert thread_of_step(0.0) is here
    with time_limit(NO_HURRY):
        assert thread_of_step(math.inf) is not here
        with time_limit(None):
            assert thread_of_step(math.inf) is here


def test_a_step_keeps_its_exceptions_and_the_error_state():
    @long_step(lambda: math.inf)
    def divide():
        return np.ones(1) / 0

    with time_limit(NO_HURRY), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        divide()


def test_an_abandoned_step_ends_at_its_next_check():
    is_abandoned, went_on = threading.Event(), []

    @long_step(lambda: math.inf)
    def step():
        is_abandoned.wait(120)
        check_abandoned()
        went_on.append(None)

    with time_limit(0), pytest.raises(Halt):
        step()
    is_abandoned.set()
    _long_steps.wait_for_abandoned()
    assert went_on == []


def test_abandoned_steps_do_not_pile_up(endless, clock):
    started = []

    @long_step(lambda: math.inf)
    def step():
        started.append(None)
        endless()

    for _ in range(5):
        with time_limit(0), pytest.raises(Halt):
            clock[0] += 1
            step()
    assert len(started) == _long_steps._MOST_ABANDONED


def test_tracing_counts(clock):
    def fun(x):
        clock[0] += 0 if type(x) is np.ndarray else 10
        return rosen(x)

    assert minimize(fun, [0.0, 0.0], method=scipy_dc.auto, options={"time_limit": 20}).success
    assert minimize(fun, [0.0, 0.0], method=scipy_dc.auto, options={"time_limit": 5}).status == 3


def test_a_long_trace_is_cut_short(clock):
    recorded = []

    def fun(x):
        total = 0.0
        for k in range(20_000):
            if type(x) is not np.ndarray:
                clock[0] += 1
                recorded.append(k)
            total = total + np.cos(x[0] + k)
        return total

    result = minimize(fun, [0.0], method=scipy_dc.auto, options={"time_limit": 5})
    assert result.status == 3 and result.fun == fun(result.x)
    assert 0 < len(recorded) < 2000


def test_the_solve_after_a_wrong_trace_gets_only_the_rest(clock, monkeypatch):
    def disagrees(detection, x):
        clock[0] += 10
        return False

    monkeypatch.setattr(TraceChecks, "_holds_at", disagrees)
    result = minimize(rosen, [0.0, 0.0], method=scipy_dc.auto, options={"time_limit": 5})
    assert result.status == 3


@pytest.mark.parametrize(
    ("method", "owner", "name"),
    [
        ("auto", TapeEvaluator, "substituted"),
        ("bssm", calculus._Calculus, "decompose"),
        ("plm", calculus._Calculus, "decompose"),
    ],
)
def test_rewriting_a_large_tape_is_abandoned(method, owner, name, endless, monkeypatch):
    A = np.random.default_rng(0).normal(size=(3000, 100))
    monkeypatch.setattr(owner, name, endless)
    result = minimize(
        lambda x: np.abs(A @ x - 1).sum(),
        np.zeros(100),
        method=getattr(scipy_dc, method),
        options={"time_limit": NO_HURRY},
    )
    assert (result.status, endless.returned) == (3, []) and result.fun <= 3000


@pytest.mark.parametrize("method", ["rcsn", "qrmcd"])
def test_a_sparse_factorisation_is_abandoned(method, endless, monkeypatch):
    def fun(x):
        X = x.reshape(50, 50)
        return (np.diff(X, axis=0) ** 2).sum() + (np.diff(X) ** 2).sum() + np.cosh(x - 1).sum()

    monkeypatch.setattr(symmetric, "sparse_lu", endless)
    options = {"time_limit": NO_HURRY}
    result = minimize(fun, np.zeros(2500), method=getattr(scipy_dc, method), options=options)
    assert (result.status, endless.returned) == (3, []) and np.isfinite(result.fun)


def test_a_dense_factorisation_under_a_limit_gives_the_same():
    root = np.random.default_rng(0).normal(size=(700, 700))
    matrix, right = root @ root.T, np.ones(700)
    expected = factorize(matrix, 1.0)(right)
    with time_limit(NO_HURRY):
        np.testing.assert_allclose(factorize(matrix, 1.0)(right), expected, atol=1e-9)
        assert factorize(matrix, -1.0) is None


def rows_of(n):
    return sparse.diags_array([1.0, 2.0], offsets=[0, 1], shape=(n - 1, n)).tocsr()


def test_the_projection_of_the_start_is_abandoned(endless, monkeypatch):
    monkeypatch.setattr(qp.QPSolver, "_best_answer", endless)
    result = minimize(
        lambda x: x @ x,
        np.zeros(1000),
        jac=lambda x: 2 * x,
        constraints=LinearConstraint(rows_of(1000), 1, np.inf),
        method=scipy_dc.rcsn,
        options={"time_limit": NO_HURRY},
    )
    assert (result.status, result.maxcv, endless.returned) == (3, 1, [])


@pytest.mark.parametrize(("work", "is_used"), [(0.0, True), (1e20, False)])
def test_osqp_is_left_out_if_its_set_up_would_not_fit(work, is_used, clock, monkeypatch):
    n = 3000
    monkeypatch.setattr(qp, "elimination_work", lambda matrix: work)
    solver = qp.QPSolver(sparse.eye_array(n), rows_of(n))
    with time_limit(30):
        solution = solver.solve(np.zeros(n), np.ones(n - 1), np.full(n - 1, np.inf))
    assert (solver._osqp is not None) == is_used
    assert (rows_of(n) @ solution.x).min() == pytest.approx(1)


def test_drawing_many_starts_is_abandoned(endless, monkeypatch):
    monkeypatch.setattr(StartPoints, "_latin_hypercube", endless)
    options = {"starts": 2000, "time_limit": NO_HURRY}
    result = minimize(lambda x: x @ x, np.ones(2000), method=scipy_dc.auto, options=options)
    assert "1999 were dropped when the time limit was reached" in result.message
    assert result.fun <= 2000 and endless.returned == []


def test_the_work_of_a_dense_elimination():
    matrix = sparse.csr_array(np.ones((60, 60)) + np.eye(60))
    assert symmetric.elimination_work(matrix) == pytest.approx(60**3 / 6, rel=0.05)


@pytest.mark.parametrize(("n", "is_read"), [(10, True), (5000, False)])
def test_only_a_large_model_is_left_unread(n, is_read):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), initialize=2.0)
    model.f = pyo.Objective(expr=sum(pyo.cos(x) for x in model.x.values()))
    results = pyo.SolverFactory("dcbundle").solve(model, timelimit=0)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert ("still being read" in results.solver.message) != is_read
    assert {x.value for x in model.x.values()} == {2.0}


@pytest.mark.parametrize("calls", [5, 40, 80, 120])
def test_the_limit_may_fall_at_a_point_that_violates_a_differenced_constraint(clock, calls):
    counter = itertools.count()

    def never_met(x):
        clock[0] += 2 * NO_HURRY * (next(counter) == calls)
        return -1 - x @ x

    options = {"time_limit": NO_HURRY, "trace": False}
    constraint = {"type": "ineq", "fun": never_met}
    result = minimize(
        rosen, [3.0, 2.0], method=scipy_dc.dbdc, constraints=constraint, options=options
    )
    assert "time limit" in result.message
    assert result.maxcv == pytest.approx(1 + result.x @ result.x)
