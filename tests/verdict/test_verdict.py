"""Each status is true, and a right answer is recognised."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_dc import auto, bssm, dbdc, pbdc
from scipy_dc._core.algorithm import Algorithm, Evidence, Iterate, Outcome
from scipy_dc._core.objective import Objective
from scipy_dc._core.options import NoOptions, Settings
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.supervisor import supervise

traced_or_not = pytest.mark.parametrize("options", [{}, {"trace": False}], ids=["traced", "opaque"])
units = pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])


def drive_on_bowl(run, x0):
    algorithm = Algorithm("stand-in", run, "", frozenset(), "smooth")
    problem = Problem(np.array(x0), Objective(lambda x: 1 + x @ x, lambda x: 2 * x))
    return supervise(algorithm, NoOptions(), problem, Settings())


def ending(status, **fields):
    """A method that goes nowhere, and says `status`."""

    def run(problem, options):
        yield (point := Iterate(problem.x0, problem.f0))
        return Outcome(status, point, **fields)

    return run


def test_a_methods_false_claim_is_refuted():
    report = drive_on_bowl(ending(Status.CONVERGED, stationarity="directional"), [30.0, 0.1])
    assert report.fun < 900
    assert not report.success or report.fun == pytest.approx(1, abs=1e-6)


def test_a_small_residual_must_hold_up_against_the_values():
    """The flat variable is excused by the steep one, but a step along it gains."""

    def run(problem, options):
        yield (point := Iterate(problem.x0, problem.f0))
        return Outcome(Status.CONVERGED, point, evidence=Evidence(problem.gradient(point.x)))

    weights = np.array([1e12, 1.0])
    objective = Objective(lambda x: weights @ x**2, lambda x: 2 * weights * x)
    algorithm = Algorithm("stand-in", run, "", frozenset(), "smooth")
    report = supervise(algorithm, NoOptions(), Problem(np.array([0, 1.0]), objective), Settings())
    assert report.fun < 0.5
    assert not report.success or report.fun < 1e-6


@pytest.mark.parametrize("status", [Status.STALLED, Status.SUBPROBLEM_FAILED, Status.INFEASIBLE])
def test_a_failure_at_the_minimiser_is_a_success(status):
    assert drive_on_bowl(ending(status), [0.0, 0.0]).success


def test_a_run_that_goes_nowhere_ends_by_itself():
    def run(problem, options):
        while True:
            yield Iterate(problem.x0, problem.f0)

    report = drive_on_bowl(run, [0.0, 0.0])
    assert report.success
    assert report.nit < 1000


@traced_or_not
def test_a_steep_barrier_excuses_no_slope_along_it(options):
    def fun(x):
        return 1e10 * ((x[0] - 3) ** 2 + (x[1] - 1) ** 2) - np.log(4 - x @ x)

    result = minimize(fun, [0, -1.5], method=auto, options={"maxfev": 5000, **options})
    assert result.fun < fun(np.array([0, -1.5]))
    assert not result.success or result.fun < 1.0001e10 * (10**0.5 - 2) ** 2


@pytest.mark.parametrize("method", [auto, dbdc, pbdc])
@pytest.mark.parametrize("has_jac", [True, False])
def test_a_pole_is_no_kink(method, has_jac):
    result = minimize(
        lambda x: float(np.log(abs(x[0] - 0.3)) + x @ x),
        [1.0, 1.0],
        jac=(lambda x: 2 * x + [1 / (x[0] - 0.3), 0]) if has_jac else None,
        method=method,
    )
    assert result.fun < -5
    assert not result.success


def test_success_needs_the_users_own_function_to_be_finite():
    def fun(x):
        with np.errstate(all="ignore"):
            return (x[0] + 1) ** 2 - 0.0 * np.log(x[0])

    result = minimize(fun, [1.0], method=auto)
    assert np.isfinite(fun(result.x))
    assert not result.success


@traced_or_not
def test_one_unit_of_rounding_is_no_violation(options):
    square = {"type": "eq", "fun": lambda x: x[0] ** 2 - 2e10}
    result = minimize(
        lambda x: x[0], [1e5], bounds=[(0, None)], constraints=square, method=auto, options=options
    )
    assert result.success
    assert result.fun == pytest.approx(2e10**0.5, rel=1e-12)


@traced_or_not
def test_a_tiny_row_must_hold_in_its_own_unit(options):
    disc = NonlinearConstraint(lambda x: 1e-9 * (x @ x - 2), -np.inf, 0)
    result = minimize(np.sum, [3.0, 0.5], constraints=disc, method=auto, options=options)
    assert result.success
    assert result.x == pytest.approx([-1, -1], abs=1e-5)


def test_a_feasible_start_is_never_called_infeasible():
    rng = np.random.default_rng(0)
    rows, cost = rng.normal(size=(12, 2)), rng.normal(size=2)
    kinked = NonlinearConstraint(lambda x: float((rows @ x).max()), -np.inf, 1)
    options = {"maxfev": 2000}
    result = minimize(lambda x: cost @ x, [0, 0], constraints=kinked, method=auto, options=options)
    assert result.status not in (5, 6)
    assert result.maxcv <= 1e-6
    assert result.fun < 0


@units
@traced_or_not
def test_discs_that_do_not_meet_are_infeasible(unit, options):
    discs = [
        NonlinearConstraint(lambda x, c=c: (x[0] - c * unit) ** 2 + x[1] ** 2, -np.inf, unit**2)
        for c in (-1.5, 1.5)
    ]
    x0 = [0.3 * unit, unit]
    assert minimize(np.sum, x0, constraints=discs, method=auto, options=options).status == 5


@units
@traced_or_not
def test_rows_that_contradict_each_other_are_infeasible(unit, options):
    rows = LinearConstraint([[1, 1], [1, 1]], [2 * unit, -np.inf], [np.inf, unit])
    result = minimize(lambda x: x @ x, [unit, 0], constraints=rows, method=auto, options=options)
    assert result.status == 5


def test_more_equations_than_a_fit_can_meet_are_infeasible():
    t = np.linspace(-3, 3, 9)
    seen = np.round(0.4 * np.exp(-(t**2) / 2), 3)
    fit = NonlinearConstraint(lambda p: p[0] * np.exp(-p[1] * (t - p[2]) ** 2), seen, seen)
    assert minimize(lambda p: 0 * p[0], [0.4, 1, 0], constraints=fit, method=auto).status == 5


@units
@traced_or_not
@pytest.mark.parametrize("method", [auto, bssm, dbdc])
def test_an_endless_slope_is_unbounded(unit, options, method):
    result = minimize(
        lambda x: x[0] / unit + x[1] ** 2,
        [unit, 1.0],
        jac=lambda x: np.array([1 / unit, 2 * x[1]]),
        method=method,
        options=options,
    )
    assert result.status == 6


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_rounding_at_a_cusp_hides_no_ray(seed):
    """Within the rounding of x, a tenth root rises from 0 to 0.03."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(30, 6))
    b = A @ rng.normal(size=6) + (rng.random(30) < 0.2)
    result = minimize(lambda x: (abs(A @ x - b) ** 0.1).sum(), np.zeros(6), method=auto)
    assert result.status in (0, 4) and result.fun < (abs(b) ** 0.1).sum()
