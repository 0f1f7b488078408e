"""Two problems, and the comparison of a solve's first iterates with a transcription's."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from scipy_dc import DCFunction

Q = np.array([[3.0, 1.0, 0.0], [1.0, 5.0, -1.0], [0.0, -1.0, 2.0]])
B = np.array([1.0, -2.0, 0.5])
X0 = np.array([2.0, 3.0, -1.5])
G = {
    "g": lambda x: x @ Q @ x / 2 + B @ x + (x**4).sum() / 40,
    "grad_g": lambda x: Q @ x + B + x**3 / 10,
    "hess_g": lambda x: Q + np.diag(0.3 * x**2),
}
SMOOTH = DCFunction(**G, h=lambda x: np.sqrt(1 + x @ x), subgrad_h=lambda x: x / np.sqrt(1 + x @ x))
KINKED = DCFunction(**G, h=lambda x: abs(x - 0.3).sum(), subgrad_h=lambda x: np.sign(x - 0.3))
KINKED_G = DCFunction(
    g=lambda x: G["g"](x) + 2 * abs(x).sum(),
    grad_g=lambda x: G["grad_g"](x) + 2 * np.sign(x),
    h=KINKED.h,
    subgrad_h=KINKED.subgrad_h,
)


def for_each(**problems):
    return pytest.mark.parametrize("f", problems.values(), ids=list(problems))


def slope(f, x):
    return f.grad_g(x) - f.subgrad_h(x)


def assert_follows(transcription, count, method, f, x0, options, atol=1e-9, **arguments):
    seen, options = [], {"published": True, "maxiter": count, **options}
    minimize(f, x0, method=method, callback=seen.append, options=options, **arguments)
    expected = np.array(list(islice(transcription, count)))
    assert np.abs(np.diff(expected, axis=0)).max(axis=1).min() > 10 * atol  # each step counts
    assert_allclose(seen, expected, rtol=0, atol=atol)


def lowest_of_planes(offsets, slopes, t=1.0, bounds=None):
    """The d that minimises ``max(offsets + slopes @ d) + d @ d / (2 t)``, and that maximum."""
    n = slopes.shape[1]
    above = {
        "type": "ineq",
        "fun": lambda z: z[n] - offsets - slopes @ z[:n],
        "jac": lambda z: np.column_stack([-slopes, np.ones(len(slopes))]),
    }
    d = minimize(
        lambda z: (z[n] + z[:n] @ z[:n] / (2 * t), np.append(z[:n] / t, 1.0)),
        np.append(np.zeros(n), offsets.max()),
        jac=True,
        method="SLSQP",
        bounds=bounds and [*bounds, (None, None)],
        constraints=above,
        options={"ftol": 1e-15, "maxiter": 500},
    ).x[:n]
    return d, (offsets + slopes @ d).max()
