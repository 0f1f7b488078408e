"""Part a matrix into one of low rank and sparse gross errors: nuclear norm plus l1."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

n, rng = 100, np.random.default_rng(0)
truth = rng.normal(size=(n, 5)) @ rng.normal(size=(5, n))
seen = truth + 10 * rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.1)


def objective(x):
    low_rank = x.reshape(n, n)
    return np.linalg.norm(low_rank, "nuc") + np.abs(seen - low_rank).sum() / np.sqrt(n)


result = minimize(objective, np.zeros(n * n), method=auto)
error = np.abs(result.x - truth.ravel()).max()
print(result.message)
print(f"largest error {error:.1e}")
