"""The solves of one call: on its trace, and on from the best point wherever that proves wrong."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Feature, Iterate
from scipy_dc._core.driver import Callback
from scipy_dc._core.forgiving import UNDEFINED
from scipy_dc._core.objective import Objective
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report, rank_of
from scipy_dc._core.status import LIMITS, Halt, Status
from scipy_dc._core.terms import Penalty
from scipy_dc._deadline import seconds_left, time_limit
from scipy_dc._frontend.constraints import Constraints
from scipy_dc._frontend.detection import Detection, note_black_box
from scipy_dc._frontend.solve import Plan, check_fit, features_of, solve
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array

_TRACES = 8  # Branches that change so often are kinks, or many, and suit a black box better.
_TRACE_CALLS = 500  # of a function that loops over numbers, which cost about as much as its trace
_HALVINGS = 60  # of the way to a wrong result, which may lie far out on a ray
_STOPS = (Status.INTERRUPTED, Status.CALLBACK, *LIMITS)


class Reading(NamedTuple):
    """The constraints with the affine ones as rows, and the problem with the user's callables."""

    detection: Detection | None
    constraints: Constraints
    problem: Problem


@dataclass
class Call:
    plan: Plan
    began: float
    objective: Objective
    given: Constraints
    penalty: Penalty | None
    notes: list[str]
    observer: Callback | None
    earlier: Report | None = None  # with the counts of all solves so far

    def rest(self) -> Plan:
        return self.plan.after(time.monotonic() - self.began)

    def as_given(self, start: Array) -> Reading:
        return Reading(None, self.given, self._problem(start, self.given))

    def read(self, start: Array, has_budget: bool = True) -> Reading:
        """Only `auto` has a budget for tracing, since the other methods may need the structure."""
        algorithm = self.plan.algorithm
        detection = Detection(self.given, start, has_budget and algorithm.needs == "any")
        # Whether a method without nonlinear constraints fits must not depend on the time limit.
        limit = self.rest().settings.time_limit if Feature.NONLINEAR in algorithm.accepts else None
        try:
            with time_limit(limit):
                constraints = detection.sort(self.given, self.given.box.clip(start))
        except Halt:  # No time is left, so the run only evaluates the start.
            return self.as_given(start)
        return Reading(detection, constraints, self._problem(start, constraints))

    def _problem(self, start: Array, constraints: Constraints) -> Problem:
        problem = Problem(
            start,
            self.objective,
            polyhedron=constraints.polyhedron,
            region=constraints.region,
            penalty=self.penalty,
            nonlinear=constraints.nonlinear,
            keep_feasible=constraints.keep_feasible,
            estimates_multipliers=True,
        )
        problem.ledger.notes.extend(self.notes)
        check_fit(self.plan.algorithm, features_of(problem))
        return problem

    def solve(self, reading: Reading, start: Array) -> tuple[Report, Constraints]:
        """`start` is where the functions may be evaluated."""
        has_budget, is_local = True, False
        for left in reversed(range(_TRACES)):
            detection, constraints, problem = reading
            if detection is None or (traced := self._traced(reading, start)) is None:
                return self._run(problem), constraints
            calls = _TRACE_CALLS if detection.is_over_budget else math.inf
            report = self._run(traced, detection, calls, is_local)
            if report.status is Status.TIME_LIMIT and np.array_equal(report.x, start):
                return report, constraints  # The trace was checked at this point.
            has_overrun = detection.is_over_budget and report.status is Status.EVALUATION_LIMIT
            mismatch = detection.mismatch(report, start)
            if mismatch is None and not (has_overrun and self._calls_left() > 1):
                return detection.checks.endorsed(report), constraints
            best = self._best_between(start, report)
            if report.status in _STOPS and not has_overrun:
                return self._stopped_at(best, report.status, f"{mismatch}."), self.given
            may_differ = detection.checks.guarded and not np.array_equal(best, start)
            if mismatch is not None and not (left and may_differ):
                break
            # A search on a graph that is right only in places would leave those again.
            has_budget, is_local = has_budget and not has_overrun, is_local or not has_overrun
            reading = self.read(start := best, has_budget)
        _, constraints, problem = self.as_given(best)
        note_black_box(problem, str(mismatch))
        return self._run(problem), constraints

    def _traced(self, reading: Reading, start: Array) -> Problem | None:
        """None if no time is left, so that the run only evaluates the start."""
        detection, constraints, problem = reading
        assert detection is not None
        try:
            with time_limit(self.rest().settings.time_limit):
                return detection.apply(self.plan.algorithm, problem, constraints.blocks, start)
        except Halt:
            return None

    def _calls_left(self) -> float:
        settings, earlier = self.plan.settings, self.earlier
        spent = earlier.nfev if earlier and settings.starts == 1 else 0
        return (settings.maxfev or math.inf) - spent

    def _run(
        self,
        problem: Problem,
        detection: Detection | None = None,
        calls: float = math.inf,
        is_local: bool = False,
    ) -> Report:
        """Within what is left of the user's limits, and with the counts of the earlier solves."""
        plan, earlier, observer = self.rest(), self.earlier, self.observer
        if earlier or calls < math.inf:
            plan = self._within_counts(plan, calls, is_local)
        true = (
            partial(self._true_value, detection) if detection and detection.checks.guarded else None
        )
        if observer is not None and (true or earlier):
            observer = partial(_observe, observer, true, earlier.nit if earlier else 0)
        report = solve(plan, problem, observer)
        if true is not None and report.history is not None:
            report.history = [(x, true(x, fun)) for x, fun in report.history]
        self.earlier = report if earlier is None else _continuing(earlier, report)
        return self.earlier

    def _within_counts(self, plan: Plan, calls: float, is_local: bool) -> Plan:
        settings, calls = plan.settings, max(1, min(calls, self._calls_left()))
        maxiter, maxfev = settings.maxiter, None if calls == math.inf else int(calls)
        if self.earlier and maxiter is not None and settings.starts == 1:
            maxiter = max(0, maxiter - self.earlier.nit)
        settings = replace(
            settings, maxiter=maxiter, maxfev=maxfev, local=is_local or settings.local
        )
        return replace(plan, settings=settings)

    def _true_value(self, detection: Detection, x: Array, fun: float) -> float:
        return self._rank(self.as_given(x).problem, x)[1] if detection.checks.broken_at(x) else fun

    @staticmethod
    def _rank(problem: Problem, x: Array) -> tuple[float, float]:
        with tolerating(*UNDEFINED, TypeError, Halt), np.errstate(all="ignore"):
            return rank_of(problem.total(x), problem.violation(x))
        return math.inf, math.inf

    def _best_between(self, start: Array, report: Report) -> Array:
        """By the user's own functions. A point far out on a ray would hide that ray."""
        problem, step = self.as_given(start).problem, report.x - start
        best, least = start, self._rank(problem, start)
        with time_limit(self.rest().settings.time_limit):
            for count in range(_HALVINGS):
                x = start + step / 2**count if count else report.x
                if (rank := self._rank(problem, x)) < least:
                    best, least = x, rank
                elif best is not start or np.allclose(x, start):
                    break
                if report.status in _STOPS or seconds_left() < 0:
                    break
        return start if best is report.x and report.status is Status.UNBOUNDED else best

    def _stopped_at(self, x: Array, status: Status, note: str) -> Report:
        """A solve without time only evaluates its start."""
        assert self.earlier is not None
        plan = self.plan.within(0)
        plan = replace(plan, settings=replace(plan.settings, starts=1, disp=False))
        report = _continuing(self.earlier, solve(plan, self.as_given(x).problem))
        return replace(report, status=status, notes=[*self.earlier.notes, note])


def _observe(
    observer: Callback, true_value: partial[float] | None, earlier: int, point: Iterate, nit: int
) -> None:
    fun = point.fun if true_value is None else true_value(point.x, point.fun)
    observer(point._replace(fun=fun), earlier + nit)


def _continuing(earlier: Report, report: Report) -> Report:
    counts = {k: getattr(earlier, k) + getattr(report, k) for k in ("nit", "nfev", "njev", "nhev")}
    history = report.history and (earlier.history or report.history[:1]) + report.history[1:]
    return replace(report, history=history or earlier.history, **counts)
