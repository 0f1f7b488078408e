"""The convex subproblem (24), for one linearisation of h."""

from typing import NamedTuple

import numpy as np

from scipy_dc._core.ledger import Ledger
from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._subproblems.piecewise import solve_piecewise
from scipy_dc._subproblems.simplex import SimplexQP
from scipy_dc._typing import Array, Matrix

_DENSE_NORMALS = 4_000_000  # entries


class StepLimits(NamedTuple):
    """``low <= matrix @ d <= high``."""

    matrix: Matrix
    low: Array
    high: Array

    def normals(self) -> Array | None:
        """One dense outward normal for each finite side, unless there are too many."""
        above, below = np.isfinite(self.high), np.isfinite(self.low)
        if (above.sum() + below.sum()) * self.matrix.shape[1] > _DENSE_NORMALS:
            return None
        return np.vstack([self.matrix[above].toarray(), -self.matrix[below].toarray()])

    def slacks(self) -> Array:
        """In the order of `normals`."""
        sides = np.concatenate([self.high, -self.low])
        return sides[np.isfinite(sides)]


class BundleStep(NamedTuple):
    step: Array
    value: float  # of the dual: minus the minimum
    weights: Array


class BundleQP:
    """Minimises ``max_j (slope_j @ d - cost_j) - target @ d + d @ d / 2`` within `StepLimits`.

    The active-set kernel goes first. OSQP takes over if it fails, or if its step breaks a
    constraint, which happens only when the normals were too many for `cuts` to hold.
    """

    def __init__(self, cuts: Cuts, qp_solver: str, ledger: Ledger) -> None:
        self._cuts = cuts
        self._ledger = ledger
        self._kernel = None
        if qp_solver == "auto":
            self._kernel = SimplexQP(cuts.rows.shape[1], len(cuts.rows), cuts.rays)
            cuts.on_replace.append(self._kernel.discard)

    def copy_from(self, other: "BundleQP") -> None:
        if self._kernel is not None and other._kernel is not None and other is not self:
            self._kernel.copy_from(other._kernel)

    def solve(
        self, costs: Array, target: Array, limits: StepLimits | None, cutoff: float = -np.inf
    ) -> BundleStep | None:
        """Return None if the value is sure to be below `cutoff`."""
        cuts, kernel = self._cuts, self._kernel
        if kernel is not None:
            end = cuts.rays + cuts.count
            row_costs = np.concatenate([limits.slacks(), costs]) if limits and cuts.rays else costs
            rows, norms = cuts.rows[:end], cuts.row_norms[:end]
            if kernel.solve(rows, norms, row_costs, target, cutoff, self._ledger.check_time):
                if kernel.value < cutoff:
                    return None
                if limits is None or cuts.rays or _holds(limits, kernel.step):
                    return BundleStep(kernel.step, kernel.value, kernel.weights[cuts.rays : end])
        solution = self._solve_with_osqp(costs, target, limits)
        return None if solution.value < cutoff else solution

    def _solve_with_osqp(
        self, costs: Array, target: Array, limits: StepLimits | None
    ) -> BundleStep:
        self._ledger.check_time()
        slopes = self._cuts.slopes[: len(costs)]
        result = solve_piecewise(-costs, slopes, np.array([0, len(costs)]), -target, 1.0, limits)
        if result is None:
            raise Halt(Status.SUBPROBLEM_FAILED, "It was the QP of a bundle step.")
        # The dual value is a sum of positive terms, where the primal one would cancel.
        value = 0.5 * result.d.dot(result.d) + result.weights.dot(costs)
        if limits is not None:
            sides = np.where(result.multipliers > 0, limits.high, limits.low)
            value += result.multipliers.dot(np.where(np.isfinite(sides), sides, 0.0))
        return BundleStep(result.d, float(value), result.weights)


def _holds(limits: StepLimits, step: Array) -> bool:
    rows = limits.matrix @ step
    return bool(((limits.low <= rows) & (rows <= limits.high)).all())
