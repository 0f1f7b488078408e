"""Fit 50 coefficients to 5000 observations with heavy-tailed noise, with no LP to write."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
X, truth = rng.normal(size=(5000, 50)), rng.normal(size=50)
y = X @ truth + rng.standard_cauchy(5000)

result = minimize(lambda w: np.abs(X @ w - y).sum(), np.zeros(50), method=auto)
print(result.message)
print(f"largest error: {np.abs(result.x - truth).max():.3f}")
print(f"least squares: {np.abs(np.linalg.lstsq(X, y)[0] - truth).max():.3f}")
