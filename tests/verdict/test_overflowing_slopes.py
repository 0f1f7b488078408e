import numpy as np
import pytest
from scipy.optimize import minimize

import scipy_dc


@pytest.mark.parametrize("name", ["auto", "dbdc", "pbdc", "qrmcd", "rcsn", "bssm", "dca"])
def test_a_slope_whose_norm_overflows_gives_a_result_and_no_false_claim(name):
    result = minimize(
        lambda x: 1e200 * abs(x - 0.5).sum(),
        [1.0, 2.0],
        jac=lambda x: 1e200 * np.sign(x - 0.5),
        method=getattr(scipy_dc, name),
        bounds=[(0, 2)] * 2,
        options={"trace": False},
    )
    assert result.fun <= 2e200
    assert not result.success or np.allclose(result.x, 0.5)
