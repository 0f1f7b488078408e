"""The result does not depend on the units that a problem is stated in."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize
from scipy.special import lambertw

import scipy_dc
from benchmarks.unit_problems import generate
from scipy_dc import auto, bssm, prox, rcsn, sets
from scipy_dc._methods import ALGORITHMS

every_method = pytest.mark.parametrize("name", ALGORITHMS)
UNITS = np.array([1e-9, 1.0, 1e8])
CENTRE = np.array([1.0, -2.0, 3.0])
BLACK_BOX = {"trace": False}


def bowl(x):
    d = x / UNITS - CENTRE
    return d @ d + 0.1 * (d**4).sum() + 0.5 * d[0] * d[2]


def bowl_gradient(x):
    d = x / UNITS - CENTRE
    return (2 * d + 0.4 * d**3 + 0.5 * np.array([d[2], 0, d[0]])) / UNITS


def test_random_problems_in_any_units():
    """A sample of the benchmark. At its 98%, over 7 failures would come once in a hundred times."""
    solved = 0
    for seed in range(150):
        problem = generate(seed, n=1 + seed % 5)
        result = problem.solve(auto, maxfev=20_000)
        assert result.status not in (5, 6), seed
        assert problem.is_solution(result.x) or not result.success, seed
        solved += result.success
    assert solved >= 143


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1157, id="a constraint that is near is not yet active"),
        pytest.param(1305, id="differences straddle a kink far from the origin"),
        pytest.param(1750, id="rounding in x is no wrong gradient"),
        pytest.param(3313, id="a probe that overflows leaves no tiny unit"),
        pytest.param(3748, id="one bad difference in a bundle"),
        pytest.param(10454, id="a unit that is far too short"),
        pytest.param(108019, id="a steep variable hides a flat one at a kink"),
        pytest.param(302407, id="a unit that dwarfs every change of f"),
        pytest.param(502606, id="an exponential wall a tenth of a unit away"),
        pytest.param(505378, id="a slight gain that finer units enlarge"),
        pytest.param(601406, id="a steep variable hides a flat one at a barrier"),
        pytest.param(702891, id="a short unit at a kink"),
        pytest.param(800026, id="slopes that cancel across a barrier pass for a kink"),
        pytest.param(800675, id="a long unit hides the violation of a row"),
        pytest.param(806524, id="a unit that takes two zooms to mend"),
    ],
)
def test_problems_that_mislead_a_test(seed):
    problem = generate(seed)
    result = problem.solve(auto)
    assert result.success
    assert problem.is_solution(result.x)


def test_a_start_that_is_almost_zero_is_no_minimum_of_the_violation():
    problem = generate(109995)
    result = problem.solve(auto)
    assert result.status != 5
    assert problem.is_solution(result.x) or not result.success


@every_method
@pytest.mark.parametrize("start", [np.zeros(3), 4 * UNITS], ids=["zero", "typical"])
def test_every_method_in_mixed_units(name, start):
    bounds = Bounds(-10 * UNITS, 10 * UNITS) if name in ("interior_subgradient", "plm") else None
    method = getattr(scipy_dc, name)
    result = minimize(bowl, start, jac=bowl_gradient, bounds=bounds, method=method)
    assert result.success
    assert result.x / UNITS == pytest.approx(CENTRE, abs=1e-4)


def test_callbacks_and_results_are_in_the_users_variables():
    seen, options = [], {"return_all": True, "maxiter": 2, **BLACK_BOX}
    result = minimize(
        bowl, 4 * UNITS, jac=bowl_gradient, method=rcsn, callback=seen.append, options=options
    )
    assert np.array_equal(seen, result.allvecs[1:])
    assert result.allfuns == [bowl(x) for x in result.allvecs]
    assert result.jac == pytest.approx(bowl_gradient(result.x), rel=1e-12)


@pytest.mark.parametrize("x0", [3e-8, 0.0, 1.0])
def test_a_small_variable_in_a_black_box(x0):
    result = minimize(lambda x: float(x[0] / 1e-8 - 1) ** 2, [x0], method=auto)
    assert result.success
    assert result.x[0] == pytest.approx(1e-8, rel=1e-5)


def test_a_start_that_is_merely_near_zero_is_no_unit():
    result = minimize(lambda x: float(((x - 2) ** 2).sum()), [1e-12, -1e-9], method=auto)
    assert result.success
    assert result.x == pytest.approx([2, 2], abs=1e-5)


@pytest.mark.parametrize("trace", [True, False])
def test_a_start_where_value_and_slope_vanish(trace):
    bounds, options = [(0, None)] * 3, {"trace": trace}
    result = minimize(np.sum, np.zeros(3), bounds=bounds, method=auto, options=options)
    assert result.success
    assert result.fun == 0


def test_sets_and_penalties_keep_their_meaning():
    unit, target = 1e-7, np.array([3.0, 4.0])

    def fun(x):
        return ((x / unit - target) ** 2).sum() / 2

    ball = minimize(fun, np.zeros(2), constraints=sets.Ball(unit), method=auto)
    lasso = minimize(fun, np.zeros(2), method=auto, options={"penalty": prox.L1(3.5 / unit)})
    assert ball.success and lasso.success
    assert ball.x / unit == pytest.approx(target / 5, abs=1e-5)
    assert lasso.x / unit == pytest.approx([0, 0.5], abs=1e-5)


def test_further_starts_are_spread_and_told_apart_in_units():
    def wells(x):
        y = x / 1e-8
        return (y[0] ** 2 - 1) ** 2 + 0.3 * y[0]

    result = minimize(wells, [1.2e-8], method=auto, options={"starts": 12})
    roots = np.sort(np.roots([4, 0, -4, 0.3]).real)[[0, 2]]
    assert [minimum.x[0] / 1e-8 for minimum in result.minima] == pytest.approx(roots, abs=1e-5)


def test_a_diode_fit():
    volts = np.linspace(0.1, 1.2, 45)

    def log_current(saturation, resistance, ideality):
        thermal = 0.0259 * ideality
        drive = saturation * resistance / thermal * np.exp(volts / thermal)
        return np.log(thermal / resistance * lambertw(drive).real)

    truth = (2e-9, 12.0, 1.8)
    result = minimize(
        lambda p: ((log_current(*p) - log_current(*truth)) ** 2).sum(),
        [5e-9, 20.0, 2.0],
        bounds=[(1e-12, 1e-6), (1, 100), (1, 3)],
        method=auto,
    )
    assert result.success
    assert result.x == pytest.approx(truth, rel=1e-3)


def test_a_broken_line_fit():
    t = np.linspace(4000, 8000, 25)

    def line(knee, level, left, right):
        return level + np.where(t < float(knee), left, right) * (t - knee)

    truth = (6100, 0.6, 2e-5, 7e-5)
    result = minimize(
        lambda p: ((line(*p) - line(*truth)) ** 2).sum(), [5500, 0.5, 0, 0], method=auto
    )
    assert result.success
    assert result.x == pytest.approx(truth, rel=1e-3)


def test_a_budget_in_single_precision():
    top, half = np.float32([0.9, 0.35, 0.6, 0.15]), np.float32([4e5, 1.5e5, 9e5, 2e5])

    def response(spend):
        spend = spend.astype(np.float32)
        return -np.sum(top * spend / (half + spend))

    budget = {"type": "eq", "fun": lambda spend: spend.sum() - 1.2e6}
    result = minimize(
        response, np.full(4, 3e5), bounds=[(0, 1.2e6)] * 4, constraints=budget, method=auto
    )
    roots = np.sqrt(top.astype(float) * half)  # equal marginal returns give the optimum
    assert result.success
    assert result.fun == pytest.approx(roots.sum() ** 2 / (1.2e6 + half.sum()) - top.sum(), 1e-6)


def test_x_scale_is_the_unit_of_the_first_step():
    def first_step(x_scale):
        options = {"x_scale": x_scale, "maxiter": 1, **BLACK_BOX}
        return minimize(lambda x: x @ x, [1, 1], jac=lambda x: 2 * x, method=bssm, options=options)

    plain, lopsided = 1 - first_step(1.0).x, 1 - first_step([1, 2**-5]).x
    assert plain[1] == pytest.approx(plain[0])
    assert lopsided[1] == pytest.approx(2**-10 * lopsided[0])


@pytest.mark.parametrize("x_scale", [UNITS, "jac", 1.0], ids=["right", "jac", "wrong"])
def test_x_scale_does_not_change_the_answer(x_scale):
    result = minimize(bowl, np.zeros(3), method=auto, options={"x_scale": x_scale, **BLACK_BOX})
    assert result.success
    assert result.x / UNITS == pytest.approx(CENTRE, abs=1e-4)


@pytest.mark.parametrize("x_scale", [0, -1.0, [1, np.nan, 1], [1, 2], "hess", [[1, 1, 1]]])
def test_a_bad_x_scale_is_named(x_scale):
    with pytest.raises(ValueError, match="x_scale"):
        minimize(bowl, np.zeros(3), method=auto, options={"x_scale": x_scale})


def test_x_scale_cannot_change_what_another_option_means():
    with pytest.raises(ValueError, match=r"min_curvature.*x_scale"):
        minimize(bowl, np.zeros(3), method=rcsn, options={"x_scale": 2.0, "min_curvature": 1.0})


@pytest.mark.parametrize("nudge", [0, 3e-13, 12e-13, 23e-13])
def test_a_success_gives_way_to_a_lower_one_in_finer_units(nudge):
    """The start is 1e8 times as high as the minimum, so the first success is a coarse one.

    Rounding decides how many finer units it takes.
    """
    problem = generate(802442)
    problem.x0 *= 1 + nudge
    result = problem.solve(auto)
    assert result.success and problem.is_solution(result.x)
