"""Draw a map of 200 places from their distances alone."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from scipy_dc import auto

n, rng = 200, np.random.default_rng(0)
distances, (i, j) = pdist(rng.random((n, 2))), np.triu_indices(n, 1)


def stress(x):
    places = x.reshape(n, 2)
    return ((np.linalg.norm(places[i] - places[j], axis=1) - distances) ** 2).sum()


result = minimize(stress, rng.random(2 * n), method=auto, options={"starts": 3})
print(result.message)
print(f"stress {result.fun:.1e}")
