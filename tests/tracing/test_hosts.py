"""Functions in JAX and PyTorch, and libraries that call `minimize` for their users."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_dc import DCFunction, auto, dbdc

RNG = np.random.default_rng(0)
A = RNG.normal(size=(100, 50))
b = A[:, :5].sum(axis=1) + RNG.normal(size=100)


def fit(library, A, b, x):
    return ((A @ x - b) ** 2).sum() / 2 + 8 * library.abs(x).sum()


def slope(x):
    return A.T @ (A @ x - b) + 8 * np.sign(x)


@pytest.fixture(params=["JAX", "PyTorch"])
def host(request):
    """Its name, its NumPy, and what makes one of its arrays."""
    if request.param == "PyTorch":
        torch = pytest.importorskip("torch")
        yield request.param, torch, lambda x, dtype=float: torch.from_numpy(x.astype(dtype))
        return
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        yield request.param, jax.numpy, lambda x, dtype=float: jax.numpy.asarray(x, dtype)


@pytest.mark.parametrize(("dtype", "accuracy"), [(float, 1e-6), (np.float32, 1e-3)])
def test_a_kinked_fit_needs_no_jac(host, dtype, accuracy):
    (name, library, array), calls = host, []

    def function(x):
        calls.append(x)
        return fit(library, array(A, dtype), array(b, dtype), array(x, dtype))

    best = minimize(lambda x: fit(np, A, b, x), np.zeros(50), method=auto).fun
    minimize(function, np.zeros(50), jac=slope, method=auto)
    given = len(calls)
    result = minimize(function, np.zeros(50), method=auto)
    assert result.success and result.fun == pytest.approx(best, rel=accuracy)
    assert f"{name} gave the derivative" in result.message and len(calls) - given <= 2 * given
    assert type(calls[-1]) is np.ndarray and calls[-1].tolist() == result.x.tolist()


def test_constraints_and_splits_get_theirs_too(host):
    name, library, array = host
    rows = NonlinearConstraint(lambda x: [(array(x) ** 2).sum(), array(x)[0]], -np.inf, [2, 0.5])
    result = minimize(lambda x: -x.sum(), np.zeros(2), method=auto, constraints=rows)
    assert result.success and f"{name} gave the derivative of `constraints[0]`" in result.message
    assert_allclose(result.x, [0.5, np.sqrt(1.75)], atol=1e-6)
    split = DCFunction(lambda x: x @ x, h=lambda x: library.abs(array(x)).sum())
    result = minimize(split, [1.0, -2.0], method=dbdc)
    assert result.success and "`h`" in result.message and result.fun == pytest.approx(-0.5)


def test_a_term_that_the_library_cannot_see_leaves_it_to_differences(host):
    name, _, array = host

    def function(x):
        return (array(x) ** 2).sum() - 4 * x[0].item()

    result = minimize(function, [1.0, 1.0], method=auto)
    assert result.success and f"{name} could not differentiate" in result.message
    assert_allclose(result.x, [2, 0], atol=1e-5)


def test_a_torch_module_with_parameters_and_a_tensor_made_from_parts():
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(2, 2, bias=False)
    torch.nn.init.eye_(layer.weight)

    def function(x):
        return (layer(torch.tensor([x[0], 2 * x[1]], dtype=torch.float32)) - 1).square().sum()

    result = minimize(function, [3.0, 3.0], method=auto)
    assert result.success and "PyTorch gave" in result.message and layer.weight.grad is None
    assert_allclose(result.x, [1, 0.5], atol=1e-3)


def test_neither_is_imported():
    code = "import sys, scipy_dc; scipy_dc.auto(lambda x: abs(x).sum(), [1.0]); print(*sys.modules)"
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"jax", "torch", "scipy.signal", "scipy.stats"} & set(found.stdout.split())


def test_lmfit_does_not_swap_the_method():
    lmfit, t = pytest.importorskip("lmfit"), np.linspace(0, 1, 20)
    problem = lambda p: p["a"] * t + p["b"] - 2 * t, lmfit.create_params(a=1, b=1)
    with pytest.raises(TypeError, match="scalar_minimize"):
        lmfit.minimize(*problem, method=auto)
    result = lmfit.Minimizer(*problem, calc_covar=False).scalar_minimize(method=auto)
    assert result.success and result.params["a"].value == pytest.approx(2, abs=1e-5)


def test_statsmodels_logit_is_traced_by_whole_arrays():
    models, rng = pytest.importorskip("statsmodels.api"), np.random.default_rng(0)
    X = rng.normal(size=(10_000, 15))
    model = models.Logit(rng.random(10_000) < 1 / (1 + np.exp(-X[:, 0])), X)
    result = minimize(lambda x: -model.loglike(x), np.zeros(15), method=auto)
    assert result.success and "black box" not in result.message
    fitted = model.fit(method="minimize", min_method=auto, disp=0)
    assert_allclose([fitted.params, result.x], [model.fit(disp=0).params] * 2, atol=1e-5)


def test_statsmodels_sarimax_fits_though_its_hessian_raises():
    models = pytest.importorskip("statsmodels.api")
    model = models.tsa.SARIMAX(np.random.default_rng(0).normal(size=100), order=(1, 0, 0))
    with warnings.catch_warnings(action="ignore"):
        fitted = model.fit(method="minimize", min_method=auto, disp=0)
        assert fitted.mle_retvals["converged"] and fitted.llf > model.fit(disp=0).llf - 1e-6


@pytest.mark.parametrize(
    "options", [{"maxiter": np.inf}, {"maxfun": np.inf}, {"maxfev": np.inf}, {"verbose": False}]
)
def test_scipy_spellings_of_no_limit(options):
    assert minimize(lambda x: x @ x, [1.0], method=auto, options=options).success


def test_v_ends_with_the_bounds_even_if_all_are_infinite():
    row, free = LinearConstraint([[1, 1]], -np.inf, 1), [(None, None)] * 2
    result = minimize(
        lambda x: (x - 3) @ (x - 3), [0, 0], method=auto, bounds=free, constraints=row
    )
    assert len(result.v) == 2 and result.v[0] == pytest.approx([5]) and not result.v[1].any()
