"""When to stop: at a small subgradient of the Lagrangian, for each vertex that is active."""

from collections.abc import Iterator

import numpy as np

from scipy_dc._core.algorithm import Evidence, Multipliers, Outcome
from scipy_dc._core.kkt import AT_STALL, allowed_violation, references
from scipy_dc._core.status import Halt, Status
from scipy_dc._graph.atoms import Op
from scipy_dc._methods.codifferential.damping import WIDE_RADIUS
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.step_rules import Trial, backtracked, try_step
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._methods.codifferential.vertices import TIE
from scipy_dc._typing import Array

_KINKED = "`qrmcd` takes black-box constraints to be smooth; `dbdc` and `auto` allow kinks."
_INACTIVE_VERTICES = 8  # tried by default; the ridges of later ones are higher still
_CLEAR, _SLIGHT = 100, 1e-12  # a gain must exceed so many roundings, and this share of the slope


class KKTTest:
    """Each entry of the residual is compared with the terms that cancel in it."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._largest = 0.0

    def error(self, step: VertexStep, stiffness: Array | None = None) -> float:
        """The relative KKT error. Curvature counts as a term, but never for more than the largest
        residual so far, since it is infinite at the edge of a domain."""
        state, certificate = self._state, step.certificate
        residual = np.abs(certificate.residual) * state.scale
        if stiffness is None:
            self._largest = max(self._largest, float(residual.max()))
            estimate = state.stiffness + (0.0 if state.uses_hessian else state.damping.weight)
            stiffness = np.minimum(estimate, self._largest)
        flat = state.is_flat * state.slope
        value = abs(state.point.fun) + abs(state.problem.f0) + flat
        reference, widest = references(certificate.terms * state.scale, stiffness + flat, value)
        if not widest > 0:
            return 0.0 if widest == 0 and certificate.gap == 0 else np.inf
        return max(float((residual / reference).max()), certificate.gap / widest)

    def is_feasible(self, tolerance: float) -> bool:
        state = self._state
        if len(state.violations) == 0:
            return True
        # The penalty's units remember steeper places, whose rounding excuses nothing here.
        slopes = state.sensitivity[state.model.layout.kinks :]
        units = np.minimum(state.penalty.units, np.maximum(slopes, 1.0))
        return bool((state.violations <= allowed_violation(units, tolerance)).all())


def outcome_at(
    state: State, step: VertexStep, status: Status, error: float, is_complete: bool
) -> Outcome:
    """`is_complete` if every active vertex has passed the test."""
    n, rows = state.problem.n, len(state.feasible.polyhedron.row_lower)
    model, certificate = step.subproblem.model, step.certificate
    limits, first = -step.limit_multipliers, model.layout.objective_row + 1
    # The objective's subgradient is what the constraints' forces balance.
    own = step.seeds * (np.arange(len(step.seeds)) < first)
    return Outcome(
        status,
        state.iterate(error)._replace(jac=model.jacobian.transposed_times(own, model.width)[:n]),
        state.source.claim if is_complete else "critical",
        _KINKED * (state.is_bundle and len(state.violations) > 0 and status is Status.STALLED),
        Multipliers(limits[:n], limits[n : n + rows], -step.seeds[first:]),
        Evidence(certificate.residual, certificate.gap, state.is_bundle),
    )


class Probes:
    """Of the vertices with an offset up to `cutoff`.

    `complete` tells afterwards whether every active one passed the test.
    """

    def __init__(self, state: State, test: KKTTest, step: VertexStep, cutoff: float) -> None:
        self._state, self._test, self._step, self._cutoff = state, test, step, cutoff
        self._noise = state.noise(step)
        self._size = float((step.certificate.terms * state.scale + state.stiffness).max())
        self._margin = _CLEAR * self._noise + _SLIGHT * self._size
        self.complete = not (state.model.layout.has_support and self._has_tied_support())

    def better_point(self) -> Trial | None:
        try:
            for trial in self._other_vertices():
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
