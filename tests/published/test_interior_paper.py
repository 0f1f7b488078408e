"""Júnior: Algorithm 1 and the proximal linearized method, with the entropy on the orthant."""

from itertools import count

import numpy as np
from published_cases import KINKED, KINKED_G, SMOOTH, assert_follows, for_each, slope
from scipy.optimize import fsolve

from scipy_dc import interior_subgradient, plm

X0, ORTHANT = np.array([2.0, 3.0, 1.5]), [(0, None)] * 3


def lam(k):
    return 0.15 / (k + 1)


def algorithm_1(f, x):
    for k in count():
        yield (x := x * np.exp(-lam(k) * slope(f, x)))


def proximal_linearized(f, x):
    def optimality(logarithm, x, k):
        return f.grad_g(np.exp(logarithm)) - f.subgrad_h(x) + (logarithm - np.log(x)) / lam(k)

    for k in count():
        yield (x := np.exp(fsolve(optimality, np.log(x), (x, k), xtol=1e-12)))


@for_each(smooth=SMOOTH, kinked=KINKED_G)
def test_interior_subgradient(f):
    options = {"step": lam, "distance": "entropy"}
    assert_follows(algorithm_1(f, X0), 12, interior_subgradient, f, X0, options, bounds=ORTHANT)


@for_each(smooth=SMOOTH, kinked=KINKED)
def test_plm(f):
    options = {"step": lam, "distance": "entropy"}
    assert_follows(proximal_linearized(f, X0), 8, plm, f, X0, options, 1e-6, bounds=ORTHANT)
