"""A frequency fit that ends in the wrong basin. `certify` finds the right one and proves it."""

import numpy as np
from scipy.optimize import minimize

from scipy_dc import auto

rng = np.random.default_rng(0)
times = np.sort(rng.uniform(0, 10, 12))
samples = 2 * np.sin(7.3 * times) + 0.1 * rng.normal(size=12)


def misfit(p):
    amplitude, frequency = p
    return np.abs(amplitude * np.sin(frequency * times) - samples).sum()


start, bounds = [1.0, 1.0], [(0, 5), (0, 10)]
local = minimize(misfit, start, method=auto, bounds=bounds)
result = minimize(misfit, start, method=auto, bounds=bounds, options={"certify": True})
print(f"local:     misfit {local.fun:.4f} at the frequency {local.x[1]:.3f}")
print(f"certified: misfit {result.fun:.4f} at the frequency {result.x[1]:.3f}")
print(f"No parameters within the bounds have a misfit below {result.lower_bound:.4f}.")
