"""Place five centres so that the squared distances to the nearest one are least."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
truth = np.array([[0, 0], [6, 0], [0, 6], [6, 6], [3, 12]])
points = np.repeat(truth, 200, axis=0) + rng.normal(size=(1000, 2))


def objective(x):
    return ((points[:, None] - x.reshape(5, 2)) ** 2).sum(axis=2).min(axis=1).mean()


start = rng.choice(points, 5, replace=False).ravel()
result = minimize(objective, start, method=auto, options={"starts": 5})
print(result.message)
print(result.x.reshape(5, 2).round(1))
