"""The stopping test: a small subgradient of the Lagrangian, from nearly active pieces."""

import numpy as np

from scipy_dc._core.kkt import allowed_violation, references
from scipy_dc._core.status import NotFinite
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.subproblem import Step
from scipy_dc._typing import Array


class KKTTest:
    """Each entry of the residual is compared with the terms that cancel in it."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._largest = 0.0

    def error(self, step: Step, stiffness: Array | None = None) -> float:
        """The relative KKT error. Curvature counts as a term, but never for more than the largest
        residual so far, since it is infinite at the edge of a domain."""
        state, certificate = self._state, step.certificate
        residual = np.abs(certificate.residual) * state.scale
        if stiffness is None:
            self._largest = max(self._largest, float(residual.max()))
            estimate = state.stiffness + (0.0 if state.uses_hessian else state.damping)
            stiffness = np.minimum(estimate, self._largest)
        flat = state.is_flat * state.slope
        value = abs(state.point.fun) + abs(state.problem.f0) + flat
        reference, widest = references(certificate.terms * state.scale, stiffness + flat, value)
        if not widest > 0:
            return 0.0 if widest == 0 and certificate.gap == 0 else np.inf
        return max(float((residual / reference).max()), certificate.gap / widest)

    def confirms(self, step: Step, tol: float) -> bool:
        """An estimate of the curvature may date from a far steeper place, so it is measured."""
        if self._state.uses_hessian or self.error(step, 0 * self._state.scale) <= tol:
            return True
        return self.error(step, 10 * self._measured(step)) <= tol

    def error_at_stall(self, step: Step) -> float:
        """No step descends, so the curvature can be trusted in full."""
        state = self._state
        return self.error(step, state.stiffness if state.uses_hessian else self._measured(step))

    def _measured(self, step: Step) -> Array:
        """Over a fixed distance: an estimate from tiny steps is inflated by kinks and noise."""
        state, source, changes = self._state, self._state.source, []
        here = source.lagrangian_gradient(state.model.linearisation, step.seeds)
        for _ in range(4):
            point = source.evaluate(state.feasible.jolt(state.point.x, 0.01))
            distance = np.abs((point.x - state.point.x) / state.scale).max()
            try:
                there = source.lagrangian_gradient(source.linearise(point), step.seeds)
            except NotFinite:
                continue
            if here is not None and there is not None and distance > 0:
                changes.append(np.abs((there - here) * state.scale).max() / distance)
        return np.full(state.problem.n, 0.1 * min(changes, default=0.0))

    def is_feasible(self, tolerance: float) -> bool:
        state = self._state
        if len(state.violations) == 0:
            return True
        return bool((state.violations <= allowed_violation(state.penalty.units, tolerance)).all())
