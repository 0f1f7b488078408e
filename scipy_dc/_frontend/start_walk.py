"""A short annealed walk that carries a further start into a deep basin before the method runs.

In many dimensions, a random point nearly always lies in a shallow basin. Noisy gradient steps
that cool down pass over such basins, at the price of a few dozen gradients.
"""

import math
from dataclasses import dataclass

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt
from scipy_dc._typing import Array

_STEPS = 60
_MOMENTUM = 0.75
_FEWEST_VARIABLES = 10  # below this, well-spread points cover the space


def can_walk(problem: Problem) -> bool:
    """Whether it is worth while, with a gradient at hand and nothing to respect but bounds."""
    oracles, polyhedron = problem.oracles, problem.polyhedron
    has_gradient = oracles is None or (
        oracles.grad_g is not None and (oracles.h is None or oracles.subgrad_h is not None)
    )
    return (
        problem.n >= _FEWEST_VARIABLES
        and has_gradient
        and (polyhedron is None or polyhedron.is_box)
        and all(part is None for part in (problem.region, problem.penalty, problem.nonlinear))
    )


@dataclass(frozen=True)
class StartWalk:
    """`heat` is the first size of the noise in each variable, and `drift` that of the pull
    downhill in units of it. Neither depends on the unit of f."""

    heat: Array
    drift: float
    units: Array

    @np.errstate(all="ignore")
    def end(self, problem: Problem) -> Array:
        """Where it leads from ``problem.x0``."""
        lower, upper = problem.box
        # It stays off the bounds, where the gradient may be undefined.
        margin = 1e-3 * np.minimum(upper - lower, np.maximum(self.heat, 1e-3 * self.units))
        lower, upper = lower + margin, upper - margin
        x = previous = np.minimum(np.maximum(problem.x0, lower), upper)
        for step in range(_STEPS):
            try:
                problem.ledger.check_time()
                pull = problem.slope(x) * self.heat
            except Halt:
                return previous
            norm = math.sqrt(pull.dot(pull) / problem.n)
            if not norm < math.inf:
                return previous
            move = problem.rng.standard_normal(problem.n)
            move *= 1 - step / _STEPS
            move -= pull * (self.drift / norm if norm else 0.0)
            move *= self.heat
            move += x + _MOMENTUM * (x - previous)
            previous, x = x, np.minimum(np.maximum(move, lower), upper)
        return x
