"""A last look before success: do the user's derivatives match the user's values?"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt
from scipy_dc._core.stopping import nearby, size_of
from scipy_dc._typing import Array

_NEIGHBOUR = 1e-7  # of a short move
_SHARES = (0.1, 0.3, 1.0)  # of a move, at which its rise is compared with its slopes


def objection(problem: Problem, x: Array, slopes: Array, resolution: float) -> str | None:
    """Why the derivatives near x prove nothing, if that is so.

    A descent can end at a zero of a wrong gradient, and noisy gradients surround zero as those
    around a kink do. No test on the gradient itself can tell. The values may have noise up to
    `resolution`. `slopes` are the sizes of those nearby.
    """
    oracles = problem.oracles
    if oracles is None:
        return _against_externals(problem, x) if problem.graph.has_externals else None
    try:
        move = _short_move(problem, x)
        # x itself often lies on a kink, whose jump would cover for a wrong slope.
        base = x + move
        step = 0.05 * _short_move(problem, base)
        eps = problem.ledger.eps
        grain = eps * np.abs(base + problem.origin)
        is_refuted = partial(_is_refuted, x=base, move=step, eps=eps, grain=grain)
        if oracles.grad_g is not None and is_refuted(problem.g, problem.grad_g):
            return f"`{oracles.labels[1]}` disagrees with the values near this point."
        if oracles.subgrad_h is not None and is_refuted(problem.h, problem.subgrad_h):
            return "`subgrad_h` disagrees with the values near this point."
        if not problem.is_differenced and _is_noisy(problem, base, step, slopes):
            return "The derivatives are too noisy for this `tol`."
        if resolution < math.inf and _jitter(problem, x, move) > resolution:
            return "The values are too noisy for this `tol`."
    except Halt:  # a limit, or the edge of the domain: neither is evidence
        pass
    return None


def _against_externals(problem: Problem, x: Array) -> str | None:
    """A graph's own derivatives are exact, but not those that it is given. Each output counts 1."""
    graph, eps = problem.graph, problem.ledger.eps
    with suppress(Halt):
        base = x + _short_move(problem, x)
        sizes = abs(graph.jacobian(base)) @ problem.sizes(base)
        weights = np.divide(
            problem.rng.uniform(1, 2, len(sizes)), sizes, where=sizes > 0, out=0 * sizes
        )
        if _is_refuted(
            lambda y: float(weights @ graph.values(y)),
            lambda y: graph.weighted_gradient(y, weights),
            base,
            0.05 * _short_move(problem, base),
            eps,
            eps * np.abs(base + problem.origin),
        ):
            return "The derivatives of an external function disagree with its values."
    return None


def _jitter(problem: Problem, x: Array, move: Array) -> float:
    """The second difference over a length at which any slope has all but cancelled."""
    values = [problem.value(x + (1 - k * _NEIGHBOUR) * move) for k in range(3)]
    return abs(values[0] - 2 * values[1] + values[2]) if math.isfinite(sum(values)) else 0.0


def _is_noisy(problem: Problem, x: Array, move: Array, slopes: Array) -> bool:
    """Whether the gradient jumps between neighbouring points, where no kink is likely to be."""
    here = problem.gradient(x)
    allowed = np.fmax(1e-4, 100 * problem.tol) * max(slopes.max(), np.abs(here).max())
    # The first point has been evaluated already, and spares the second unless curvature is high.
    neighbours = x + _SHARES[0] * move, x + _NEIGHBOUR * move
    return all(np.abs(problem.gradient(y) - here).max() > allowed for y in neighbours)


def _short_move(problem: Problem, x: Array) -> Array:
    """A random feasible one. At a vertex, many directions project back onto x."""
    reach = 1e-4 * size_of(x) / math.sqrt(len(x))
    for _ in range(4):
        direction = problem.rng.standard_normal(problem.n)
        for sign in (1.0, -1.0):
            move = nearby(problem, x, sign * direction, reach) - x
            if np.abs(move).max() > 1e-3 * reach:
                return move
    return move


def _is_refuted(
    value: Callable[[Array], float],
    derivative: Callable[[Array], Array],
    x: Array,
    move: Array,
    eps: float,
    grain: Array,
) -> bool:
    """Over a short move, a rise lies between the slopes at its ends, with or without a kink.

    A wrong derivative misses by the same slope at every length. Noise in the values does not.
    `grain` is the rounding in the user's variables.
    """
    here, gradient = value(x), derivative(x)
    slope, rounding = gradient.dot(move), 1e3 * eps * abs(here) + 4 * np.abs(gradient) @ grain
    misses: list[float] = []
    for share in _SHARES:
        there = x + share * move
        rise, end_slope = (value(there) - here) / share, derivative(there).dot(move)
        miss = rise - 0.5 * (slope + end_slope)
        allowed = abs(end_slope - slope) + 1e-4 * abs(slope) + rounding / share
        if rise == 0 or not math.isfinite(miss) or (not misses and abs(miss) <= allowed):
            return False
        misses.append(miss)
    return bool(np.ptp(misses) <= 0.1 * abs(misses[0]))
