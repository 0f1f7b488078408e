"""Where further starts begin: spread over the bounds, or near the best point so far."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from scipy_dc._core.problem import Problem
from scipy_dc._frontend.start_walk import StartWalk, can_walk
from scipy_dc._long_steps import long_step, rewriting_seconds
from scipy_dc._typing import Array

# How far spread points reach, in turn, in units of the start's size. The wide ones cover most
# bounds; the narrow ones serve when bounds are missing or only stand for infinity.
_REACHES = (1e3, 3.0, 1e5, 30.0)
_OPEN_REACHES = (10.0, 1.0, 100.0, 3.0)
# The share of the coordinates that a perturbation draws anew, in turn.
_SHARES = (0.5, 0.2, 0.35, 0.1)
# The noise of a walk from the best point, in turn: as a share of the spread of its entries, and
# of the width of the bounds.
_GENTLE = (0.012, 0.025, 0.006, 0.1, 0.012, 0.4)
_HOT = (0.8, 0.4)


class ProposedStart(NamedTuple):
    x: Array
    walk: StartWalk | None = None


def round_sizes(starts: int) -> Iterator[int]:
    """Starts of one round run side by side, and see the results up to the last but one.

    The sizes must not depend on the number of workers, or the answer would.
    """
    first = 2 * math.ceil(starts / 10)
    for size in itertools.chain([first] * 2, itertools.repeat(2 * math.ceil(first / 8))):
        if starts <= 0:
            return
        yield min(size, starts)
        starts -= size


class StartPoints:
    """Proposes points within the bounds. The driver projects them onto other constraints."""

    def __init__(
        self, problem: Problem, units: Array, rng: np.random.Generator, may_walk: bool
    ) -> None:
        self._units, self._rng = units, rng
        self._lower, self._upper = problem.ranges or problem.box
        self._centre = np.minimum(np.maximum(problem.x0, self._lower), self._upper)
        self._reaches = itertools.cycle(zip(_REACHES, _OPEN_REACHES, strict=True))
        self._shares = itertools.cycle(_SHARES)
        polyhedron = problem.polyhedron
        self._is_constrained = bool(problem.nonlinear or (polyhedron and not polyhedron.is_box))
        self._turns = itertools.count(1)  # the given start is number 0
        self._walks = may_walk and can_walk(problem)
        self._gentle, self._hot = itertools.cycle(_GENTLE), itertools.cycle(_HOT)
        width = self._upper - self._lower
        is_real = width <= _REACHES[0] * np.maximum(units, np.abs(self._centre))
        self._width = np.where(is_real, width, 0.0)

    @long_step(lambda self, count, _: rewriting_seconds(count * len(self._centre)))
    def proposals(self, count: int, best: Array | None) -> list[ProposedStart]:
        """Return `count` starts. `best` is the best feasible point so far, if there is one."""
        places = zip(self._latin_hypercube(count), self._turns, strict=False)
        return [self._proposal(turn, place, best) for place, turn in places]

    def _proposal(self, turn: int, place: Array, best: Array | None) -> ProposedStart:
        x = self._point(turn, place, best)
        return self._with_walk(x, turn, best) if self._walks else ProposedStart(x)

    def _with_walk(self, x: Array, turn: int, best: Array | None) -> ProposedStart:
        is_bounded, units = self._width.any(), self._units
        if best is not None and turn % 4 < (1 if is_bounded else 2):
            spread = float((best / units).std()) or max(1.0, abs(best[0] / units[0]))
            return ProposedStart(best, StartWalk(next(self._gentle) * spread * units, 1.0, units))
        if not is_bounded or turn % 8 == 7:
            return ProposedStart(x)
        # Most of the gradient then presses on bounds, so the pull needs to be stronger.
        return ProposedStart(x, StartWalk(next(self._hot) * self._width, 2.5, units))

    def _point(self, turn: int, place: Array, best: Array | None) -> Array:
        if self._is_constrained and turn % 2 == 0:
            # Constrained minima tend to have many variables at their bounds.
            place = expit(3 * logit(place))
        if best is None:
            return self._around(self._centre, place)
        if not self._is_constrained:
            is_spread = turn % 4 == 3
            return self._around(self._centre, place) if is_spread else self._perturbed(best, place)
        # The projection undoes much of a small change, so here more starts are spread.
        if turn % 4 == 3:
            return self._perturbed(best, place)
        if turn % 4 == 2:
            return best + 2 * next(self._shares) * (self._around(best, place) - best)
        return self._around(self._centre, place)

    def _latin_hypercube(self, count: int) -> Array:
        # Importing scipy.stats for this would take longer than most solves.
        jitter = self._rng.random((count, len(self._centre)))
        return (self._rng.random(jitter.shape).argsort(axis=0) + jitter) / count

    def _around(self, centre: Array, place: Array) -> Array:
        """Map `place`, in the unit cube, to the part of the bounds within reach of `centre`."""
        reach, open_reach = next(self._reaches)
        closed = np.isfinite(self._lower) & np.isfinite(self._upper)
        radius = np.where(closed, reach, open_reach) * np.maximum(self._units, np.abs(centre))
        low = np.maximum(self._lower, centre - radius)
        high = np.minimum(self._upper, centre + radius)
        return low + place * (high - low)

    def _perturbed(self, best: Array, place: Array) -> Array:
        redrawn = self._rng.random(len(best)) < next(self._shares)
        redrawn[self._rng.integers(len(best))] = True
        return np.where(redrawn, self._around(best, place), best)
