"""Runs one route from one start, counts its work, and gets the verdict on where it ends."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import (
    Algorithm,
    Cost,
    Iterate,
    Lead,
    Outcome,
    Proposal,
    Route,
    gradient_cost,
)
from scipy_dc._core.driver import Driver, Goal, Spent, Stopped
from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.log import Log
from scipy_dc._core.neighbourhood import Neighbourhood
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import INCONCLUSIVE, Halt, Status
from scipy_dc._core.verdict.ruling import Ruling, review, rule
from scipy_dc._core.verdict.stationarity import CLEAR, SLIGHT
from scipy_dc._core.verdict.trials import Course
from scipy_dc._core.workspace import Workspace, evaluated
from scipy_dc._memory import ShortOfMemory

SPENT = Status.ITERATION_LIMIT  # as the outcome of a descent: its budget, and not the user's limit
UNDECIDED = (Status.INFEASIBLE, *INCONCLUSIVE)  # another route or start may do better
_TIGHTENING = 1e-3  # of the least gain, in all. Where f tends to zero it would shrink without end.


class _Overtaken(Exception):
    """The verdict has a point that the method would not reach by going on from its own."""


class Descents:
    """`work` is that of all descents so far, in nominal seconds."""

    def __init__(self, space: Workspace, driver: Driver, log: Log) -> None:
        self._space, self._driver, self.log = space, driver, log
        self._ledger, self._algorithm = space.stated.ledger, space.algorithm
        self.work = self._negligible = 0.0
        self._widest = np.zeros(space.stated.n)  # of the units in which a point has passed
        self._charged = 0
        self._surveyed: Problem | None = None
        self._ruled: Ruling | None = None  # on the latest descent, while it ran
        self._is_proof = False  # the latest descent has proved that there is no feasible point

    @property
    def facts(self) -> Any:
        if self._surveyed is not (problem := self._space.problem):
            self._surveyed, self._facts = problem, self._algorithm.survey(problem)
            self._costs: dict[Route, Cost] = {}
        return self._facts

    @property
    def has_goal(self) -> bool:
        return self._driver.goal is not None

    @property
    def has_returned(self) -> bool:
        return self._driver.has_returned

    @property
    def _judged(self) -> Problem:
        """With the bounds that the latest route has added, since its point may lie on them."""
        problem, bounded = self._space.problem, self._route.changes(self.facts).get("polyhedron")
        return problem if bounded is None else problem.derive(polyhedron=bounded)

    def affords(self, route: Route) -> bool:
        return route.affords(self.facts, self._cost(route).total)

    def _cost(self, route: Route) -> Cost:
        if self.facts is not None and route not in self._costs:
            self._costs[route] = route.algorithm.cost(self._space.problem)
        return self._costs[route]

    def _charge(self, price: float, least: int = 0) -> None:
        """For the gradients since the last charge."""
        self.work += price * max(self._ledger.njev - self._charged, least)
        self._charged = self._ledger.njev

    @contextmanager
    def trying(self, proposal: Proposal, goal: Goal, end: float) -> Iterator[None]:
        """Until it reaches the goal, a descent gets the work up to `end`, or its usual need."""
        self._charge(gradient_cost(self._space.problem).price)
        affordable = max(end - self.work, 0.0) / self._cost(proposal.route).price
        self._gradients = min(
            proposal.gradients, max(affordable, self._cost(proposal.route).gradients)
        )
        self._driver.goal, self._driver.has_returned = goal, False
        self.log.origin = proposal.origin
        yield
        self._driver.goal = self.log.origin = None

    def run(self, route: Route, start: Iterate) -> tuple[Iterate, Outcome]:
        """The start that the method could use, and its outcome. NaN is a value not yet known."""
        space, driver, ledger, algorithm = self._space, self._driver, self._ledger, route.algorithm
        self._charge(gradient_cost(space.problem).price)
        facts, price, before = self.facts, self._cost(route).price, ledger.njev
        tol = algorithm.tol if math.isnan(space.problem.tol) else space.problem.tol
        problem = space.problem.derive(**{"x0": start.x, "tol": tol} | route.changes(facts))
        if self.log.origin is not None and space.solution is not None:
            problem = forgiving(problem)
        options = space.options if algorithm is self._algorithm else algorithm.options()
        is_reviewed = route.is_reviewed and not algorithm.is_published
        driver.best, driver.review = start, self._review if is_reviewed else None
        self._route, self._ruled, self._is_proof = route, None, False
        outcome = Outcome(Status.STALLED, start)
        self.log.begin(route)
        try:
            start = _usable(problem, start, algorithm, options)
            problem.x0, problem.f0 = start.x, start.fun
            if self.has_goal:
                driver.is_spent = lambda: ledger.njev - before > self._gradients
            elif self._algorithm.routes:
                driver.is_spent = lambda: not route.affords(facts, price * (ledger.njev - before))
            driver.begin(space.problem, space.scaling, start)
            if math.isfinite(start.fun):
                outcome = driver.follow(algorithm.run(problem, options))
        except Spent:
            outcome = Outcome(SPENT, driver.best)
        except _Overtaken as overtaken:
            outcome = overtaken.args[0]
        except ShortOfMemory as shortage:  # the user should know, though another route goes on
            ledger.note(shortage.detail)
            outcome = Outcome(shortage.status, driver.best)
        except Halt as halt:
            if halt.status not in UNDECIDED:
                raise
            outcome = Outcome(halt.status, driver.best, detail=halt.detail)
            self._is_proof = halt.status is Status.INFEASIBLE
        finally:
            driver.review = driver.is_spent = None  # they close a cycle
            self._charge(price, least=1)
            self.log.end(route, is_slow=outcome.status is SPENT)
        if not self.has_goal:
            if space.problem.oracles is None and problem.oracles and problem.has_h:
                start, driver.best, end = map(self._as_a_whole, (start, driver.best, outcome.point))
                outcome = outcome._replace(point=end)
            space.keep(start if outcome.status is Status.CONVERGED else driver.best)
            if outcome.status is not Status.CONVERGED:
                space.keep(outcome.point, outcome.status is Status.UNBOUNDED)
        return start, outcome

    def _as_a_whole(self, point: Iterate) -> Iterate:
        """With the graph's value. The parts of a split can be so large that g - h has no digits."""
        problem = self._space.problem
        value = problem.graph.value(point.x) + (problem.penalty(point.x) if problem.penalty else 0)
        return point._replace(fun=float(value) if math.isfinite(value) else math.inf)

    def lacks_proof(self, outcome: Outcome) -> bool:
        """Whether a failure's evidence falls short. To examine it would cost more than a route."""
        if self._ruled is not None or self._is_proof:
            return False
        if self._space.problem.is_constant:
            return not is_feasible(self._space.problem, outcome.point.x)
        near = Neighbourhood(forgiving(self._judged), outcome.point, outcome.multipliers)
        return outcome.evidence is None or not near.accepts(outcome.evidence)

    def judge(self, outcome: Outcome, route: Route, last: float) -> Ruling:
        """A point that passes stands, unless one is found that is clearly below the `last` too."""
        space, best = self._space, self._space.best
        if outcome.status is SPENT and self._driver.is_at_limit:
            raise Halt(Status.ITERATION_LIMIT)
        outcome = outcome._replace(status=Status.STALLED) if outcome.status is SPENT else outcome
        if outcome.status in UNDECIDED and best is not None and not best.is_feasible:
            outcome = outcome._replace(point=space.inward(best))  # it may have wandered off
        seen = space.inward(best) if best is not None and best.is_feasible else None
        ruling = self._ruled or rule(self._judged, outcome, seen, self._course(), self._negligible)
        outcome, better, least_gain, *_ = ruling
        least_gain = max(least_gain, space.solution.least_gain if space.solution else 0.0)
        if space.problem.is_differenced and ruling.ground == "slope" and ruling.finer_units is None:
            last = min(last, outcome.point.fun)  # a slight gain would cost another whole descent
        ceiling = last - CLEAR * least_gain - SLIGHT * abs(outcome.point.fun)
        if outcome.status is Status.CONVERGED and better is not None and better.fun > ceiling:
            ruling = ruling._replace(better=None)
        if ruling.is_success:
            space.uphold(outcome, ruling.least_gain, route, self.log.method)
        else:
            space.keep(outcome.point, outcome.status is Status.UNBOUNDED or ruling.ground == "size")
        if ruling.better is not None and not self._algorithm.is_published:
            space.keep(ruling.better)
        if outcome.status is Status.CONVERGED:
            self._negligible = max(self._negligible, _TIGHTENING * ruling.least_gain)
            sizes = space.scaling.scale * space.problem.sizes(outcome.point.x)
            self._widest = np.maximum(self._widest, sizes)
        if outcome.status is Status.INFEASIBLE and (self._is_proof or space.stated.acts_as_ipopt):
            return ruling._replace(is_final=True)
        return ruling

    def judge_again(self, outcome: Outcome) -> Ruling:
        self._ruled = None
        return self.judge(outcome, self._route, outcome.point.fun)

    def _review(self, point: Iterate, gain: float) -> None:
        self._ruled = review(self._judged.derive(seed=0), point, self._course(), gain)
        if self._ruled is not None:
            raise _Overtaken(self._ruled.outcome)

    def _course(self) -> Course:
        space, ledger = self._space, self._ledger
        return Course(
            space.scaling.inward(self._driver.start),
            ledger.f0,
            map(space.scaling.inward, tuple(self._driver.recent)),
            ledger.njev + space.stated.n * ledger.nhev,
            self._widest / space.scaling.scale,
            getattr(space.options, "escape_saddles", True) and not self._algorithm.is_published,
        )

    def lead(self, outcome: Outcome) -> Lead | None:
        """Where a search should set out from, if anywhere."""
        space, solution, best = self._space, self._space.solution, self._space.best
        if solution is not None and outcome is solution.outcome:
            space.scaling, space.problem = solution.scaling, solution.problem
            start = space.scaling.inward(self._driver.start)
            return None if space.problem.local else Lead(outcome.point, True, start, solution.route)
        is_open = outcome.status in UNDECIDED and space.stated.nonlinear and not self._is_proof
        if not is_open or best is None or best.is_feasible or space.stated.acts_as_ipopt:
            return None
        start = space.scaling.inward(self._driver.start)
        return Lead(space.inward(best), False, start, self._route)

    def ended_by(self, stop: BaseException) -> Outcome:
        """The outcome of a solve that a limit, the user or a proof has ended."""
        space, driver = self._space, self._driver
        status = Status.CALLBACK if isinstance(stop, Stopped) else Status.INTERRUPTED
        halt = stop if isinstance(stop, Halt) else Halt(status)
        self._ledger.release()
        if not driver.is_in(space.problem):
            if start := space.keep_start(halt.status):
                driver.record_start(space.problem, space.scaling, start)
        elif not self.has_goal:
            space.keep(driver.best, halt.status is Status.UNBOUNDED)
        return Outcome(halt.status, Iterate(space.stated.x0, math.nan), detail=halt.detail)

    def report(self, outcome: Outcome) -> Report:
        self._ledger.release()
        self.log.close()
        return self._space.report(outcome, self.log.method, self._driver.nit, self._driver.history)


def _usable(problem: Problem, start: Iterate, algorithm: Algorithm, options: Any) -> Iterate:
    """Every method but the engines needs a start that meets the linear constraints."""
    polyhedron, is_known = problem.polyhedron, not math.isnan(start.fun)
    is_outside = start.violation > 0 and polyhedron and polyhedron.violation(start.x) > PROJECTED
    if is_known and (algorithm.evaluates_outside or not is_outside):
        return start
    x = algorithm.start(problem, options) if algorithm.start else problem.project(start.x)
    return evaluated(problem, x, algorithm)
