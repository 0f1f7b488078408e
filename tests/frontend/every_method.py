"""One small problem that every method solves, for the tests of what they all share."""

import numpy as np
import pytest

import scipy_dc
from scipy_dc._methods import ALGORITHMS

every_method = pytest.mark.parametrize(
    "method", [getattr(scipy_dc, name) for name in ALGORITHMS], ids=list(ALGORITHMS)
)
CENTRE = np.array([1.0, -2.0, 3.0])
START = [4.0, 0.0, -1.0]
UNTRACED = {"trace": False}


def value(x):
    return ((x - CENTRE) ** 2).sum() + 0.1 * ((x - CENTRE) ** 4).sum()


def gradient(x):
    return 2 * (x - CENTRE) + 0.4 * (x - CENTRE) ** 3


def hessian(x):
    return np.diag(2 + 1.2 * (x - CENTRE) ** 2)
