"""Looks past a point that passed the first-order test, across the kinks that are subtracted."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.status import Halt, Status
from scipy_dc._graph.atoms import Op
from scipy_dc._methods.codifferential.damping import WIDE_RADIUS
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest
from scipy_dc._methods.codifferential.step_rules import Trial, backtracked, try_step
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._methods.codifferential.vertices import TIE

_INACTIVE_VERTICES = 8  # tried by default; the ridges of later ones are higher still
_RANDOM_VERTICES, _NUDGE = 3, 100 * TIE  # pairs, and how far off the point they are chosen
_CLEAR, _SLIGHT = 100, 1e-12  # a gain must exceed so many roundings, and this share of the slope


class Probes:
    """Of the vertices with an offset up to `cutoff`.

    `complete` tells afterwards whether every active one passed the test.
    """

    def __init__(self, state: State, test: KKTTest, step: VertexStep, cutoff: float) -> None:
        self._state, self._test, self._step, self._cutoff = state, test, step, cutoff
        self._noise = state.noise(step)
        self._size = float((step.certificate.terms * state.scale + state.stiffness).max())
        self._margin = _CLEAR * self._noise + _SLIGHT * self._size
        self.complete = True

    def better_point(self) -> Trial | None:
        try:
            for trial in chain(self._other_vertices(), self._random_vertices()):
                if trial is not None and trial.merit < self._ceiling():
                    return trial
        except Halt as halt:
            if halt.status is not Status.SUBPROBLEM_FAILED:
                raise
            self.complete = False
        return None

    def _ceiling(self) -> float:
        return self._state.merit(self._state.point) - self._margin

    def _other_vertices(self) -> Iterator[Trial | None]:
        """The active ones decide stationarity. The next best may lead over a ridge."""
        state = self._state
        if not self._step.subtracted.any():
            return
        state.damping.for_probes(state.slope)
        vertices = state.vertices(self._step, self._cutoff, state.frame(radius=WIDE_RADIUS))
        inactive = 0
        for offset, step in vertices:
            inactive += offset > 0 and state.options.hyper_cutoff is None
            if inactive > _INACTIVE_VERTICES:
                break
            if offset == 0 and self._test.error(step, state.stiffness) > AT_STALL:
                self.complete = False
            if step.gain > self._margin:
                yield (
                    backtracked(state, step, self._noise)[0]
                    if offset == 0
                    else try_step(state, step)
                )
        self.complete &= vertices.complete

    def _random_vertices(self) -> Iterator[Trial | None]:
        """For ties that are too many to list: the pieces that a random direction selects."""
        state = self._state
        layout = state.model.layout
        if layout.has_support and self._has_tied_support():
            self.complete = False
        for _ in range(0 if self.complete else min(_RANDOM_VERTICES, state.max_vertices // 2)):
            direction = state.problem.rng.standard_normal(state.problem.n) * state.scale
            for sign in (1.0, -1.0):
                nudge = sign * _NUDGE * direction
                if layout.has_support:
                    shares = layout.support_points(state.model.values_after(nudge))
                    state.model = state.model.with_cuts(layout.cuts(layout.is_support, shares))
                step = state.solve(state.model.follow(nudge)[1], state.frame(radius=1.0))
                if step.gain > self._margin:
                    yield backtracked(state, step, self._noise)[0]

    def _has_tied_support(self) -> bool:
        """Whether a subtracted norm is at its kink, or a sum has a tie for its last place."""
        model, sensitivity = self._state.model, self._state.sensitivity
        layout = model.layout
        subtracted = self._step.subtracted[: layout.kinks] > 0
        at_kink = layout.norms(model.values) <= TIE * sensitivity[: layout.kinks]
        if (subtracted & at_kink & (layout.op == Op.NORM)).any():
            return True
        for kink in np.flatnonzero(subtracted & (layout.op == Op.SUM_LARGEST)):
            values = np.sort(model.values[layout.first[kink] : layout.first[kink + 1]])[::-1]
            last = int(layout.parameter[kink])
            if (-np.diff(values[max(last - 1, 0) : last + 2]) <= TIE * sensitivity[kink]).any():
                return True
        return False
