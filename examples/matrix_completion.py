"""Complete a 200 x 200 matrix of rank 3 from half its entries: nuclear less Frobenius norm."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

n, rng = 200, np.random.default_rng(0)
truth = rng.normal(size=(n, 3)) @ rng.normal(size=(3, n))
is_seen = rng.uniform(size=(n, n)) < 0.5


def objective(x):
    X = x.reshape(n, n)
    misfit = 0.5 * ((is_seen * (X - truth)) ** 2).sum()
    return misfit + np.linalg.norm(X, "nuc") - np.linalg.norm(X)


result = minimize(objective, (is_seen * truth).ravel(), method=auto)
completed = result.x.reshape(n, n)
error = np.linalg.norm(completed - truth) / np.linalg.norm(truth)
print(result.message)
print(f"rank {np.linalg.matrix_rank(completed)}, relative error {error:.1e}")
