"""Black boxes whose values are noisy or rounded, and which come without derivatives."""

import re
import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from benchmarks.smooth_problems import logistic, points_called
from scipy_dc import auto
from scipy_dc._core.differences import Stencil
from scipy_dc._core.noise import Noise

BLACK_BOX = {"trace": False}
TARGET = np.array([0.3, 0.7, 1.1])
START = np.full(3, -0.3)


def jittered(level):
    return lambda value, x: value + level * (zlib.crc32(x.tobytes()) / 2**31 - 1)


SPOILERS = {
    "faint": (jittered(1e-9), 1e-9),
    "loud": (jittered(1e-6), 1e-6),
    "six decimals": (lambda value, x: round(value, 6), 5e-7),
    "seven digits": (lambda value, x: float(f"{value:.7g}"), 5e-7),
    "single precision": (lambda value, x: float(np.float32(value)), 1e-7),
}
PROBLEMS = {
    "smooth": (lambda x: 1 + (x - TARGET) ** 2 @ (1 + TARGET), None, 1.0),
    "kinked": (lambda x: 1 + abs(x - TARGET).sum(), None, 1.0),
    "in a ball": (lambda x: -TARGET @ x, lambda x: 1 - x @ x, -np.linalg.norm(TARGET)),
    "below a maximum": (lambda x: -TARGET @ x, lambda x: 1 - x.max(), -TARGET.sum()),
}


def measured(function, x):
    box = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    return Noise().fitted(Stencil(function, box, np.ones(len(x))), x).noise


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_the_level_is_found(spoiler):
    spoil, level = SPOILERS[spoiler]
    points = np.random.default_rng(0).uniform(0.5, 1.0, (30, 3))
    levels = np.array([measured(lambda x: spoil(float(TARGET @ x + 1), x), x) for x in points])
    assert level / 100 < levels.min() and levels.max() < 10 * level


@pytest.mark.parametrize(
    "function", [lambda x: abs(x).sum(), np.max, lambda x: np.exp(30 * x).sum(), lambda x: 1.0]
)
def test_kinks_and_curvature_are_no_noise(function):
    assert measured(function, np.zeros(3)) == 0


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_result_is_within_the_root_of_the_noise(name, spoiler):
    (fun, room, best), (spoil, level) = PROBLEMS[name], SPOILERS[spoiler]
    constraint = {"type": "ineq", "fun": lambda x: spoil(float(room(x)), x)}
    result = minimize(
        lambda x: spoil(float(fun(x)), x),
        START,
        method=auto,
        constraints=constraint if room else (),
        options=BLACK_BOX,
    )
    assert result.status in (0, 4)
    assert fun(result.x) == pytest.approx(best, abs=level**0.5)
    assert room is None or room(result.x) > -1e-6 - level


@pytest.mark.parametrize("level", [1e-5, 1e-4, 1e-2])
def test_loud_noise_costs_few_calls_and_is_named(level):
    fun, jac, x0 = logistic(10, np.random.default_rng(0))

    def noisy(x):
        return jittered(level)(fun(x), x)

    result, values = points_called(auto, noisy, None, x0, trace=False)
    assert result.success and fun(result.x) < minimize(fun, x0, jac=jac).fun + 3 * level
    assert len(values) <= 10 * len(points_called("COBYQA", noisy, None, x0)[1])
    named = float(re.search(r"noise.*? (\d[\d.e-]*\d)", result.message)[1])
    assert level / 10 < named < 10 * level


@pytest.mark.parametrize("seed", range(6))
def test_a_ground_state_is_found_from_fresh_shots(seed):
    X, Z, rng = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.random.default_rng(seed)
    weights, paulis = (
        np.array([0.4, -0.6, 0.5]),
        np.array([np.kron(Z, np.eye(2)), np.kron(Z, Z), np.kron(X, X)]),
    )

    def means(p):
        a, b, c, d = ([[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]] for t in p / 2)
        state = np.kron(c, d) @ np.kron(a, b)[[0, 1, 3, 2], 0]
        return np.clip(paulis @ state @ state, -1, 1)

    def sampled(p):
        return weights @ (rng.binomial(1024, (1 + means(p)) / 2) / 512 - 1)

    result = minimize(sampled, rng.uniform(0, 1, 4), method=auto, options=BLACK_BOX)
    least = np.linalg.eigvalsh(np.tensordot(weights, paulis, 1))[0]
    assert result.success and weights @ means(result.x) < least + 0.06  # four standard deviations


def test_a_noisy_minimum_on_bounds_and_a_row():
    spoil, row = jittered(1e-4), LinearConstraint(np.ones(3), ub=1)
    keywords = {"bounds": [(0, None)] * 3, "constraints": row, "options": BLACK_BOX}
    result = minimize(
        lambda x: spoil((x - TARGET) @ (x - TARGET), x), -START, method=auto, **keywords
    )
    assert result.success and result.x == pytest.approx([0, 0.3, 0.7], abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_kink_far_from_the_minimum_is_no_success(seed):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(15, 3)), rng.normal(size=15)

    def fun(x):
        return abs(A @ x - y).sum()

    result = minimize(lambda x: jittered(1e-3)(fun(x), x), START, method=auto, options=BLACK_BOX)
    assert not result.success or fun(result.x) < minimize(fun, START, method=auto).fun + 0.03
