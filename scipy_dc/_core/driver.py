"""The one loop around every method: limits, callbacks, progress, the best point, the report."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot

from scipy_dc._core import progress
from scipy_dc._core.algorithm import Algorithm, Iterate, Outcome, Run
from scipy_dc._core.audit import objection
from scipy_dc._core.options import Settings
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report, is_feasible, rank_of
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import size_of

Callback = Callable[[Iterate, int], None]

# A feasible descent that passes either of these multiples of the start counts as unbounded.
_UNBOUNDED_VALUE = 1e30
_UNBOUNDED_POINT = 1e15


def drive(
    algorithm: Algorithm,
    options: Any,
    problem: Problem,
    settings: Settings,
    callback: Callback | None = None,
    printer: progress.Printer | None = None,
) -> Report:
    """Run `algorithm` from ``problem.x0``. The problem is used up: it serves one run."""
    driver = _Driver(problem, settings, callback, printer)
    problem.ledger.method = algorithm.name
    maxiter = algorithm.maxiter(problem.n) if settings.maxiter is None else settings.maxiter
    # Trial points overflow and leave domains as a matter of course, and are then rejected.
    with np.errstate(all="ignore"):
        try:
            driver.begin(algorithm, options)
            outcome = _audited(problem, driver.follow(algorithm.run(problem, options), maxiter))
        except Halt as halt:
            outcome = Outcome(halt.status, driver.best, detail=halt.detail)
        except KeyboardInterrupt:
            outcome = Outcome(Status.INTERRUPTED, driver.best)
        report = driver.report(outcome)
    if printer is not None:
        printer(progress.summary(report, problem.sign))
    return report


def _audited(problem: Problem, outcome: Outcome) -> Outcome:
    if outcome.status is Status.CONVERGED and (detail := objection(problem, outcome.point.x)):
        return Outcome(Status.STALLED, outcome.point, detail=detail)
    return outcome


class _Driver:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        callback: Callback | None,
        printer: progress.Printer | None,
    ) -> None:
        self.problem = problem
        self.callback = callback
        self.printer = printer
        self.history: list | None = [] if settings.return_all else None
        self.nit = 0
        self.best = Iterate(problem.x0, math.nan)
        self.best_rank = (math.inf, math.inf)

    def begin(self, algorithm: Algorithm, options: Any) -> None:
        problem = self.problem
        if algorithm.start is None:
            problem.x0 = problem.project(problem.x0)
        else:
            problem.x0 = algorithm.start(problem, options)
        self.best = Iterate(problem.x0, math.nan)
        problem.f0 = problem.total(problem.x0)
        if not math.isfinite(problem.f0):
            raise Halt(Status.NOT_FINITE, "It is the objective at the start; choose another start.")
        if self.printer is not None:
            self.printer(progress.HEADER)
        # `auto` leaves an engine's start where it is, outside the linear constraints.
        is_met = problem.nonlinear is None and (
            algorithm.start is None or problem.region is not None
        )
        violation = 0.0 if is_met else problem.violation(problem.x0)
        self.record(Iterate(problem.x0, problem.f0, violation=violation))

    def follow(self, run: Run, maxiter: int) -> Outcome:
        problem = self.problem
        lowest = problem.f0 - _UNBOUNDED_VALUE * max(1.0, abs(problem.f0))
        farthest = np.square(_UNBOUNDED_POINT * size_of(problem.x0))

        def advance(point: Iterate) -> None:
            self.nit += 1
            had_feasible = self.best_rank[0] == 0
            self.record(point)
            if self.callback is not None:
                try:
                    self.callback(point, self.nit)
                except StopIteration:
                    raise Halt(Status.CALLBACK) from None
            far = point.fun < lowest or ddot(point.x, point.x) > farthest
            if far and had_feasible and point is self.best:
                raise Halt(Status.UNBOUNDED)
            problem.ledger.check_time()
            if self.nit >= maxiter:
                raise Halt(Status.ITERATION_LIMIT)

        if maxiter == 0:
            raise Halt(Status.ITERATION_LIMIT)
        problem.ledger.observe = advance
        while True:
            try:
                point = next(run)
            except StopIteration as stop:
                return stop.value
            except RuntimeError as error:
                # Python wraps a StopIteration that an oracle raises inside a generator.
                if isinstance(error.__cause__, StopIteration):
                    raise error.__cause__ from None
                raise
            advance(point)

    def record(self, point: Iterate) -> None:
        rank = rank_of(point.x, point.fun, point.violation)
        if rank <= self.best_rank:
            self.best, self.best_rank = point, rank
        if self.history is not None:
            self.history.append((point.x.copy(), point.fun))
        if self.printer is not None and progress.is_shown(self.nit):
            self.printer(progress.row(self.nit, self.problem.ledger.nfev, point, self.problem.sign))

    def report(self, outcome: Outcome) -> Report:
        problem, ledger = self.problem, self.problem.ledger
        status, point = outcome.status, outcome.point
        notes = [outcome.detail] if outcome.detail else []
        rank = rank_of(point.x, point.fun, point.violation)
        if status is not Status.CONVERGED and self.best_rank < rank:
            point = self.best
        x = point.x.copy()
        if status is Status.INFEASIBLE and math.isnan(point.fun):
            x, violation = np.full(problem.n, np.nan), math.inf  # an empty set has no point
        else:
            if problem.polyhedron is not None:
                x = problem.polyhedron.clip(x)
            violation = self.violation(x)
        if status is Status.CONVERGED and not is_feasible(violation, x):
            status = Status.STALLED
            notes.append(f"The point violates a constraint by {violation:.1e}.")
        converged = status is Status.CONVERGED
        return Report(
            x=x,
            fun=float(point.fun),
            jac=point.jac,
            status=status,
            stationarity=outcome.stationarity if converged else None,
            optimality=float(point.optimality),
            maxcv=violation,
            method=ledger.method,
            notes=notes + ledger.notes,
            nit=self.nit,
            nfev=ledger.nfev,
            njev=ledger.njev,
            nhev=ledger.nhev,
            f0=problem.f0,
            multipliers=outcome.multipliers if converged else None,
            history=self.history,
        )

    def violation(self, x: np.ndarray) -> float:
        try:
            return self.problem.violation(x)
        except Halt:  # the set's own projection failed
            return math.inf
