"""Engines keep the promises of every method: limits, callbacks, silence, duals and verdicts."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from lifted_cases import BUDGET, BY_ENGINE, C, N, run
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import pyomo_dc  # noqa: F401
from benchmarks.one_liners import objective_of
from scipy_dc import auto
from scipy_dc._core.ledger import Ledger
from scipy_dc._engines import barrier, linear
from scipy_dc._engines.contract import Answer, Ending
from scipy_dc._methods.auto import facts
from scipy_dc._methods.lifted import solves
from scipy_dc.problems import academic

each_engine = pytest.mark.parametrize("engine", BY_ENGINE)


def on_poll(monkeypatch, count, action):
    """Act at the `count`-th look at the clock, which is made from inside the engine."""
    check, polls = Ledger.check_time, []

    def spy(ledger):
        polls.append(None)
        if len(polls) == count:
            action(ledger)
        check(ledger)

    monkeypatch.setattr(Ledger, "check_time", spy)
    return polls


@each_engine
def test_it_is_silent_and_named(engine, capfd):
    result = run(engine)
    assert result.success and result.method == engine
    assert f"`auto` chose `{engine}`" in result.message
    assert capfd.readouterr() == ("", "")


@each_engine
def test_disp_callback_and_history_see_each_iteration(engine, capsys):
    seen = []
    result = run(engine, callback=seen.append, options={"disp": True, "return_all": True})
    assert len(seen) == result.nit == len(result.allvecs) - 1 > 0
    assert len(capsys.readouterr().out.splitlines()) == result.nit + 4
    assert result.allfuns[1:] == pytest.approx([BY_ENGINE[engine]["fun"](x) for x in seen])


@each_engine
def test_a_callback_can_stop_it_or_raise(engine):
    def stop(x):
        raise StopIteration

    def fail(x):
        raise ArithmeticError("mine")

    assert (run(engine, callback=stop).status, run(engine, callback=stop).nit) == (99, 1)
    with pytest.raises(ArithmeticError, match="mine"):
        run(engine, callback=fail)


@each_engine
def test_the_time_limit_ends_it_from_inside(engine, monkeypatch):
    polls = on_poll(monkeypatch, 4, lambda ledger: setattr(ledger, "deadline", 0.0))
    assert run(engine).status == 3
    assert len(polls) == 4


@each_engine
@pytest.mark.skipif(sys.platform == "win32", reason="there os.kill ends the process")
def test_ctrl_c_ends_it_and_the_handler_is_restored(engine, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    handler = signal.getsignal(signal.SIGINT)
    polls = on_poll(monkeypatch, 4, lambda _: os.kill(os.getpid(), signal.SIGINT))
    assert run(engine).status == 9
    assert len(polls) <= 5
    assert signal.getsignal(signal.SIGINT) is handler


def test_limits_on_iterations_and_evaluations():
    assert (result := run("uno", options={"maxiter": 3})).status == 1 and result.nit == 3
    assert (result := run("uno", options={"maxfev": 4})).status == 2 and result.nfev == 4


def test_solves_in_threads_agree_with_solves_in_turn():
    engines = list(BY_ENGINE) * 2
    with ThreadPoolExecutor(3) as pool:
        found = [result.fun for result in pool.map(run, engines)]
    # Some BLAS kernels round by the alignment of their arrays, which differs between threads.
    assert found == pytest.approx([run(engine).fun for engine in engines], rel=1e-12)


def test_keep_feasible_shows_only_feasible_points():
    """The start is projected onto a bound, from which Uno first steps out of the plane."""
    seen, ball = [], BY_ENGINE["uno"]["constraints"][1]
    keywords = {"x0": 5 * C, "callback": seen.append}
    run("uno", **keywords)
    assert max(abs(x.sum() - 1) for x in seen) > 1e-3
    seen.clear()
    kept = LinearConstraint(np.ones(N), 1, 1, keep_feasible=True)
    result = run("uno", constraints=[kept, ball], **keywords)
    assert result.success and result.method == "uno"
    assert max(abs(x.sum() - 1) for x in seen) <= 1e-9
    assert min(x.min() for x in seen) >= -0.5


def test_an_engines_word_is_not_taken(monkeypatch):
    """HiGHS claims a feasible point that is not optimal, so Clarabel goes on."""
    best = run("highs").fun
    solve = linear.Highs.solve

    def careless(self, problem, poll):
        answer = solve(
            self, problem._replace(q=problem.q * np.linspace(1, 2, len(problem.q))), poll
        )
        return Answer(Ending.FINISHED, answer.x, answer.y)

    monkeypatch.setattr(linear.Highs, "solve", careless)
    result = run("highs")
    assert result.success and result.method == "clarabel"
    assert result.fun == pytest.approx(best, rel=1e-8)


def jam(monkeypatch, *engines):
    def solve(functions, limits, start, settings, observe):
        if settings.engine in engines:
            return start, np.zeros(len(limits.row_lower))
        return barrier.solve_by_barrier(functions, limits, start, settings, observe)

    monkeypatch.setattr(solves, "solve_by_barrier", solve)


def test_pounce_goes_on_where_uno_fails(monkeypatch, capfd):
    best = run("uno").fun
    jam(monkeypatch, "uno")
    result = run("uno")
    assert result.success and result.method == "pounce"
    assert result.fun == pytest.approx(best, rel=1e-7)
    assert capfd.readouterr() == ("", "")


def test_qrmcd_goes_on_where_the_engines_fail_at_kinks(monkeypatch):
    def fun(x):
        return np.cosh(x - C).sum() + abs(x).sum()

    best = run("uno", fun=fun).fun
    jam(monkeypatch, "uno", "pounce")
    result = run("uno", fun=fun)
    assert result.success and result.method == "qrmcd"
    assert result.fun == pytest.approx(best, rel=1e-7)


def test_no_dense_method_takes_over_a_large_smooth_model(monkeypatch):
    jam(monkeypatch, "uno", "pounce")
    result = run("uno", options={"maxiter": 5})
    assert "pounce" in result.message and "qrmcd" not in result.message


def test_without_uno_pounce_is_the_engine(monkeypatch):
    best = run("uno")
    monkeypatch.setitem(sys.modules, "unopy", None)
    barrier.first_engine.cache_clear()
    try:
        result = run("uno")
    finally:
        barrier.first_engine.cache_clear()
    assert result.success and result.method == "pounce" and "uno" not in result.message
    assert result.fun == pytest.approx(best.fun, rel=1e-7)
    np.testing.assert_allclose(result.multipliers, best.multipliers, rtol=1e-5, atol=1e-7)


def test_a_slow_method_is_relieved(monkeypatch):
    """The bundle method would need thousands of iterations for MAXQ."""
    monkeypatch.setattr(facts.Facts, "engine_cost", 0.2)  # enough for the bundle to go first
    result = minimize(lambda x: (x**2).max(), np.arange(1.0, 1001), method=auto)
    assert result.success and result.fun < 1e-8 and result.nit < 500
    assert "`dbdc` was slow, so `auto` chose `uno`" in result.message


@each_engine
def test_contradictory_linear_constraints_are_infeasible(engine):
    other = LinearConstraint(np.append(np.ones(N - 1), 0), 5, np.inf)
    result = run(engine, constraints=[BUDGET, other], bounds=Bounds(-3, 3))
    assert result.status == 5 and result.nit < 500


def test_contradictory_convex_constraints_are_infeasible():
    ball = NonlinearConstraint(np.linalg.norm, -np.inf, 0.9 / N**0.5)
    assert run("clarabel", constraints=[BUDGET, ball]).status == 5


def test_an_unbounded_linear_program():
    result = minimize(lambda x: C @ x + 0.5 * abs(x).sum(), C, method=auto, constraints=BUDGET)
    assert (result.status, result.method) == (6, "highs")


@pytest.mark.usefixtures("engines_only")
def test_an_ill_conditioned_linear_program_is_not_called_unbounded():
    """Its value is never negative, but HiGHS finds a ray in the rounding."""
    example = academic(5, 500)
    result = minimize(objective_of(example), example.x0, method=auto, options={"maxiter": 20})
    assert result.status != 6 and result.fun < 1e-3


def priced_model(engine, shift=None):
    """It has all that presolve removes. `shift` moves the limit of one constraint."""
    m, c = pyo.ConcreteModel(), C.tolist()
    m.x, m.total = pyo.Var(range(N), bounds=(-1, 1.5), initialize=0), pyo.Var(initialize=0)
    m.x[3].bounds = 0.25, 0.25
    term = {"highs": abs, "clarabel": lambda u: u**2, "uno": pyo.cosh}[engine]
    limits = {name: 1e-4 * (name == shift) for name in ("named", "budget", "cap", "pin")}
    misfit = sum((1 + i / N) * term(m.x[i] - c[i]) for i in m.x)
    m.named = pyo.Constraint(expr=2 * m.total + misfit == limits["named"])
    m.budget = pyo.Constraint(expr=sum(m.x.values()) >= 40.3 + limits["budget"])
    m.cap = pyo.Constraint(expr=-3 * m.x[0] + m.x[3] >= 2 + limits["cap"])
    m.pin = pyo.Constraint(expr=4 * m.x[1] == 3 + limits["pin"])
    m.profit = pyo.Objective(expr=m.total, sense=pyo.maximize)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = pyo.SolverFactory("dcbundle").solve(m)
    assert results.solver.method == engine and "last run" not in results.solver.message
    assert pyo.value(2 * m.total + misfit) == pytest.approx(limits["named"], abs=1e-9)
    return m


@each_engine
def test_duals_are_the_slopes_of_the_optimal_value(engine):
    model = priced_model(engine)
    for name in ("named", "budget", "cap", "pin"):
        slope = (priced_model(engine, name).total.value - model.total.value) / 1e-4
        assert abs(slope) > 1e-3
        assert model.dual[model.component(name)] == pytest.approx(slope, rel=1e-2)
    assert model.rc[model.x[0]] == pytest.approx(0, abs=1e-7)
    assert model.rc[model.x[int(C.argmax())]] > 0.1
