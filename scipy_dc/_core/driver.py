"""Follows the iterates of one descent: limits, budget, callbacks, progress and the best point."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ddot

from scipy_dc._core import log
from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import rank_of
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import Stall
from scipy_dc._core.units.scaling import Scaling
from scipy_dc._core.verdict.rays import ALONG_A_RAY, is_plunge, is_ray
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
_STAGNANT, _REDUCED = 1e-12, 0.01  # of the fall so far, and of a violation
# Seconds without a callback. With few values among them, the wait was for a compiler or a solver.
_SILENCE, _FEW_VALUES = 2.0, 10
_RETURNED = 0.01  # of its first distance from the solution in hand: a descent is on its way back
_SETTLED = 1e-4  # a descent whose step gains this fraction of what it lacks will not arrive


class Spent(Exception):
    """A descent has used up its budget, or will not reach its goal."""


class Stopped(Exception):
    """The callback has ended the solve. No probe may take that for a failure of its own."""


class Goal(NamedTuple):
    """What a descent of the search must reach: a feasible point below `ceiling`."""

    ceiling: float
    x: Array | None = None  # of the solution in hand, to which it should not return


class Driver:
    """`best` is the best point of the latest descent, in the variables of that descent.

    The `start` of the first one and the `recent` iterates are in the user's variables. Iterates
    are hidden from the user while there is a `goal`.
    """

    def __init__(
        self,
        maxiter: int,
        keeps_history: bool,
        callback: Callback | None,
        printer: log.Printer | None,
    ) -> None:
        self._maxiter, self._callback, self._printer = maxiter, callback, printer
        self.history: list | None = [] if keeps_history else None
        self.nit = 0
        # Takes the best point of a descent that goes on, and what that has gained of late.
        self.review: Callable[[Iterate, float], None] | None = None
        self.is_spent: Callable[[], bool] | None = None
        self.goal: Goal | None = None
        self.has_returned = False  # the latest descent with a goal, to the solution in hand
        self.recent: deque[Array] = deque(maxlen=_RECENT)
        self._has_begun = self._had_feasible = False
        self._shown_at = 0, time.monotonic()

    def begin(self, problem: Problem, scaling: Scaling, start: Iterate) -> None:
        """The start of a later descent is shown as an iterate, if it is a new point."""
        is_first = not self._has_begun
        self.record_start(problem, scaling, start)
        problem.ledger.observe, problem.ledger.tick = self._advance, self._tick
        if self.goal is not None:
            self._is_hidden(start)
        if is_first and self._maxiter == 0:
            raise Halt(Status.ITERATION_LIMIT)
        is_shown = is_first or np.array_equal(scaling.outward(start.x), self._shown.x)
        if self.goal is None and not is_shown:
            self._advance(start)

    def record_start(self, problem: Problem, scaling: Scaling, start: Iterate) -> None:
        self._problem, self._scaling = problem, scaling
        self.best = self._origin = start
        self._best_rank, self._previous = rank_of(start.fun, start.violation), start
        self._first_nit, self._stalls = self.nit, (Stall(), Stall())  # if feasible, and if not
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
            self._printer(log.HEADER)
        self._had_feasible = self._best_rank[0] == 0
        self._record(self._as_shown(start))

    @property
    def is_at_limit(self) -> bool:
        """Ipopt's limit is meant for one run of one method, so in its place each descent has it."""
        return self.nit - self._first_nit * self._problem.acts_as_ipopt >= self._maxiter

    def is_in(self, problem: Problem) -> bool:
        """Whether `best` is in the variables of this problem."""
        return self._has_begun and self._problem is problem

    def follow(self, run: Run) -> Outcome:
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

    def _tick(self) -> None:
        if self.is_spent is not None and self.is_spent():
            raise Spent
        # A long stretch without an iterate repeats the last, so that the user can follow and stop.
        is_long = self._callback and self._problem.ledger.nfev > self._shown_at[0] + _FEW_VALUES
        if is_long and time.monotonic() > self._shown_at[1] + _SILENCE:
            self._call_back(self._shown)

    def _advance(self, point: Iterate) -> None:
        if (rank := rank_of(point.fun, point.violation)) <= self._best_rank:
            self.best, self._best_rank = point, rank
        if self.goal is None or not self._is_hidden(point):
            shown = self._as_shown(point)
            self.recent.append(shown.x)
            self._show(shown)
            self._check_distance(point, shown.x)
            self._problem.ledger.check_time()
            if self.is_at_limit:
                raise Spent if self._problem.acts_as_ipopt else Halt(Status.ITERATION_LIMIT)
            self._check_progress(point)
            self._offer_review(shown.x)
        self._had_feasible |= self._best_rank[0] == 0
        self._problem.ledger.check_time()
        if self.is_spent is not None and self.is_spent():
            raise Spent

    def _is_hidden(self, point: Iterate) -> bool:
        """Until it reaches the goal. Raises `Spent` once it has settled or is on its way back."""
        assert self.goal is not None
        (ceiling, solution), previous, self._previous = self.goal, self._previous, point
        if rank_of(point.fun, point.violation)[0] > 0:
            return True
        if point.fun < ceiling:
            self.goal = self.is_spent = None
            return False
        if solution is not None and point is not self._origin:
            left, first = (np.linalg.norm(p.x - solution) for p in (point, self._origin))
            gain = previous.fun - point.fun
            self.has_returned = bool(left < _RETURNED * first)
            if self.has_returned or 0 <= gain < _SETTLED * (point.fun - ceiling):
                raise Spent
        return True

    def _as_shown(self, point: Iterate) -> Iterate:
        scaling, is_watched = self._scaling, self._callback or self._printer
        shown = scaling.outward_point(point)
        if point.violation and not scaling.is_identity and is_watched:
            shown = shown._replace(violation=scaling.stated.violation(shown.x))
        return shown

    def _show(self, shown: Iterate) -> None:
        self.nit += 1
        self._record(shown)
        self._call_back(shown)

    def _call_back(self, shown: Iterate) -> None:
        if self._callback is not None:
            self._shown_at = self._problem.ledger.nfev, time.monotonic()
            try:
                self._callback(shown, self.nit)
            except StopIteration:
                raise Stopped from None

    def _record(self, shown: Iterate) -> None:
        problem = self._problem
        self._shown = shown
        if self.history is not None:
            self.history.append((shown.x.copy(), shown.fun))
        if self._printer is not None and log.is_shown(self.nit):
            self._printer(log.row(self.nit, problem.ledger.nfev, shown, problem.sign))

    def _check_distance(self, point: Iterate, x: Array) -> None:
        """Far out, rounding can hide a violation. So an earlier point must have been feasible."""
        problem, has_plunged = self._problem, point.fun < self._lowest
        is_far = has_plunged or ddot(x, x) > self._farthest * self._farthest
        is_lowest = point.fun <= self.best.fun and self._had_feasible
        if is_far and is_lowest and is_feasible(problem, point.x):
            start = self._scaling.inward(self.start)
            has_plunged = has_plunged and is_plunge(forgiving(problem), start, point)
            if has_plunged or is_ray(forgiving(problem), start, point):
                self.best = point
                raise Halt(Status.UNBOUNDED, "" if has_plunged else ALONG_A_RAY)
            self._farthest *= _FAR
            self._lowest = min(self._lowest, _FAR * point.fun)
        may_outgrow = self._scaling.moves_variables and point is self.best
        if may_outgrow and ((np.abs(point.x) > _OUTGROWN) & (self._scaling.scale < 1)).any():
            raise Halt(Status.STALLED)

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
        violation, fun = self._best_rank
        fall = min(abs(self._problem.ledger.f0 - fun), abs(fun))
        value, margin = (violation, _REDUCED * violation) if violation else (fun, _STAGNANT * fall)
        idle = self._stalls[violation > 0].update(value, margin, point.optimality)
        if idle > max(_PATIENCE, (self.nit - self._first_nit) / 2):
            raise Halt(Status.STALLED)
