"""The iteration that the MCD and the QR-MCD share (Sections 3.1 and 4 of Dolgopolik's paper)."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.status import Halt, NotFinite, Status
from scipy_dc._methods.codifferential.search import Trial, armijo, over_interval
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest
from scipy_dc._methods.codifferential.subproblem import Step
from scipy_dc._methods.codifferential.vertices import Vertices

_PATIENCE = 6  # iterations in a row that gain nothing
_POLES = 8  # iterations in a row whose steps end at the value -inf
# BFGS soon takes whole steps on a smooth function. Four short ones of the last few suggest kinks.
_SHORT, _MEMORY, _CUT_SHORT = 0.2, 0.8, 2.5
_NEARLY_FEASIBLE = 1e-2  # farther out, it is the constraints that cut steps short
_LARGE = 300  # variables
_STUCK = 15  # iterations in a row that do nothing for feasibility


class Ending(NamedTuple):
    """Where one descent stopped."""

    status: Status
    step: Step | None
    error: float


class _Progress:
    """Counts the iterations since anything was gained, in value and in feasibility."""

    def __init__(self) -> None:
        self.idle = 0.0
        self.stuck = 0.0
        self._least_error = self._least_violation = self._least_value = math.inf

    def searched(self, gained: bool, error: float, cost: float) -> None:
        self.idle = 0 if gained or error < 0.5 * self._least_error else self.idle + cost
        self._least_error = min(self._least_error, error)

    def moved(self, state: State, step: Step, feasible: bool) -> None:
        violation = float(state.violations.sum())
        if feasible and state.point.fun < self._least_value:
            self._least_value, self.stuck, state.penalty.frozen = state.point.fun, 0, False
            self._least_violation = math.inf
        elif violation < 0.99 * self._least_violation:
            self._least_violation, self.stuck = violation, 0
        else:
            # While the model still sees a way to feasibility, there is more patience.
            hopeful = feasible or step.violations.sum() < 0.9 * violation
            self.stuck += 0.25 if hopeful else 1
            state.penalty.frozen |= self.stuck > 5


def descend(state: State, test: KKTTest, tol: float) -> Generator[Iterate, None, Ending]:
    if state.is_bundle and state.problem.is_differenced:  # its cuts are no more accurate
        tol = max(tol, AT_STALL)
    progress, poles, cut_short = _Progress(), 0, 0.0
    while True:
        try:
            step = state.solve(state.model.active)
        except Halt as halt:
            if halt.status is not Status.SUBPROBLEM_FAILED:
                raise
            # More damping makes the subproblem better conditioned.
            state.damping = max(1e3 * state.damping, 1e-6 * state.slope)
            progress.idle += 1
            if progress.idle > 2 * _PATIENCE:
                return Ending(halt.status, None, math.nan)
            continue
        error, noise, idle = test.error(step), state.noise(step), progress.idle
        done = error <= tol and (idle > 0 or not _may_gain(state, step, noise, tol))
        if done and test.is_feasible(tol):
            return Ending(Status.CONVERGED, step, error)
        if not test.is_feasible(AT_STALL):
            blocked = step.violations.sum() > 0.999999 * state.violations.sum()
            if idle >= (1 if blocked and step.gain <= noise else _PATIENCE) or (
                progress.stuck >= _STUCK
            ):
                return Ending(Status.INFEASIBLE, step, error)
        elif idle >= _PATIENCE:
            status = Status.CONVERGED if test.passes_at_stall(step) else Status.STALLED
            return Ending(status, step, error)

        merit = state.merit(state.point)
        model, trial = state.model, _search(state, step, noise)
        learnt = state.model.linearisation is not model.linearisation
        poles, state.source.met_pole = (poles + 1) * state.source.met_pole, False
        if poles >= _POLES:
            return Ending(Status.UNBOUNDED, None, error)
        cut_short = _MEMORY * cut_short + (trial is None or trial.length < _SHORT)
        may_have_kinks = state.source.can_learn and not state.is_bundle
        if may_have_kinks and cut_short > _CUT_SHORT and test.is_feasible(_NEARLY_FEASIBLE):
            return Ending(Status.STALLED, step, error)
        least = max(noise, state.is_bundle * tol * AT_STALL**0.5 * state.slope)
        gained = trial is not None and merit - trial.merit > least
        progress.searched(gained, error, 1 / (5 + state.problem.n) if learnt else 1.0)
        if _accept(state, step, trial, merit, noise, learnt):
            if len(state.violations):
                progress.moved(state, step, test.is_feasible(AT_STALL))
            yield state.iterate(error)


def _may_gain(state: State, step: Step, noise: float, tol: float) -> bool:
    """In a long flat valley a small slope still adds up, so a long step is worth taking."""
    shortest = tol * (0.01 if state.uses_hessian else 100)  # Newton's last step is cheap
    large = step.gain > max(tol, 1e-4) * (abs(state.point.fun) + abs(state.problem.f0))
    return step.gain > 100 * noise and (large or np.abs(step.d / state.scale).max() > shortest)


def _search(state: State, step: Step, noise: float) -> Trial | None:
    """Step (c) and (d): search along the direction of each vertex, and keep the best."""
    options = state.options
    trials = [over_interval(state, step) if options.step_rule == "interval" else None]
    if trials[0] is None:
        trials[0], rejected = armijo(state, step, noise)
        if state.is_bundle and rejected is not None and state.source.learn(rejected.point):
            state.relearn()
    if options.hyper_cutoff:
        for _, other in Vertices(state, step, options.hyper_cutoff):
            trials.append(over_interval(state, other) if other.d.any() else None)
    return min(filter(None, trials), key=lambda trial: trial.merit, default=None)


def _accept(
    state: State, step: Step, trial: Trial | None, merit: float, noise: float, learnt: bool
) -> bool:
    """Move to the trial point, and adapt the damping and the radius to how the model did."""
    frame = step.subproblem.frame
    scaled = step.d / state.scale
    size, bend = float(np.abs(scaled).max()), float(step.d @ (frame.metric @ step.d))
    squared = float(scaled @ scaled)
    try:
        if trial is not None:
            state.move(trial.point, trial.step)
    except NotFinite:
        trial = None
    length = 0.1 if trial is None else min(max(trial.length, 1e-3), 1.0)
    if learnt:  # the new piece, not the length, is what the model lacked
        # A sound model may need n cuts, and the step must survive that many.
        state.damping = frame.damping * (1 + 1 / (10 + state.problem.n))
    elif length < 1 and squared > 0:
        state.damping = frame.damping + (1 / length - 1) * min(
            bend / squared, 100 * frame.damping + step.gain / squared
        )
        state.radius = max(length * size, 5e-14) if state.is_primal else max(size, 1e-8)
        state.boldness = 0.6
    elif trial is not None:
        predicted = step.gain - 0.5 * bend
        ratio = (merit - trial.merit) / predicted if predicted > noise else 1.0
        factor = _damping_factor(state, ratio)
        misfit = merit - trial.merit - predicted - 0.5 * frame.damping * squared
        if state.problem.n > _LARGE and abs(misfit) < 1e-6 * predicted:
            factor = 1e-3  # the model is exact, and each step costs a large QP
        # Damping that does not hold the step back is kept, for the sake of conditioning.
        holds_back = size > 1e-14 and frame.damping * squared > 1e-4 * step.gain
        state.damping = frame.damping * (factor if holds_back else max(factor, 1.0))
        state.radius = min(max(state.radius, (3 if ratio > 0.5 else 1) * size), 1e3)
    return trial is not None


def _damping_factor(state: State, ratio: float) -> float:
    if state.uses_hessian or state.uses_bfgs:
        if ratio > 0.75:
            state.boldness = max(0.5 * state.boldness, 0.1)
        return state.boldness if ratio > 0.75 else 0.7 if ratio > 0.25 else 2.0
    if state.is_bundle:
        return 1 / 3 if ratio > 0.5 else 1.0
    # Without curvature of its own, the damping is the curvature that the ratio implies.
    return min(max(2 - ratio, 0.1), 2.0)
