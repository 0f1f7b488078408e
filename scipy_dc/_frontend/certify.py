"""The option `certify`: a lower bound after the solve, and a descent from any lower point."""

import math
import sys
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from scipy_dc._core import log
from scipy_dc._core.driver import Callback
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.ledger import Ledger
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.units.choice import UnitChoice
from scipy_dc._deadline import check_time, seconds_left, time_limit
from scipy_dc._engines.bounding import Progress, bound_from_below, has_scip
from scipy_dc._frontend.interrupts import is_repeated
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.lifting.ranges import row_ranges, tightened_ranges
from scipy_dc._graph.lifting.sizes import Sizes
from scipy_dc._proof.findings import CONVEXITY, GAP, HEADER, INTERVALS, Findings, value_of
from scipy_dc._proof.relaxation import Relaxation, relaxation_of
from scipy_dc._proof.statement import NEEDS_SCIP, Statement, refuse_opaque
from scipy_dc._typing import Array

DEFAULT_SECONDS = 30.0  # for the proof, where the user has set no limit
_LIBRARY_SHARE = 0.9  # of the time that is left; the rest is for the descent from its point
_AIM = GAP / 2  # for the library, whose own point may be lower than any that is truly feasible
_DISTINCT = GAP / 100  # a gain that is worth a descent
_CEILING = 100 * GAP  # above our value: ranges keep those points, so that ours is well inside
_FLOOR = 1e-2  # of the objective's spread: a value below it counts as zero in a relative gap
_BETWEEN_ROWS = 1.0  # seconds, under `disp`
_OUT_OF_TIME = "the time ran out, and a larger `time_limit` may close the gap"
_FINAL = {
    Status.TIME_LIMIT: _OUT_OF_TIME,
    Status.UNBOUNDED: "the objective seems to have no minimum",
    Status.INTERRUPTED: "the run was interrupted",
    Status.CALLBACK: "the run was stopped",
}


class Proof:
    """Make it before the solve, since it raises for a problem that can have none.

    `plan` is a `solve.Plan`, which cannot be named here because that module imports this one.
    """

    _report: Report  # the best so far, once the solve has ended

    def __init__(
        self, plan: Any, problem: Problem, callback: Callback | None, printer: log.Printer | None
    ) -> None:
        self._plan, self._problem, self._callback, self._printer = plan, problem, callback, printer
        self._began, self._findings = time.monotonic(), Findings(problem.sign)
        self._statement: Statement | None = None
        if problem.graph is None and plan.settings.time_limit == 0:
            return  # tracing has used up the time
        refuse_opaque(problem)
        with suppress(Halt), time_limit(plan.settings.time_limit), np.errstate(all="ignore"):
            (statement := Statement(problem)).check()
            self._statement = statement

    def remaining_plan(self) -> Any:
        return self._plan.after(time.monotonic() - self._began)

    def after(self, report: Report) -> Report:
        """The report with a bound, and with a lower point if one is found and upheld."""
        self._report, findings, outer = report, self._findings, sys.exc_info()[1]
        limit = self.remaining_plan().settings.time_limit
        try:
            with time_limit(DEFAULT_SECONDS if limit is None else limit), np.errstate(all="ignore"):
                self._prove()
        except Halt as halt:
            findings.hindrance = _FINAL.get(halt.status, str(halt).rstrip("."))
        except KeyboardInterrupt as interrupt:
            if is_repeated(interrupt, outer):
                raise
            self._stop(Status.INTERRUPTED)
            findings.hindrance = _FINAL[Status.INTERRUPTED]
        report = findings.written_into(self._report)
        if self._is_closed() or report.status is Status.UNBOUNDED:
            report.lacking_bounds = ()
        if self._printer is not None:
            self._printer(log.summary(report, self._problem.sign))
        return report

    def _prove(self) -> None:
        statement, findings = self._statement, self._findings
        if statement is None:
            raise Halt(Status.TIME_LIMIT)
        while True:
            report = self._report
            if report.status in _FINAL:
                raise Halt(report.status)
            tol = max(self._plan.settings.tol or 0.0, self._problem.acceptable_tol)
            if statement.is_convex and report.success and tol <= AT_STALL:
                findings.bound, findings.source = report.fun, CONVEXITY
                return
            if statement.obstacle is not None:
                findings.hindrance = (
                    f"convexity needs a success at a `tol` of at most {AT_STALL:g}, "
                    f"and {statement.obstacle}"
                )
                return
            # A lower point narrows the ranges and changes the sizes, that of the gap too.
            if not self._bound(statement):
                return

    def _is_closed(self) -> bool:
        findings = self._findings
        return findings.gap(value_of(self._report)) <= GAP or findings.bound == math.inf

    def _bound(self, statement: Statement) -> bool:
        """One round from the point in hand. Returns whether it has led to a clearly lower one."""
        findings, value = self._findings, value_of(self._report)
        whole, units = self._around_point(statement.whole)
        objective = whole.tape.first_row[-1:]
        spread = Sizes(whole, units).row_spreads(objective)[0]
        findings.floor = min(1.0, _FLOOR * spread) or 1.0
        unit = findings.unit(value)
        # Moves that change the objective by less than the gap need not be told apart.
        units = units * max(1.0, GAP * unit / spread if spread else 1.0)
        ceiling = value + _CEILING * unit
        ranges = tightened_ranges(whole, ceiling)
        findings.add(min(value, row_ranges(whole.tape, objective, ranges)[0][0]), INTERVALS)
        if self._is_closed():
            return False
        lacking = self._report.lacking_bounds = statement.lacking_bounds(ranges)
        relaxation, progress = relaxation_of(whole, units, unit, ceiling), Progress()
        library = relaxation.mixed.library
        if library == "SCIP" and not has_scip():
            findings.hindrance = f"it {NEEDS_SCIP}"
            return False
        try:
            self._run_library(relaxation, progress)
            if progress.x is not None:
                x = np.clip(relaxation.point(progress.x), whole.limits.lower, whole.limits.upper)
                self._descend_from(statement.substituted.evaluate(x)[0], library)
                self._report.lacking_bounds = lacking
        finally:
            self._accept(relaxation.bound(progress.bound), library)
        return findings.gap(value_of(self._report), value) < -GAP or self._report.status in _FINAL

    def _around_point(self, whole: TapeProblem) -> tuple[TapeProblem, Array]:
        """The problem with our point as its start, and the units of the variables there."""
        report, problem = self._report, self._problem
        x = report.x if np.isfinite(report.x).all() else problem.x0
        units = report.units
        if report.measured_units is None:  # the route needed none
            own = problem.derive(ledger=Ledger(), seed=0)
            scaling = UnitChoice(own, self._plan.settings.x_scale, None, False).before_evaluating()
            units = scaling.scale * scaling.lengths
        start = np.clip(x, whole.limits.lower, whole.limits.upper)
        return replace(whole, start=start), units * np.ones(problem.n)

    def _run_library(self, relaxation: Relaxation, progress: Progress) -> None:
        findings, printer, value = self._findings, self._printer, value_of(self._report)
        library, began, shown = relaxation.mixed.library, time.monotonic(), -math.inf

        def show() -> None:
            nonlocal shown
            shown, best = time.monotonic(), min(value, relaxation.unit * progress.value)
            if printer is not None:
                bound = min(max(findings.bound, relaxation.bound(progress.bound)), best)
                printer(findings.row(shown - began, progress.nodes, best, bound))

        def watch() -> bool:
            """Our point need not be feasible by the library's tolerance, and so known to it."""
            check_time()
            if time.monotonic() > shown + _BETWEEN_ROWS:
                show()
            return findings.gap(value, relaxation.bound(progress.bound)) <= _AIM

        if printer is not None:
            printer(f"certify: {library} bounds the optimum.\n{HEADER}")
        gaps = _AIM, _AIM * findings.floor / relaxation.unit
        progress.ending = "time"
        with suppress(Halt), time_limit(_LIBRARY_SHARE * seconds_left()):
            check_time()
            bound_from_below(relaxation.mixed, gaps, progress, watch)
        show()
        findings.hindrance = {
            "time": _OUT_OF_TIME,
            "finished": f"the tolerances of {library} leave the gap open",
        }.get(progress.ending, f"{library} stopped, since {progress.ending}")
        if not relaxation.is_reliable:
            findings.hindrance = f"its terms can grow too large for {library} to be trusted"

    def _accept(self, bound: float, library: str) -> None:
        """A bound above a feasible point is wrong, so nothing that the library said is kept."""
        findings, value = self._findings, value_of(self._report)
        if self._report.status is Status.UNBOUNDED:
            findings.bound = -math.inf
        elif findings.gap(value, max(bound, findings.bound)) < -GAP:
            findings.hindrance = f"the bound of {library} lay above a point that is feasible here"
            if findings.source != INTERVALS:
                findings.bound = -math.inf
        else:
            findings.add(bound, library)

    def _descend_from(self, x: Array, library: str) -> None:
        """The library's point is only a start. What is returned has passed the verdict."""
        old, findings = self._report, self._findings
        value, offered = value_of(old), self._problem.graph.value(x)
        if old.success and not findings.gap(value, offered) > _DISTINCT:
            return
        ending = "was prevented by `maxiter` or `maxfev`"
        if (new := self._local_solve(x)) is not None:
            gain = findings.gap(value, value_of(new))
            is_kept = new.success and (gain > 0 or (not old.success and gain > -_DISTINCT))
            self._report = _joined(old, new, is_kept or new.status is Status.UNBOUNDED, library)
            if new.status in (Status.INTERRUPTED, Status.CALLBACK):
                self._stop(new.status)
            ending = f"ended as '{new.status.name.lower().replace('_', ' ')}'"
            ending = "did not confirm it" if new.success else ending
        if findings.gap(value_of(self._report), offered) > GAP:
            findings.hindrance = (
                f"{library} offered a point with the value {self._problem.sign * offered:.8g}, but "
                f"the solve from there {ending}"
            )

    def _local_solve(self, x: Array) -> Report | None:
        """Within what is left of the user's limits. None if that is nothing."""
        plan, old = self.remaining_plan(), self._report
        settings = plan.settings
        # Each of several starts has the whole of these limits.
        used = {"maxiter": old.nit, "maxfev": old.nfev} if settings.starts == 1 else {}
        limits = {name: getattr(settings, name) for name in used}
        left = {name: limit - used[name] for name, limit in limits.items() if limit is not None}
        if any(count <= 0 for count in left.values()):
            return None
        plan = replace(plan, settings=replace(settings, local=True, **left))
        problem = replace(self._problem, given_multipliers=None)
        return plan.run(problem, x, settings.rng, self._callback, self._printer)

    def _stop(self, status: Status) -> None:
        self._report = replace(self._report, status=status, stationarity=None, multipliers=None)


def _joined(old: Report, new: Report, is_kept: bool, library: str) -> Report:
    """One of the two, with the work of both."""
    counts: dict[str, Any] = {
        name: getattr(old, name) + getattr(new, name) for name in ("nit", "nfev", "njev", "nhev")
    }
    if not is_kept:
        return replace(old, **counts)
    history = None if old.history is None else old.history + (new.history or [])
    minima = None if old.minima is None else [new] * new.success + old.minima
    notes = list(dict.fromkeys([*old.notes, f"{library} found a better start.", *new.notes]))
    return replace(new, notes=notes, f0=old.f0, history=history, minima=minima, **counts)
