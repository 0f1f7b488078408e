"""Recover 20 nonzeros among 1000 unknowns from 200 measurements, with the l1 - l2 penalty."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
A = rng.normal(size=(200, 1000)) / np.sqrt(200)
truth = np.zeros(1000)
truth[rng.choice(1000, 20, replace=False)] = rng.choice([-1, 1], 20) * rng.uniform(1, 2, 20)
b = A @ truth


def objective(x):
    return ((A @ x - b) ** 2).sum() + 0.01 * (np.abs(x).sum() - np.linalg.norm(x))


result = minimize(objective, np.zeros(1000), method=auto)
print(result.message)
print("nonzeros found:", np.flatnonzero(result.x))
print("true nonzeros: ", np.flatnonzero(truth))
