"""The way to HiGHS and Clarabel, for a convex quadratic with linear rows and cones."""

import numpy as np
from scipy import sparse

from scipy_dc._core.emptiness import is_empty
from scipy_dc._core.kkt import AT_STALL, FEASIBLE
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._engines.conic import solve_by_clarabel
from scipy_dc._engines.contract import Answer, ConicProblem, Ending
from scipy_dc._engines.linear import Highs
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.derivatives import Derivatives
from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.lifting.norms import as_cones, cone_shares
from scipy_dc._graph.lifting.presolve import Reduced
from scipy_dc._graph.lifting.shortening import shortened
from scipy_dc._graph.tape import Tape
from scipy_dc._long_steps import long_step
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.route import Route, set_up_seconds
from scipy_dc._methods.lifted.verdict import Verdict, judge
from scipy_dc._subproblems.qp import polished
from scipy_dc._subproblems.symmetric import is_semidefinite
from scipy_dc._typing import Array, Indices

# Clarabel's residuals are relative to the whole problem and the verdict's to each variable.
_TIGHTER = 0.01
_FAR = (1e3, 1e6, 1e9, 1e12)  # lengths along a ray, beside the size of x
_DRIFT = 1e-12  # by which rounding takes a ray off its constraints, for each unit of length
_POLISHED_FILL = 20  # with more fill than this, the polish would cost more than Clarabel did


class ConvexRoute(Route):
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
