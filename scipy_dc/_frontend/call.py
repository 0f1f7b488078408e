"""The solves of one call: on its trace, and on from the best point wherever that proves wrong."""

import itertools
import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Feature, Iterate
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
from scipy_dc._frontend.trace_checks import TraceChecks
from scipy_dc._signals import is_from_signal, tolerating
from scipy_dc._typing import Array

_TRACES = 8  # Branches that change so often are kinks, or many, and suit a black box better.
_TRACE_CALLS = 500  # of a function that loops over numbers, which cost about as much as its trace
_HALVINGS = 60  # of the way to a wrong result, which may lie far out on a ray
_CLEAR = 1e-6  # of the value: a gain that rounding does not explain
_LOWER = "The function is lower on a branch that was not traced"
_COUNTS = ("nit", "nfev", "njev", "nhev")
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

    @property
    def _reader(self) -> Algorithm:
        """A proof needs the graph even of a `DCFunction` that has all its derivatives."""
        algorithm = self.plan.algorithm
        return replace(algorithm, needs="graph") if self.plan.settings.certify else algorithm

    def as_given(self, start: Array) -> Reading:
        return self._reading(None, start, self.given)

    def read(self, start: Array, has_budget: bool = True, may_guard: bool = True) -> Reading:
        """Only `auto` has a budget for tracing, since the other methods may need the structure."""
        algorithm, may_guard = self._reader, may_guard and not self.plan.settings.certify
        detection = Detection(self.given, start, has_budget and algorithm.needs == "any", may_guard)
        # Whether a method without nonlinear constraints fits must not depend on the time limit.
        limit = self.rest().settings.time_limit if Feature.NONLINEAR in algorithm.accepts else None
        try:
            with time_limit(limit):
                constraints = detection.sort(self.given, self.given.box.clip(start))
        except Halt:  # No time is left, so the run only evaluates the start.
            return self.as_given(start)
        return self._reading(detection, start, constraints)

    def _reading(self, detection: Detection | None, start: Array, rows: Constraints) -> Reading:
        check_fit(self.plan.algorithm, features_of(problem := self._problem(start, rows)))
        return Reading(detection, rows, problem)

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
        return problem

    def solve(self, reading: Reading, start: Array) -> tuple[Report, Constraints]:
        """`start` is where the functions may be evaluated.

        A guarded trace is renewed while that gains. Then the functions that need guards become
        black boxes, and if a graph is still wrong, all do.
        """
        has_budget, is_local = True, False
        for number in itertools.count(1):
            detection, constraints, problem = reading
            if detection is None or (traced := self._traced(reading, start)) is None:
                break
            calls = _TRACE_CALLS if detection.is_over_budget else math.inf
            report, checks = self._run(traced, detection, calls, is_local), detection.checks
            if report.status is Status.TIME_LIMIT and np.array_equal(report.x, start):
                return report, constraints  # The trace was checked at this point.
            is_cut = calls < math.inf and report.status is Status.EVALUATION_LIMIT
            best = self._lower_elsewhere(checks, report)
            mismatch = detection.mismatch(report, start) if best is None else _LOWER
            if mismatch is None and not (is_cut and self._has_calls_left()):
                return checks.endorsed(report), constraints
            best = self._best_between(start, report) if best is None else best
            if (report.status in _STOPS and not is_cut) or not self._has_calls_left():
                return self._stopped_at(best, constraints, f"{mismatch}."), constraints
            if mismatch is None:
                reading = self.read(best, has_budget := False)
            elif checks.guarded:
                # A search on a graph that is right only in places would leave those again.
                is_local = number < _TRACES and not np.array_equal(best, start)
                reading = self.read(best, has_budget, may_guard=is_local)
            else:
                reading = self.as_given(best)
                note_black_box(reading.problem, mismatch)
            start = best
        return self._run(problem), constraints

    def _traced(self, reading: Reading, start: Array) -> Problem | None:
        """None if no time is left, so that the run only evaluates the start."""
        detection, constraints, problem = reading
        assert detection is not None
        try:
            with time_limit(self.rest().settings.time_limit):
                return detection.apply(self._reader, problem, constraints.blocks, start)
        except Halt:
            return None

    def _calls_left(self) -> float:
        settings, earlier = self.plan.settings, self.earlier
        spent = earlier.nfev if earlier and settings.starts == 1 else 0
        return (settings.maxfev or math.inf) - spent

    def _has_calls_left(self) -> bool:
        """A solve needs one for its start, and one for its result."""
        return self._calls_left() >= 2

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
            plan = self._within_counts(plan, calls, is_local).without_proof()
        true = (
            partial(self._true_value, detection) if detection and detection.checks.guarded else None
        )
        if observer is not None and (true or earlier):
            observer = partial(_observe, observer, true, earlier.nit if earlier else 0)
        if plan.algorithm.needs == "any" and problem.oracles is self.objective:
            with time_limit(plan.settings.time_limit):
                problem = _without_failing_hessian(problem)
        report = solve(plan, problem, observer)
        if true is not None and report.history is not None:
            report.history = [(x, true(x, fun)) for x, fun in report.history]
        self.earlier = report if earlier is None else self._continuing(earlier, report)
        return self.earlier

    def _within_counts(self, plan: Plan, calls: float, is_local: bool) -> Plan:
        settings, calls = plan.settings, min(calls, self._calls_left())
        maxiter, maxfev = settings.maxiter, None if calls == math.inf else int(calls)
        if self.earlier and maxiter is not None and settings.starts == 1:
            maxiter = max(0, maxiter - self.earlier.nit)
        settings = replace(
            settings, maxiter=maxiter, maxfev=maxfev, local=is_local or settings.local
        )
        return replace(plan, settings=settings)

    def _true_value(self, detection: Detection, x: Array, fun: float) -> float:
        return self._rank(x)[1] if detection.checks.broken_at(x) else fun

    def _rank(self, x: Array) -> tuple[float, float]:
        """By the user's own functions."""
        problem = self._problem(x, self.given)
        with tolerating(*UNDEFINED, TypeError, Halt), np.errstate(all="ignore"):
            return rank_of(problem.total(x), problem.violation(x))
        return math.inf, math.inf

    def _lower_elsewhere(self, checks: TraceChecks, report: Report) -> Array | None:
        if not (checks.guarded and report.success) or self.plan.settings.local:
            return None
        violation, fun = self._rank(report.x)
        ceiling = violation, fun - _CLEAR * abs(fun)
        with time_limit(self.rest().settings.time_limit):
            points = itertools.takewhile(
                lambda _: seconds_left() > 0, checks.on_other_branches(report)
            )
            return next((y for y in points if self._rank(y) < ceiling), None)

    def _best_between(self, start: Array, report: Report) -> Array:
        """A point far out on a ray would hide that ray."""
        best, least = start, self._rank(start)
        with time_limit(self.rest().settings.time_limit):
            for count in range(_HALVINGS):
                x = start + (report.x - start) / 2**count if count else report.x
                if (rank := self._rank(x)) < least:
                    best, least = x, rank
                elif best is not start or np.allclose(x, start):
                    break
                if report.status in _STOPS or seconds_left() < 0:
                    break
        return start if best is report.x and report.status is Status.UNBOUNDED else best

    def _stopped_at(self, x: Array, constraints: Constraints, note: str) -> Report:
        """A solve without time only evaluates its start. Like the checks, that is not counted."""
        earlier, plan = self.earlier, self.plan.within(0).without_proof()
        assert earlier is not None
        plan = replace(plan, settings=replace(plan.settings, starts=1, disp=False))
        report = replace(solve(plan, self._problem(x, constraints)), nfev=0)
        status = earlier.status if earlier.status in _STOPS else Status.EVALUATION_LIMIT
        return self._continuing(
            earlier, replace(report, status=status, notes=[*earlier.notes, note])
        )

    def _continuing(self, earlier: Report, report: Report) -> Report:
        """A bound from a graph that has proved wrong is void."""
        counts = {name: getattr(earlier, name) + getattr(report, name) for name in _COUNTS}
        history = report.history and (earlier.history or report.history[:1]) + report.history[1:]
        report = replace(report, history=history or earlier.history, **counts)
        return report.without_bound() if self.plan.settings.certify else report


def _without_failing_hessian(problem: Problem) -> Problem:
    """Hosts such as statsmodels pass a Hessian to every method, also one that only raises."""
    objective = problem.objective
    if objective.hess_g is None or seconds_left() < 0:
        return problem
    try:
        with np.errstate(all="ignore"):
            objective.hess_g(problem.project(problem.x0).copy())
    except (*UNDEFINED, NotImplementedError) as error:
        if is_from_signal(error):
            raise
        problem.ledger.note(f"`{objective.labels[2]}` was not used: it raised {error!r}.")
        return problem.derive(oracles=replace(objective, hess_g=None), seed=problem.seed)
    except Halt:  # the run itself meets this again, and reports it
        pass
    return problem


def _observe(
    observer: Callback, true_value: partial[float] | None, earlier: int, point: Iterate, nit: int
) -> None:
    fun = point.fun if true_value is None else true_value(point.x, point.fun)
    observer(point._replace(fun=fun), earlier + nit)
