"""Ferreira, Santos and Souza: Algorithms 4.1 and 5.1."""

from itertools import count

import numpy as np
from published_cases import KINKED, SMOOTH, X0, assert_follows, for_each, slope

from scipy_dc import bssm

H = np.array([1.0, 2.0, 0.5])


def beta(k):
    return 0.1 / (1 + k % 3)


def algorithm(f, x, lower=-np.inf, lambda_max=0.8, zeta=0.1, rho=1e-3):
    """Without bounds, 5.1 is 4.1."""
    for k in count():
        y = np.maximum(x - beta(k) * slope(f, x) / H, lower)
        d = y - x
        lam = 0.0
        if not ((y == lower) & (x > lower + 1e-12)).any():
            lam = min([lambda_max, *((y - lower)[d < -1e-12] / -d[d < -1e-12])])
            while f(y + lam * d) > f(y) - rho * lam**2 * d @ d:
                lam *= zeta
        yield (x := y + lam * d)


@for_each(smooth=SMOOTH, kinked=KINKED)
def test_algorithm_4_1(f):
    assert_follows(algorithm(f, X0), 12, bssm, f, X0, {"step": beta, "scale": H})


@for_each(smooth=SMOOTH, kinked=KINKED)
def test_algorithm_5_1(f):
    lower, search = np.array([0.1, -3.0, -2.0]), {"boost": 3.0, "shrink": 0.5, "decrease": 0.4}
    paper, options = algorithm(f, X0, lower, *search.values()), {"step": beta, "scale": H, **search}
    assert_follows(paper, 10, bssm, f, X0, options, bounds=[(low, None) for low in lower])
