import numpy as np
import pytest
from scipy.optimize import rosen_der, rosen_hess

from scipy_dc._core.differences import differenced_hessian


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-6), ("3-point", 1e-9), ("cs", 1e-13)])
@pytest.mark.parametrize("length", [0, 1e-9, 1, 1e9])
def test_products_are_those_of_the_exact_hessian(scheme, error, length):
    x, vector = np.array([1.3, -0.7, 2.0]), length * np.array([1.0, -2.0, 0.5])
    product = differenced_hessian(rosen_der, scheme, x) @ vector
    np.testing.assert_allclose(product, rosen_hess(x) @ vector, rtol=error)
