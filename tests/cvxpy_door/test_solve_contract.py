"""Starts, statuses, options and refusals."""

import pickle
import subprocess
import sys
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import OptimizeWarning

import cvxpy_dc


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    assert problem.solve(method="dcbundle", **options) == problem.value
    return problem


def wells(start=None):
    """Its minima are at x = 1 and, lower, at x = -1."""
    x = cp.Variable(value=start)
    return x, cp.Minimize(2 * cp.abs(cp.square(x) - 1) + x)


@pytest.mark.parametrize("start", [-2.0, 2.0])
def test_it_starts_from_the_values(start):
    x, objective = wells(start)
    problem = solved(objective, local=True)
    assert (problem.status, x.value) == (cp.OPTIMAL, pytest.approx(np.sign(start)))


def test_without_a_warm_start_the_values_do_not_matter():
    ends = []
    for start in (-2.0, 2.0):
        x, objective = wells(start)
        solved(objective, local=True, warm_start=False)
        ends.append(x.value)
    assert ends[0] == ends[1]


@pytest.mark.parametrize("start", [None, 0.0, -5.0])
def test_a_start_is_found_inside_the_domains(start):
    x = cp.Variable(2, value=None if start is None else np.full(2, start))
    barrier = cp.log(x[0] - x[1] - 100) + cp.log(x[1]) + cp.log(103 - x[0])
    assert solved(cp.Maximize(barrier)).value == pytest.approx(0, abs=1e-8)
    np.testing.assert_allclose(x.value, [102, 1], atol=1e-5)


def test_a_chosen_start_is_not_symmetric():
    points = cp.Variable((2, 2))
    inside = [points >= 10, points <= 11]
    assert solved(cp.Maximize(cp.norm(points[0] - points[1])), inside).value == pytest.approx(
        2**0.5
    )


@pytest.mark.parametrize(
    ("atom", "edge"),
    [(lambda u: u**3, 0), (cp.sqrt, 0), (cp.xexp, 0), (lambda u: -cp.entr(u) + 99 * u, 0)],
)
@pytest.mark.parametrize("shift", [0.0, 2.0])
def test_a_domain_is_a_constraint(atom, edge, shift):
    x = cp.Variable()
    problem = solved(cp.Minimize(atom(x - shift if shift else x) + x))
    assert (x.value, problem.value) == pytest.approx((edge + shift, edge + shift), abs=1e-4)


@pytest.mark.parametrize("p", [-2, -0.5, 0, 0.3, 1, 1.5, 2, 3, 4, 6])
def test_a_power_has_cvxpys_domain(p):
    x = cp.Variable(value=-1.0)
    power = cp.power(x, p)
    solved(cp.Minimize(cp.square(x + 1) + 1e-3 * power))
    assert (x.value > -1e-6) == bool(power.domain)


def test_parameters_are_read_at_each_solve():
    x, centre, reach = cp.Variable(2), cp.Parameter(2), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - centre)), [cp.norm(x) >= reach**2])
    for centre.value, reach.value in (([0.3, 0.4], 1.0), ([-1.0, 0.0], 2.0)):
        problem.solve(method="dcbundle")
        length = np.linalg.norm(centre.value)
        np.testing.assert_allclose(x.value, centre.value / length * reach.value**2, atol=1e-6)
        assert problem.constraints[0].dual_value == pytest.approx(2 * (reach.value**2 - length))


def test_a_parameter_without_a_value_is_named():
    with pytest.raises(cp.error.ParameterError, match="price"):
        solved(cp.Minimize(cp.square(cp.Variable() - 2 * cp.Parameter(name="price"))))


def test_sparse_constants_stay_sparse():
    n = 6000  # a dense matrix would take 288 MB
    matrix = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    x = cp.Variable(n)
    objective = cp.quad_form(x, cp.psd_wrap(matrix)) + cp.sum_squares(x @ matrix - 1)
    tracemalloc.start()
    problem = solved(cp.Minimize(objective), [matrix @ x >= 2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 2
    assert problem.status == cp.OPTIMAL
    np.testing.assert_allclose(matrix @ x.value, 2, atol=1e-6)


def test_the_statistics():
    x, objective = wells(2.0)
    stats = solved(cp.Maximize(-objective.expr), starts=12).solver_stats
    assert (stats.solver_name, stats.extra_stats.success) == ("DCBUNDLE", True)
    assert min(stats.num_iters, stats.solve_time, stats.setup_time) > 0
    minima = stats.extra_stats.minima
    assert [(m.x[x], m.fun) for m in minima] == [pytest.approx((-1, 1)), pytest.approx((1, -1))]


def test_only_verbose_prints(capsys):
    solved(wells(2.0)[1])
    assert capsys.readouterr().out == ""
    solved(wells(2.0)[1], verbose=True)
    assert "objective" in capsys.readouterr().out


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    "stated",
    [
        lambda x: [x >= 1, cp.sum(x) <= 1],
        lambda x: [cp.norm(x) <= 1, x[0] >= 2],
        lambda x: [cp.sqrt(x) >= 0, x <= -1],
        lambda x: [x <= -np.inf],
        lambda x: [cp.Parameter(value=1.0) <= 0],
    ],
)
def test_an_infeasible_problem(stated, sense):
    x = cp.Variable(2, value=np.ones(2))
    problem = solved(sense(x[0]), stated(x))
    assert problem.status == cp.INFEASIBLE
    assert problem.value == (np.inf if sense is cp.Minimize else -np.inf)
    assert x.value is None and problem.constraints[0].dual_value is None


def test_local_infeasibility_is_inaccurate_and_keeps_its_point():
    x = cp.Variable(2, bounds=[-1, 1])
    far = (cp.norm(x) >= 2).set_label("far")
    with pytest.warns(UserWarning, match="Most violated: `far`"):
        problem = solved(cp.Minimize(x[0]), [far])
    assert problem.status == cp.INFEASIBLE_INACCURATE
    np.testing.assert_allclose(abs(problem.solver_stats.extra_stats.x[x]), 1, atol=1e-4)


def test_an_unbounded_problem():
    x = cp.Variable(2)
    problem = solved(cp.Maximize(cp.norm1(x)), [x[0] <= 1])
    assert (problem.status, problem.value, x.value) == (cp.UNBOUNDED, np.inf, None)


def test_a_limit_keeps_the_best_point_and_clears_old_duals():
    x = cp.Variable(2)
    valley = cp.square(1 - x[0]) + 100 * cp.square(x[1] - cp.square(x[0]))
    problem = solved(cp.Minimize(valley), [cp.sum(x) <= 1])
    x.value = [-1.2, 1.0]
    with pytest.warns(UserWarning, match="maxiter") as caught:
        problem.solve(method="dcbundle", maxiter=2)
    assert caught[0].filename == __file__
    assert (problem.status, problem.constraints[0].dual_value) == (cp.USER_LIMIT, None)
    assert problem.value == valley.value < 24.2


def test_a_failure_leaves_the_values():
    x = cp.Variable(value=1.0, bounds=[1, 1])
    with pytest.raises(cp.SolverError, match="not finite"):
        solved(cp.Minimize(1 / (x - 1)))
    assert x.value == 1


def test_a_problem_without_variables():
    problem = solved(cp.Maximize(cp.Parameter(value=3.0)), [cp.Constant(1) >= 0])
    assert (problem.status, problem.value) == (cp.OPTIMAL, 3)


def test_a_script_for_dccp_gets_one_note():
    x, y = cp.Variable(2), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.norm(x - y)), [x >= 0, x <= 1, y >= 0, y <= 1])
    assert cvxpy_dc.is_dccp(problem)
    options = {"solver": cp.CLARABEL, "tau_ini": 1, "max_iter": 1, "k_ccp": 3, "seed": 1}
    with pytest.warns(OptimizeWarning, match="`solver`, `tau_ini`, `max_iter`.$") as caught:
        assert problem.solve(method="dcbundle", **options) == pytest.approx(2**0.5)
    assert [warning.filename for warning in caught] == [__file__]
    assert problem.solver_stats.extra_stats.minima


def test_a_solver_may_be_given_by_position():
    problem = cp.Problem(wells(-2.0)[1])
    with pytest.warns(OptimizeWarning, match="`solver`"):
        assert problem.solve(cp.SCS, method="dcbundle") == pytest.approx(-1)


def test_our_options_pass_through():
    x, objective = wells(2.0)
    problem = solved(objective, algorithm="dbdc", x_scale={x: 0.1}, local=True, tol=1e-7)
    assert (problem.solver_stats.extra_stats.method, x.value) == ("dbdc", pytest.approx(1))
    with pytest.warns(OptimizeWarning, match="nearest option of `auto` is `maxiter`"):
        solved(objective, maxitre=3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": -1}, "`tol`"),
        ({"algorithm": "simplex"}, "`algorithm`"),
        ({"trace": False}, "`trace`"),
        ({"requires_grad": True}, "`requires_grad`"),
        ({"starts": 2, "k_ccp": 3}, "`starts` and `k_ccp`"),
        ({"x_scale": [1.0]}, "a dict"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        solved(wells()[1], **options)


class Doubled(cp.exp):
    def numeric(self, values):
        return 2 * np.exp(values[0])


@pytest.mark.parametrize(
    ("part", "name"),
    [
        (lambda x: cp.Variable(integer=True, name="count"), "`count`: it is an integer"),
        (lambda x: cp.Variable(2, boolean=[(0,)], name="on")[1], "`on`: it is Boolean"),
        (lambda x: cp.ceil(cp.floor(x[0]) / 2), r"`floor\(x\[0\]\)`: it jumps"),
        (lambda x: cp.transforms.indicator([x >= 0]), "`Indicator"),
        (lambda x: cp.suppfunc(y := cp.Variable(2), [cp.abs(y) <= 1])(x), "an inner problem"),
        (lambda x: cp.sigma_max(1j * cp.diag(x)), "only of real arguments"),
        (lambda x: Doubled(x[0]), "`Doubled` is not known"),
        (lambda x: x[0] * cp.log(cp.Parameter(name="p", value=-1)), r"`log\(p\)`: .* NaN"),
        (lambda x: x[0] * cp.Parameter(name="p", value=np.inf), "`p`: .* infinite"),
        (lambda x: cp.rel_entr(x[0], -1), "outside its domain"),
    ],
)
def test_the_smallest_offending_expression_is_named(part, name):
    x = cp.Variable(2, name="x", value=[1.0, 2.0])
    with pytest.raises(cp.SolverError, match=name):
        solved(cp.Minimize(cp.sum_squares(x) + 3 * part(x)))
    assert list(x.value) == [1, 2]


def test_a_finite_set_is_refused():
    with pytest.raises(cp.SolverError, match="integer variables"):
        solved(cp.Minimize(x := cp.Variable()), [cp.FiniteSet(x, [1, 2])])


def test_a_solved_problem_can_be_pickled_and_solved_by_cvxpy():
    x = cp.Variable(2)
    problem = solved(cp.Minimize(cp.norm(x - 1)), [cp.sum(x) <= 1])
    assert pickle.loads(pickle.dumps(problem)).solve() == pytest.approx(problem.value)


def test_the_other_doors_do_not_load_cvxpy():
    script = "import sys, scipy_dc, pyomo_dc; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
