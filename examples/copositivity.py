"""Show that a matrix is not copositive, by a point of the simplex where its form is negative."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto, sets

n = 1000
cycle = np.roll(np.eye(n), 1, axis=0)
Q = 1.9 * (1 - cycle - cycle.T) - 1

result = minimize(lambda x: x @ Q @ x, np.full(n, 1 / n), method=auto, constraints=sets.Simplex())
print(result.message)
print(f"x'Qx = {result.fun:.3f} on the entries {np.flatnonzero(result.x > 1e-9)}")
