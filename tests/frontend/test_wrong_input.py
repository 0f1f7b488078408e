"""Wrong input gets, before any iteration, an error that names the cause."""

import numpy as np
import pytest
from every_method import START, UNTRACED, every_method, gradient, hessian, value
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
)

from scipy_dc import DCFunction, auto, bssm, dbdc, prox, rcsn, sets

SPLIT = DCFunction(value, gradient, hessian, lambda x: x @ x / 2, lambda x: x)
WRONG = [
    ({"x0": [1, np.nan, 1]}, "`x0` must be finite, got nan at index 1"),
    ({"x0": [1j, 0, 0]}, "`x0` must hold real numbers, got complex"),
    ({"x0": ["a", "b", "c"]}, "`x0` must hold real numbers"),
    ({"x0": [1, None, 1]}, "`x0` must hold real numbers"),
    ({"x0": []}, "`x0` must be a vector with at least one entry"),
    ({"fun": None}, "`fun` must be callable"),
    ({"fun": lambda x: x}, r"`fun` must be a scalar, got an array of shape \(3,\)"),
    ({"fun": lambda x: None}, "`fun` must hold real numbers, got None"),
    ({"fun": lambda x: 1j}, "`fun` must hold real numbers, got complex"),
    ({"jac": lambda x: x[:2], "options": UNTRACED}, r"`jac` must have shape \(3,\), got .*\(2,\)"),
    (
        {"jac": gradient, "hess": lambda x: np.eye(2), "options": UNTRACED},
        r"`hess` must have shape \(3, 3\)",
    ),
    ({"jac": gradient, "hess": "exact"}, "`hess` must be a callable, .* got 'exact'"),
    ({"hess": "2-point"}, "give a gradient"),
    ({"hessp": 1}, "`hessp` must be callable"),
    ({"callback": 1}, "`callback` must be callable"),
    ({"fun": SPLIT, "hess": hessian}, "Both `hess` and `hess_g`"),
    ({"fun": DCFunction(value, h=value), "jac": gradient}, "Give `grad_g` and `subgrad_h`"),
    ({"options": {"h": value}}, "`h` was given without `g`.*add `g`.*DCFunction"),
    ({"options": {"g": value, "h": np.sum}}, "`fun` must be the whole objective"),
    ({"options": {"g": value, "subgrad_h": np.sign}}, "`subgrad_h` was given without `h`"),
    ({"options": {"g": 1}}, "`g` must be callable, got int"),
    ({"bounds": [(0, 1), (2, 1), (0, 1)]}, "lower 2 and upper 1 at index 1"),
    ({"bounds": [(0, 1)] * 2}, "`bounds` must have 1 or 3 entries, got 2"),
    ({"bounds": (0, 1)}, r"`bounds` must be a Bounds or 3 \(lower, upper\) pairs"),
    ({"bounds": Bounds(np.nan, 1)}, "`bounds` hold NaN"),
    ({"constraints": LinearConstraint([1, 1], 0, 1)}, r"matrix of `constraints\[0\]`.*\(1, 3\)"),
    ({"constraints": LinearConstraint([1, np.nan, 1], 0, 1)}, "must be finite"),
    ({"constraints": LinearConstraint([1, 1, 1], 2, 1)}, "lower 2 and upper 1"),
    ({"constraints": [value]}, "must be a LinearConstraint, .* got function"),
    ({"constraints": {"type": "leq", "fun": value}}, "'eq' or 'ineq', got 'leq'"),
    ({"constraints": {"type": "eq", "func": value}}, "got 'func'"),
    ({"constraints": {"type": "eq"}}, "`fun` of .* must be callable"),
    ({"constraints": NonlinearConstraint(value, [0, 0], 1)}, "must have 1 .*entr.*got 2"),
    ({"constraints": NonlinearConstraint(value, 0, 1, keep_feasible=True)}, "`keep_feasible`"),
    ({"constraints": sets.Sphere(radius=1), "bounds": Bounds(0, 1)}, "nonconvex set cannot be"),
    ({"tol": 0}, "`tol` must be a positive finite number, got 0"),
    ({"options": {"maxiter": 2.5}}, "`maxiter` must be an integer of at least 0, got 2.5"),
    ({"options": {"time_limit": "1"}}, "`time_limit` must be a number"),
    ({"options": {"disp": "yes"}}, "`disp` must be True or False"),
    ({"options": {"workers": 0}}, "`workers` must be"),
    ({"options": {"penalty": abs}}, "`penalty` must be a term from scipy_dc.prox"),
]


@pytest.mark.parametrize("method", [rcsn, auto])
@pytest.mark.parametrize(("arguments", "words"), WRONG, ids=[words for _, words in WRONG])
def test_the_error_names_the_cause(method, arguments, words):
    iterates = []
    arguments = {"fun": value, "x0": START, "callback": iterates.append, **arguments}
    with pytest.raises((ValueError, TypeError), match=words):
        minimize(method=method, **arguments)
    assert not iterates


@every_method
def test_an_unknown_option_warns_with_the_nearest_name(method):
    with pytest.warns(OptimizeWarning, match="max_iter.*`maxiter`") as caught:
        minimize(value, START, method=method, options={"max_iter": 5})
    assert caught[0].filename == __file__


def test_a_method_that_cannot_honour_an_argument_names_one_that_can():
    with pytest.raises(ValueError, match=r"`dbdc` cannot take a penalty.*`rcsn`"):
        minimize(value, START, method=dbdc, options={"penalty": prox.L1(1.0)})
    with pytest.raises(ValueError, match=r"`rcsn` cannot take nonlinear constraints.*`qrmcd`"):
        minimize(value, START, method=rcsn, constraints={"type": "eq", "fun": value})


def test_help_that_is_not_used_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="`bssm` does not use `hess`"):
        minimize(value, START, jac=gradient, hess=hessian, method=bssm)
    with pytest.warns(RuntimeWarning, match="`jac` is not used"):
        minimize(SPLIT, START, jac=gradient, method=rcsn)
