"""Black boxes whose values are noisy or rounded, and which come without derivatives."""

import zlib

import numpy as np
import pytest
from scipy.optimize import minimize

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
