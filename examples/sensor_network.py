"""Locate 20 sensors from noisy distances to their neighbours and to four anchors, in CVXPY."""

import cvxpy as cp
import numpy as np

import cvxpy_dc  # noqa: F401 (registers the method)

rng = np.random.default_rng(0)
anchors = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]])
truth = np.vstack([anchors, rng.random((20, 2))])
distances = np.linalg.norm(truth[:, None] - truth, axis=2)
first, second = np.nonzero(np.triu(distances < 0.7, 1))
measured = distances[first, second] + 0.005 * rng.normal(size=len(first))
measured[rng.random(len(first)) < 0.05] += 0.3  # echoes, which the l1 norm ignores

sensors = cp.Variable((20, 2), bounds=[0, 1])
places = cp.vstack([anchors, sensors])
misfit = cp.norm(places[first] - places[second], axis=1) - measured
problem = cp.Problem(cp.Minimize(cp.norm1(misfit)))
problem.solve(method="dcbundle", starts=5)

error = np.abs(sensors.value - truth[4:]).max()
print(f"{problem.status}: the largest error in a coordinate is {error:.3f}")
assert problem.status == cp.OPTIMAL and error < 0.05
