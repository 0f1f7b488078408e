"""The iteration of `published.py` with our policies: units, damping, a metric and a penalty."""

import math

import numpy as np

from scipy_dc._core.algorithm import Outcome, Run
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.status import Halt, NotFinite, Status
from scipy_dc._core.stopping import Stall
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest, Probes, outcome_at
from scipy_dc._methods.codifferential.step_rules import Trial, backtracked, over_interval
from scipy_dc._methods.codifferential.subproblem import VertexStep

_PATIENCE = 6  # iterations in a row that gain nothing
_POLES = 8  # iterations in a row whose steps end at the value -inf
# BFGS soon takes whole steps on a smooth function. Four short ones of the last few suggest kinks.
_SHORT, _MEMORY, _CUT_SHORT = 0.2, 0.8, 2.5
_NEARLY_FEASIBLE = 1e-2  # farther out, it is the constraints that cut steps short
_STUCK = 15  # iterations in a row that do nothing for feasibility
_HOPEFUL = 0.25  # what such an iteration counts while the model still sees a way to feasibility
_REDUCED, _PROMISED, _BLOCKED = 0.99, 0.9, 0.999999  # shares of the violation that are left
_FREE_CUTS = 5  # and one for each variable, count as one idle iteration
_LAST_NEWTON_STEP, _LAST_STEP = 0.01, 100  # times `tol`; a step with a Hessian is worth more
_LARGE_GAIN, _CLEAR = 1e-4, 100  # of the size of f, and times the rounding


class _Idleness(Stall):
    """Counts the iterations since anything was gained, in value and in feasibility."""

    def __init__(self) -> None:
        super().__init__(0.0)
        self.stuck = self.gained = 0.0  # its sum, since the merit function changes with the penalty
        self._least_violation = self._least_value = math.inf

    def moved(self, state: State, step: VertexStep, feasible: bool) -> None:
        violation = float(state.violations.sum())
        if feasible and state.point.fun < self._least_value:
            self._least_value, self.stuck = state.point.fun, 0
            self._least_violation = math.inf
        elif violation < _REDUCED * self._least_violation:
            self._least_violation, self.stuck = violation, 0
        else:
            hopeful = feasible or step.violations.sum() < _PROMISED * violation
            self.stuck += _HOPEFUL if hopeful else 1


def descend(state: State) -> Run:
    state.begin(state.source.evaluate(state.problem.x0))
    test, tol = KKTTest(state), state.problem.tol
    progress, poles, cut_short = _Idleness(), 0, 0.0
    while True:
        try:
            step = state.solve(state.model.active)
        except Halt as halt:
            if halt.status is not Status.SUBPROBLEM_FAILED:
                raise
            state.damping.after_failed_subproblem(state.slope)  # which conditions it better
            progress.idle += 1
            if progress.idle > 2 * _PATIENCE:
                return Outcome(halt.status, state.iterate(math.nan))
            continue
        error, noise = test.error(step), state.noise(step)
        if (status := _ending(state, test, step, progress, error, tol)) is not None:
            # The step of one vertex has vanished. That of another active one may still descend.
            probes = Probes(state, test, step, state.options.hyper_cutoff or 0.0)
            if (trial := probes.better_point()) is None or not _moves(state, trial):
                if status is Status.INFEASIBLE:
                    return Outcome(status, state.iterate(error))
                state.problem.ledger.suspects_kinks |= (
                    status is Status.STALLED and state.source.can_learn
                )
                return outcome_at(state, step, status, error, probes.complete and trial is None)
            state.damping.reset(state.slope)
            progress = _Idleness()
            yield state.iterate(math.nan)
            continue

        merit = state.merit(state.point)
        model, trial = state.model, _search(state, step, noise)
        learnt = state.model.linearisation is not model.linearisation
        poles, state.source.met_pole = (poles + 1) * state.source.met_pole, False
        if poles >= _POLES:
            return Outcome(Status.UNBOUNDED, state.iterate(error))
        cut_short = _MEMORY * cut_short + (trial is None or trial.length < _SHORT)
        may_have_kinks = state.source.can_learn and not state.is_bundle
        if may_have_kinks and cut_short > _CUT_SHORT and test.is_feasible(_NEARLY_FEASIBLE):
            state.problem.ledger.suspects_kinks = True
            return Outcome(Status.STALLED, state.iterate(error))
        least = max(noise, state.is_bundle * tol * math.sqrt(AT_STALL) * state.slope)
        progress.gained += merit - trial.merit if trial and merit - trial.merit > least else 0.0
        cost = 1 / (_FREE_CUTS + state.problem.n) if learnt else 1.0
        progress.update(-progress.gained, 0.0, error, cost)
        if _accept(state, step, trial, merit, noise, learnt):
            if len(state.violations):
                progress.moved(state, step, test.is_feasible(AT_STALL))
            yield state.iterate(error)


def _ending(
    state: State, test: KKTTest, step: VertexStep, progress: _Idleness, error: float, tol: float
) -> Status | None:
    if state.is_bundle and state.problem.is_differenced:  # its cuts are no more accurate
        tol = max(tol, AT_STALL)
    noise, idle = state.noise(step), progress.idle
    if (
        error <= tol
        and (idle > 0 or not _may_gain(state, step, noise, tol))
        and test.is_feasible(tol)
    ):
        return Status.CONVERGED
    if test.is_feasible(AT_STALL):
        return Status.STALLED if idle >= _PATIENCE else None
    is_blocked = step.violations.sum() > _BLOCKED * state.violations.sum() and step.gain <= noise
    is_stuck = idle >= (1 if is_blocked else _PATIENCE) or progress.stuck >= _STUCK
    return Status.INFEASIBLE if is_stuck else None


def _moves(state: State, trial: Trial) -> bool:
    try:
        state.move(trial.point, trial.step)
    except NotFinite:
        return False
    return True


def _may_gain(state: State, step: VertexStep, noise: float, tol: float) -> bool:
    """In a long flat valley a small slope still adds up, so a long step is worth taking."""
    shortest = tol * (_LAST_NEWTON_STEP if state.uses_hessian else _LAST_STEP)
    large = step.gain > max(tol, _LARGE_GAIN) * (abs(state.point.fun) + abs(state.problem.f0))
    return step.gain > _CLEAR * noise and (large or np.abs(step.d / state.scale).max() > shortest)


def _search(state: State, step: VertexStep, noise: float) -> Trial | None:
    """Steps (c) and (d): search along the direction of each vertex, and keep the best."""
    options = state.options
    trials = [over_interval(state, step) if options.step_rule == "interval" else None]
    if trials[0] is None:
        trials[0], rejected = backtracked(state, step, noise)
        if state.is_bundle and rejected is not None and state.source.learn(rejected.point):
            state.relearn()
    if options.hyper_cutoff:
        for _, other in state.vertices(step, options.hyper_cutoff):
            trials.append(over_interval(state, other) if other.d.any() else None)
    return min(filter(None, trials), key=lambda trial: trial.merit, default=None)


def _accept(
    state: State, step: VertexStep, trial: Trial | None, merit: float, noise: float, learnt: bool
) -> bool:
    """Move to the trial point, and adapt the damping and the radius to how the model did."""
    if trial is not None and not _moves(state, trial):
        trial = None
    if learnt:
        state.damping.after_cut(step)
    elif trial is None or trial.length < 1:
        state.damping.after_short_step(step, None if trial is None else trial.length)
    else:
        has_metric = state.uses_hessian or state.uses_bfgs
        state.damping.after_whole_step(
            step, merit - trial.merit, noise, has_metric, state.is_bundle
        )
    return trial is not None
