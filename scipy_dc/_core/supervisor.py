"""Chooses what runs next: routes from one table, then starts from a search. Only it retries."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Iterate, Lead, Outcome, Proposal, Route
from scipy_dc._core.descents import SPENT, UNDECIDED, Descents
from scipy_dc._core.driver import Callback, Driver, Goal, Stopped
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.kkt import AT_STALL, FEASIBLE
from scipy_dc._core.log import Log, Printer, summary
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
_FURTHER_VERDICTS = 2  # from one of several starts, since another may need none
_IDLE_UNITS = 2  # tried in a row without a gain, after which the units are not what is at fault
_OTHER_UNITS = 16.0  # the factor from which units count as new, and so as worth another descent
# Nominal seconds that the search may take, if the routes took less: for a lower minimum, which
# should go unnoticed, and for a feasible point, without which the solve has failed.
_SEARCH, _RESCUE = 0.1, 1.0
_RETURNS = 2  # random starts in a row that lead back: then the basin is wide, and the search ends
_NOT_UPHELD = "The published algorithm ends here; without `published` the solve would go on."


def supervise(
    algorithm: Algorithm,
    options: Any,
    problem: Problem,
    settings: Settings,
    callback: Callback | None = None,
    printer: Printer | None = None,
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
        printer(summary(report, problem.sign))
    return report


class _Supervisor:
    def __init__(self, space: Workspace, descents: Descents) -> None:
        self._space, self._descents = space, descents
        self._table = space.algorithm.routes or (Route(space.algorithm),)

    def solve(self) -> Outcome:
        start = self._space.open()
        if self._space.algorithm.is_published:
            return self._once(start)
        return self._if_acceptable(self._search(self._settle(start, None)))

    def _if_acceptable(self, outcome: Outcome) -> Outcome:
        """Judge a stalled solve once more, by the looser tolerance that the user accepts."""
        space, tol = self._space, self._space.stated.acceptable_tol
        is_open = outcome.status is Status.STALLED and space.best and space.best.is_feasible
        if tol <= AT_STALL or not is_open:
            return outcome
        space.problem = space.problem.derive(tol=tol)
        judged = self._descents.judge_again(outcome).standing
        detail = "That holds to `acceptable_tol`."
        return judged._replace(detail=detail) if judged.status is Status.CONVERGED else outcome

    def _settle(self, start: Iterate, route: Route | None) -> Outcome:
        """Descend along the routes in turn, until the verdict has nothing more to offer."""
        space, descents = self._space, self._descents
        queue, record = _Queue(descents, self._table), _Record(space)
        outcome = Outcome(Status.STALLED, start)
        while latest := route or queue.pop():
            start = start if route else self._start_of(latest, start)
            route, (start, ended) = None, descents.run(latest, start)
            if descents.has_goal:  # a proposal that has come to nothing
                break
            if space.units.are_put_off and not (ended.evidence and ended.evidence.is_definite):
                start = space.in_units_after_all(_handed_over(start, ended))
                is_lost = ended.point.violation > FEASIBLE and queue.takes_over(latest, ended)
                route = None if is_lost else latest
                continue
            if queue.takes_over(latest, ended):
                start = _handed_over(start, ended)
                continue
            ruling = record.add(descents.judge(ended, latest, record.last))
            outcome, point = ruling.standing, ruling.better or ruling.outcome.point
            if ruling.is_success and _has_risen(space.problem, start, point) and queue:
                continue  # a barrier leaves its start, and may not return to a better basin
            if (units := record.next_units(ruling)) is None:
                break
            has_arrived = ended.status is Status.CONVERGED or ruling.ground != "slope"
            if record.has_news(ruling, units) and (has_arrived or ruling.is_success or not queue):
                start = space.restated(units, point)
                if not has_arrived:
                    queue = _Queue(descents, self._table)
                    if outcome.status is Status.INFEASIBLE:  # all routes have agreed on that
                        route, queue = queue.pop(), _Queue(descents, ())
                elif latest.applies(descents.facts):
                    route = latest
            elif ruling.is_success:
                break
            else:
                start = _handed_over(start, outcome._replace(point=point))
        return outcome

    def _start_of(self, route: Route, handed_over: Iterate) -> Iterate:
        space = self._space
        if route.is_as_stated:  # from the same start it would end the same, so it runs only once
            self._table = tuple(other for other in self._table if other is not route)
            return space.enter(space.units.as_stated(space.scaling), space.stated.x0)
        return (space.restored() if route.is_restored else None) or handed_over

    def _search(self, outcome: Outcome) -> Outcome:
        """Settle from each start that is proposed. A lower minimum renews the search."""
        space, descents, search = self._space, self._descents, self._space.algorithm.search
        allowance, tried = descents.work, set[str]()
        while search and (lead := descents.lead(outcome := space.or_solution(outcome))):
            end = descents.work + max(allowance, _SEARCH if lead.is_solved else _RESCUE)
            found, returns = None, 0
            for proposal in search(descents.facts, space.options, lead._replace(tried=tried)):
                tried.add(proposal.origin)
                found = self._try(proposal, lead, end)
                returns = returns + 1 if proposal.is_random and descents.has_returned else 0
                if found or descents.work >= end or returns == _RETURNS:
                    break
            if found is None or found.status is not Status.CONVERGED:
                return found or outcome
            outcome = found
        return outcome

    def _try(self, proposal: Proposal, lead: Lead, end: float) -> Outcome | None:
        """The outcome from a proposal, if that is a lower success, or the first feasible one."""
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
        outcome = self._descents.judge(outcome, route, outcome.point.fun).standing
        return outcome._replace(detail=_NOT_UPHELD) if outcome.status is Status.STALLED else outcome


class _Queue:
    """The routes that are left. A method comes again only if its budget has cut it short."""

    def __init__(self, descents: Descents, routes: Iterable[Route]) -> None:
        self._descents, self._routes = descents, list(routes)
        self._ended: list[Algorithm] = []

    def __bool__(self) -> bool:
        while self._routes and not self._is_open(self._routes[0]):
            del self._routes[0]
        return bool(self._routes)

    def pop(self) -> Route | None:
        return self._routes.pop(0) if self else None

    def takes_over(self, route: Route, outcome: Outcome) -> bool:
        """Whether the next route goes on from this outcome, with no verdict on it."""
        if outcome.status is SPENT:
            return bool(self)
        self._ended.append(route.algorithm)
        return outcome.status in UNDECIDED and bool(self) and self._descents.lacks_proof(outcome)

    def _is_open(self, route: Route) -> bool:
        is_new = all(route.algorithm is not other for other in self._ended)
        return is_new and route.applies(self._descents.facts) and self._descents.affords(route)


class _Record:
    """The verdicts from one start. `last` is the value that the latest one has led to."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._ledger, self.last = space, space.stated.ledger, math.inf
        self._left = _FURTHER_VERDICTS if space.stated.is_further_start else _VERDICTS
        self._is_idle, self._knows_kinks = False, self._ledger.suspects_kinks
        self._idle_units, self._are_units_new = 0, True

    def add(self, ruling: Ruling) -> Ruling:
        fun, solution = (ruling.better or ruling.outcome.point).fun, self._space.solution
        margin = CLEAR * max(ruling.least_gain, solution.least_gain if solution else 0.0)
        if ruling.ground == "curvature":  # such a gain is clear already
            margin = 0.0
        self._is_idle = fun >= self.last - margin or ruling.outcome.status is Status.INFEASIBLE
        self._idle_units = self._idle_units + self._are_units_new if self._is_idle else 0
        self._left, self.last = self._left - 1, fun
        return ruling

    def next_units(self, ruling: Ruling) -> Scaling | None:
        """Those for another descent, or None if the ruling is final."""
        space, outcome, finer = self._space, ruling.outcome, ruling.finer_units
        if ruling.is_final or not self._left:
            return None
        if ruling.is_success:
            if finer is None:
                return None
            return space.units.zoomed(space.scaling, space.problem, outcome.point.x, finer)
        if ruling.better is None and outcome.status not in UNDECIDED:
            return None
        if ruling.ground == "curvature":  # a saddle says nothing of units
            return space.scaling
        problem = space.problem if space.solution is None else forgiving(space.problem)
        return space.units.after_failure(space.scaling, problem, ruling.better or outcome.point)

    def has_news(self, ruling: Ruling, units: Scaling) -> bool:
        """Whether a method could now do better: from a lower point, in new units, or at kinks."""
        knew_kinks, self._knows_kinks = self._knows_kinks, self._ledger.suspects_kinks
        self._are_units_new = units.differs_from(self._space.scaling, _OTHER_UNITS)
        return (
            (ruling.better is not None and not self._is_idle)
            or (self._are_units_new and self._idle_units < _IDLE_UNITS)
            or (self._knows_kinks and not (knew_kinks or ruling.is_success))
        )


def _has_risen(problem: Problem, start: Iterate, end: Iterate) -> bool:
    return start.violation <= PROJECTED and start.fun < another_minimum(problem, end.fun)


def _handed_over(start: Iterate, ended: Outcome) -> Iterate:
    """A dead end outside the constraints is a worse start than the one that led there."""
    if ended.status is not SPENT and ended.point.violation > FEASIBLE:
        return start
    return min(ended.point, start, key=lambda point: rank_of(point.fun, point.violation))
