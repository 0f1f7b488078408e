"""When to stop: at a small subgradient of the Lagrangian, from nearly active pieces."""

import numpy as np

from scipy_dc._core.algorithm import Evidence, Multipliers, Outcome
from scipy_dc._core.kkt import allowed_violation, references
from scipy_dc._core.status import Status
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._typing import Array

_KINKED = "`qrmcd` takes black-box constraints to be smooth; `dbdc` and `auto` allow kinks."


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
