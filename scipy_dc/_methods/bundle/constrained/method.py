"""Descend until little is left to gain, then show that with cuts from close by."""

import math
from collections.abc import Generator
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from scipy_dc._core.algorithm import Iterate, Outcome, Run, Stationarity
from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.line_search import HIDDEN
from scipy_dc._core.neighbourhood import VANISHING, Targets
from scipy_dc._core.options import refuse_changed
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import EPS, perturbed
from scipy_dc._methods.bundle.constrained.descent import PenaltyDescent, StepKind
from scipy_dc._methods.bundle.constrained.sides import OBJECTIVE, Sides, SideValues
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.shrinkage import RETREAT
from scipy_dc._typing import Array

_GAP = 1e-3  # of the usual one. On a smooth piece the slope that is left goes with its root.
_SETTLED = 0.1  # of the gap: a predicted gain that is not worth a step
_INSIDE = 0.3  # of the radius, at which it is sampled
_DIFFERENCED = 1e-3  # the least radius. Nearer the apex of a cone, differences are far off.
_NEARLY = 1e-6  # the violation, in units, that a step to the inside may mend
_ENTRIES = 3  # such steps in one test
_NEW_BASIN = 10.0  # the factor on t after the test has found a clear descent
_SOLVED = 1e-2  # of the gain on a convex subproblem so far, that may be left
_NUDGE = 1e-6  # units, to the tangents of q on the other side of a kink


class Tangents(Enum):
    """When each q is linearised anew."""

    EACH_STEP = auto()
    WHEN_SOLVED = auto()  # the DC algorithm
    BOOSTED = auto()  # the same, after a search onward


def minimise(problem: Problem, options: BundleOptions, tangents: Tangents, nudges: bool) -> Run:
    """With `nudges`, the steps go on from a critical point with the subgradients of a neighbour."""
    refuse_changed(options, ["h_bundle_size"], "with nonlinear constraints")
    return _ConstrainedRun(problem.derive(differences_forward=True), options, tangents).run(nudges)


class _ConstrainedRun:
    def __init__(self, problem: Problem, options: BundleOptions, tangents: Tangents) -> None:
        self._problem, self._options, self._tangents = problem, options, tangents
        self._sides = sides = Sides(problem)
        self._has_q = sides.has_q or problem.has_h
        self._may_hide_descent = self._has_q or not sides.is_convex.all()
        self._patience = 2 * options.patience(problem.n)
        self._residual, self._gap = math.nan, 0.0
        self._descent = self._first_descent()
        self._descent.follows_q = tangents is Tangents.EACH_STEP or not self._has_q

    def iterate(self) -> Iterate:
        model = self._descent.model
        centre, slope = model.centre, model.centre.slope_of_g - model.base.slope_of_h
        violation = float(centre.values[1:].max(initial=0.0))
        return Iterate(centre.x, float(centre.values[OBJECTIVE]), self._residual, violation, slope)

    def run(self, nudges: bool) -> Run:
        nudged_at = math.inf if nudges and self._may_hide_descent else -math.inf
        while True:
            yield from self._descend()
            fun = self.iterate().fun
            if fun < nudged_at - self._negligible() / _GAP and self._is_feasible():
                nudged_at = fun
                self._nudge()
            elif (outcome := (yield from self._conclude())) is not None:
                return outcome

    def _nudge(self) -> None:
        with suppress(NotFinite):
            if (point := self._neighbour(self._descent.model.centre.x)).is_finite:
                self._descent.move_to(point, is_base=True)

    def _descend(self) -> Generator[Iterate, None, None]:
        descent, model, idle = self._descent, self._descent.model, 0
        while idle < self._patience:
            proposal = descent.propose(descent.t)
            self._residual = float(np.linalg.norm(proposal.step / model.sizes**2)) / descent.t
            is_settled = not descent.gain > self._negligible()
            if model.base is not model.centre:
                gained = descent.merit(model.base.values) - descent.merit(model.values)
                if is_settled or descent.gain < _SOLVED * gained:
                    self._linearise_anew()
                    yield self.iterate()
                    continue
            if is_settled:
                return
            trial = descent.attempt(proposal)
            if trial is StepKind.BLURRED:
                return
            is_serious = trial is StepKind.SERIOUS
            idle = 0 if is_serious else idle + 1
            if is_serious and descent.follows_q:
                yield self.iterate()

    def _negligible(self) -> float:
        """An infeasible point goes on for as long as rounding allows."""
        descent, model = self._descent, self._descent.model
        change = float(model.slope_terms().sum())
        noise = HIDDEN * (model.centre.noise + EPS * (change + descent.penalty))
        size = min(abs(model.values[OBJECTIVE]), change) + VANISHING * change
        least = max(_SETTLED * max(_GAP * self._problem.tol * size, self._gap), noise)
        return noise if noise < descent.gain <= least and not self._is_feasible() else least

    def _is_feasible(self) -> bool:
        return self._descent.violation == 0 or is_feasible(self._problem, self.iterate().x)

    def _linearise_anew(self) -> None:
        descent, model = self._descent, self._descent.model
        best, move = model.centre, model.centre.x - model.base.x
        while self._tangents is Tangents.BOOSTED and np.abs(move / model.sizes).max() < 1:
            onward = SideValues(self._sides, model.walls.after(best.x + move - model.centre.x))
            if not (onward.is_finite and descent.merit(onward.values) < descent.merit(best.values)):
                break
            best, move = onward, 2 * move
        try:
            descent.move_to(best, is_base=True)
        except NotFinite:
            descent.move_to(model.centre, is_base=True)

    def _conclude(self) -> Generator[Iterate, None, Outcome | None]:
        """Sample in the directions that the cuts from nearby leave open. None if f falls there."""
        descent, model, resolution = self._descent, self._descent.model, self._sides.resolution
        if model.base is not model.centre:
            descent.move_to(model.centre, is_base=True)
        if is_met := self._is_feasible() or descent.violation <= _NEARLY + resolution:
            self._enter()
        targets = Targets(self._problem, self.iterate(), model.evidence()[1], _GAP)
        # Differences resolve no smaller gap.
        self._gap = gap = max(targets.gap, resolution * float(model.forces().sum()))
        # With this t, the subproblem weighs the two tolerances equally.
        t = gap / targets.residual**2 if is_met and targets.residual else descent.t
        model.radius = max(
            self._options.proximity, _DIFFERENCED * (resolution > 0), HIDDEN * resolution
        )
        reach, first, entries = _INSIDE * model.radius, model.values, _ENTRIES
        try:
            for _ in range(self._patience):
                proposal = descent.propose(t)
                evidence, multipliers = model.evidence()
                self._residual = float(np.linalg.norm(evidence.residual))
                if is_met and evidence.gap <= gap and targets.are_met(evidence):
                    if self._is_feasible():
                        claim: Stationarity = "critical" if self._has_q else "clarke"
                        point = self.iterate()
                        return Outcome(Status.CONVERGED, point, claim, "", multipliers, evidence)
                    if (entries := entries - 1) >= 0 and self._enter():
                        continue
                length = float(np.abs(proposal.step / model.sizes).max())
                if not (descent.gain > 0 and min(reach, length) > HIDDEN * EPS):
                    break
                trial = descent.attempt(proposal, min(reach / length, 1 - EPS))
                if trial is StepKind.BLURRED:
                    break
                if trial is StepKind.FUTILE:
                    reach = RETREAT * min(reach, length)
                elif trial is StepKind.SERIOUS:
                    if model.base is not model.centre:
                        descent.move_to(model.centre, is_base=True)
                    yield self.iterate()
                    if descent.merit(first) - descent.merit(model.values) > gap:
                        descent.t *= _NEW_BASIN
                        return None
            if is_met and self._enter():
                yield self.iterate()
        finally:
            model.radius = math.inf
        return Outcome(Status.STALLED if is_met else Status.INFEASIBLE, self.iterate())

    def _enter(self) -> bool:
        """Whether the centre was slightly infeasible, and no longer is."""
        return not self._is_feasible() and self._descent.step_inside()

    def _first_descent(self) -> PenaltyDescent:
        """If the start is a kink where an oracle divides 0 by 0, a neighbour takes its place."""
        start = SideValues(self._sides, self._problem.x0)
        try:
            if start.is_finite:
                return PenaltyDescent(self._sides, self._options, start)
        except NotFinite:
            pass
        if not (start := self._neighbour(start.x)).is_finite:
            raise NotFinite(Status.NOT_FINITE, "It is a constraint at the start.")
        return PenaltyDescent(self._sides, self._options, start)

    def _neighbour(self, x: Array) -> SideValues:
        return SideValues(self._sides, self._problem.project(perturbed(self._problem, x, _NUDGE)))
