"""What a method that mixes gradients aims for, so that the verdict will accept its evidence."""

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate, Multipliers
from scipy_dc._core.problem import Problem
from scipy_dc._core.verdict.stationarity import VANISHING, Examination
from scipy_dc._typing import Array

_MARGIN = 2.0  # on the residual, since the verdict measures the slopes anew, at other points
_NOISE = 25.0  # times the rounding in f, below which a gap cannot be told


class Targets:
    """They cost two gradients. `share` tightens the gap, after a refutation.

    `effects` are the slopes over each variable's unit, and `change` is the sum of those of f.
    """

    def __init__(
        self,
        problem: Problem,
        point: Iterate,
        multipliers: Multipliers | None = None,
        share: float = 1.0,
    ) -> None:
        self._examination = Examination(problem, point, None, multipliers)
        near = self._examination.near
        self._sizes, self.effects = near.sizes, near.slopes * near.sizes
        self.change = float(near.aside_slopes[0] @ near.sizes)
        size = min(abs(point.fun), self.change) + VANISHING * self.change
        self.gap = max(share * problem.tol * size, _NOISE * near.noise, np.finfo(float).tiny)
        self.residual = problem.tol * float(np.linalg.norm(self.effects))

    def norm(self, residual: Array) -> float:
        return float(np.linalg.norm(residual * self._sizes))

    def are_met(self, evidence: Evidence) -> bool:
        stricter = evidence._replace(residual=_MARGIN * evidence.residual)
        return self._examination.accepts(stricter)
