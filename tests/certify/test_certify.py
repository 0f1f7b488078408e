"""The option `certify` through `minimize`: who proves, what is refused, and how a proof ends."""

import runpy
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_dc import DCFunction, auto, dbdc, prox, sets
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._engines import barrier_process, bounding
from scipy_dc._frontend import certify
from scipy_dc._graph import trace
from scipy_dc._graph.lifting.elementary import KNOWN
from scipy_dc._proof import statement

needs_scip = pytest.mark.skipif(not bounding.has_scip(), reason="it needs the extra `global`")


def solve(fun, x0, options=None, **arguments):
    options = {"certify": True, "local": True, **(options or {})}
    return minimize(fun, x0, method=auto, options=options, **arguments)


def tilted_wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]


WELL = min(tilted_wells([root]) for root in np.roots([4, 0, -4, 0.3]))


def solve_wells(options=None, **arguments):
    return solve(tilted_wells, [1.0], options, bounds=[(-2, 2)], **arguments)


def solve_hard(options=None):
    """A dense indefinite quadratic, whose proof is far from done at its first bound."""
    Q = np.random.default_rng(0).normal(size=(50, 50))
    return solve(lambda x: x @ Q @ x, np.full(50, 0.5), options, bounds=Bounds(0, 1))


@pytest.fixture
def no_scip(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)


def after_a_bound(monkeypatch, action):
    """Runs `action` each time that the library reports a finite bound."""

    def spy(problem, gaps, progress, watch):
        def watch_and_act():
            if np.isfinite(progress.bound):
                action()
            return watch()

        bounding.bound_from_below(problem, gaps, progress, watch_and_act)

    monkeypatch.setattr(certify, "bound_from_below", spy)


def test_without_the_option_nothing_is_added_or_imported():
    script = """
import sys, scipy.optimize, scipy_dc
result = scipy.optimize.minimize(lambda x: (x[0]**2 - 1)**2, [2.0], method=scipy_dc.auto)
words = "scip_", "pyscipopt", "_proof", "certify", "bounding"
print([m for m in sys.modules if any(w in m for w in words)], {"gap", "lower_bound"} & set(result))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert output.stdout == "[] set()\n"


@needs_scip
def test_the_example_leaves_the_wrong_basin():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "global_proof.py"))
    local, result = example["local"], example["result"]
    assert local.success and local.fun > 5 * result.fun
    assert result.success and result.gap <= 1e-4 and result.x[1] == pytest.approx(7.3, abs=0.02)


def test_a_convex_problem_needs_no_library(no_scip):
    ball = {"type": "ineq", "fun": lambda x: 1 - np.linalg.norm(x)}
    result = solve(lambda x: np.exp(x.sum()), np.zeros(4), constraints=ball)
    assert result.lower_bound == pytest.approx(np.exp(-2)) and result.gap == 0
    assert "proved global by convexity" in result.message


@needs_scip
@pytest.mark.parametrize(
    ("fun", "constraints", "minimum"),
    [
        (lambda x: (x[0] - 0.5) ** 2, {"type": "ineq", "fun": lambda x: x[0] ** 2 - 1}, 0.25),
        (lambda x: (x[0] - 0.5) ** 2, {"type": "eq", "fun": lambda x: 1 - x[0] ** 2}, 0.25),
        (lambda x: (x[0] ** 2 - 1) ** 1.5 + (x[0] - 0.5) ** 2, (), 0.25),
    ],
    ids=["outside of a ball", "equation", "domain in two parts"],
)
def test_convex_terms_on_a_set_that_is_not_convex_prove_nothing(fun, constraints, minimum):
    result = solve(fun, [-2.0], bounds=[(-3, 3)], constraints=constraints)
    assert "convexity" not in result.message
    assert minimum - 1e-3 < result.lower_bound <= minimum + 1e-7


@needs_scip
def test_convexity_proves_nothing_at_a_loose_tolerance():
    result = solve(lambda x: np.exp(x[0]) + np.exp(-3 * x[0]), [4.0], {"tol": 0.5})
    assert "convexity" not in result.message and result.lower_bound <= 3**0.25 + 3**-0.75


def test_a_piecewise_linear_problem_needs_only_highs(no_scip):
    result = solve(lambda x: abs(x[0] - 1) - 2 * abs(x[0]), [-2.0], bounds=[(-4, 3)])
    assert result.fun == pytest.approx(-4) and "proved global by HiGHS" in result.message


@needs_scip
def test_an_exact_fit_is_proved_by_the_signs_of_its_terms():
    result = solve(lambda x: (x[0] * x[1] - 2) ** 2 + (x[0] - 1) ** 2, [2.0, 1.0])
    assert result.lower_bound == 0 and "proved global by interval arithmetic" in result.message


@needs_scip
def test_a_better_point_is_polished_and_the_work_is_counted():
    plain, result = solve_wells({"certify": False}), solve_wells({"return_all": True})
    assert plain.fun > 0 > result.fun == pytest.approx(WELL, abs=1e-12)
    assert result.success and result.stationarity and result.lower_bound <= WELL
    assert result.gap == pytest.approx((result.fun - result.lower_bound) / abs(result.fun))
    assert result.nfev > plain.nfev and result.allfuns[-1] == pytest.approx(WELL)


@needs_scip
def test_a_better_point_heads_the_minima_of_several_starts():
    def needle(x):
        return x[0] ** 2 - 9 * np.maximum(0, 1 - 1e4 * abs(x[0] - 2))

    result = solve(needle, [0.0], {"starts": 2}, bounds=[(-3, 3)])
    assert [minimum.fun for minimum in result.minima] == pytest.approx([-5, 0])


@needs_scip
def test_a_point_that_the_verdict_has_not_passed_is_not_returned():
    plain = solve_wells({"certify": False, "maxiter": 1})
    result = solve_wells({"maxiter": 1})
    assert (result.status, result.fun) == (1, plain.fun) and result.lower_bound <= WELL
    assert "not proved global" in result.message and "`maxiter`" in result.message


@needs_scip
def test_a_small_objective_is_not_proved_for_being_small():
    result = solve(lambda x: 1e-12 * tilted_wells(x), [1.0], bounds=[(-2, 2)])
    assert result.fun == pytest.approx(1e-12 * WELL, abs=1e-20)


def test_terms_too_small_for_a_library_still_count():
    row = LinearConstraint([[1, 1e-10]], 0, np.inf)
    result = solve(
        lambda x: 2 * x[0] + abs(x[0] - 1),
        [0.5, 0.0],
        {"x_scale": 1.0, "maxiter": 0},
        bounds=[(-1, 1), (-1e9, 1e9)],
        constraints=row,
    )
    assert 0.89 < result.lower_bound <= 0.9


def test_convex_terms_on_a_domain_in_two_parts_are_not_convex():
    def is_convex(lower):
        graph, box = trace([lambda x: (x[0] ** 2 - 1) ** 1.5], np.full(1, 2.0), []), [lower, 3.0]
        problem = Problem(np.full(1, 2.0), graph=graph, polyhedron=Polyhedron(*np.c_[box]))
        with np.errstate(all="ignore"):
            return statement.Statement(problem).is_convex

    assert is_convex(1.0) and not is_convex(-3.0)


@needs_scip
def test_a_split_function_is_traced_for_the_proof():
    parts = lambda x: x @ x + x[0], lambda x: 2 * x + 1, None, lambda x: 4 * abs(x[0])
    result = solve(DCFunction(*parts, lambda x: 4 * np.sign(x)), [1.0], bounds=[(-9, 9)])
    assert result.fun == pytest.approx(-6.25) and result.gap <= 1e-4


@needs_scip
def test_infeasibility_is_proved():
    outside = {"type": "ineq", "fun": lambda x: x @ x - 3}
    result = solve(lambda x: x[0], [0.1, 0.1], bounds=Bounds(-1, 1), constraints=outside)
    assert (result.status, result.lower_bound) == (5, np.inf)
    assert "no point is feasible" in result.message


@needs_scip
def test_a_local_minimum_above_an_endless_fall_becomes_unbounded():
    result = solve(lambda x: x[0] ** 3 - 3 * x[0], [2.0])
    assert (result.status, result.lower_bound, result.gap) == (6, -np.inf, np.inf)


@needs_scip
def test_missing_bounds_are_named_and_none_is_invented():
    def fun(x):
        return np.sin(x[0] ** 2) * x[1] + np.exp(x[2]) / (1 + np.exp(x[2]) * x[1])

    free = (None, None)
    result = solve(fun, [2.0, 1.5, 0.0], {"time_limit": 2}, bounds=[free, (1, 2), (0, None)])
    assert result.gap > 1e-4 and -np.inf < result.lower_bound <= -2 + 1 / 3
    assert result.message.endswith("Finite bounds on x[0], x[2] may allow a proof.")


def test_bounds_that_rows_imply_are_enough(no_scip):
    simplex = LinearConstraint([[1, 1]], -np.inf, 1)
    result = solve(
        lambda x: -abs(x[0] - 2 * x[1]), [0.9, 0.0], bounds=Bounds(0, np.inf), constraints=simplex
    )
    assert result.fun == pytest.approx(-2) and result.gap <= 1e-4


@pytest.mark.parametrize(
    ("fun", "arguments", "words"),
    [
        (lambda x: special.gamma(x[0]), {}, "black box"),
        (lambda x: x @ x if x[0] > 0 else -1.0, {}, r"test_certify.py:\d+, it branches"),
        (tilted_wells, {"options": {"trace": False}}, "`trace` is off"),
        (lambda x: np.linalg.norm(x.reshape(2, 2), "nuc") - x @ x, {}, "matrix norm"),
        (lambda x: special.erf(x[0]) + x @ x, {}, "function `erf`"),
        (tilted_wells, {"options": {"penalty": prox.L1(1.0)}}, "`penalty`"),
        (tilted_wells, {"constraints": sets.Ball(2.0)}, "not polyhedral"),
        (tilted_wells, {"options": {"certify": "yes"}}, "True or False"),
    ],
)
def test_what_cannot_be_bounded_is_refused_before_the_solve(fun, arguments, words):
    seen = []
    with pytest.raises(ValueError, match=f"`certify`.*{words}"):
        solve(fun, np.ones(4), callback=seen.append, **arguments)
    assert seen == []


def test_an_operation_without_a_rule_is_refused(monkeypatch):
    monkeypatch.setattr(statement, "KNOWN", {op for op in KNOWN if op.name != "SIN"})
    with pytest.raises(ValueError, match="function `sin`"):
        solve(lambda x: np.sin(x[0]), [1.0])


def test_other_methods_refuse_the_option():
    with pytest.raises(ValueError, match="`certify` needs the method `auto`"):
        minimize(tilted_wells, [1.0], method=dbdc, options={"certify": True})


@pytest.mark.parametrize("fun", [tilted_wells, lambda x: abs(x[0]) - abs(x[0] - 1) / 2])
def test_without_scip_the_error_names_the_extra(no_scip, fun):
    seen = []
    with pytest.raises(ImportError, match=r"scipy-dc\[global\]"):
        solve(fun, [1.0], callback=seen.append)
    assert seen == []


def test_a_trace_that_proves_unfaithful_gives_a_solve_and_no_bound():
    def fun(x):
        is_far = type(x) is np.ndarray and abs(x[0] - 50) < 1
        return (x[0] - 50) ** 2 + is_far * (x[0] - 51) * (x[0] - 49)

    result = solve(fun, [0.0])
    assert result.fun == pytest.approx(-1) and (result.lower_bound, result.gap) == (-np.inf, np.inf)
    assert "not proved global" in result.message


@needs_scip
def test_a_proof_that_runs_out_of_time_keeps_the_success_and_the_bound(monkeypatch):
    now, clock = [0.0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + now[0])
    after_a_bound(monkeypatch, lambda: now.__setitem__(0, 2e3))
    result = solve_hard({"time_limit": 1e3})
    assert result.success and -np.inf < result.lower_bound < result.fun and result.gap > 1e-4
    assert "the time ran out" in result.message


@needs_scip
def test_without_a_time_limit_the_proof_has_its_own(monkeypatch):
    monkeypatch.setattr(certify, "DEFAULT_SECONDS", 0.5)
    result = solve_hard()
    assert result.success and "the time ran out" in result.message


@needs_scip
def test_no_time_at_all_gives_no_bound():
    result = solve_wells({"time_limit": 0})
    assert (result.status, result.lower_bound) == (3, -np.inf)


@needs_scip
@pytest.mark.parametrize("has_child", [True, False])
def test_ctrl_c_keeps_the_point_and_the_bound(monkeypatch, has_child):
    def press():
        raise KeyboardInterrupt

    if not has_child:
        barrier_process._kill_idle()
        monkeypatch.setattr(sys, "executable", "")
    after_a_bound(monkeypatch, press)
    result = solve_hard()
    assert result.status == 9 and result.fun == solve_hard({"certify": False}).fun
    assert -np.inf < result.lower_bound < result.fun


@needs_scip
def test_the_solve_outlives_a_crash_of_the_library(monkeypatch):
    started, begin = [], barrier_process._Child.__init__
    barrier_process._kill_idle()
    monkeypatch.setattr(barrier_process._Child, "__init__", lambda c: begin(c) or started.append(c))
    after_a_bound(monkeypatch, lambda: started[-1]._process.kill())
    result = solve_hard()
    assert result.success and "SCIP stopped, since its process died" in result.message


@needs_scip
def test_a_bound_above_a_feasible_point_is_thrown_away(monkeypatch):
    def wrong(problem, gaps, progress, watch):
        progress.bound, progress.ending = 10.0, "finished"

    monkeypatch.setattr(certify, "bound_from_below", wrong)
    result = solve_wells()
    assert result.lower_bound <= WELL and "lay above a point" in result.message


@needs_scip
def test_only_disp_prints(capfd):
    solve_wells()
    assert capfd.readouterr() == ("", "")
    result = solve_wells({"disp": True})
    printed = capfd.readouterr().out
    assert "certify: SCIP" in printed and "nodes" in printed and result.message in printed
