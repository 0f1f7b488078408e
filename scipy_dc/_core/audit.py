"""A last look before success: do the user's derivatives match the user's values?"""

import math
from collections.abc import Callable

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt
from scipy_dc._core.stopping import EPS, nearby, size_of
from scipy_dc._typing import Array


def wrong_derivative(problem: Problem, x: Array) -> str | None:
    """The name of a derivative that the values near x refute, if there is one.

    A descent can end at a zero of a wrong gradient, and no test on that gradient can tell.
    """
    oracles = problem.oracles
    if oracles is None:
        return None
    try:
        move = nearby(problem, x, problem.rng.standard_normal(problem.n), _reach(x)) - x
        if oracles.grad_g is not None and _is_refuted(problem.g, problem.grad_g, x, move):
            return oracles.labels[1]
        if oracles.subgrad_h is not None and _is_refuted(problem.h, problem.subgrad_h, x, move):
            return "subgrad_h"
    except Halt:  # a limit, or the edge of the domain: neither is evidence
        pass
    return None


def _reach(x: Array) -> float:
    return 1e-4 * size_of(x) / math.sqrt(len(x))


def _is_refuted(
    value: Callable[[Array], float], derivative: Callable[[Array], Array], x: Array, move: Array
) -> bool:
    """Over a short move, a rise lies between the slopes at its ends, with or without a kink.

    A wrong derivative misses by the same slope at every length. Noise in the values does not.
    """
    here, slope = value(x), derivative(x).dot(move)
    misses = []
    for share in (0.1, 0.3, 1.0):
        there = x + share * move
        rise, end_slope = (value(there) - here) / share, derivative(there).dot(move)
        miss = rise - 0.5 * (slope + end_slope)
        allowed = abs(end_slope - slope) + 1e-4 * abs(slope) + 1e3 * EPS * abs(here) / share
        if rise == 0 or not math.isfinite(miss) or (not misses and abs(miss) <= allowed):
            return False
        misses.append(miss)
    return bool(np.ptp(misses) <= 0.1 * abs(misses[0]))
