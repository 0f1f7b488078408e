"""`dcbundle` behaves as Pyomo's own solvers do."""

import importlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from scipy.optimize import OptimizeWarning

import scipy_dc
from pyomo_dc import maximum, norm


def solve(model, **keywords):
    return pyo.SolverFactory("dcbundle").solve(model, **keywords)


def values(model):
    return [model.x.value, model.y.value]


def fill(block):
    """The nearest point to (3, 4) in a disc: (0.6, 0.8) times the radius."""
    block.radius = pyo.Param(initialize=1, mutable=True)
    block.x, block.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    block.disc = pyo.Constraint(expr=norm([block.x, block.y]) <= block.radius)
    block.objective = pyo.Objective(expr=(block.x - 3) ** 2 + (block.y - 4) ** 2)
    block.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return block


@pytest.fixture
def model():
    return fill(pyo.ConcreteModel())


@pytest.fixture
def valley():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    model.objective = pyo.Objective(expr=100 * (model.y - model.x**2) ** 2 + (1 - model.x) ** 2)
    return model


def test_solves_silently_and_again_after_changes(model, capfd):
    model.unused = pyo.Var(initialize=7)
    with pyo.SolverFactory("dcbundle") as solver:
        assert solver.available() and len(solver.version()) == 4
        results = solver.solve(model)
        pyo.assert_optimal_termination(results)
        assert values(model) == pytest.approx([0.6, 0.8], abs=1e-6)
        assert model.dual[model.disc] == pytest.approx(-8, abs=1e-5)
        assert (model.unused.value, model.unused.stale, model.x.stale) == (7, True, False)
        assert len(results.solution) == 0 and results.solver.stationarity is not None
        model.radius = 2
        solver.solve(model)
        assert values(model) == pytest.approx([1.2, 1.6], abs=1e-6)
        model.x.fix(0)
        solver.solve(model)
        assert values(model) == pytest.approx([0, 2], abs=1e-6)
    assert capfd.readouterr() == ("", "")


def test_deferred_loading(model):
    results = solve(model, load_solutions=False, symbolic_solver_labels=True)
    assert values(model) == [0, 0] and not model.dual
    assert results.solution.variable["y"]["Value"] == pytest.approx(0.8, abs=1e-6)
    model.solutions.load_from(results)
    assert values(model) == pytest.approx([0.6, 0.8], abs=1e-6)
    assert model.dual[model.disc] == pytest.approx(-8, abs=1e-5)


def test_sub_block_is_solved_alone(model):
    model.part = fill(pyo.Block(concrete=True))
    solve(model.part)
    assert values(model) == [0, 0]
    assert values(model.part) == pytest.approx([0.6, 0.8], abs=1e-6)
    assert model.part.dual[model.part.disc] == pytest.approx(-8, abs=1e-5)


def test_variable_of_a_deactivated_block_is_free(model):
    model.part = pyo.Block()
    model.part.z = pyo.Var()
    model.part.impossible = pyo.Constraint(expr=model.x >= 50)
    model.part.deactivate()
    model.link = pyo.Constraint(expr=model.part.z == 10 * model.x)
    solve(model)
    assert model.part.z.value == pytest.approx(6, abs=1e-5)


def test_kernel_model_with_deferred_loading():
    model = pmo.block()
    model.x, model.y = pmo.variable(lb=0), pmo.variable(lb=0)
    model.budget = pmo.constraint(model.x + model.y <= 4)
    model.objective = pmo.objective(maximum(2 - model.x, 0) + 2 * maximum(3 - model.y, 0))
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = solve(model, load_solutions=False)
    assert values(model) == [None, None]
    model.load_solution(results.solution(0))
    assert [*values(model), model.dual[model.budget]] == pytest.approx([1, 3, -1], abs=1e-6)


def test_no_objective(model):
    model.objective.deactivate()
    model.curve = pyo.Constraint(expr=model.y == pyo.exp(model.x) - 0.5)
    pyo.assert_optimal_termination(solve(model))
    assert model.y.value == pytest.approx(np.exp(model.x.value) - 0.5, abs=1e-6)


def test_no_free_variable(model):
    model.x.fix(1)
    model.y.fix(0)
    results = solve(model)
    assert pyo.check_optimal_termination(results) and results.problem.upper_bound == 20
    model.y.fix(1)
    results = solve(model)
    assert results.solver.termination_condition == "infeasible"
    assert "'disc'" in results.solver.message
    pyo.assert_optimal_termination(solve(pyo.ConcreteModel()))


@pytest.mark.parametrize("method", ["auto", "dbdc"])
@pytest.mark.parametrize("sense", [1, -1])
def test_duals_are_the_change_in_the_objective_per_unit_of_bound(sense, method):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5))
    x = model.x
    x[0].setlb(1)
    x[1].setub(-2)
    model.above = pyo.Constraint(expr=2 * x[2] + 1 >= 7)
    model.within = pyo.Constraint(expr=(-9, x[3], -4))
    model.equal = pyo.Constraint(expr=x[4] == 5)
    model.slack = pyo.Constraint(expr=x[0] + x[1] <= 50)
    model.objective = pyo.Objective(
        expr=sense * sum(v**2 + abs(v) for v in x.values()), sense=sense
    )
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solve(model, options={"method": method})
    expected = {
        "dual": ([model.above, model.within, model.equal, model.slack], [3.5, -9, 11, 0]),
        "rc": (x.values(), [3, -5, 0, 0, 0]),
        "ipopt_zL_out": (x.values(), [3, 0, 0, 0, 0]),
        "ipopt_zU_out": (x.values(), [0, -5, 0, 0, 0]),
    }
    for name, (components, numbers) in expected.items():
        found = [sense * model.component(name)[component] for component in components]
        assert found == pytest.approx(numbers, abs=1e-5)


def test_suffixes_keyword(valley):
    results = solve(valley, suffixes=["rc"], load_solutions=False)
    assert results.solution.variable["x0"]["Rc"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="no suffix 'slack'"):
        solve(valley, suffixes=["slack"])


@pytest.mark.parametrize("starts", [1, 3])
def test_maximum_has_its_own_sign_wherever_it_is_reported(starts, tmp_path, capsys):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3), initialize=1), pyo.Var(bounds=(0, 4), initialize=1)
    model.objective = pyo.Objective(expr=norm([model.x, model.y]), sense=pyo.maximize)
    log = tmp_path / "log"
    results = solve(model, tee=True, logfile=log, load_solutions=False, options={"starts": starts})
    printed = capsys.readouterr().out
    assert printed == log.read_text()
    assert "5.000000000e+00" in printed and "objective 5" in printed and " -5" not in printed
    assert results.solution.objective["o0"]["Value"] == pytest.approx(5)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((5, np.inf))


def test_options_last_for_one_call(valley):
    solver = pyo.SolverFactory("dcbundle", options={"max_iter": 2})
    assert solver.solve(valley.clone()).solver.iterations == 2
    assert solver.solve(valley.clone(), options={"maxiter": 3}).solver.iterations == 3
    assert solver.solve(valley.clone(), options_string="maxiter=4").solver.iterations == 4
    assert solver.solve(valley.clone(), timelimit=0).solver.termination_condition == "maxTimeLimit"
    assert solver.solve(valley.clone()).solver.iterations == 2
    solver.set_options("max_iter=1000 method=rcsn")
    results = solver.solve(valley)
    assert results.solver.method == "rcsn" and values(valley) == pytest.approx([1, 1], abs=1e-5)


def test_bad_options_and_keywords(model):
    with pytest.warns(OptimizeWarning, match="`method`"):
        solve(model, options={"metod": "dbdc"})
    for keywords, message in [
        ({"options": {"method": "simplex"}}, "must be one of"),
        ({"options": {"method": scipy_dc.bssm}}, "cannot take nonlinear constraints"),
        ({"options": {"tol": -1}}, "`tol` must be"),
        ({"options": {"return_all": True}}, "not for dcbundle"),
        ({"timelimit": "soon"}, "`timelimit` must be"),
        ({"maxiter": 3}, "unknown keyword `maxiter`"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(model, **keywords)
    with pytest.raises(ValueError, match="unknown keyword `starts`"):
        pyo.SolverFactory("dcbundle", starts=3).solve(model)


def test_limit_loads_the_best_feasible_point_and_says_so(valley, caplog):
    before = pyo.value(valley.objective)
    results = solve(valley, options={"maxiter": 3})
    assert results.solver.termination_condition == "maxIterations"
    assert not pyo.check_optimal_termination(results)
    assert pyo.value(valley.objective) < before and "best feasible point" in caplog.text


def test_failure_leaves_the_values_and_says_so(model, caplog):
    model.far = pyo.Constraint(expr=model.x + model.y >= 5)
    assert solve(model).solver.termination_condition == "infeasible"
    model.disc.deactivate()
    model.objective.sense = pyo.maximize
    assert solve(model).solver.termination_condition == "unbounded"
    model.x.bounds = (1, -1)
    assert "'x'" in solve(model).solver.message
    assert values(model) == [0, 0] and caplog.text.count("values are unchanged") == 3


def test_interrupt_keeps_the_best_feasible_point(valley, monkeypatch):
    class Keyboard:
        def write(self, text):
            if text.split()[:1] == ["3"]:
                raise KeyboardInterrupt

        def flush(self):
            pass

    before = pyo.value(valley.objective)
    monkeypatch.setattr(sys, "stdout", Keyboard())
    assert solve(valley, tee=True).solver.termination_condition == "userInterrupt"
    assert pyo.value(valley.objective) < before


def test_timing_and_kept_log(model, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solve(model, report_timing=True, keepfiles=True, warmstart=True)
    (log,) = tmp_path.iterdir()
    printed = capsys.readouterr().out
    assert str(log) in printed and "seconds required for solver" in printed
    assert "optimal" in log.read_text()


@pytest.fixture
def two_wells():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, 3), initialize=-0.8375654)
    model.objective = pyo.Objective(expr=model.x**4 - 2 * model.x**2 - model.x)
    return model


def test_other_minima_can_be_loaded(two_wells):
    results = solve(two_wells, options={"starts": 8})
    assert two_wells.x.value == pytest.approx(1.1071599)
    assert [m.problem.upper_bound for m in results.minima] == pytest.approx(
        [-2.0561729, -0.0733417], abs=1e-6
    )
    two_wells.solutions.load_from(results.minima[1])
    assert two_wells.x.value == pytest.approx(-0.8375654)


def test_pyomos_multistart(two_wells):
    results = pyo.SolverFactory("multistart").solve(
        two_wells, solver="dcbundle", strategy="rand", iterations=30
    )
    assert pyo.check_optimal_termination(results) and two_wells.x.value == pytest.approx(1.1071599)


def test_one_solver_serves_several_threads():
    models, solver = [fill(pyo.ConcreteModel()) for _ in range(4)], pyo.SolverFactory("dcbundle")
    for radius, model in enumerate(models, 1):
        model.radius = radius
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(solver.solve, models))
    assert [model.y.value for model in models] == pytest.approx([0.8, 1.6, 2.4, 3.2], abs=1e-5)


def test_pyomo_command_needs_no_import(tmp_path):
    if not hasattr(importlib.import_module("pyomo.scripting.pyomo_main"), "load_entry_points"):
        pytest.importorskip("pkg_resources")  # without which Pyomo 6.8 finds no plugin
    (tmp_path / "hinge.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var()\n"
        "model.limit = pyo.Constraint(expr=model.x <= 2)\n"
        "model.objective = pyo.Objective(expr=3 * abs(model.x - 5))\n"
    )
    command = [
        *(sys.executable, "-c", "from pyomo.scripting.pyomo_main import main; main()"),
        *("solve", "--solver=dcbundle", "--solver-options=method=qrmcd maxiter=50"),
        *("--solver-suffix=dual", "--results-format=json", "hinge.py"),
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "ERROR" not in run.stdout + run.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["objective"]["Value"] == pytest.approx(9)
    assert solution["Constraint"]["limit"]["Dual"] == pytest.approx(-3)


def test_the_method_lifted_goes_straight_to_the_engines():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 5))
    model.objective = pyo.Objective(expr=abs(model.x - 2) + model.x / 2)
    results = pyo.SolverFactory("dcbundle").solve(model, options={"method": "lifted"})
    assert pyo.check_optimal_termination(results) and results.solver.method == "highs"
    assert model.x.value == pytest.approx(2)
