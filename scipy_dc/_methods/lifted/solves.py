"""One solve of the lifted problem: by HiGHS or Clarabel if it is convex, else by a barrier."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from scipy_dc._core.emptiness import is_empty
from scipy_dc._core.kkt import AT_STALL, FEASIBLE
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._engines.barrier import Barrier, Residuals, solve_by_barrier
from scipy_dc._engines.conic import solve_by_clarabel
from scipy_dc._engines.contract import Answer, ConicProblem, Ending
from scipy_dc._engines.linear import Highs
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.dense_lines import without_dense_lines
from scipy_dc._graph.lifting.derivatives import Derivatives
from scipy_dc._graph.lifting.draft import Draft
from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.lifting.norms import as_cones, cone_shares, hold_by_ratio, ratio_shares
from scipy_dc._graph.lifting.presolve import Reduced
from scipy_dc._graph.lifting.shortening import shortened
from scipy_dc._graph.lifting.vertex import at_vertex
from scipy_dc._graph.tape import Tape
from scipy_dc._long_steps import long_step
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.progress import Best, Progress
from scipy_dc._methods.lifted.verdict import Guess, Verdict, judge
from scipy_dc._subproblems.qp import polished
from scipy_dc._subproblems.symmetric import is_semidefinite
from scipy_dc._typing import Array, Indices

# Clarabel's residuals are relative to the whole problem and the verdict's to each variable.
_TIGHTER = 0.01
_FAR = (1e3, 1e6, 1e9, 1e12)  # lengths along a ray, beside the size of x
_DRIFT = 1e-12  # by which rounding takes a ray off its constraints, for each unit of length
_POLISHED_FILL = 20  # with more fill than this, the polish would cost more than Clarabel did
_NEARLY = 1e-5  # Uno's own error, below which each iterate is worth a verdict
_SOLVED = 1e-11  # Uno's infeasibility, below which any violation comes of the relaxed limits


def set_up_seconds(solve: "LiftedSolve", model: Model, epigraph: Epigraph, *_: object) -> float:
    return epigraph.problem.tape.rewriting_seconds


class LiftedSolve:
    """The kinks that help are fixed at the shares `vertex`, unless those are NaN or it is None.

    `lifted` is the epigraph form, `fixed` the same at the vertex, and `norms` those that hurt
    and are used there.
    """

    def __init__(self, model: Model, epigraph: Epigraph, vertex: Array | None) -> None:
        self.model, self.epigraph, self.vertex = model, epigraph, vertex
        self.ledger, self.lifted, self.norms = (
            model.problem.ledger,
            epigraph.problem,
            epigraph.norms,
        )
        self.fixed = self.lifted
        if vertex is not None:
            self._is_fixed = epigraph.helps & ~np.isnan(vertex[self.lifted.tape.first_row[:-1]])
            self.fixed = at_vertex(self.lifted, self._is_fixed, vertex)
            self.norms = self.norms[self.fixed.evaluator.levels()[self.norms] > 0]

    def guess(self, x: Array, y: Array, norm_shares: Callable[[Array], Array]) -> Guess:
        """From a point with more variables and rows. `norm_shares` gets the norms' rows."""
        tape, evaluator = self.lifted.tape, self.lifted.evaluator
        x, y, shares = x[: tape.n], y[: tape.n_outputs - 1], np.zeros(tape.first_row[-1])
        if len(evaluator.kinks):
            u, rows = evaluator.rows(x), tape.rows_of(self.norms)
            shares[evaluator.kink_rows] = evaluator.shares(u)
            if self.vertex is not None:
                is_fixed = self._is_fixed.repeat(np.diff(tape.first_row))
                shares[is_fixed] = self.vertex[is_fixed]
            if len(rows):
                shares[rows] = norm_shares(u[rows])
        return Guess(x, y, shares)


class ConvexSolve(LiftedSolve):
    """`engines` names those that can take the problem, best first."""

    @long_step(set_up_seconds)
    def __init__(self, model: Model, epigraph: Epigraph, vertex: Array | None) -> None:
        super().__init__(model, epigraph, vertex)
        self.engines: tuple[str, ...] = ()
        if not _may_be_conic(self.fixed.tape, self.norms):
            return
        # The cones' rows must come last, so shortening goes first.
        short = shortened(self.fixed, keep_norms=True)
        whole, cones = as_cones(short, np.flatnonzero(short.tape.op == Op.NORM))
        self._reduced = Reduced(whole, int(cones.sum()))
        problem = self._reduced.problem
        tape, limits = problem.tape, problem.limits
        if len(_used_by_constraints(tape)) or not problem.evaluator.has_constant_hessian:
            return
        functions, origin = Derivatives(problem.evaluator), np.zeros(tape.n)
        P = functions.hessian_matrix(origin, np.eye(1, tape.n_outputs)[0])
        _, columns, weights = tape.entries(tape.first_row[-1:])
        is_sum_of_squares = (tape.op == Op.POWER).all() and (weights[columns >= tape.n] > 0).all()
        if not (is_sum_of_squares or is_semidefinite(P)):
            return
        jacobian, offset = functions.jacobian_matrix(origin), functions.values(origin)[1:]
        count = len(offset) - int(cones.sum())
        low, high = ((side - offset)[:count] for side in (limits.row_lower, limits.row_upper))
        limits = limits._replace(row_lower=low, row_upper=high)
        q, A = jacobian[:1].toarray()[0], sparse.csr_array(jacobian[1:])
        self._conic = ConicProblem(P, q, A, limits, cones, offset[count:])
        self.engines = ("clarabel",) if P.nnz or len(cones) else ("highs", "clarabel")

    def solve(self, highs: Highs | None) -> tuple[Ending, Verdict | None]:
        """By HiGHS if it is given, and else by Clarabel."""
        problem, poll = self._conic, self.ledger.check_time
        self.ledger.count_value()
        self.ledger.njev += 1
        if len(problem.q) == 0:
            answer = Answer(Ending.FINISHED, problem.q, np.zeros(problem.A.shape[0]))
        elif highs is not None:
            answer = highs.solve(problem, poll)
        else:
            answer = solve_by_clarabel(
                problem, _TIGHTER * min(self.model.problem.tol, AT_STALL), poll
            )
        if answer.ray is not None and self._falls_along(answer.x, answer.ray):
            raise Halt(Status.UNBOUNDED)
        if answer.ending in (Ending.INFEASIBLE, Ending.UNBOUNDED) or np.isnan(answer.x).any():
            return answer.ending, None
        verdict = self._judge(answer.x, answer.y)
        # An interior point only comes near its kinks, and users look for exact zeros there.
        is_cheap = 0 < answer.factor_entries <= _POLISHED_FILL * (problem.A.nnz + problem.P.nnz)
        if self.model.has_kinks and is_cheap and not len(problem.cones):
            exact = self._judge(*polished(problem, answer.x, answer.y))
            if exact.own_error <= verdict.own_error and exact.is_feasible(self.model.problem.tol):
                verdict = exact
        return answer.ending, verdict

    def _falls_along(self, x: Array, ray: Array) -> bool:
        """On the user's own problem. Rounding can make an ill-conditioned LP look unbounded."""
        step, values = size_of(x) * ray / np.abs(ray).max(), []
        for length in _FAR:
            point = self.model.evaluate(self._reduced.point(x + length * step)).point
            if not point.violation <= AT_STALL + _DRIFT * length * size_of(x):
                return False
            values.append(point.fun)
        slopes = np.diff(values) / np.diff(_FAR)
        return bool(slopes[0] < 0 and np.allclose(slopes, slopes[0], rtol=0.1, atol=0.0))

    def _judge(self, x: Array, y: Array) -> Verdict:
        x = self._reduced.point(x)
        y = self._reduced.multipliers(x, y)
        shares = cone_shares(y[len(y) - len(self._conic.cone_offset) :], self._conic.cones)
        return judge(self.model, self.epigraph, self.guess(x, y, lambda _: shares), at_stall=True)

    def is_infeasible(self) -> bool:
        """Whether the rows prove it. About cones Clarabel is believed, until the verdict looks."""
        problem, model = self._conic, self.model
        low, high = problem.limits.row_lower - FEASIBLE, problem.limits.row_upper + FEASIBLE
        limits = problem.limits._replace(row_lower=low, row_upper=high)
        if len(low) and is_empty(problem.A[: len(low)], limits):
            return True
        if (
            not len(problem.cones)
            or not model.problem.nonlinear
            or model.best.violation <= FEASIBLE
        ):
            return False
        problem = problem._replace(P=0 * problem.P, q=0 * problem.q, limits=limits)
        answer = solve_by_clarabel(problem, _TIGHTER * AT_STALL, self.ledger.check_time)
        return answer.ending is Ending.INFEASIBLE


def _may_be_conic(tape: Tape, norms: Indices) -> bool:
    """A quick look, which spares most problems the rewriting."""
    is_quadratic = tape.is_product_or_square()
    is_plain = tape.is_identity() | is_quadratic
    is_plain[norms] = True
    return bool(is_plain.all() and not is_quadratic[_used_by_constraints(tape)].any())


def _used_by_constraints(tape: Tape) -> Indices:
    """The operations whose results stand in a constraint's row."""
    used = tape.indices[tape.indptr[tape.first_row[-1] + 1] :]
    return used[used >= tape.n] - tape.n


class SmoothSolve(LiftedSolve):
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
                self.answer = solve_by_barrier(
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
        point = model.evaluate(self.reduced.point(x)).point
        error = math.inf if residuals.is_restoring else residuals.error
        if not self.lifted.tape.has_objective:  # any feasible point is a solution
            error = point.violation
        if error <= max(_NEARLY, model.problem.tol):
            point = (verdict := self._judge(x, y, at_stall=False)).point
        model.observe(point)
        if self._best.is_final((x, y), point.fun, verdict):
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
