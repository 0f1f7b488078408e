"""Under Ipopt's names, with its options, and in the tools that ask for it."""

import pickle
from importlib import import_module

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.version import version_info
from scipy.optimize import OptimizeWarning

import pyomo_dc
from scipy_dc._core.verdict.stationarity import Examination, Finding
from scipy_dc._engines import barrier
from scipy_dc._methods.lifted import solves

NEWER = pytest.mark.skipif(version_info < (6, 11), reason="the newer interface needs Pyomo 6.11")
NAMES = ["ipopt", pytest.param("ipopt_v2", marks=NEWER)]


@pytest.fixture(autouse=True)
def replaced():
    with pyomo_dc.replace_ipopt():
        yield


def circle():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=3)
    m.ring = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 == 2)
    m.height = pyo.Objective(expr=m.x[0] + 2 * m.x[1])
    return m


def impossible():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.row = pyo.Constraint(expr=m.x**2 == -1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solve(model, name="dcbundle", **options):
    return pyo.SolverFactory(name).solve(model, options=options).solver


def test_a_replacement_ends_with_its_block():
    def sentinel(**_):
        return "the solver from before"

    pyo.SolverFactory.register("ipopt")(sentinel)
    with pyomo_dc.replace_ipopt():
        assert pyo.SolverFactory("ipopt", executable="/nowhere").available()
    assert pyo.SolverFactory("ipopt") == sentinel()


@pytest.mark.parametrize("name", NAMES)
def test_after_a_failure_the_least_infeasible_point_is_loaded(name):
    assert solve(model := impossible(), name).termination_condition == "infeasible"
    assert model.x.value == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("name", ["dcbundle", pytest.param("dcbundle_v2", marks=NEWER)])
def test_under_our_own_name_that_point_is_only_in_the_results(name):
    results = pyo.SolverFactory(name).solve(model := impossible(), load_solutions=False)
    assert model.x.value == 3 and results.solution(0).status == "infeasible"
    assert list(results.solution(0).variable.values()) == [{"Value": pytest.approx(0, abs=1e-3)}]


def test_our_own_name_loads_no_infeasible_point():
    results = pyo.SolverFactory("dcbundle").solve(model := impossible())
    assert model.x.value == 3
    model.solutions.load_from(results)
    assert model.x.value == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("name", "side"), [("ipopt", 1), ("dcbundle", -1)])
def test_only_our_own_name_searches_beyond_the_nearest_minimum(name, side):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.2)
    m.wells = pyo.Objective(expr=m.x**2 - 2 * abs(m.x) + m.x / 2)
    solve(m, name)
    assert m.x.value == pytest.approx(side - 0.25)


@pytest.mark.parametrize("name", NAMES)
def test_integers_and_inequalities_are_relaxed_as_by_ipopt(name):
    m = pyo.ConcreteModel()
    m.k = pyo.Var(domain=pyo.Integers)
    m.cap = pyo.Constraint(expr=pyo.exp(m.k) <= 10)
    m.gain = pyo.Objective(expr=m.k, sense=pyo.maximize)
    solve(m, name, tol=1e-10)
    assert np.exp(m.k.value) - 10 == pytest.approx(1e-7, rel=0.1)
    solve(m, name, tol=1e-10, bound_relax_factor=0)
    assert np.exp(m.k.value) == pytest.approx(10, abs=1e-8)


@pytest.mark.parametrize("objective", [False, True])
def test_functions_that_jump_are_taken_as_by_ipopt(objective):
    """The branch that is not taken has no value at the solution."""
    m = pyo.ConcreteModel()
    m.flow, m.loss = pyo.Var(initialize=5000), pyo.Var(initialize=0.03)
    laminar, turbulent = 64 / m.flow + pyo.sqrt(2300 - m.flow), 0.316 * m.flow**-0.25
    m.friction = pyo.Constraint(expr=m.loss == pyo.Expr_if(m.flow <= 2300, laminar, turbulent))
    balance = m.loss * m.flow**2 / 1e6 - 2 - pyo.floor(m.flow / 1e5)
    m.balance = pyo.Objective(expr=balance**2) if objective else pyo.Constraint(expr=balance == 0)
    assert solve(m, "ipopt").termination_condition == "optimal"
    assert m.flow.value == pytest.approx((2e6 / 0.316) ** (1 / 1.75))


def test_what_the_executables_interface_takes_is_taken():
    solver = pyo.SolverFactory("ipopt", solver_io="nl")
    solver.set_executable("/nowhere", validate=False)
    options = {"tol": "1e-7", "max_iter": 1e3}
    results = solver.solve(circle(), options=options, suffixes=["dual", "slack"], solnfile="a.sol")
    assert pyo.check_optimal_termination(results) and "solnfile" in results.solver.message


@pytest.mark.parametrize(
    ("limit", "ending"), [(2, "maxIterations"), (30, "optimal"), (99, "optimal")]
)
def test_each_attempt_gets_max_iter(monkeypatch, limit, ending):
    def solve_by_barrier(functions, limits, start, settings, observe):
        if settings.engine == "pounce":
            return barrier.solve_by_barrier(functions, limits, start, settings, observe)
        for _ in range(40):
            observe(start, np.zeros(1), barrier.Residuals(1.0, 1.0, False))
        return start, np.zeros(1)

    monkeypatch.setattr(solves, "solve_by_barrier", solve_by_barrier)
    assert solve(circle(), "ipopt", max_iter=limit).termination_condition == ending


def test_max_cpu_time_is_a_limit():
    assert (
        solve(circle(), max_cpu_time=1e-9, max_wall_time=99).termination_condition == "maxTimeLimit"
    )


def test_constr_viol_tol_holds_at_a_success():
    def violation(**options):
        m = circle()
        assert solve(m, "ipopt", tol=1e-2, **options).termination_condition == "optimal"
        return abs(m.ring.body() - 2)

    assert violation(constr_viol_tol=1e-14) <= 1e-14 < violation()


def test_acceptable_tol_accepts_what_cannot_meet_tol(monkeypatch):
    """The slope at each point is made to seem about 1e-3."""
    monkeypatch.setattr(Examination, "run", lambda self, f0: Finding(self.near.problem.tol > 1e-3))
    endings = [solve(circle(), acceptable_tol=tol).termination_condition for tol in (1e-4, 1e-2)]
    assert endings == ["minStepLength", "optimal"]


def test_print_level_governs_what_tee_prints(capsys, tmp_path):
    def lines(level):
        options = {"print_level": level, "output_file": str(tmp_path / "log")}
        pyo.SolverFactory("ipopt").solve(circle(), tee=True, options=options)
        text = capsys.readouterr().out
        assert text == (tmp_path / "log").read_text()
        return len(text.splitlines())

    assert 0 == lines(0) < lines(3) < lines(5)


def test_nlp_scaling_method_none_leaves_the_units_alone(monkeypatch):
    module, given = import_module("pyomo_dc._optimize"), []
    real = module.solve_graph

    def spy(*arguments, **facts):
        given.append(facts["given_units"].variables[0])
        return real(*arguments, **facts)

    monkeypatch.setattr(module, "solve_graph", spy)
    for method in ("user-scaling", "none"):
        (m := circle()).scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x] = 0.25
        assert solve(m, nlp_scaling_method=method).termination_condition == "optimal"
    assert given == [4, 1]


def test_ipopts_internal_options_get_one_note_and_a_typo_its_warning():
    internal = {"linear_solver": "ma57", "OF_ma57_automatic_scaling": "yes", "mu_init": 1e-3}
    message = solve(circle(), **internal).message
    assert "`linear_solver`, `ma57_automatic_scaling`, `mu_init`" in message
    with pytest.warns(OptimizeWarning, match="maxiter"):
        solve(circle(), max_itre=3)


@pytest.mark.parametrize(
    "option", [{"max_cpu_time": "soon"}, {"nlp_scaling_method": "best"}, {"obj_scaling_factor": -1}]
)
def test_a_bad_value_is_refused_by_name(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        solve(circle(), **option)


def test_a_solver_that_has_solved_can_be_pickled():
    (solver := pyo.SolverFactory("ipopt")).solve(circle())
    assert pyo.check_optimal_termination(pickle.loads(pickle.dumps(solver)).solve(circle()))


@NEWER
def test_the_controller_of_contrib_mpc_reaches_its_set_point():
    from pyomo.contrib import mpc
    from pyomo.contrib.mpc.examples.cstr.run_mpc import get_steady_state_data, run_cstr_mpc

    first, last = (get_steady_state_data(mpc.ScalarData({"flow_in[*]": q})) for q in (0.3, 1.2))
    plant = run_cstr_mpc(first, last)[0]
    assert plant.conc[plant.time.last(), "A"].value == pytest.approx(5 * 1.2 / 2.2, rel=1e-3)


@NEWER
@pytest.mark.filterwarnings("ignore")
def test_mindtpy_chooses_the_cheaper_plant():
    m = pyo.ConcreteModel()
    m.feed, m.built = pyo.Var([1, 2], bounds=(0, 9)), pyo.Var([1, 2], domain=pyo.Binary)
    m.needs = pyo.Constraint([1, 2], rule=lambda m, k: m.feed[k] <= 9 * m.built[k])
    m.demand = pyo.Constraint(expr=sum(k * pyo.log(1 + m.feed[k]) for k in m.feed) >= 2)
    m.cost = pyo.Objective(expr=sum(m.feed[k] + 2 * k * m.built[k] for k in m.feed))
    pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs")
    assert m.cost() == pytest.approx(np.e + 3, abs=1e-5)
