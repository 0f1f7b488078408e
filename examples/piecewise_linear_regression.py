"""Fit a continuous piecewise-linear surface, written as a difference of two maxima of planes."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
u, v = rng.uniform(-2, 2, (2, 300))
y = np.abs(u - 0.5) - np.maximum(u + v, 0) + 0.05 * rng.normal(size=300)
features = np.column_stack([u, v, np.ones(300)])


def objective(x):
    planes = features @ x.reshape(3, 4)
    return np.mean((planes[:, :2].max(axis=1) - planes[:, 2:].max(axis=1) - y) ** 2)


result = minimize(objective, rng.normal(size=12), method=auto)
print(result.message)
print(f"root mean square error: {np.sqrt(result.fun):.3f} (the noise is 0.05)")
