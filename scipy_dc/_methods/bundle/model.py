"""The nonconvex cutting-plane model of Section 5.1, and its global minimiser."""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import EPS
from scipy_dc._methods.bundle.convexity import Convexity
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, Secant, norm
from scipy_dc._methods.bundle.subproblem import BundleQP, BundleStep, StepLimits
from scipy_dc._typing import Array

_TIE = 1 + 1e-9  # a cut of h must beat the best by more than rounding
_HIDDEN_ERROR = 0.1 * EPS  # of a cut's change over its distance


class Proposal(NamedTuple):
    step: Array
    decrease: float  # predicted: minus (Delta_1 + Delta_2)
    residual: float  # the norm of the aggregate subgradient
    change_of_h: float  # predicted: minus Delta_2


class CuttingPlanes:
    """A bundle for each component around `centre`, and a warm subproblem for each cut of h."""

    def __init__(
        self, problem: Problem, options: BundleOptions, convexity: Convexity, centre: Components
    ) -> None:
        self._problem = problem
        self._convexity = convexity
        self.centre = centre
        self._limits = self._limits_at(centre.x)
        normals = self._limits.normals() if self._limits else None
        self._g = Cuts(problem.n, options.capacity(problem.n), normals)
        self._h = Cuts(problem.n, options.h_bundle_size if problem.has_h else 1)
        self._g.add(centre.slope_g, 0.0, 0.0)
        self._h.add(centre.slope_h, 0.0, 0.0)
        self._subproblems = [
            BundleQP(self._g, options.qp_solver, problem.ledger) for _ in range(self._h.capacity)
        ]
        self._winner = 0
        self._concavity = 0.0  # the weight of the squared distance in the locality measure

    def minimise(self, t: float) -> Proposal:
        """Solve (22) globally. A subproblem is given up once its dual shows that it cannot win."""
        cuts, costs, limits = self._h, self._errors() / t, self._scaled_limits(t)
        best = first = self._solve_current(costs, limits)
        self._winner, gain, handicap = cuts.current, first.value, 0.0
        for slot in range(cuts.count):
            if slot == cuts.current:
                continue
            error = abs(cuts.errors[slot]) / t
            cutoff = _TIE * gain + error
            # The first subproblem's multipliers are feasible for all, and bound each one.
            shift = cuts.slopes[slot] - cuts.slopes[cuts.current]
            if first.value + shift.dot(first.step) + 0.5 * shift.dot(shift) < cutoff:
                continue
            rival = self._subproblems[slot].solve(costs, cuts.slopes[slot], limits, cutoff)
            if rival is not None:
                self._winner, best, gain, handicap = slot, rival, rival.value - error, error
        self._g.use(best.weights)
        cuts.use(np.arange(cuts.count) == self._winner)
        residual = norm(best.step)
        change_of_h = t * (float(cuts.slopes[self._winner].dot(best.step)) - handicap)
        return Proposal(t * best.step, t * (gain + 0.5 * residual**2), residual, change_of_h)

    @property
    def steepest_cut_of_h(self) -> float:
        return float(self._h.norms[: self._h.count].max())

    def criticality(self, t: float) -> Evidence:
        """The step from the subgradient of h to the e-subdifferential of g, and that e."""
        solution = self._solve_current(self._errors() / t, self._scaled_limits(t))
        return Evidence(-solution.step, t * (solution.value - 0.5 * norm(solution.step) ** 2))

    def add_cuts(self, trial: Components, secant: Secant, with_h: bool) -> float:
        """A null step. Returns the change of g at the trial, as its own cut predicts it."""
        self._convexity.check_pair(self.centre, trial, secant)
        error = abs(secant.back_g)
        if not self._convexity.holds:
            if secant.back_g < -secant.noise and secant.length**2 > 0:
                self._concavity = max(self._concavity, 2 * error / secant.length**2)
            error = max(error, self._concavity * secant.length**2)
        self._g.add(trial.slope_g, secant.back_g, secant.length)
        if with_h and self._h.capacity > 1:
            self._inherit(self._h.add(trial.slope_h, secant.back_h, secant.length))
        return trial.g - self.centre.g + secant.back_g - error

    def move_to(self, trial: Components, secant: Secant) -> None:
        """A serious step."""
        self._convexity.check_pair(self.centre, trial, secant)
        g, centre = self._g, self.centre
        g.recentre(secant.step, secant.length, trial.g - centre.g, trial.slope_g)
        self._h.recentre(secant.step, secant.length, trial.h - centre.h, trial.slope_h)
        self._inherit(self._h.current)
        self.centre, self._limits = trial, self._limits_at(trial.x)
        if self._convexity.holds:
            self._convexity.check_bundle("g", g, trial)
            self._convexity.check_bundle("h", self._h, trial)
        else:
            above = g.errors[: g.count] < -secant.noise
            bends = -g.errors[: g.count][above] / g.distances[: g.count][above] ** 2
            self._concavity = float(np.max(2 * bends, initial=0.5 * self._concavity))
            if not math.isfinite(self._concavity):
                self._concavity = 0.0

    def _solve_current(self, costs: Array, limits: StepLimits | None) -> BundleStep:
        slot = self._h.current
        solution = self._subproblems[slot].solve(costs, self._h.slopes[slot], limits)
        assert solution is not None  # there is no cutoff
        return solution

    def _inherit(self, slot: int) -> None:
        """A new cut of h starts from the working set of the last winner."""
        self._subproblems[slot].copy_from(self._subproblems[self._winner])
        self._winner = slot

    def _errors(self) -> Array:
        """The errors of g's cuts, raised by what rounding or nonconvexity may hide."""
        g = self._g
        errors, distances = np.abs(g.errors[: g.count]), g.distances[: g.count]
        if self._concavity:
            errors = np.maximum(errors, self._concavity * distances**2)
        return np.maximum(errors, _HIDDEN_ERROR * g.norms[: g.count] * distances)

    def _limits_at(self, x: Array) -> StepLimits | None:
        polyhedron = self._problem.polyhedron
        return None if polyhedron is None else StepLimits(*polyhedron.steps_from(x))

    def _scaled_limits(self, t: float) -> StepLimits | None:
        limits = self._limits
        return (
            None if limits is None else StepLimits(limits.matrix, limits.low / t, limits.high / t)
        )
