"""The vertices of the hyperdifferential, best first."""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from scipy_dc._methods.codifferential.model import Codifferential
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._typing import Array, Indices, Mask

TIE = 1e-8  # pieces this close, in units of their slope, count as active
# By default the vertices at one point have about this many pieces and variables together.
_TOTAL_SIZE, _ENTRIES_PER_PIECE, _FEWEST, _MOST = 64_000, 20, 2, 32


def affordable_vertices(model: Codifferential) -> int:
    size = model.n + len(model.offsets) + len(model.jacobian.data) // _ENTRIES_PER_PIECE
    return min(max(_TOTAL_SIZE // size, _FEWEST), _MOST)


class _Branch(NamedTuple):
    """Its parent's choice, with `piece` for the last of the maxima `varied`."""

    chosen: Indices
    fixed: Mask
    varied: list[int]
    piece: int


class Vertices:
    """Yields (b, step) for the vertices after the one of `first`, with b at most `cutoff`.

    The choices are split as in Lawler's method for the k best solutions, so none comes twice.
    A step's multipliers hold for every vertex that agrees on the pieces which they weigh, so only
    those are varied. Afterwards `complete` tells whether all active vertices were covered.
    """

    def __init__(
        self,
        first: VertexStep,
        solve: Callable[[Indices], VertexStep],
        cutoff: float,
        most: int,
        sensitivity: Array,
    ) -> None:
        self._first, self._solve, self._cutoff = first, solve, cutoff
        self._most, self._sensitivity = most, sensitivity
        self._queue: list[tuple[float, int, _Branch]] = []
        self._order = count()
        self.complete = True

    def __iter__(self) -> Iterator[tuple[float, VertexStep]]:
        self._branch(0.0, self._first, np.zeros(len(self._sensitivity), bool))
        for _ in range(self._most - 1):
            if not self._queue:
                break
            offset, _, child = heapq.heappop(self._queue)
            chosen, fixed = child.chosen.copy(), child.fixed.copy()
            chosen[child.varied[-1]], fixed[child.varied] = child.piece, True
            step = self._solve(chosen)
            yield offset, step
            self._branch(offset, step, fixed)
        if self._queue and self._queue[0][0] == 0:
            self.complete = False

    def _branch(self, offset: float, step: VertexStep, fixed: Mask) -> None:
        model, chosen = step.subproblem.model, step.subproblem.chosen
        weight = step.subtracted * ~fixed
        weight[: model.layout.kinks][model.layout.is_support] = 0.0  # they have no list of pieces
        owner = model.pieces.owner
        pieces = np.flatnonzero(np.append(weight, 0.0)[owner] > 0)
        pieces = pieces[pieces != chosen[owner[pieces]]]
        depth: Array = -model.offsets[pieces]
        costs = offset + weight[owner[pieces]] * depth
        costs[(depth <= TIE * self._sensitivity[owner[pieces]]) & (offset == 0)] = 0.0
        best = np.argsort(costs, kind="stable")
        best = best[costs[best] <= self._cutoff]
        room = self._most
        if len(best) > room and costs[best[room]] == 0:
            self.complete = False
        # Each child fixes the maxima that earlier children varied.
        best = best[:room]
        varied = list(dict.fromkeys(owner[pieces[best]].tolist()))
        for cost, piece in zip(costs[best].tolist(), pieces[best].tolist(), strict=True):
            child = _Branch(chosen, fixed, varied[: varied.index(owner[piece]) + 1], piece)
            heapq.heappush(self._queue, (cost, next(self._order), child))
