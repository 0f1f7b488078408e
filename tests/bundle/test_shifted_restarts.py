import pytest
from scipy.optimize import minimize

from scipy_dc import DCFunction, dbdc, problems


@pytest.mark.parametrize("shift", [0.0, 100.0])
@pytest.mark.parametrize(("number", "n"), [(9, 4), (12, 2)])
def test_restarts_leave_a_poor_minimum_wherever_the_origin_lies(number, n, shift):
    example = problems.academic(number, n)
    parts = [getattr(example.fun, name) for name in ("g", "grad_g", "h", "subgrad_h")]
    g, grad_g, h, subgrad_h = (lambda x, part=part: part(x - shift) for part in parts)
    result = minimize(DCFunction(g, grad_g, None, h, subgrad_h), example.x0 + shift, method=dbdc)
    assert result.fun == pytest.approx(example.best_value, abs=1e-5)
