"""The way to Uno, which is watched at each iteration and stopped by our verdict."""

import math
from dataclasses import replace

import numpy as np

from scipy_dc._core.kkt import AT_STALL
from scipy_dc._engines.barrier import Barrier, Residuals, solve_by_uno
from scipy_dc._graph.lifting.dense_lines import without_dense_lines
from scipy_dc._graph.lifting.derivatives import Derivatives
from scipy_dc._graph.lifting.draft import Draft
from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.lifting.norms import hold_by_ratio, ratio_shares
from scipy_dc._graph.lifting.presolve import Reduced
from scipy_dc._graph.lifting.shortening import shortened
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.progress import Progress
from scipy_dc._methods.lifted.route import Route
from scipy_dc._methods.lifted.verdict import Verdict, judge
from scipy_dc._typing import Array

_NEARLY = 1e-5  # Uno's own error, below which each iterate is worth a verdict
_POLISHING = 5  # iterations without a gain in accuracy, after which rounding is the cause
_MOVING = 0.25  # what an iteration counts for while f still changes
# The most that the last step may have changed f, beside its size. It refutes a residual that is
# small only beside huge terms.
_SETTLED = 1e-4


class SmoothRoute(Route):
    """After `solve`, `answer` is the point and multipliers of `reduced` behind the verdict."""

    def __init__(
        self, model: Model, epigraph: Epigraph, vertex: Array | None, barrier: Barrier
    ) -> None:
        super().__init__(model, epigraph, vertex)
        self._barrier = barrier
        draft = Draft(
            self.fixed if barrier.is_warm else replace(self.fixed, start=epigraph.loose_start)
        )
        self._owner = draft.arguments(self.norms)[1]
        if len(self.norms):
            hold_by_ratio(draft, self.norms, np.inf)
        self.reduced = Reduced(without_dense_lines(shortened(draft.finish())))
        problem = self.reduced.problem
        self.functions = Derivatives(problem.evaluator, self.ledger.count_value)
        self.answer = problem.start, np.zeros(problem.tape.n_outputs - 1)
        self._progress, self._value = Progress(), math.inf
        self._least_error, self._since_least = math.inf, 0.0
        self._passed: Verdict | None = None

    def solve(self) -> Verdict:
        problem, functions = self.reduced.problem, self.functions
        if problem.tape.n:
            try:
                last = solve_by_uno(
                    functions, problem.limits, problem.start, self._barrier, self._watch
                )
            finally:
                self.ledger.njev += functions.jacobians
                self.ledger.nhev += functions.hessians
            if self._least_error > AT_STALL:
                self.answer = last
        return self._passed or self._judge(*self.answer, at_stall=True)

    def _watch(self, x: Array, y: Array, residuals: Residuals) -> bool:
        """Report an iterate, and tell whether to stop."""
        model, before = self.model, self._value
        if residuals.error <= _NEARLY and not residuals.is_restoring:
            verdict = self._judge(x, y, at_stall=False)
            point = verdict.point
            is_settled = abs(point.fun - before) <= _SETTLED * (abs(point.fun) + verdict.least_size)
            if is_settled and verdict.passes(model.problem.tol):
                self._passed = verdict
            is_usable = verdict.is_feasible(AT_STALL) or not verdict.is_tight
            error = verdict.own_error if is_settled and is_usable else math.inf
            if error < 0.5 * self._least_error:
                self._since_least = 0.0
            if error < self._least_error or self._passed:
                self._least_error, self.answer = error, (x, y)
        else:
            point = model.evaluate(self.reduced.point(x)).point
        # While f still moves, Uno is on its way to the next barrier parameter, not stalled.
        is_still = abs(point.fun - before) <= model.problem.tol * abs(point.fun)
        self._since_least += 1.0 if is_still else _MOVING
        self._value = point.fun
        model.observe(point)
        if self._barrier.weight == 0 and residuals.infeasibility <= AT_STALL:
            return True
        if self._passed or (self._least_error <= AT_STALL and self._since_least >= _POLISHING):
            return True
        return self._progress.is_poor(point.fun, residuals)

    def _judge(self, x: Array, y: Array, at_stall: bool) -> Verdict:
        x, n = self.reduced.point(x), self.lifted.tape.n
        t, y = x[n : n + len(self.norms)], self.reduced.multipliers(x, y)
        guess = self.guess(x, y, lambda u: ratio_shares(u, t, self._owner))
        return judge(self.model, self.epigraph, guess, at_stall)
