"""Serious and null steps on the exact penalty function, whose penalty is steered."""

import math
from contextlib import suppress
from enum import Enum, auto
from functools import cache

import numpy as np

from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.status import NotFinite
from scipy_dc._methods.bundle.constrained.model import PenaltyModel, PenaltyStep
from scipy_dc._methods.bundle.constrained.sides import OBJECTIVE, Sides, SideValues
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import norm
from scipy_dc._methods.bundle.shrinkage import GOOD, GROWTH, HELD_BACK, RETREAT, after_poor_step
from scipy_dc._methods.steering import KEPT, LARGEST, RAISE, cures_enough
from scipy_dc._typing import Array

_MARGIN = 2.0  # of the penalty over the multipliers
_LEAST_PENALTY = 1e-2  # relative to the slope of the objective
_OUTSIDE = 0.2  # the factor on t after a trial outside the domain, or far from feasible
_RESOLVED = 3.0  # times the resolution of differences: the nearest that a cut is taken
_CORRECTED = 0.2  # of the predicted gain, that a new cut must take back
_MARGINS = 2.0 ** np.arange(-2, 6)  # beside the violation, for a step to the inside
_MISSED = 0.05  # of the predicted gain, by which a side must beat its model to be worth a cut


class StepKind(Enum):
    SERIOUS = auto()
    NULL = auto()  # it has given a cut
    BLURRED = auto()  # its cut has not helped, and it is too short for differences to tell more
    FUTILE = auto()  # only a shorter step can help


class PenaltyDescent:
    """`gain` is the fall of the penalty function that the latest proposal predicts."""

    def __init__(self, sides: Sides, options: BundleOptions, start: SideValues) -> None:
        self._sides, self._problem, self._options = sides, sides.problem, options
        self.model = PenaltyModel(sides, options, start)
        slope = norm((start.slope_of_g - start.slope_of_h) * self.model.sizes)
        self._slope = self.penalty = slope or abs(start.values[OBJECTIVE]) or 1.0
        self.t = options.initial_step or 1 / self._slope
        self.follows_q = True  # else the tangents stay where they are
        self.gain, self._nulls = math.inf, 0

    @property
    def violation(self) -> float:
        return self.model.violation(self.model.values)

    def merit(self, values: Array) -> float:
        return float(values[OBJECTIVE]) + self.penalty * self.model.violation(values)

    def propose(self, t: float) -> PenaltyStep:
        """The penalty rises until the step does enough for feasibility."""
        model, now = self.model, self.violation
        reachable = cache(lambda: now and model.propose(t, self.penalty, False).violation)
        while True:
            proposal = model.propose(t, self.penalty)
            cure = self.penalty * (now - proposal.violation)
            self.gain = float(model.values[OBJECTIVE] - proposal.values[OBJECTIVE]) + cure
            is_enough = cures_enough(now, proposal.violation, reachable)
            if (is_enough and self.gain >= KEPT * cure) or self.penalty > LARGEST * self._slope:
                return proposal
            self.penalty *= RAISE if not is_enough else _MARGIN

    def attempt(self, proposal: PenaltyStep, share: float = 1.0) -> StepKind:
        """Try this share of the step. A whole step also adapts t."""
        model, gain = self.model, share * self.gain
        trial = SideValues(self._sides, model.walls.after(share * proposal.step))
        values = model.values_at(trial) if trial.is_finite else None
        # Far from the feasible set an objective can fall faster than any penalty grows.
        if values is None or model.violation(values) > max(1.0, 2 * self.violation):
            return self._shorten(share, _OUTSIDE)
        ratio = (self.merit(model.values) - self.merit(values)) / gain
        try:
            if ratio >= self._options.descent_fraction:
                is_held_back = norm(proposal.step / model.sizes) ** 2 > HELD_BACK * self.t * gain
                self.move_to(trial, self.follows_q)
                if ratio > GOOD and share == 1 and self._nulls == 0 and is_held_back:
                    self.t *= GROWTH
                self._nulls = 0
                return StepKind.SERIOUS
            self._nulls += 1
            return self._learn(proposal, share, trial, values, ratio)
        except NotFinite:
            return self._shorten(share, _OUTSIDE)

    def step_inside(self) -> bool:
        """Cuts reach a curved limit from outside, and inexact ones never quite arrive."""
        model = self.model
        with suppress(NotFinite):
            for margin in self.violation * _MARGINS:
                model.margin = margin
                step = model.propose(1 / self.penalty, self.penalty, with_objective=False).step
                model.margin = 0.0
                trial = SideValues(self._sides, model.walls.after(step))
                if trial.is_finite and is_feasible(self._problem, trial.x):
                    self.move_to(trial, is_base=True)
                    return True
        return False

    def move_to(self, point: SideValues, is_base: bool) -> None:
        forces = float(self.model.forces().sum())
        self._slope = max(norm(self.model.slope_terms()), 0.5 * self._slope)
        self.model.move_to(point, is_base)
        floor = max(0.5 * self.penalty, _LEAST_PENALTY * self._slope)
        self.penalty = min(self.penalty, max(_MARGIN * forces, floor))

    def _learn(
        self, proposal: PenaltyStep, share: float, trial: SideValues, values: Array, ratio: float
    ) -> StepKind:
        model, gain = self.model, share * self.gain
        violation = share * proposal.violation + (1 - share) * self.violation
        fun = share * proposal.values[OBJECTIVE] + (1 - share) * model.values[OBJECTIVE]
        weights = np.append(1.0, self.penalty / model.units)
        misses = weights * (values - np.append(fun, violation * model.units))
        wanted = np.flatnonzero(misses >= min(_MISSED * gain, misses.max()))
        wanted = np.sort(wanted[np.argsort(-misses[wanted])[: self._problem.n]])
        length = np.abs(proposal.step / model.sizes).max()
        least = _RESOLVED * self._sides.resolution
        if 0 < share * length < least:
            farther = SideValues(self._sides, model.walls.after(least / length * proposal.step))
            trial = farther if farther.is_finite else trial
        errors, raised = model.add_cuts(trial, wanted, proposal.step)
        foreseen = np.append(proposal.values[OBJECTIVE], proposal.violation * model.units)
        rises = np.maximum(weights[wanted] * (raised - foreseen[wanted]), 0.0)
        is_own = wanted == OBJECTIVE
        if rises[is_own].sum() + rises[~is_own].max(initial=0.0) < _CORRECTED * self.gain:
            return StepKind.BLURRED if share * length < least else self._shorten(share, RETREAT)
        if share == 1 and ratio < -self._options.descent_fraction:
            self.t *= after_poor_step((weights[wanted] * errors).max(), gain, self._problem.n)
        return StepKind.NULL

    def _shorten(self, share: float, factor: float) -> StepKind:
        self.t *= factor if share == 1 else 1.0
        return StepKind.FUTILE
