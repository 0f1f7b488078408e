"""Chooses what runs next: routes from one table, then starts from a search. Only it retries."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from scipy_dc._core import log
from scipy_dc._core.algorithm import Algorithm, Iterate, Lead, Outcome, Proposal, Route
from scipy_dc._core.descents import SPENT, UNDECIDED, Descents
from scipy_dc._core.driver import Callback, Driver, Goal, Stopped
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.log import Log
from scipy_dc._core.options import Settings
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report, rank_of
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import another_minimum
from scipy_dc._core.units.scaling import Scaling
from scipy_dc._core.verdict.ruling import Ruling
from scipy_dc._core.verdict.stationarity import CLEAR
from scipy_dc._core.workspace import Workspace

_VERDICTS = 50  # from one start. Methods that are refuted so often do not suit the problem.
_IDLE = 2  # verdicts in a row without a gain, after which the units are not what is at fault
_OTHER_UNITS = 16.0  # the factor from which units count as new, and so as worth another descent
# Nominal seconds that the search may take, if the routes took less: for a lower minimum, which
# should go unnoticed, and for a feasible point, without which the solve has failed.
_SEARCH, _RESCUE = 0.1, 1.0
_NOT_UPHELD = "The published algorithm ends here; without `published` the solve would go on."


def supervise(
    algorithm: Algorithm,
    options: Any,
    problem: Problem,
    settings: Settings,
    callback: Callback | None = None,
    printer: log.Printer | None = None,
) -> Report:
    """Run `algorithm` from ``problem.x0``. The problem is used up: it serves one solve."""
    maxiter = algorithm.maxiter(problem.n) if settings.maxiter is None else settings.maxiter
    driver = Driver(maxiter, settings.return_all, callback, printer)
    space = Workspace(algorithm, options, problem, settings.x_scale)
    descents = Descents(space, driver, Log(algorithm, problem.ledger, printer))
    # Trial points overflow and leave domains as a matter of course, and are then rejected.
    with np.errstate(all="ignore"):
        try:
            outcome = _Supervisor(space, descents).solve()
        except (Halt, Stopped, KeyboardInterrupt) as stop:
            outcome = descents.ended_by(stop)
        report = descents.report(space.or_solution(outcome))
    if printer is not None:
        printer(log.summary(report, problem.sign))
    return report


class _Queue:
    """The routes that are left. A method comes again only if its budget has cut it short."""

    def __init__(self, descents: Descents, routes: Iterable[Route]) -> None:
        self._descents, self.routes = descents, list(routes)
        self.ended: list[Algorithm] = []

    def __bool__(self) -> bool:
        while self.routes and not self._is_open(self.routes[0]):
            del self.routes[0]
        return bool(self.routes)

    def pop(self) -> Route | None:
        return self.routes.pop(0) if self else None

    def _is_open(self, route: Route) -> bool:
        is_new = all(route.algorithm is not other for other in self.ended)
        return is_new and route.applies(self._descents.facts) and self._descents.affords(route)


class _Supervisor:
    def __init__(self, space: Workspace, descents: Descents) -> None:
        self._space, self._descents, self._algorithm = space, descents, space.algorithm
        self._table = self._algorithm.routes or (Route(self._algorithm),)

    def solve(self) -> Outcome:
        start = self._space.open()
        if self._algorithm.is_published:
            return self._once(start)
        return self._search(self._settle(start, None))

    def _settle(self, start: Iterate, route: Route | None) -> Outcome:
        """Descend along the routes in turn, until the verdict has nothing more to offer."""
        space, descents, ledger = self._space, self._descents, self._space.stated.ledger
        queue, gains = _Queue(descents, self._table), _Gains()
        outcome = Outcome(Status.STALLED, start)
        while route := route or queue.pop():
            knew_kinks = ledger.suspects_kinks
            start, outcome = descents.run(route, start)
            latest, route = route, None
            if descents.has_goal:  # a proposal that has come to nothing
                break
            if outcome.status is SPENT:
                start, outcome = outcome.point, outcome._replace(status=Status.STALLED)
                if queue:
                    continue
            else:
                queue.ended.append(latest.algorithm)
            if outcome.status in UNDECIDED and queue and descents.needs_no_verdict(outcome):
                start = _handed_over(start, outcome.point)
                continue
            ruling = descents.judge(outcome, latest, gains.last)
            has_arrived = outcome.status is Status.CONVERGED or ruling.ground != "slope"
            outcome, point = ruling.outcome, ruling.better or ruling.outcome.point
            if outcome.status is Status.CONVERGED and not ruling.is_success:
                outcome = Outcome(Status.STALLED, outcome.point)
            gains.add(ruling, space.solution.least_gain if space.solution else 0.0)
            if ruling.is_success and _has_risen(space.problem, start, point) and queue:
                continue  # a barrier leaves its start, and may not return to a better basin
            if (units := self._next_units(ruling, gains)) is None:
                break
            # The verdict may be the first to see a kink, and a method that knows of it does better.
            is_new = ledger.suspects_kinks and not (knew_kinks or ruling.is_success)
            is_new |= gains.idle < _IDLE and units.differs_from(space.scaling, _OTHER_UNITS)
            goes_on = is_new or (ruling.better is not None and not gains.idle)
            if goes_on and (has_arrived or not queue):
                queue = queue if has_arrived else _Queue(descents, self._table)
                route = latest if has_arrived and latest.applies(descents.facts) else None
                start = space.restated(units, point)
            elif ruling.is_success:
                break
            else:
                start = _handed_over(start, point)
        return outcome

    def _next_units(self, ruling: Ruling, gains: "_Gains") -> Scaling | None:
        """Those for another descent, or None if the ruling is final."""
        space, outcome, finer = self._space, ruling.outcome, ruling.finer_units
        if ruling.is_final or gains.count >= _VERDICTS:
            return None
        if ruling.is_success:
            if finer is None or (space.units.has_zoomed and gains.idle):
                return None
            return space.units.zoomed(space.scaling, space.problem, outcome.point.x, finer)
        if ruling.better is None and outcome.status not in UNDECIDED:
            return None
        if ruling.ground == "curvature":  # a saddle says nothing of units
            return space.scaling
        point = ruling.better or outcome.point
        return space.units.after_failure(space.scaling, space.problem, point)

    def _search(self, outcome: Outcome) -> Outcome:
        """Settle from each start that is proposed. A better point renews the search."""
        descents, search = self._descents, self._algorithm.search
        allowance, tried = descents.work, set()
        while search and (lead := descents.lead(outcome := self._space.or_solution(outcome))):
            end = descents.work + max(allowance, _SEARCH if lead.is_solved else _RESCUE)
            found = None
            for proposal in search(descents.facts, self._space.options, lead._replace(tried=tried)):
                tried.add(proposal.origin)
                if (found := self._try(proposal, lead, end)) or descents.work >= end:
                    break
            if found is None:
                break
            outcome = found
        return outcome

    def _try(self, proposal: Proposal, lead: Lead, end: float) -> Outcome | None:
        """The outcome from a proposal, if that is upheld and lower, or the first feasible one."""
        space, goal = self._space, Goal(math.inf)
        if lead.is_solved:
            goal = Goal(another_minimum(space.problem, lead.point.fun), lead.point.x)
        saved = space.saved()
        with self._descents.trying(proposal, goal, end):
            outcome = self._settle(Iterate(proposal.x, math.nan), proposal.route)
            is_reached = not self._descents.has_goal
        if is_reached and (not lead.is_solved or outcome.status is Status.UNBOUNDED):
            return outcome
        if space.solution is not None and space.solution.outcome.point.fun < goal.ceiling:
            self._descents.log.found(proposal.origin)
            return space.solution.outcome
        space.restore(saved)
        return None

    def _once(self, start: Iterate) -> Outcome:
        """A published method cannot go on."""
        outcome = self._descents.run(route := self._table[0], start)[1]
        outcome, better, *_ = self._descents.judge(outcome, route, outcome.point.fun)
        if outcome.status is Status.STALLED or (outcome.status is Status.CONVERGED and better):
            return Outcome(Status.STALLED, outcome.point, detail=_NOT_UPHELD)
        return outcome


class _Gains:
    """Counts the verdicts from one start, and the `idle` ones in a row that found nothing lower."""

    def __init__(self) -> None:
        self.count, self.idle, self.last = 0, 0, math.inf

    def add(self, ruling: Ruling, least_gain: float) -> None:
        fun = (ruling.better or ruling.outcome.point).fun
        # What curvature refutes is a clear gain already.
        margin = (ruling.ground != "curvature") * CLEAR * max(ruling.least_gain, least_gain)
        self.idle = self.idle + 1 if fun >= self.last - margin else 0
        self.count, self.last = self.count + 1, fun


def _has_risen(problem: Problem, start: Iterate, end: Iterate) -> bool:
    return start.violation <= PROJECTED and start.fun < another_minimum(problem, end.fun)


def _handed_over(start: Iterate, end: Iterate) -> Iterate:
    """A dead end outside the constraints is a worse start than the one that led there."""
    if end.violation > FEASIBLE:
        return start
    return min(end, start, key=lambda point: rank_of(point.fun, point.violation))
