"""What the tests of the engines share."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_dc import auto
from scipy_dc._methods.auto import AUTO

N = 400
RNG = np.random.default_rng(0)
C = RNG.normal(size=N)
BUDGET = LinearConstraint(np.ones(N), 1, 1)

# A problem for each engine, at a size at which `auto` chooses it.
BY_ENGINE = {
    "highs": {"fun": lambda x: abs(x - C).sum() + 2 * abs(np.diff(x)).sum(), "constraints": BUDGET},
    "clarabel": {"fun": lambda x: ((x - C) ** 2).sum() + abs(x).sum(), "constraints": BUDGET},
    "uno": {
        "fun": lambda x: np.cosh(x - C).sum(),
        "constraints": [BUDGET, NonlinearConstraint(lambda x: x @ x, 0, N / 10)],
        "bounds": Bounds(-0.5, 2),
    },
}


def run(engine, **keywords):
    return minimize(**{**BY_ENGINE[engine], "x0": np.zeros(N), **keywords}, method=auto)


def solve(fun, x0, engine, **keywords):
    result = minimize(fun, x0, method=auto, **keywords)
    assert result.success, result.message
    assert result.method == engine, result.message
    return result


@pytest.fixture
def engines_only(monkeypatch):
    """Small problems go to the engines too, and no other method can hide their failure."""
    routes = tuple(route for route in AUTO.routes if route.algorithm.name == "lifted")
    monkeypatch.setitem(vars(AUTO), "routes", routes)
    monkeypatch.setitem(vars(AUTO), "search", None)
