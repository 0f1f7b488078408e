"""Every method as the local solver of SciPy's global optimizers."""

import numpy as np
import pytest
import scipy
from method_cases import SCOPES
from scipy import optimize

import scipy_dc
from scipy_dc import DCFunction

BOUNDS = [(-3.0, 3.0)] * 2
pytestmark = pytest.mark.parametrize("name", SCOPES)


def objective(name):
    """Four local minima, of which the lowest is -4.5 at (-1.5, -1.5)."""
    if name == "projected_newton":  # it takes no h
        return lambda x: np.sum((x + 1.5) ** 2 * (0.2 * (x - 1) ** 2 + 0.1)) - 4.5
    return DCFunction(
        lambda x: x @ x + x.sum(),
        lambda x: 2 * x + 1,
        h=lambda x: 2 * np.abs(x).sum(),
        subgrad_h=lambda x: 2 * np.sign(x),
    )


def assert_global(result):
    assert result.fun == pytest.approx(-4.5, abs=1e-9)
    assert result.x == pytest.approx([-1.5, -1.5], abs=1e-4)


def bounded_method(name):
    if "bounds" not in SCOPES[name].constraints:
        pytest.skip("this driver always passes bounds, which the method refuses")
    return getattr(scipy_dc, name)


def test_basinhopping(name):
    local = {"method": getattr(scipy_dc, name)}
    result = optimize.basinhopping(
        objective(name), [1.0, 1.0], 20, stepsize=2.5, minimizer_kwargs=local, rng=0
    )
    assert result.lowest_optimization_result.success
    assert_global(result)


def test_dual_annealing(name):
    local = {"method": getattr(scipy_dc, name)}
    assert_global(
        optimize.dual_annealing(objective(name), BOUNDS, maxiter=10, minimizer_kwargs=local, rng=0)
    )


def test_differential_evolution(name):
    if np.lib.NumpyVersion(scipy.__version__) < "1.17.0":
        pytest.skip("this SciPy takes no callable as `polish`")
    assert_global(
        optimize.differential_evolution(
            objective(name), BOUNDS, maxiter=2, polish=bounded_method(name), rng=0
        )
    )


def test_shgo(name):
    local = {"method": bounded_method(name)}
    result = optimize.shgo(objective(name), BOUNDS, iters=3, minimizer_kwargs=local)
    assert_global(result)
