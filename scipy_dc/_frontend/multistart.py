"""Several starts of one method: their order, when to stop, and the combined report."""

import copy
import math
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._core import log
from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.driver import Callback
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import Halt, Status
from scipy_dc._deadline import time_limit
from scipy_dc._frontend.interrupts import is_repeated
from scipy_dc._frontend.start_points import ProposedStart, StartPoints, round_sizes
from scipy_dc._frontend.start_pool import Attempt, Attempts, Start, run_here, run_on_workers
from scipy_dc._methods.coordinate.terms import searches_corners
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array

_HEADER = f"{'start':>7} {'iter':>7} {'objective':>17} {'violation':>10} {'best':>17}  status"
_STOPPED_BY_USER = (Status.CALLBACK, Status.INTERRUPTED)


def run_starts(
    plan: Any, problem: Problem, callback: Callback | None, printer: log.Printer | None
) -> Report:
    """Run the given start, then the others, and report the best.

    `plan` is a `solve.Plan`, which cannot be named here because that module imports this one.
    """
    search = _Multistart(plan, problem, callback, printer)
    stop, outer = None, sys.exc_info()[1]
    try:
        with time_limit(plan.settings.time_limit):
            search.run()
    except Halt as halt:
        stop = halt.status
    except KeyboardInterrupt as interrupt:
        if not search.reports or is_repeated(interrupt, outer):
            raise
        stop = Status.INTERRUPTED
    report = search.report(stop)
    if printer is not None:
        printer(log.summary(report, problem.sign))
    return report


def _run_start(
    plan: Any,
    problem: Problem,
    callback: Callback | None,
    proposal: ProposedStart,
    seed: Any,
    seconds: float | None,
) -> Report:
    if seconds is not None:
        plan = plan.within(seconds)
    if not np.array_equal(proposal.x, problem.x0):
        problem = replace(problem, is_further_start=True)
    return plan.run(problem, proposal.x, seed, callback, walk=proposal.walk)


class _Recall:
    """As a callback, it ends the starts in threads, which joblib cannot kill.

    Another process gets a copy, which never changes.
    """

    def __init__(self) -> None:
        self._is_issued = False

    def issue(self) -> None:
        self._is_issued = True

    def __call__(self, point: Iterate, nit: int) -> None:
        if self._is_issued:
            raise StopIteration


class _Multistart:
    def __init__(
        self,
        plan: Any,
        problem: Problem,
        callback: Callback | None,
        printer: log.Printer | None,
    ) -> None:
        self.plan, self.problem, self.callback, self.printer = plan, problem, callback, printer
        self.reports: list[Report] = []
        self.errors: list[Exception] = []
        self.best: Report | None = None
        self.callback_error: Exception | None = None
        self.recall = _Recall()
        self.survey: list[Report] = []  # the run that measured the units, if it got through
        self.units = np.ones(problem.n)

    @property
    def finished(self) -> int:
        return len(self.reports) + len(self.errors)

    def run(self) -> None:
        settings, problem = self.plan.settings, self.problem
        deadline = None if settings.time_limit is None else time.time() + settings.time_limit
        # The given start runs exactly as it would alone, so more starts never do worse.
        starts = [
            Start(ProposedStart(problem.x0), copy.deepcopy(settings.rng), deadline, required=True)
        ]
        rng = np.random.default_rng(np.random.default_rng(settings.rng).integers(2**63))
        self.measure_units()
        # The coordinate method has a search of its own, which is much quicker than a walk.
        searches = self.plan.algorithm.needs == "any" and searches_corners(problem)
        points = StartPoints(problem, self.units, rng, settings.local or not searches)
        if self.printer is not None:
            self.printer(_HEADER)
        # A round is launched before the last one is collected, so no worker waits for a straggler.
        with ExitStack() as in_flight:
            previous: Iterable[Attempt] = ()
            for size in round_sizes(settings.starts):
                best = self.best.x if self.best is not None and self.best.rank[0] == 0 else None
                try:
                    with np.errstate(all="ignore"):
                        proposed = points.proposals(size - len(starts), best)
                except Halt:  # The given start must still run, and those under way still count.
                    self.collect(self.launch(starts) if starts else previous)
                    raise
                seeds = rng.integers(2**63, size=len(proposed)).tolist()
                starts += [Start(*pair, deadline) for pair in zip(proposed, seeds, strict=True)]
                launched = in_flight.enter_context(closing(self.launch(starts)))
                in_flight.callback(self.recall.issue)  # before closing waits for the workers
                self.collect(previous)
                previous, starts = launched, []
            self.collect(previous)

    def measure_units(self) -> None:
        """Once for all starts, by a run without iterations. Errors are left for them to meet."""
        settings = replace(self.plan.settings, maxiter=0)
        with tolerating(Exception):
            report = replace(self.plan, settings=settings).run(self.problem, self.problem.x0, 0)
            self.survey, self.units = [report], self.units * report.units
            self.problem = replace(self.problem, measured_units=report.measured_units)
        if self.survey and report.status is Status.INTERRUPTED:
            self.record(self.survey.pop())

    def collect(self, attempts: Iterable[Attempt]) -> None:
        for attempt in attempts:
            self.record(attempt)

    def launch(self, starts: list[Start]) -> Attempts:
        workers = self.plan.settings.workers
        if workers != 1:
            run = partial(_run_start, self.plan, self.problem, self.recall)
            return run_on_workers(run, starts, workers)
        callback = None if self.callback is None else self.call_back
        return run_here(partial(_run_start, self.plan, self.problem, callback), starts)

    def call_back(self, point: Iterate, nit: int) -> None:
        """A fault in the callback is not the failure of one start."""
        assert self.callback is not None
        try:
            self.callback(point, nit)
        except Exception as error:
            self.callback_error = error
            raise

    def record(self, attempt: Attempt) -> None:
        if attempt is None:
            raise Halt(Status.TIME_LIMIT)
        if isinstance(attempt, Exception):
            if attempt is self.callback_error:
                raise attempt
            self.errors.append(attempt)
            if self.printer is not None:
                self.printer(f"{self.finished:7d}  raised {attempt!r}")
            return
        self.reports.append(attempt)
        if self.best is None or attempt.rank < self.best.rank:
            self.best = attempt
        if self.printer is not None:
            self.printer(_row(self.finished, attempt, self.best, self.problem.sign))
        if self.callback is not None and self.plan.settings.workers != 1:
            _announce(self.callback, attempt)
        is_empty = attempt.status is Status.INFEASIBLE and math.isnan(attempt.x[0])
        if is_empty or attempt.status in (*_STOPPED_BY_USER, Status.UNBOUNDED):
            raise Halt(attempt.status)  # No other start could change the verdict.

    def report(self, stop: Status | None) -> Report:
        if self.best is None:
            raise self.errors[0]
        converged = [report for report in self.reports if report.success]
        minima = _distinct(converged, self.problem.box, self.units)
        best = self.reports[-1] if stop is Status.UNBOUNDED else self.best
        if minima and stop is not Status.UNBOUNDED and self.is_as_good(minima[0], best):
            best = minima[0]
        if stop is not None and stop in _STOPPED_BY_USER:
            best = replace(best, status=stop, stationarity=None, multipliers=None)
        counts: dict[str, Any] = {
            name: sum(getattr(report, name) for report in self.survey + self.reports)
            for name in ("nit", "nfev", "njev", "nhev")
        }
        return replace(best, notes=best.notes + self.notes(stop, minima), minima=minima, **counts)

    def is_as_good(self, minimum: Report, lowest: Report) -> bool:
        """A run that did not converge is reported only if it is lower by more than noise."""
        gap = minimum.fun - lowest.fun
        return gap <= 1e-5 * abs(minimum.fun) or gap <= 1e-8 * abs(minimum.f0) < math.inf

    def notes(self, stop: Status | None, minima: list[Report]) -> list[str]:
        converged = sum(report.success for report in self.reports)
        points = "1 point" if len(minima) == 1 else f"{len(minima)} distinct points"
        notes = [f"{converged} of {self.finished} starts converged, to {points}."]
        if left := self.plan.settings.starts - self.finished:
            reason = "the time limit was reached" if stop is Status.TIME_LIMIT else "the run ended"
            notes.append(f"The other {left} were dropped when {reason}.")
        if self.errors:
            notes.append(f"{len(self.errors)} raised an exception, the first {self.errors[0]!r}.")
        return notes


def _announce(callback: Callback, report: Report) -> None:
    """Iterations in another process cannot call back, so the end of each start does."""
    try:
        callback(Iterate(report.x, report.fun, report.optimality, report.maxcv), report.nit)
    except StopIteration:
        raise Halt(Status.CALLBACK) from None


def _distinct(converged: list[Report], box: tuple[Array, Array], units: Array) -> list[Report]:
    """The lowest report of each cluster of nearby points, best first."""
    with np.errstate(all="ignore"):
        resolution = 1e-3 * np.fmin(units, box[1] - box[0])
    kept: list[Report] = []
    points = np.empty((len(converged), len(resolution)))
    for report in sorted(converged, key=lambda report: report.fun):
        near = np.abs(points[: len(kept)] - report.x) <= resolution + 1e-5 * np.abs(report.x)
        if not near.all(axis=1).any():
            points[len(kept)] = report.x
            kept.append(report)
    return kept


def _row(number: int, report: Report, best: Report, sign: float) -> str:
    status = report.status.name.lower().replace("_", " ")
    return (
        f"{number:7d} {report.nit:7d} {sign * report.fun:17.9e} {report.maxcv:10.2e} "
        f"{sign * best.fun:17.9e}  {status}"
    )
