import numpy as np
import pytest
from scipy.linalg import hilbert

from scipy_dc import check_oracles
from scipy_dc.problems import academic, academic_instances, false_critical_point

MINIMISERS = {
    1: [1, 1],
    2: [1, 1],
    3: [1, 1, 1, 1],
    4: [2, -2, 2],
    5: [0.25] * 4,
    6: [5, 0],
    7: [0.5, 0.5],
    8: [0.75, 1.25, 0.25],
    9: [7 / 3, 1 / 3, 0.5, 2],
    10: [-0.5, 1, -1, 1, -0.5],
    11: [-7 / 3, 0, 5 / 3],
    12: [(1 - 5**0.5) / 2] * 3,
    13: [0.05] * 10,
    14: [0, 0, 0],
    15: [1, 1, 1, 1],
    16: [0, 0, 0],
}


@pytest.mark.parametrize("number", MINIMISERS)
def test_the_published_minimiser_has_the_best_value(number):
    x = np.array(MINIMISERS[number], dtype=float)
    example = academic(number, x.size)
    assert example.fun(x) == pytest.approx(example.best_value, abs=1e-12)
    others = x + np.random.default_rng(0).standard_normal((100, x.size))
    assert min(map(example.fun, others)) >= example.best_value - 1e-12


@pytest.mark.parametrize(
    ("number", "value"), [(1, 20), (2, 22.2), (3, 402.2), (6, 0.1), (7, 103), (8, 5), (9, 43)]
)
def test_the_start_has_the_published_value(number, value):
    example = academic(number)
    assert example.fun(example.x0) == pytest.approx(value)


@pytest.mark.parametrize("number", MINIMISERS)
def test_components_are_convex_with_valid_subgradients(number):
    example = academic(number)
    minimiser = np.resize(MINIMISERS[number], example.x0.size)
    for x in (example.x0, minimiser):
        assert check_oracles(example.fun, x).faults == {}


@pytest.mark.parametrize("linear", [False, True])
def test_the_false_critical_point_has_slope_one(linear):
    example = false_critical_point(linear)
    f, x = example.fun, example.x0
    assert f.grad_g(x) == f.subgrad_h(x) == 0
    assert (f(x + 1e-7) - f(x - 1e-7)) / 2e-7 == pytest.approx(1)
    assert check_oracles(f, x).faults == {}


def test_problem_14_multiplies_by_the_hilbert_matrix():
    x = np.random.default_rng(0).standard_normal(7)
    assert academic(14, 7).fun.h(x) == pytest.approx(np.abs(hilbert(7) @ x).sum())


def test_there_are_53_distinct_instances():
    assert len({example.name for example in academic_instances()}) == 53


@pytest.mark.parametrize(
    ("number", "n", "error", "message"),
    [
        (17, None, ValueError, "from 1 to 16"),
        (1, 3, ValueError, "n = 2 only"),
        (10, 1, ValueError, "n >= 2"),
        (4, 2.5, TypeError, "`n` must be an integer"),
    ],
)
def test_bad_arguments_are_named(number, n, error, message):
    with pytest.raises(error, match=message):
        academic(number, n)
