"""Nonconvex problems in CVXPY. Each function draws the data and the start, and builds the model."""

from itertools import combinations

import cvxpy as cp
import numpy as np

Rng = np.random.Generator


def _sparse_signal(rng: Rng, n: int, count: int) -> np.ndarray:
    signal = np.zeros(n)
    signal[rng.choice(n, count, replace=False)] = rng.uniform(1, 3, count)
    return signal


def packing(rng: Rng) -> cp.Problem:
    """12 circles in the smallest square."""
    radii = rng.uniform(1, 3, 12)
    centres = cp.Variable((12, 2), value=8 * rng.normal(size=(12, 2)))
    apart = [
        cp.norm(centres[i] - centres[j]) >= radii[i] + radii[j]
        for i, j in combinations(range(12), 2)
    ]
    return cp.Problem(cp.Minimize(cp.max(cp.max(cp.abs(centres), axis=1) + radii)), apart)


def boolean_least_squares(rng: Rng) -> cp.Problem:
    """40 signs from as many noisy measurements."""
    A = rng.normal(size=(40, 40))
    b = A @ rng.choice([-1.0, 1.0], 40) + 2 * rng.normal(size=40)
    x = cp.Variable(40, value=rng.normal(size=40))
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b)), [cp.square(x) == 1])


def path(rng: Rng) -> cp.Problem:
    """The shortest one of 40 equal steps around 5 discs."""
    discs = np.linspace(2, 8, 5)[:, None] + rng.uniform(-1, 1, (5, 2))
    line = np.linspace([0, 0], [10, 10], 41)
    points = cp.Variable((41, 2), value=line + 0.1 * rng.normal(size=line.shape))
    length = cp.Variable(value=15.0)
    constraints = [points[0] == 0, points[40] == 10]
    constraints.append(cp.norm(cp.diff(points, axis=0), axis=1) <= length / 40)
    constraints += [cp.norm(points - disc[None], axis=1) >= 0.8 for disc in discs]
    return cp.Problem(cp.Minimize(length), constraints)


def collision_avoidance(rng: Rng) -> cp.Problem:
    """Three vehicles cross a circle in 30 steps, on the least fuel."""
    steps, pace = 30, 0.3
    angles = 2 * np.pi * (np.arange(3) + rng.uniform(-0.2, 0.2, 3)) / 3
    constraints, places, fuel = [], [], 0
    for home in 4 * np.column_stack([np.cos(angles), np.sin(angles)]):
        line = np.linspace(home, -home, steps + 1)
        place = cp.Variable(line.shape, value=line + 0.1 * rng.normal(size=line.shape))
        speed = cp.Variable(line.shape, value=np.zeros(line.shape))
        thrust = cp.Variable((steps, 2), value=np.zeros((steps, 2)))
        constraints += [place[0] == home, place[steps] == -home, speed[0] == 0, speed[steps] == 0]
        constraints += [place[1:] == place[:-1] + pace * speed[:-1], cp.abs(thrust) <= 1]
        constraints.append(speed[1:] == 0.95 * speed[:-1] + pace * thrust)
        places.append(place)
        fuel += cp.sum(cp.abs(thrust))
    constraints += [cp.norm(p - q, axis=1) >= 1 for p, q in combinations(places, 2)]
    return cp.Problem(cp.Minimize(fuel), constraints)


def filter_design(rng: Rng) -> cp.Problem:
    """A low-pass filter of 15 taps, with bounds on its magnitude at 100 frequencies."""
    frequencies, edge = np.linspace(0, np.pi, 100), rng.uniform(0.2, 0.4) * np.pi
    phases = np.outer(frequencies, np.arange(15))
    taps, leak = cp.Variable(15, value=rng.normal(size=15) / 4), cp.Variable(value=1.0)

    def magnitude(band: np.ndarray) -> cp.Expression:
        parts = [np.cos(phases[band]) @ taps, np.sin(phases[band]) @ taps]
        return cp.norm(cp.vstack(parts), axis=0)

    stops = frequencies >= edge + 0.1 * np.pi
    constraints = [magnitude(frequencies <= edge) >= 0.9, magnitude(~stops) <= 1.1]
    return cp.Problem(cp.Minimize(leak), [*constraints, magnitude(stops) <= leak])


def phase_retrieval(rng: Rng) -> cp.Problem:
    """24 complex numbers, as pairs, from 120 magnitudes."""
    A = rng.normal(size=(120, 24)) + 1j * rng.normal(size=(120, 24))
    magnitudes = np.abs(A @ (rng.normal(size=24) + 1j * rng.normal(size=24)))
    x = cp.Variable((2, 24), value=rng.normal(size=(2, 24)))
    parts = cp.vstack([A.real @ x[0] - A.imag @ x[1], A.imag @ x[0] + A.real @ x[1]])
    return cp.Problem(cp.Minimize(0), [cp.norm(parts, axis=0) == magnitudes])


def sparse_recovery(rng: Rng) -> cp.Problem:
    """15 of 100 positive numbers from 45 measurements, by the sum of square roots."""
    A = rng.normal(size=(45, 100))
    b = A @ _sparse_signal(rng, 100, 15)
    x = cp.Variable(100, value=np.ones(100))
    return cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x))), [A @ x == b])


def sparse_singular_vector(rng: Rng) -> cp.Problem:
    """The least singular value of a 60 x 60 matrix, over vectors of a bounded l1 norm."""
    A = rng.normal(size=(60, 60))
    x = cp.Variable(60, value=rng.normal(size=60) / 8)
    return cp.Problem(cp.Minimize(cp.norm(A @ x)), [cp.norm(x) == 1, cp.norm1(x) <= 3])


def covariance(rng: Rng) -> cp.Problem:
    """The likeliest 20 x 20 one for 40 samples, given the sign of each entry."""
    root = np.eye(20) + 0.5 * rng.normal(size=(20, 20)) * (rng.random((20, 20)) < 0.1)
    truth, samples = root @ root.T, root @ rng.normal(size=(20, 40))
    scatter = np.linalg.cholesky(samples @ samples.T / 40)
    sigma = cp.Variable((20, 20), PSD=True, value=np.eye(20))
    misfit = cp.Variable(value=float(np.sum(scatter**2)))
    signs = [sigma[truth > 0] >= 0, sigma[truth < 0] <= 0, sigma[truth == 0] == 0]
    spread = cp.matrix_frac(scatter, sigma) <= misfit
    return cp.Problem(cp.Minimize(cp.log_det(sigma) + misfit), [spread, *signs])


def difference_of_norms(rng: Rng) -> cp.Problem:
    """Least squares of 100 x 400 with the penalty l1 - l2, in the form that DCCP takes."""
    A = rng.normal(size=(100, 400)) / 10
    b = A @ _sparse_signal(rng, 400, 12) + 0.02 * rng.normal(size=100)
    x = cp.Variable(400, value=A.T @ b)
    length = cp.Variable(value=np.linalg.norm(x.value))
    objective = 5 * cp.sum_squares(A @ x - b) + cp.norm1(x) - length
    return cp.Problem(cp.Minimize(objective), [length <= cp.norm(x)])


def trimmed_lasso(rng: Rng) -> cp.Problem:
    """60 x 150, with no penalty on the 8 largest entries."""
    A = rng.normal(size=(60, 150)) / 8
    b = A @ _sparse_signal(rng, 150, 8) + 0.05 * rng.normal(size=60)
    x = cp.Variable(150, value=A.T @ b)
    penalty = cp.norm1(x) - cp.sum_largest(cp.abs(x), 8)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 0.3 * penalty))


def factorisation(rng: Rng) -> cp.Problem:
    """A nonnegative one of a 20 x 15 matrix, of rank 3."""
    data = rng.random((20, 3)) @ rng.random((3, 15)) + 0.05 * rng.random((20, 15))
    left = cp.Variable((20, 3), nonneg=True, value=rng.random((20, 3)))
    right = cp.Variable((3, 15), nonneg=True, value=rng.random((3, 15)))
    return cp.Problem(cp.Minimize(cp.sum_squares(left @ right - data)))


def clustering(rng: Rng) -> cp.Problem:
    """k-means of 150 points, with 4 centres."""
    points = rng.normal(size=(150, 2)) + 4 * rng.normal(size=(4, 2))[rng.integers(4, size=150)]
    centres = cp.Variable((4, 2), value=points[:4])
    squares = [cp.sum(cp.square(points - centres[k : k + 1]), axis=1) for k in range(4)]
    return cp.Problem(cp.Minimize(cp.sum(cp.minimum(*squares))))


def localisation(rng: Rng) -> cp.Problem:
    """A point from 40 ranges with outliers, by least absolute deviations."""
    anchors = rng.uniform(-10, 10, (40, 3))
    ranges = np.linalg.norm(anchors - rng.uniform(-5, 5, 3), axis=1)
    ranges += 0.05 * rng.normal(size=40) + 5 * (rng.random(40) < 0.15)
    point = cp.Variable((1, 3), value=rng.normal(size=(1, 3)))
    return cp.Problem(cp.Minimize(cp.norm1(cp.norm(anchors - point, axis=1) - ranges)))


def sum_rate(rng: Rng) -> cp.Problem:
    """The powers of 20 links that interfere, for the greatest total rate."""
    cross, direct = 0.1 * rng.exponential(size=(20, 20)) * (1 - np.eye(20)), rng.uniform(1, 2, 20)
    power = cp.Variable(20, bounds=[0, 1], value=np.full(20, 0.5))
    noise = cross @ power + 0.1
    rates = cp.log(noise + cp.multiply(direct, power)) - cp.log(noise)
    return cp.Problem(cp.Maximize(cp.sum(rates)), [cp.sum(power) <= 10])


FOR_DCCP = (
    packing,
    boolean_least_squares,
    path,
    collision_avoidance,
    filter_design,
    phase_retrieval,
    sparse_recovery,
    sparse_singular_vector,
    covariance,
    difference_of_norms,
)
BEYOND_DCCP = (trimmed_lasso, factorisation, clustering, localisation, sum_rate)
