"""What a script for SLSQP, L-BFGS-B or trust-constr passes and reads."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)

import scipy_dc
from scipy_dc import auto

START = [-1.2, 1.0]
TARGET = np.array([3.0, -2.0, 1.0, 4.0, -5.0, 2.0])
ROWS = np.array([[1.0, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [1, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
LINEAR = LinearConstraint(ROWS, [0, -1, -np.inf, -np.inf], [0, 2, np.inf, 7])
CURVED = NonlinearConstraint(lambda x: x[5] ** 2, -1, 1)
AFFINE = {"type": "ineq", "fun": lambda x: x[4] + 1}


def distance(x):
    return (x - TARGET) @ (x - TARGET)


@pytest.mark.parametrize(
    "options",
    [
        {"ftol": 0, "gtol": 1e-9, "eps": 1e-8, "maxfun": 1e4, "maxcor": 5, "iprint": -1},
        {"ftol": 1e-12, "iprint": 1, "disp": False, "finite_diff_rel_step": 1e-6, "workers": map},
        {"gtol": 1e-8, "xtol": 1e-9, "verbose": 0, "initial_tr_radius": 2, "sparse_jacobian": None},
    ],
)
def test_their_options_are_used_or_noted(options, capsys):
    with warnings.catch_warnings(action="error"):
        result = minimize(rosen, START, method=auto, options=options)
    assert result.success and not capsys.readouterr().out
    unused = {"eps", "maxcor", "finite_diff_rel_step", "workers", "xtol", "initial_tr_radius"}
    for name, value in options.items():
        assert (f"`{name}` was not used" in result.message) == (
            name in unused or (name, value) == ("ftol", 0)
        )


def test_limits_tolerances_and_levels_mean_what_they_meant(capsys):
    def run(**options):
        return minimize(rosen, START, jac=rosen_der, method=scipy_dc.bssm, options=options)

    assert (run(maxfun=20).status, run(maxfun=20).nfev) == (2, 20)
    assert run(gtol=1e-2).nit == run(tol=1e-2).nit < run().nit
    for level in ("verbose", "iprint"):
        run(**{level: 2})
        assert capsys.readouterr().out
    with pytest.raises(ValueError, match="`gtol` must be"):
        run(gtol=-1)
    with pytest.warns(OptimizeWarning, match="zzz. `help"):
        run(zzz=1)


def test_a_callback_gets_the_state_and_can_stop():
    seen = []

    def callback(x, state):
        seen.append((rosen(x) - state.fun, state.constr_violation))
        return state.nit == 3

    result = minimize(rosen, START, method=auto, callback=callback)
    assert (result.status, result.nit) == (99, 3)
    assert_allclose(seen, np.zeros((3, 2)), atol=1e-12)


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("method", ["auto", "qrmcd", "dbdc"])
def test_multipliers_are_those_of_slsqp(method, trace):
    problem = {"fun": distance, "x0": np.zeros(6), "constraints": [LINEAR, CURVED, AFFINE]}
    result = minimize(**problem, method=getattr(scipy_dc, method), options={"trace": trace})
    # In SLSQP's order: the equation, then the sides of CURVED, AFFINE, and the rest of LINEAR.
    assert_allclose(result.multipliers, [-1, 0, 1, 8, 0, 3, 0], atol=1e-3)
    assert_allclose(np.concatenate(result.v), [1, 3, 0, 0, 1, -8], atol=1e-3)
    other = minimize(**problem, method="SLSQP")
    assert_allclose(other.get("multipliers", result.multipliers), result.multipliers, atol=1e-2)


@pytest.mark.parametrize("method", ["auto", "rcsn", "bssm", "dca", "dbdc", "interior_subgradient"])
def test_v_is_that_of_trust_constr(method):
    problem = {"fun": distance, "x0": np.zeros(6), "constraints": LINEAR, "bounds": Bounds(-4, 9)}
    result = minimize(**problem, method=getattr(scipy_dc, method))
    other = minimize(**problem, method="trust-constr", hess=lambda x: 2 * np.eye(6))
    assert_allclose(np.concatenate(result.v), np.concatenate(other.v), atol=5e-3)
    assert result.constr_violation == result.maxcv


def test_multipliers_at_a_kink_are_the_rates_of_the_optimum():
    budget = LinearConstraint(np.ones(3), 1, 1)
    result = minimize(
        lambda x: abs(x) @ [1.0, 2.0, 3.0],
        np.ones(3),
        jac=lambda x: np.sign(x) * [1.0, 2.0, 3.0],
        method=auto,
        constraints=budget,
        options={"trace": False},
    )
    assert_allclose(result.multipliers, [1], atol=1e-4)


def test_multipliers_of_a_failure_are_nan():
    result = minimize(
        distance, np.zeros(6), method=auto, constraints=CURVED, options={"maxiter": 0}
    )
    assert np.isnan(result.multipliers).all() and len(result.multipliers) == 2


def test_the_args_of_a_dict_may_be_an_array():
    disc = {"type": "ineq", "fun": lambda x, a, b: a - b * (x @ x), "args": np.array([1.0, 2.0])}
    result = minimize(rosen, START, method=auto, constraints=disc)
    assert_allclose(result.x, [0.60548, 0.36523], atol=1e-4)
