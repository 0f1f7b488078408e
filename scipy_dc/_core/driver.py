"""Follows a method's iterates: limits, callbacks, progress and the best point."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import ddot

from scipy_dc._core import progress
from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import rank_of
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.units.scaling import Scaling
from scipy_dc._core.verdict.feasibility import is_feasible
from scipy_dc._core.verdict.rays import ALONG_A_RAY, doubt_at, is_ray
from scipy_dc._typing import Array

Callback = Callable[[Iterate, int], None]

_UNBOUNDED_VALUE = 1e30  # times the first value: a feasible fall beyond it counts as endless
_FAR = 1e15  # times the size of the start, or of the last such point: there a ray is looked for
# A run may be creeping along a valley or a ray after so many iterations, or such a growth of x.
_LONG, _WIDE = 256, 1e4
_RECENT = 6  # iterates that are kept for the verdict
_OUTGROWN = 1e9  # units, after which a small unit is measured again
# A run is over when this many iterations, and half of all, have changed neither f nor the residual.
_PATIENCE = 500
_STAGNANT = 1e-12  # of the fall so far


class Outgrown(Halt):
    """A variable has left its unit far behind, so the run should go on in new ones."""


class Driver:
    """`best` is the best point of the latest run, in the variables of that run.

    The `start` of the first run and the `recent` iterates are in the user's variables.
    """

    def __init__(
        self,
        maxiter: int,
        keeps_history: bool,
        callback: Callback | None,
        printer: progress.Printer | None,
    ) -> None:
        self._maxiter, self._callback, self._printer = maxiter, callback, printer
        self.history: list | None = [] if keeps_history else None
        self.nit = 0
        # Takes the best point of a run that goes on, and what the run has gained of late.
        self.review: Callable[[Iterate, float], None] | None = None
        self.recent: deque[Array] = deque(maxlen=_RECENT)
        self._has_begun = self._had_feasible = False

    def begin(self, problem: Problem, scaling: Scaling, start: Iterate) -> None:
        """The start of a later run is shown as an iterate."""
        is_first = not self._has_begun
        self.record_start(problem, scaling, start)
        if not is_first:
            self._advance(start)
        elif self._maxiter == 0:
            raise Halt(Status.ITERATION_LIMIT)

    def record_start(self, problem: Problem, scaling: Scaling, start: Iterate) -> None:
        self._problem, self._scaling = problem, scaling
        self.best, self._best_rank = start, (math.inf, math.inf)
        self._first_nit = self._last_gain = self.nit
        self._records = math.inf, math.inf, math.inf
        self._long, self._half_way = _LONG, start.fun
        if not self._has_begun:
            self.start = scaling.outward(start.x)
        if self._has_begun or not math.isfinite(start.fun):
            return
        self._has_begun = True
        self._lowest = start.fun - _UNBOUNDED_VALUE * max(1.0, abs(start.fun))
        sizes = np.abs(self.start), scaling.scale * scaling.lengths
        size = max(1.0, float(np.max(sizes)))
        self._farthest, self._wide = _FAR * size, _WIDE * size * math.sqrt(problem.n)
        if self._printer is not None:
            self._printer(progress.HEADER)
        self._record(start)

    def follow(self, run: Run) -> Outcome:
        self._problem.ledger.observe = self._advance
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
            self._advance(point)

    def _advance(self, point: Iterate) -> None:
        self.nit += 1
        shown = self._record(point)
        self.recent.append(shown.x)
        if self._callback is not None:
            try:
                self._callback(shown, self.nit)
            except StopIteration:
                raise Halt(Status.CALLBACK) from None
        self._check_distance(point, shown.x)
        self._had_feasible |= self._best_rank[0] == 0
        self._problem.ledger.check_time()
        if self.nit >= self._maxiter:
            raise Halt(Status.ITERATION_LIMIT)
        self._check_progress(point)
        self._offer_review(shown.x)

    def _record(self, point: Iterate) -> Iterate:
        """Returns the point as the user sees it."""
        scaling, rank = self._scaling, rank_of(point.fun, point.violation)
        self._had_feasible |= self.nit == 0 and rank[0] == 0
        if rank <= self._best_rank:
            self.best, self._best_rank = point, rank
        shown = scaling.outward_point(point)
        is_printed = self._printer is not None and progress.is_shown(self.nit)
        if point.violation and not scaling.is_identity and (is_printed or self._callback):
            shown = shown._replace(violation=scaling.stated.violation(shown.x))
        if self.history is not None:
            self.history.append((shown.x.copy(), shown.fun))
        if self._printer is not None and is_printed:
            problem = self._problem
            self._printer(progress.row(self.nit, problem.ledger.nfev, shown, problem.sign))
        return shown

    def _check_distance(self, point: Iterate, x: Array) -> None:
        """Far out, rounding can hide a violation. So an earlier point must have been feasible."""
        problem, has_plunged = self._problem, point.fun < self._lowest
        is_far = has_plunged or ddot(x, x) > self._farthest * self._farthest
        is_lowest = point.fun <= self.best.fun and self._had_feasible
        if is_far and is_lowest and is_feasible(problem, point.x):
            start = self._scaling.inward(self.start)
            has_plunged = has_plunged and -point.fun > doubt_at(forgiving(problem), point)
            if has_plunged or is_ray(forgiving(problem), start, point):
                self.best = point
                raise Halt(Status.UNBOUNDED, "" if has_plunged else ALONG_A_RAY)
            self._farthest *= _FAR
            self._lowest = min(self._lowest, _FAR * point.fun)
        may_outgrow = self._scaling.moves_variables and point is self.best
        if may_outgrow and ((np.abs(point.x) > _OUTGROWN) & (self._scaling.scale < 1)).any():
            raise Outgrown(Status.STALLED)

    def _offer_review(self, x: Array) -> None:
        """Each time that a long run has doubled, or x has left its size far behind."""
        count, size, best = self.nit - self._first_nit, math.sqrt(ddot(x, x)), self.best
        if count == self._long // 2:
            self._half_way = best.fun
        is_far = size > self._wide
        if self.review is None or not (is_far or count == self._long):
            return
        gain = (self._problem.f0 if is_far else self._half_way) - best.fun
        self._wide = max(self._wide, is_far * _WIDE * size)
        if count == self._long:
            self._long, self._half_way = 2 * count, best.fun
        self.review(best, abs(gain))

    def _check_progress(self, point: Iterate) -> None:
        (violation, fun), (old_violation, old_fun, residual) = self._best_rank, self._records
        if point.optimality < 0.5 * residual:
            residual, self._last_gain = point.optimality, self.nit
        fall = min(abs(self._problem.f0 - fun), abs(fun))
        if violation < 0.99 * old_violation or fun < old_fun - _STAGNANT * fall:
            old_violation, old_fun, self._last_gain = violation, fun, self.nit
        self._records = old_violation, old_fun, residual
        if self.nit - self._last_gain > max(_PATIENCE, self._last_gain - self._first_nit):
            raise Halt(Status.STALLED)
