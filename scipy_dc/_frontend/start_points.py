"""Where further starts begin: spread over the bounds, or near the best point so far."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array

# How far spread points reach, in turn, in units of the start's size. The wide ones cover most
# bounds; the narrow ones serve when bounds are missing or only stand for infinity.
_REACHES = (1e3, 3.0, 1e5, 30.0)
_OPEN_REACHES = (10.0, 1.0, 100.0, 3.0)
# The share of the coordinates that a perturbation draws anew, in turn.
_SHARES = (0.5, 0.2, 0.35, 0.1)


def round_sizes(starts: int) -> Iterator[int]:
    """Starts of one round run side by side, and see the results of earlier rounds only.

    The sizes must not depend on the number of workers, or the answer would.
    """
    size = 4 * math.ceil(starts / 10)
    while starts > 0:
        yield min(size, starts)
        starts -= size
        size = 4 * math.ceil(size / 16)


class StartPoints:
    """Proposes points within the bounds. The driver projects them onto other constraints."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._rng = rng
        self._lower, self._upper = problem.ranges or problem.box
        self._centre = np.minimum(np.maximum(problem.x0, self._lower), self._upper)
        self._reaches = itertools.cycle(zip(_REACHES, _OPEN_REACHES, strict=True))
        self._shares = itertools.cycle(_SHARES)

    def propose(self, count: int, best: Array | None) -> list[Array]:
        """Return `count` points. `best` is the best feasible point so far, if there is one."""
        places = self._latin_hypercube(count)
        if best is None:
            return [self._around(self._centre, place) for place in places]
        return [
            self._around(self._centre, place) if index % 4 == 3 else self._perturbed(best, place)
            for index, place in enumerate(places)
        ]

    def _latin_hypercube(self, count: int) -> Array:
        # Importing scipy.stats for this would take longer than most solves.
        jitter = self._rng.random((count, len(self._centre)))
        return (self._rng.random(jitter.shape).argsort(axis=0) + jitter) / count

    def _around(self, centre: Array, place: Array) -> Array:
        """Map `place`, in the unit cube, to the part of the bounds within reach of `centre`."""
        reach, open_reach = next(self._reaches)
        closed = np.isfinite(self._lower) & np.isfinite(self._upper)
        radius = np.where(closed, reach, open_reach) * np.maximum(1.0, np.abs(centre))
        low = np.maximum(self._lower, centre - radius)
        high = np.minimum(self._upper, centre + radius)
        return low + place * (high - low)

    def _perturbed(self, best: Array, place: Array) -> Array:
        redrawn = self._rng.random(len(best)) < next(self._shares)
        redrawn[self._rng.integers(len(best))] = True
        return np.where(redrawn, self._around(best, place), best)
