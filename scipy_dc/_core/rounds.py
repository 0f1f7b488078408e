"""One solve: measure the units, run the method, get a verdict, and go on if that refutes it."""

import math
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._core import progress
from scipy_dc._core.algorithm import Algorithm, Iterate, Outcome
from scipy_dc._core.driver import Callback, Driver, Outgrown
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.options import Settings, fixes_units
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._core.status import LIMITS, Halt, Status, undefined_start
from scipy_dc._core.stopping import inner_point
from scipy_dc._core.units.choice import UnitChoice
from scipy_dc._core.units.scaling import Scaling
from scipy_dc._core.verdict.feasibility import is_feasible
from scipy_dc._core.verdict.multipliers import multipliers_at
from scipy_dc._core.verdict.ruling import INCONCLUSIVE, Ruling, review, rule
from scipy_dc._core.verdict.stationarity import CLEAR, SLIGHT
from scipy_dc._core.verdict.trials import Course
from scipy_dc._typing import Array

_ROUNDS = 10  # a method that is refuted so often does not suit the problem
_CURVED_ROUNDS = 50  # further ones, from points that curvature has led to
_IDLE_ROUNDS = 2  # in a row without a gain, after which the units are not what is at fault
_OTHER_UNITS = 16.0  # the factor from which units count as new, and so as worth another run
_TIGHTENING = 1e-3  # of the least gain, in all. Where f tends to zero it would shrink without end.
_NEAR = 1e-3  # units
_BEATEN = 1e-6  # of its value, by which a search that a limit ends must have got below a minimum
_NOT_UPHELD = "The published algorithm ends here; without `published` the solve would go on."


class _Overtaken(Exception):
    """The verdict has a point that the method would not reach by going on from its own."""


class _Place(NamedTuple):
    """A point in the user's variables."""

    point: Iterate
    is_feasible: bool
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        if not self.point.fun < math.inf:
            return math.inf, math.inf
        return (0.0 if self.is_feasible else self.violation), self.point.fun


class _Upheld(NamedTuple):
    """A success, with the units of its run. Finer units make no smaller gain worth having."""

    outcome: Outcome
    least_gain: float
    is_refuted: bool  # by a little more accuracy, which only a finished run can rule out
    scaling: Scaling
    problem: Problem


def drive(
    algorithm: Algorithm,
    options: Any,
    problem: Problem,
    settings: Settings,
    callback: Callback | None = None,
    printer: progress.Printer | None = None,
) -> Report:
    """Run `algorithm` from ``problem.x0``. The problem is used up: it serves one solve."""
    problem.ledger.method = algorithm.name
    maxiter = algorithm.maxiter(problem.n) if settings.maxiter is None else settings.maxiter
    driver = Driver(maxiter, settings.return_all, callback, printer)
    fixing = "published" if algorithm.is_published else fixes_units(options)
    units = UnitChoice(problem, settings.x_scale, fixing, algorithm.needs == "any")
    # Trial points overflow and leave domains as a matter of course, and are then rejected.
    with np.errstate(all="ignore"):
        report = _Rounds(algorithm, options, problem, driver, units).run()
    problem.ledger.release()
    if printer is not None:
        printer(progress.summary(report, problem.sign))
    return report


class _Rounds:
    def __init__(
        self, algorithm: Algorithm, options: Any, stated: Problem, driver: Driver, units: UnitChoice
    ) -> None:
        self._algorithm, self._options, self._stated = algorithm, options, stated
        self._driver, self._units = driver, units
        self._scaling, self._problem = Scaling.identity(stated), stated
        self._f0, self._negligible = math.nan, 0.0
        self._widest = np.zeros(stated.n)  # of the units in which a point has passed
        self._best: _Place | None = None
        self._start: Iterate | None = None  # of a run that the driver has not been told of yet
        self._ruled: tuple[Outcome, Ruling] | None = None  # the latest that a method asked for
        self._upheld: _Upheld | None = None  # the lowest so far

    def run(self) -> Report:
        try:
            outcome = self._solve()
        except (Halt, KeyboardInterrupt) as stop:
            halt = stop if isinstance(stop, Halt) else Halt(Status.INTERRUPTED)
            outcome = Outcome(halt.status, Iterate(self._stated.x0, math.nan), detail=halt.detail)
            if self._start is not None or self._best is None:
                self._keep_start(halt.status)
            else:
                self._keep(self._driver.best, halt.status is Status.UNBOUNDED)
        return self._report(self._or_upheld(outcome))

    def _or_upheld(self, outcome: Outcome) -> Outcome:
        """A search that comes to nothing takes nothing from the success that it set out from."""
        upheld, best, status = self._upheld, self._best, outcome.status
        if upheld is None or best is None or status not in (*LIMITS, *INCONCLUSIVE):
            return outcome
        if status in LIMITS and upheld.is_refuted:
            return outcome
        fun = upheld.outcome.point.fun
        margin = max(CLEAR * upheld.least_gain, (status in LIMITS) * _BEATEN * abs(fun))
        if best.is_feasible and best.point.fun < fun - margin:
            return outcome
        self._scaling, self._problem = upheld.scaling, upheld.problem
        return upheld.outcome

    def _solve(self) -> Outcome:
        stated = self._stated
        x0 = self._enter_first(self._units.before_evaluating())
        is_projected = not np.array_equal(self._scaling.inward(stated.x0), self._problem.x0)
        if is_projected and not (math.isfinite(self._problem.f0) or self._algorithm.is_published):
            self._enter(self._scaling, self._scaling.outward(inner_point(self._problem)))
        self._f0 = self._problem.f0
        if not math.isfinite(self._f0):
            raise undefined_start(is_projected)
        scaling = self._units.at_start(self._scaling, self._problem)
        if not scaling.equals(self._scaling):
            self._enter(scaling, x0, fallback=self._scaling.outward(self._problem.x0))
        if self._algorithm.is_published:
            return self._without_going_on(self._run_once())
        notes, last, idle = list(stated.ledger.notes), math.inf, 0
        rounds_left, curved_left = _ROUNDS, _CURVED_ROUNDS
        while rounds_left:
            knew_kinks = stated.ledger.suspects_kinks
            outcome, better, least, _, ground = ruling = self._run_once()
            if better is not None and ground == "curvature" and curved_left:
                curved_left -= 1
                stated.ledger.notes[:] = notes
                self._enter(self._scaling, self._scaling.outward(better.x))
                continue
            rounds_left -= 1
            least = max(least, self._upheld.least_gain if self._upheld else 0.0)
            has_gained, last = not outcome.point.fun > last - CLEAR * least, outcome.point.fun
            if outcome.status is Status.CONVERGED:
                self._negligible = max(self._negligible, _TIGHTENING * least)
                sizes = self._scaling.scale * self._problem.sizes(outcome.point.x)
                self._widest = np.maximum(self._widest, sizes)
            used, units = self._scaling, self._next_units(ruling, has_gained and rounds_left > 0)
            if units is None:
                return outcome
            if outcome.status is Status.CONVERGED:
                outcome = Outcome(Status.STALLED, outcome.point)
            stands = ruling.is_success or self._is_quibble(ruling)
            idle = 0 if has_gained else idle + 1
            is_new = idle < _IDLE_ROUNDS and units.differs_from(used, _OTHER_UNITS)
            # The verdict may be the first to see a kink, and a method that knows of it does better.
            is_new |= stated.ledger.suspects_kinks and not (knew_kinks or stands)
            if not (is_new or (better and has_gained)):
                return ruling.outcome if stands else outcome
            if stands:
                self._uphold(ruling)
            stated.ledger.notes[:] = notes
            self._enter(units, used.outward((better or outcome.point).x))
        return outcome

    def _without_going_on(self, ruling: Ruling) -> Outcome:
        if ruling.is_success or self._is_quibble(ruling):
            return ruling.outcome
        if ruling.outcome.status not in (Status.CONVERGED, Status.STALLED):
            return ruling.outcome
        return Outcome(Status.STALLED, ruling.outcome.point, detail=_NOT_UPHELD)

    def _next_units(self, ruling: Ruling, has_gained: bool) -> Scaling | None:
        """Those for another run, or None if the ruling is final."""
        (outcome, better, _, finer, _), units = ruling, self._units
        problem, used, x = self._problem, self._scaling, outcome.point.x
        if ruling.is_success or self._is_quibble(ruling):
            if finer is not None and (has_gained or not units.has_zoomed):
                return units.zoomed(used, problem, x, finer)
            if not has_gained:
                return None
        if better is None and outcome.status not in (Status.INFEASIBLE, *INCONCLUSIVE):
            return None
        return units.after_failure(used, problem, better or outcome.point)

    def _is_quibble(self, ruling: Ruling) -> bool:
        """Whether a point that has passed is refuted only by a little more accuracy."""
        point, better = ruling.outcome.point, ruling.better
        return (
            better is not None
            and ruling.outcome.status is Status.CONVERGED
            and point.fun - better.fun <= CLEAR * ruling.least_gain + SLIGHT * abs(point.fun)
            and bool((abs(better.x - point.x) * self._scaling.scale <= _NEAR * self._widest).all())
        )

    def _enter_first(self, scaling: Scaling) -> Array:
        """Returns the start that was used: the user's, unless it cannot be projected."""
        x, polyhedron = self._stated.x0, self._stated.polyhedron
        try:
            self._enter(scaling, x)
        except Halt as halt:
            has_failed = halt.status is Status.SUBPROBLEM_FAILED
            if not (has_failed and polyhedron) or (other := polyhedron.some_point()) is None:
                raise
            self._enter(scaling, x := other)
        return x

    def _enter(self, scaling: Scaling, x: Array, fallback: Array | None = None) -> None:
        """Restate the problem, and let the method choose its start near x."""
        problem, start = scaling.problem(x), self._algorithm.start
        try:
            problem.x0 = start(problem, self._options) if start else problem.project(problem.x0)
        except Halt as halt:
            # In lopsided units, rows that meet can look parallel.
            has_failed = halt.status in (Status.INFEASIBLE, Status.SUBPROBLEM_FAILED)
            if not has_failed or (balanced := self._units.balanced()).equals(scaling):
                raise
            return self._enter(balanced, x, fallback)
        problem.f0 = problem.total(problem.x0)
        if fallback is not None and not math.isfinite(problem.f0):
            return self._enter(scaling, fallback)
        # `auto` leaves an engine's start where it is, outside the linear constraints.
        is_projected = problem.region is not None and not self._algorithm.evaluates_outside
        is_met = problem.nonlinear is None and (start is None or is_projected)
        violation = 0.0 if is_met else problem.violation(problem.x0)
        self._scaling, self._problem = scaling, problem
        self._start = Iterate(problem.x0, problem.f0, violation=violation)
        return None

    def _run_once(self) -> Ruling:
        problem, driver, start = self._problem, self._driver, self._start
        assert start is not None
        self._keep(start)
        self._start = self._ruled = None
        problem.ledger.upholds = self._upholds
        driver.review = None if self._algorithm.is_published else self._review
        try:
            driver.begin(problem, self._scaling, start)
            if not math.isfinite(start.fun):
                raise Halt(Status.STALLED)
            outcome = driver.follow(self._algorithm.run(problem, self._options))
        except _Overtaken as overtaken:
            outcome = overtaken.args[0]
        except Outgrown:
            self._keep(driver.best)
            return Ruling(Outcome(Status.STALLED, driver.best))
        except Halt as halt:
            if halt.status not in (Status.INFEASIBLE, *INCONCLUSIVE):
                raise
            outcome = Outcome(halt.status, driver.best, detail=halt.detail)
        finally:
            driver.review = None  # it closes a cycle
        is_ruled = self._ruled is not None and self._ruled[0] is outcome
        if outcome.status is not Status.CONVERGED and not is_ruled:
            self._keep(driver.best)
            self._keep(outcome.point, outcome.status is Status.UNBOUNDED)
            if 0 < driver.best.violation < outcome.point.violation:  # it has since wandered off
                outcome = outcome._replace(point=driver.best)
        best, seen = self._best, None
        if best is not None and best.is_feasible:
            seen = Iterate(self._scaling.inward(best.point.x), best.point.fun)
        if self._ruled is not None and is_ruled:
            ruling = self._ruled[1]
        else:
            ruling = rule(problem, outcome, seen, self._course(), self._negligible)
        if not ruling.is_success:
            is_final = ruling.outcome.status is Status.UNBOUNDED
            self._keep(ruling.outcome.point, is_final or ruling.ground == "size")
            if ruling.better is not None and not self._algorithm.is_published:
                self._keep(ruling.better)
        return ruling

    def _course(self) -> Course:
        inward, ledger = self._scaling.inward, self._stated.ledger
        return Course(
            inward(self._driver.start),
            self._f0,
            map(inward, tuple(self._driver.recent)),
            ledger.njev + self._stated.n * ledger.nhev,
            self._widest / self._scaling.scale,
            getattr(self._options, "escape_saddles", True) and not self._algorithm.is_published,
        )

    def _review(self, point: Iterate, gain: float) -> None:
        if ruling := review(self._problem.derive(seed=0), point, self._course(), gain):
            self._ruled = ruling.outcome, ruling
            raise _Overtaken(ruling.outcome)

    def _upholds(self, outcome: Outcome) -> bool:
        ruling = rule(self._problem, outcome, None, self._course(), self._negligible)
        self._ruled = outcome, ruling
        if ruling.is_success:
            self._uphold(ruling)
        elif ruling.ground == "curvature" and not self._algorithm.is_published:
            raise _Overtaken(outcome)
        return ruling.is_success

    def _uphold(self, ruling: Ruling) -> None:
        upheld = self._upheld
        if upheld is None or ruling.outcome.point.fun <= upheld.outcome.point.fun:
            least = max(ruling.least_gain, upheld.least_gain if upheld else 0.0)
            self._upheld = _Upheld(
                ruling.outcome, least, not ruling.is_success, self._scaling, self._problem
            )

    def _place(self, point: Iterate) -> _Place:
        problem, polyhedron = self._problem, self._stated.polyhedron
        shown = self._scaling.outward_point(point)
        x = shown.x.copy() if polyhedron is None else polyhedron.clip(shown.x)
        try:
            violation = self._stated.violation(x)
        except Halt:  # the set's own projection failed
            violation = math.inf
        try:
            is_met = violation == 0 or is_feasible(problem, point.x)
        except Halt:  # no time is left for the slopes that might excuse a larger violation
            is_met = violation <= FEASIBLE
        return _Place(shown._replace(x=x), is_met, violation)

    def _keep(self, point: Iterate, at_any_rate: bool = False) -> None:
        place = self._place(point)
        if at_any_rate or self._best is None or place.rank < self._best.rank:
            self._best = place

    def _keep_start(self, status: Status) -> None:
        """The solve has ended before a run began."""
        stated = self._stated
        if self._start is not None:
            self._keep(self._start)
            self._driver.record_start(self._problem, self._scaling, self._start)
        elif status is Status.INFEASIBLE:  # an empty set has no point
            self._best = _Place(Iterate(np.full(stated.n, np.nan), math.nan), False, math.inf)
        else:
            self._keep(Iterate(stated.x0, math.nan))

    def _report(self, outcome: Outcome) -> Report:
        ledger, is_solved = self._stated.ledger, outcome.status is Status.CONVERGED
        place = self._place(outcome.point) if is_solved else self._best
        assert place is not None
        multipliers = outcome.multipliers if is_solved else None
        if is_solved and multipliers is None and self._stated.estimates_multipliers:
            multipliers = multipliers_at(self._problem, outcome.point)
        return Report(
            x=place.point.x,
            fun=float(place.point.fun),
            jac=place.point.jac,
            status=outcome.status,
            stationarity=outcome.stationarity if is_solved else None,
            optimality=float(place.point.optimality),
            maxcv=place.violation,
            feasible=place.is_feasible,
            method=ledger.method,
            notes=([outcome.detail] if outcome.detail else []) + ledger.notes,
            nit=self._driver.nit,
            nfev=ledger.nfev,
            njev=ledger.njev,
            nhev=ledger.nhev,
            f0=self._f0,
            multipliers=multipliers and self._scaling.outward_multipliers(multipliers),
            history=self._driver.history,
            units=self._scaling.scale * self._scaling.lengths,
            measured_units=self._units.first,
        )
