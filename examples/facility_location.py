"""Place 25 facilities so that 3000 weighted clients have the least way to the nearest one."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
clients, demand = 100 * rng.random((3000, 2)), rng.integers(1, 10, 3000)


def haulage(x):
    return demand @ np.linalg.norm(clients[:, None] - x.reshape(25, 2), axis=2).min(axis=1)


result = minimize(haulage, clients[:25].ravel(), method=auto)
print(result.message)
print(f"mean distance {result.fun / demand.sum():.3f}")
