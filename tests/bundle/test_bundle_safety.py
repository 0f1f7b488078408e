"""Functions with no convex split, and oracles that mislead."""

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

from scipy_dc import DCFunction, dbdc, pbdc
from scipy_dc.problems import academic

BLACK_BOX = {"trace": False}
pytestmark = pytest.mark.parametrize("method", [dbdc, pbdc])


@pytest.mark.parametrize("jac", [rosen_der, None])
def test_rosenbrock_as_a_black_box(method, jac):
    result = minimize(rosen, [-1.2, 1], jac=jac, method=method, options=BLACK_BOX)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("number", [1, 3, 4, 6, 11, 16])
def test_nonsmooth_black_boxes(method, number, exact):
    example = academic(number)
    f = example.fun
    jac = (lambda x: f.grad_g(x) - f.subgrad_h(x)) if exact else None
    result = minimize(f.__call__, example.x0, jac=jac, method=method, options=BLACK_BOX)
    assert result.success
    assert result.fun == pytest.approx(example.best_value, abs=1e-7 if exact else 1e-4)


def test_a_large_constant_in_f_does_no_harm(method):
    result = minimize(
        lambda x: rosen(x) + 1e8, [-1.2, 1], jac=rosen_der, method=method, options=BLACK_BOX
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_variables_of_very_different_scales(method):
    scales = np.array([1e-4, 1e3])
    f = DCFunction(lambda x: ((scales * x - 1) ** 2).sum(), lambda x: 2 * (scales * x - 1) * scales)
    np.testing.assert_allclose(minimize(f, [0, 0], method=method).x, 1 / scales, rtol=1e-6)


@pytest.mark.parametrize("name", ["g", "h"])
def test_a_nonconvex_component_gets_one_warning(method, name):
    wave = (lambda x: np.cos(3 * x).sum(), lambda x: -3 * np.sin(3 * x))
    if name == "g":
        f = DCFunction(lambda x: x @ x - wave[0](x), lambda x: 2 * x - wave[1](x))
    else:
        f = DCFunction(lambda x: x @ x, lambda x: 2 * x, None, *wave)
    with pytest.warns(OptimizeWarning, match=f"`{name}` is not convex") as caught:
        result = minimize(f, [3.0, 1.0], method=method)
    assert len(caught) == 1
    assert result.success
    np.testing.assert_allclose(2 * result.x, wave[1](result.x), atol=1e-5)


@pytest.mark.filterwarnings("ignore:`g` is not convex")
@pytest.mark.parametrize("fault", ["sign", "offset", "zero", "random", "noisy"])
def test_wrong_gradients_do_not_succeed(method, fault):
    noise = np.random.default_rng(0).standard_normal
    gradient = {
        "sign": lambda x: -2 * x,
        "offset": lambda x: 2 * x + 1,
        "zero": np.zeros_like,
        "random": lambda x: noise(2),
        "noisy": lambda x: 2 * x + 1e-2 * noise(2),
    }[fault]
    result = minimize(DCFunction(lambda x: x @ x, gradient), [1.0, 2.0], method=method)
    assert result.status == 4
    assert result.fun <= 5
    assert result.nfev < 5000


def test_single_precision_is_neither_nonconvex_nor_noisy(method):
    f = DCFunction(
        lambda x: np.float32(((x - 3) ** 2).sum() + np.abs(x).sum()),
        lambda x: np.float32(2 * (x - 3) + np.sign(x)),
    )
    result = minimize(f, [1.0, 2.0], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 2.5, atol=1e-3)


def test_a_step_out_of_the_domain_is_shortened(method):
    f = DCFunction(lambda x: (x - np.log(x)).sum(), lambda x: 1 - 1 / x)
    result = minimize(f, [30, 0.01], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_a_start_where_the_subgradient_is_nan(method):
    norm = np.linalg.norm
    f = DCFunction(lambda x: x @ x, lambda x: 2 * x, None, norm, lambda x: x / norm(x))
    assert minimize(f, [0, 0], method=method).fun == pytest.approx(-0.25)
