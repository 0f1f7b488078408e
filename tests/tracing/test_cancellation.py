"""The value of a result is the function's, though huge terms cancel in a graph or its split."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_dc import auto, dbdc
from scipy_dc._frontend.minimize import minimize_with
from scipy_dc._methods.auto import AUTO
from scipy_dc._methods.auto.routes import BUNDLE

pytestmark = pytest.mark.filterwarnings("ignore:overflow")


def data(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(8, 2)), rng.normal(size=8)


def capped(seed):
    """At a start of ones, g and h are about 1e20."""
    A, _ = data(seed)
    return lambda x: np.minimum(np.exp(30 * (A @ x)), 1).sum() + abs(x - 3).sum()


@pytest.mark.parametrize("seed", [3, 5, 7])
def test_a_median_among_huge_numbers(seed):
    A, b = data(seed)

    def fun(x):
        return np.median(np.exp(A @ x - b))

    result = minimize(fun, np.ones(2), method=auto)
    assert result.fun == pytest.approx(fun(result.x), abs=1e-12) and result.fun < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_method_that_takes_the_split(seed):
    result = minimize(fun := capped(seed), np.ones(2), method=dbdc)
    assert result.success and result.fun == pytest.approx(fun(result.x))
    assert "large terms cancel" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_a_route_that_takes_the_split_is_judged_by_the_graph(seed):
    """A model in Pyomo has no function to fall back on."""
    fun, method = capped(seed), replace(AUTO, routes=(BUNDLE,), search=None)
    result = minimize_with(method, fun, np.ones(2), (), None, None, None, None, (), None, {})
    assert result.fun == pytest.approx(fun(result.x)) and "black box" not in result.message
