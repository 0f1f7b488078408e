"""The way to Uno, which is watched at each iteration and stopped by our verdict."""

from dataclasses import replace
from functools import partial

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
from scipy_dc._long_steps import long_step
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.progress import Best, Progress
from scipy_dc._methods.lifted.route import Route, set_up_seconds
from scipy_dc._methods.lifted.verdict import Verdict, judge
from scipy_dc._typing import Array

_NEARLY = 1e-5  # Uno's own error, below which each iterate is worth a verdict
_SOLVED = 1e-11  # Uno's infeasibility, below which any violation comes of the relaxed limits


class SmoothRoute(Route):
    """After `solve`, `answer` is the point and multipliers of `reduced` behind the verdict."""

    @long_step(set_up_seconds)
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
        self._progress, self._best = Progress(), Best(model.problem.tol, model.has_kinks)

    def solve(self) -> Verdict:
        problem, functions, best = self.reduced.problem, self.functions, self._best
        if problem.tape.n:
            try:
                self.answer = solve_by_uno(
                    functions, problem.limits, problem.start, self._barrier, self._watch
                )
            finally:
                self.ledger.njev += functions.jacobians
                self.ledger.nhev += functions.hessians
        self.answer = best.answer or self.answer
        return best.passed or self._judge(*self.answer, at_stall=True)

    def _watch(self, x: Array, y: Array, residuals: Residuals) -> bool:
        """Report an iterate, and tell whether to stop."""
        model, barrier, verdict = self.model, self._barrier, None
        if residuals.error <= max(_NEARLY, model.problem.tol) and not residuals.is_restoring:
            verdict = self._judge(x, y, at_stall=False)
        point = verdict.point if verdict else model.evaluate(self.reduced.point(x)).point
        model.observe(point)
        if self._best.is_final((x, y), point.fun, verdict):
            return True
        if barrier.weight == 0 and residuals.infeasibility <= AT_STALL:
            return True
        is_exact = residuals.infeasibility <= _SOLVED
        if barrier.is_relaxed and is_exact and verdict and verdict.profits_from_violation:
            return True
        return self._progress.is_poor(point.fun, residuals)

    def _judge(self, x: Array, y: Array, at_stall: bool) -> Verdict:
        x = self.reduced.point(x)
        y = self.reduced.multipliers(x, y)
        guess = self.guess(x, y, partial(self._norm_shares, x, y))
        return judge(self.model, self.epigraph, guess, at_stall)

    def _norm_shares(self, x: Array, y: Array, u: Array) -> Array:
        """The norms' variables and rows are the first after those of the epigraph form."""
        tape, own = self.lifted.tape, np.arange(len(self.norms))
        z = self.reduced.forces(x, y)[tape.n + own]
        return ratio_shares(u, x[tape.n + own], self._owner, y[tape.n_outputs - 1 + own], z)
