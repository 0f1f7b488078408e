"""What follows a descent: probes, edges and restarts, and then the outcome."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from scipy_dc._core.algorithm import Outcome, Run
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, NotFinite, Status
from scipy_dc._methods.codifferential.descent import descend
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest, evidence_of, multipliers_of
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._methods.search.structured.edges import far_ends
from scipy_dc._methods.search.structured.probes import Probes
from scipy_dc._subproblems.engines import pivoting_seconds
from scipy_dc._typing import Array

_RIDGES = 20  # of the violation, that one run may step off
_JOLTS = (0.01, 1.0, 3.0, 10.0, 1.0, 3.0, 10.0, 100.0)  # distances of restarts from a dead end
_EDGE_ITERATIONS = 15
_KINKED = "`qrmcd` takes black-box constraints to be smooth; `dbdc` and `auto` allow kinks."
_UNNOTICED, _OVERHEAD = 1.0, 1e-3  # seconds: of a whole search, and of an iteration
_QPS_PER_ITERATION = 3
_ROUGH = 1e-3  # the tolerance of a descent that only has to get below a minimum
_LOWER, _LEAST_VALUE = 1e-6, 1e-3  # of the size of f, which is at least this share of its slope
_MOVED_ON = 1e-12  # of the slope, since the last stall


class _Allowance:
    """The iterations for restarts and edges: as many as the solve took, or as go unnoticed."""

    def __init__(self, problem: Problem) -> None:
        self._ledger, self._begin = problem.ledger, problem.ledger.njev
        self._unnoticed = int(
            _UNNOTICED / (_OVERHEAD + _QPS_PER_ITERATION * pivoting_seconds(problem.n))
        )
        self._end: int | None = None

    def left(self) -> int:
        """The first call marks the end of the solve."""
        now = self._ledger.njev
        if self._end is None:
            self._end = now + max(now - self._begin, self._unnoticed)
        return max(self._end - now, 0)


def minimise(state: State) -> Run:
    """Descend, and go on from any better point that the probes or the edges lead to."""
    problem = state.problem
    state.restart(state.source.evaluate(problem.x0))
    best: Outcome | None = None
    ridges, jolts = _RIDGES, iter(_JOLTS if problem.nonlinear else ())
    stalled_at, allowance = math.inf, _Allowance(problem)
    while True:
        test = KKTTest(state)
        status, step, error = yield from descend(state, test, problem.tol)
        if status is Status.CONVERGED:
            assert step is not None
            if best is not None and state.point.fun >= best.point.fun:
                return best
            probes = Probes(state, test, step)
            trial = probes.better_point()
            best = _success(state, step, error, probes.complete and trial is None)
            if trial is None and not problem.ledger.upholds(best):
                return best
            if not (
                _restart(state, trial.point.x) if trial else _follows_edge(state, step, allowance)
            ):
                return best
            yield state.iterate(math.nan)
        elif status is Status.UNBOUNDED:
            return Outcome(status, state.iterate(error))
        elif best is not None and not test.is_feasible(AT_STALL):
            return best
        elif status is Status.STALLED and state.is_bundle:
            return Outcome(status, state.iterate(error), detail=_KINKED * bool(problem.nonlinear))
        elif status is Status.STALLED and state.point.fun < stalled_at - _MOVED_ON * state.slope:
            stalled_at = state.point.fun
            state.suspect_kinks()
            state.restart(state.point)  # the metric and the damping may be what holds it back
        elif ridges and step is not None and _leaves_ridge(state, test, step):
            ridges -= 1
        elif not (allowance.left() and _is_jolted(state, jolts)):
            return Outcome(status, state.iterate(error))


def _restart(state: State, x: Array) -> bool:
    point = state.source.evaluate(x)
    try:
        if math.isfinite(point.fun):
            state.restart(point)
    except NotFinite:
        return False
    return math.isfinite(point.fun)


def _is_jolted(state: State, sizes: Iterator[float]) -> bool:
    return any(_restart(state, state.feasible.jolt(state.point.x, size)) for size in sizes)


def _leaves_ridge(state: State, test: KKTTest, step: VertexStep) -> bool:
    """Symmetry can hold the violation on a subtracted kink, as with circles that coincide."""
    trial = Probes(state, test, step).better_point()
    try:
        if trial is not None:
            state.move(trial.point, step)
            state.damping.reset(state.slope)
    except NotFinite:
        return False
    return trial is not None


def _follows_edge(state: State, step: VertexStep, allowance: _Allowance) -> bool:
    """Move to a lower feasible point, if a short descent from the end of an edge finds one."""
    ceiling = state.point.fun - _LOWER * (abs(state.point.fun) + _LEAST_VALUE * state.slope)
    try:
        for x in far_ends(state, step) if allowance.left() else []:
            if not ((turns := allowance.left()) and _restart(state, x)):
                continue
            test = KKTTest(state)
            descent = islice(descend(state, test, _ROUGH), min(turns, _EDGE_ITERATIONS))
            while not (state.point.fun < ceiling and test.is_feasible(AT_STALL)):
                if next(descent, None) is None:
                    break
            else:
                return True
    except Halt:  # a limit that is reached out here takes nothing from the minimiser
        pass
    return False


def _success(state: State, step: VertexStep, error: float, complete: bool) -> Outcome:
    n, model = state.problem.n, step.subproblem.model
    # The objective's subgradient is what the constraints' forces balance.
    held = step.seeds * (np.arange(len(step.seeds)) > model.layout.objective_row)
    gradient = model.jacobian.transposed_times(step.seeds - held, model.width)[:n]
    point = state.iterate(error)._replace(jac=gradient)
    claim = state.source.claim if complete else "critical"
    return Outcome(
        Status.CONVERGED, point, claim, "", multipliers_of(state, step), evidence_of(state, step)
    )
