"""Select features without shrinking them: the capped l1 penalty is flat for large weights."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
X = rng.normal(size=(150, 400))
truth = np.zeros(400)
truth[:8] = [3, -2, 2, -1.5, 1.5, 1, -1, 1]
y = X @ truth + 0.3 * rng.normal(size=150)


def objective(w):
    return np.mean((X @ w - y) ** 2) + 0.25 * np.minimum(np.abs(w), 0.4).sum()


result = minimize(objective, np.zeros(400), method=auto)
print(result.message)
print("features:", np.flatnonzero(result.x))
print("weights: ", result.x[result.x != 0].round(2))
