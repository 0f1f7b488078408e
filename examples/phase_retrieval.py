"""Recover a signal from the sizes of linear measurements, of which a tenth are grossly wrong."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

n, rng = 50, np.random.default_rng(0)
A, truth = rng.normal(size=(20 * n, n)), rng.normal(size=n)
sizes = np.abs(A @ truth)
sizes[: 2 * n] = 10 * rng.random(2 * n)


def misfit(x):
    return np.abs(np.abs(A @ x) - sizes).mean()


result = minimize(misfit, rng.normal(size=n), method=auto)
error = min(np.abs(result.x - sign * truth).max() for sign in (1, -1))
print(result.message)
print(f"largest error, up to the sign, {error:.1e}")
