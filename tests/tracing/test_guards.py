"""A trace with guards is checked on the function, and a branch that changes still ends right."""

import math
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special
from scipy.optimize import NonlinearConstraint, minimize

from scipy_dc import DCFunction, auto, dbdc, decompose, qrmcd, rcsn

DATA = np.array([-9.0, 0.0, 0.3, 0.5, 1.2, 30.0])


def moves_to_another_branch(x):
    return (x[0] + 1) ** 2 + x[1] ** 2 if x[0] > 0 else (x[0] + 2) ** 2 / 2 - 1 + x[1] ** 2


def huber_in_a_loop(x):
    return sum(r * r / 2 if abs(r) <= 1 else abs(r) - 0.5 for r in DATA - x[0])


def has_a_wall(x):
    return 1e10 if x[0] > 1 else (x[0] - 2) ** 2


def is_lower_in_a_corner(x):
    return np.abs(x).sum() + x @ x - (4 * min(x) if np.all(x > 0) else 0)


def nearest_centre(x):
    gaps = (DATA[1:, None] - x) ** 2
    return gaps[np.arange(5), gaps.argmin(axis=1)].sum()


CHANGING = [
    (moves_to_another_branch, [3.0, 1.0], -1.0),
    (huber_in_a_loop, [100.0], special.huber(1, DATA - 0.5).sum()),
    (lambda x: (x[0] if x[0] > 0 else -2 * x[0]) + (x[1] - 1) ** 2, [3.0, 0.0], 0.0),
    (lambda x: (np.sign(x - 1) * (x - 1)).sum() + x @ x / 4, [3.0, -2.0], 0.5),
    (lambda x: sorted(x * x + [0, 1])[-1], [3.0, 0.5], 1.0),
    (lambda x: np.where(x > 0, x * np.log(x), 0).sum(), [0.0, 2.0], -2 / math.e),
    (lambda x: (x[x > 0] ** 2).sum() + ((x - [-1, 2]) ** 2).sum(), [1.0, -1.0], 2.0),
    (lambda x: 1.0 if x @ x == 0 else ((x - 0.5) ** 2).sum() * 2, [0.0, 0.0], 0.0),
    (is_lower_in_a_corner, [-1.0, -2.0, 1.0], -1 / 12),
    (nearest_centre, [0.0, 0.6], 0.78),
    (lambda x: math.gamma(x[0]) + x[1] ** 2, [3.0, 1.0], 0.8856031944),
]


@pytest.mark.parametrize(("function", "x0", "best"), CHANGING)
def test_a_branch_that_changes_ends_right(function, x0, best):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)

    with np.errstate(all="ignore"):
        result = minimize(
            function, x0, method=auto, callback=callback, options={"return_all": True}
        )
        assert result.success and result.fun == pytest.approx(best, abs=1e-5)
        assert result.fun == pytest.approx(function(result.x), rel=1e-9, abs=1e-12)
        assert_allclose([s.fun for s in seen], [function(s.x) for s in seen], 1e-9, 1e-12)
        assert_allclose(result.allfuns, list(map(function, result.allvecs)), 1e-9, 1e-12)
    assert [s.nit for s in seen] == list(range(1, result.nit + 1))


@pytest.mark.parametrize("method", [dbdc, qrmcd, rcsn])
def test_named_methods_go_on_too(method):
    result = minimize(moves_to_another_branch, [3.0, 1.0], method=method)
    assert result.success and result.fun == pytest.approx(-1)


def test_a_part_of_a_split_may_change_its_branch():
    split = DCFunction(lambda x: x @ x, h=lambda x: 4 * x[0] if x[0] > 1 else 2 * x[0] + 2)
    result = minimize(split, [0.0], method=dbdc)
    assert result.success and result.fun == pytest.approx(split(result.x))
    assert result.x[0] in (pytest.approx(2, abs=1e-4), pytest.approx(1, abs=1e-4))


def test_the_other_branch_is_traced_anew():
    result = minimize(moves_to_another_branch, [3.0, 1.0], method=auto)
    line = moves_to_another_branch.__code__.co_firstlineno + 1
    assert "black box" not in result.message and f"{__file__}:{line}" in result.message


def test_nothing_is_claimed_beyond_a_wall():
    result = minimize(has_a_wall, [0.0], method=auto)
    assert result.fun == has_a_wall(result.x) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("options", [{"maxiter": 2}, {"maxfev": 12}, {"starts": 4}])
def test_limits_hold_over_all_traces_and_values_are_true(options):
    result = minimize(huber_in_a_loop, [100.0], method=auto, options=options)
    assert result.nit <= options.get("maxiter", math.inf)
    assert result.nfev <= options.get("maxfev", math.inf) + 1
    for own in (result, *result.get("minima", [])):
        assert own.fun == pytest.approx(huber_in_a_loop(own.x))
    assert result.fun <= huber_in_a_loop([100.0])


def test_a_stop_on_the_wrong_branch_has_the_true_value():
    def stop(x):
        if x[0] < 0:
            raise StopIteration

    result = minimize(moves_to_another_branch, [3.0, 1.0], method=auto, callback=stop)
    assert result.status == 99 and result.fun == moves_to_another_branch(result.x)


def test_a_guarded_trace_shows_no_ray_and_no_infeasibility():
    result = minimize(
        lambda x: x[0] if x[0] > -5 else (x[0] + 6) ** 2 / 2 - 5.5, [0.0], method=auto
    )
    assert result.success and result.x[0] == pytest.approx(-6)
    row = NonlinearConstraint(lambda x: x[0] ** 2 + 1 if x[0] > 1 else 2 * x[0], -np.inf, 0)
    result = minimize(lambda x: x @ x, [3.0], method=auto, constraints=row)
    assert result.success and result.x[0] == pytest.approx(0, abs=1e-6)
    assert minimize(lambda x: x[0] if np.isfinite(x[0]) else 0, [0.0], method=auto).status == 6


def test_a_guarded_row_is_not_taken_for_a_linear_one():
    row = {"type": "ineq", "fun": lambda x: 5 - x[0] if x[0] < 1 else 8 - 4 * x[0]}
    result = minimize(lambda x: -x[0], [0.0], method=auto, constraints=row)
    assert result.success and result.x[0] == pytest.approx(2)


def test_decompose_takes_no_guard():
    with pytest.raises(ValueError, match=r"test_guards.py:\d+, it branches on x; use np.where"):
        decompose(moves_to_another_branch, [3.0, 1.0])


def line_above():
    return f"{__file__}:{sys._getframe(1).f_lineno - 1}"


def test_the_message_has_the_line_the_cause_and_the_spelling():
    def function(x):
        print(f"{x[0]:.1f}", file=sys.stderr)
        extra = special.gamma(x[0])
        places.append(line_above())
        frozen = math.gamma(x[1])
        places.append(line_above())
        return frozen + (extra if is_used else 0)

    for is_used, cause in ((True, "`gamma` is not traced; use gammaln"), (False, "it needs a Py")):
        places = []
        message = minimize(function, [2.0, 2.0], method=auto, bounds=[(1, 3)] * 2).message
        assert f"at {places[not is_used]}, {cause}" in message and "black box" in message


def test_the_message_names_a_library_function_that_refuses_the_stand_in():
    result = minimize(lambda x: (ndimage.median_filter(x, 3) ** 2).sum(), np.ones(3), method=auto)
    assert f"{line_above()} in `median_filter`" in result.message


def _kept_best(x, value, best=[math.inf]):  # noqa: B006
    best[0] = value if value < best[0] else best[0]
    return value


MAPS = [
    np.gradient,
    lambda u: np.fft.irfft(np.fft.rfft(u) * [1, 0.5j, 2]),
    lambda u: np.ediff1d(u, to_begin=u[0]),
    lambda u: ndimage.gaussian_filter1d(u, 0.7),
    lambda u: np.linalg.solve(np.eye(4) + 0.2, u),
    lambda u: np.r_[np.cross(u[:3], [1, 2, -1]), u[3]],
    lambda u: np.kron([1, -0.5], u[:2]) + u,
]
# Each pair is one convex function: with branches, and without.
LOSSES = [
    (lambda r: sum(t if t > 0 else -t for t in r), lambda r: np.abs(r).sum()),
    (lambda r: (np.sign(r) * r).sum(), lambda r: np.abs(r).sum()),
    (lambda r: r[np.argmax(r)], np.max),
    (lambda r: (r[r > 0] ** 2).sum(), lambda r: (np.maximum(r, 0) ** 2).sum()),
    (lambda r: float(special.huber(1, r).sum()), lambda r: special.huber(1, r).sum()),
    (
        lambda r: sum(t * t / 2 if abs(t) < 1 else abs(t) - 0.5 for t in r),
        lambda r: special.huber(1, r).sum(),
    ),
    (lambda r: 0.0 if np.all(r < 0) else max(r), lambda r: np.maximum(r.max(), 0)),
    (special.logsumexp, special.logsumexp),
]
GUARDS = [
    lambda x, value: value,
    lambda x, value: value if np.isfinite(value) else 1e10,
    lambda x, value: math.inf if np.abs(x).max() > 50 else value,
    lambda x, value: [f"{value:.3f}", value][1],
    _kept_best,
]


@pytest.mark.parametrize("seed", range(60))
def test_random_compositions_of_guards_branches_and_linear_maps(seed):
    """They are strongly convex, so the twin without branches has the only right value."""
    rng = np.random.default_rng(seed)
    terms = [
        (MAPS[rng.integers(len(MAPS))], LOSSES[rng.integers(len(LOSSES))], rng.normal(size=4))
        for _ in range(rng.integers(1, 4))
    ]
    guard, centre = GUARDS[seed % len(GUARDS)], rng.normal(size=4)

    def total(x, form):
        ridge = ((x - centre) ** 2).sum() / 2
        return ridge + sum(loss[form](times(x) - shift) for times, loss, shift in terms)

    x0 = rng.normal(size=4) * rng.choice([0, 1, 5])
    twin = minimize(total, x0, args=(1,), method=auto)
    result = minimize(lambda x: guard(x, total(x, 0)), x0, method=auto)
    assert twin.success and "black box" not in twin.message
    assert result.fun == pytest.approx(total(result.x, 1), rel=1e-9, abs=1e-11)
    assert result.success and result.fun == pytest.approx(twin.fun, rel=1e-5, abs=1e-5)
