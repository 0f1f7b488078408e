"""The problem of a solve in its present units, and the best points so far."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Iterate, Outcome, Route
from scipy_dc._core.feasibility import is_feasible, restore
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.options import fixes_units
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import INCONCLUSIVE, LIMITS, Halt, Status, undefined_start
from scipy_dc._core.stopping import another_minimum, inner_point
from scipy_dc._core.units.choice import UnitChoice
from scipy_dc._core.units.scaling import Scaling
from scipy_dc._core.verdict.finishing import multipliers_at, snapped
from scipy_dc._core.verdict.stationarity import CLEAR
from scipy_dc._typing import Array

_UNFINISHED = (Status.STALLED, Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT)


class Place(NamedTuple):
    """A point in the user's variables."""

    point: Iterate
    is_feasible: bool
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        if not self.point.fun < math.inf:
            return math.inf, math.inf
        return (0.0 if self.is_feasible else self.violation), self.point.fun


class Solution(NamedTuple):
    """A success, with the units of its descent."""

    outcome: Outcome
    least_gain: float
    route: Route
    method: str
    scaling: Scaling
    problem: Problem


class Workspace:
    """`problem` is `stated` under `scaling`, and `start` is where it was entered."""

    def __init__(
        self, algorithm: Algorithm, options: Any, stated: Problem, x_scale: Array | None
    ) -> None:
        fixing = "published" if algorithm.is_published else fixes_units(options)
        self.units = UnitChoice(stated, x_scale, fixing, algorithm.needs == "any")
        self.algorithm, self.options, self.stated = algorithm, options, stated
        self.scaling, self.problem = Scaling.identity(stated), stated
        self.start: Iterate | None = None
        self.best: Place | None = None
        self.solution: Solution | None = None  # the lowest so far

    def open(self) -> Iterate:
        """Find a start that the method can use, and measure the units there."""
        stated, x0 = self.stated, self.stated.x0
        scaling = self.units.before_evaluating(self.algorithm.is_unit_free(stated))
        try:
            self.enter(scaling, x0)
        except Halt as halt:
            has_failed = halt.status is Status.SUBPROBLEM_FAILED and stated.polyhedron
            if not has_failed or (other := has_failed.some_point()) is None:
                raise
            self.enter(scaling, x0 := other)
        is_projected = not np.array_equal(self.scaling.inward(stated.x0), self.problem.x0)
        if is_projected and not (math.isfinite(self.problem.f0) or self.algorithm.is_published):
            self.enter(self.scaling, self.scaling.outward(inner_point(self.problem)))
        stated.ledger.f0, inside = self.problem.f0, self.scaling.outward(self.problem.x0)
        if not math.isfinite(self.problem.f0):
            raise undefined_start(is_projected)
        scaling = self.units.at_start(self.scaling, self.problem)
        if not scaling.equals(self.scaling) and not math.isfinite(self.enter(scaling, x0).fun):
            self.enter(scaling, inside)
        assert self.start is not None
        return self.start

    def in_units_after_all(self, point: Iterate) -> Iterate:
        """Measure those that were put off, at the start as usual."""
        return self.restated(self.units.before_evaluating(), point)

    def enter(self, scaling: Scaling, x: Array) -> Iterate:
        """Restate the problem, and let the method choose its start near x."""
        problem, start = scaling.problem(x), self.algorithm.start
        try:
            problem.x0 = start(problem, self.options) if start else problem.project(problem.x0)
        except Halt as halt:
            # In lopsided units, rows that meet can look parallel.
            has_failed = halt.status in (Status.INFEASIBLE, Status.SUBPROBLEM_FAILED)
            if not has_failed or (balanced := self.units.balanced()).equals(scaling):
                raise
            return self.enter(balanced, x)
        self.start = evaluated(problem, problem.x0, self.algorithm)
        self.scaling, self.problem, problem.f0 = scaling, problem, self.start.fun
        return self.start

    def restated(self, scaling: Scaling, point: Iterate) -> Iterate:
        """As the start of a descent in those units."""
        if scaling is self.scaling or scaling.equals(self.scaling):
            return point._replace(fun=math.nan)
        solution, polyhedron = self.solution, self.stated.polyhedron
        start = self.enter(scaling, x := self.scaling.outward(point.x))
        # Finer units project more exactly, and show if a solution was low only by violating a row.
        if (
            solution is not None
            and solution.outcome.point is point
            and math.inf > start.fun > point.fun + CLEAR * solution.least_gain
            and polyhedron is not None
            and polyhedron.violation(x) > 0
        ):
            self.solution = None
            self.keep(start, at_any_rate=True)
        return start

    def restored(self) -> Iterate | None:
        """A feasible point near the least infeasible one."""
        if self.best is None or self.best.is_feasible:
            return None
        x = restore(self.problem, self.inward(self.best).x)[0]
        return Iterate(x, math.nan) if is_feasible(self.problem, x) else None

    def saved(self) -> tuple[Any, ...]:
        return self.scaling, self.problem, self.best, self.solution

    def restore(self, saved: tuple[Any, ...]) -> None:
        self.scaling, self.problem, self.best, self.solution = saved

    def place(self, point: Iterate) -> Place:
        polyhedron, shown = self.stated.polyhedron, self.scaling.outward_point(point)
        x = shown.x.copy() if polyhedron is None else polyhedron.clip(shown.x)
        try:
            violation = self.stated.violation(x)
        except Halt:  # the set's own projection failed
            violation = math.inf
        try:
            is_met = violation == 0 or is_feasible(self.problem, point.x)
        except Halt:  # no time is left for the slopes that might excuse a larger violation
            is_met = violation <= FEASIBLE
        return Place(shown._replace(x=x), is_met, violation)

    def keep(self, point: Iterate, at_any_rate: bool = False) -> None:
        place = self.place(point)
        if at_any_rate or self.best is None or place.rank < self.best.rank:
            self.best = place

    def keep_start(self, status: Status) -> Iterate | None:
        """For a solve that has ended before a descent began. Returns the start, if it has one."""
        if self.start is not None:
            self.keep(self.start)
        elif status is Status.INFEASIBLE:  # an empty set has no point
            self.best = Place(Iterate(np.full(self.stated.n, np.nan), math.nan), False, math.inf)
        else:
            self.keep(Iterate(self.stated.x0, math.nan))
        return self.start

    def inward(self, place: Place) -> Iterate:
        violation = place.violation * (not place.is_feasible)
        return Iterate(self.scaling.inward(place.point.x), place.point.fun, violation=violation)

    def uphold(self, outcome: Outcome, least_gain: float, route: Route, method: str) -> None:
        """Finer units make no smaller gain worth having, so the larger `least_gain` stays."""
        old = self.solution
        least_gain = max(least_gain, old.least_gain if old else 0.0)
        if old is None or outcome.point.fun <= old.outcome.point.fun + least_gain:
            self.solution = Solution(outcome, least_gain, route, method, self.scaling, self.problem)

    def or_solution(self, outcome: Outcome) -> Outcome:
        """A success stands, unless later descents have found a clearly lower point."""
        solution, best, status = self.solution, self.best, outcome.status
        if solution is None or status not in (Status.CONVERGED, *LIMITS, *INCONCLUSIVE):
            return outcome
        fun = solution.outcome.point.fun
        ceiling = fun - CLEAR * solution.least_gain
        if status in LIMITS:
            ceiling = min(ceiling, another_minimum(solution.problem, fun))
        is_beaten = best is not None and best.is_feasible and best.point.fun < ceiling
        return outcome if is_beaten and status is not Status.CONVERGED else solution.outcome

    def report(self, outcome: Outcome, method: str, nit: int, history: list | None) -> Report:
        ledger, solution, algorithm = self.stated.ledger, self.solution, self.algorithm
        place, point, multipliers = self.best, outcome.point, None
        if is_solved := outcome.status is Status.CONVERGED:
            if solution is not None:
                method, self.scaling, self.problem = solution[-3:]
            multipliers = outcome.multipliers
            if multipliers is None and self.stated.estimates_multipliers:
                multipliers = multipliers_at(self.problem, point)
            is_interior = algorithm.start is not None and algorithm.needs not in ("graph", "any")
            if solution is not None and not (is_interior or algorithm.is_published):
                with suppress(Halt):  # a limit takes nothing from the solution
                    point = snapped(self.problem, point, solution.least_gain)
            place = self.place(point)
        elif algorithm.needs == "smooth" and outcome.status in _UNFINISHED:
            _note_kinks(self.stated)
        assert place is not None
        return Report(
            x=place.point.x,
            fun=float(place.point.fun),
            jac=place.point.jac,
            status=outcome.status,
            stationarity=outcome.stationarity if is_solved else None,
            optimality=float(place.point.optimality),
            maxcv=place.violation,
            feasible=place.is_feasible,
            method=method,
            notes=([outcome.detail] if outcome.detail else []) + ledger.notes,
            nit=nit,
            nfev=ledger.nfev,
            njev=ledger.njev,
            nhev=ledger.nhev,
            f0=ledger.f0,
            multipliers=multipliers and self.scaling.outward_multipliers(multipliers),
            history=history,
            units=self.scaling.scale * self.scaling.lengths,
            measured_units=self.units.first,
        )


def evaluated(problem: Problem, x: Array, algorithm: Algorithm) -> Iterate:
    """At the start of `algorithm`. A projection is exact, and to check it would cost another."""
    is_projected = problem.region is not None and not algorithm.evaluates_outside
    is_met = problem.nonlinear is None and (algorithm.start is None or is_projected)
    return Iterate(x, problem.total(x), violation=0.0 if is_met else problem.violation(x))


def _note_kinks(problem: Problem) -> None:
    """They are the usual reason why a method that needs a smooth g gets no further."""
    if not (is_smooth := problem.objective.smooth_g):
        cause = "If g has kinks, it" if is_smooth is None else "g has kinks, so it"
        advice = "Give an l1 term to `rcsn` as `penalty`, or use `auto`."
        problem.ledger.note(f"{cause} does not suit this method. {advice}")
