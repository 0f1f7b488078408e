"""The one adapter to OSQP. It scales, warm-starts, and trusts no answer that it has not checked."""

import math
import time
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._deadline import seconds_left
from scipy_dc._engines.conic import solve_by_clarabel
from scipy_dc._engines.contract import ConicProblem, Limits
from scipy_dc._engines.fill import require_factor
from scipy_dc._engines.sigint import HANDLER, pass_on_ctrl_c
from scipy_dc._long_steps import (
    BRIEF,
    check_abandoned,
    factorisation_seconds,
    is_in_step,
    long_step,
)
from scipy_dc._signals import tolerating
from scipy_dc._subproblems.qp_refine import ScaledQP, operands_of, polish
from scipy_dc._subproblems.symmetric import elimination_work
from scipy_dc._typing import Array, Matrix

# Backward errors of the KKT conditions: what is aimed at, and what is still used.
_ACCURATE = 1e-11
_USABLE = 1e-7
_ROUNDING = 1e-14
_UNTIL_STALLED = 1e-16  # as Clarabel's tolerance, since the active set shows only late
_PROMISING = 1e-2  # from a worse answer, a second round of OSQP seldom beats starting over
# OSQP has only to find the active set, so it runs in rounds of (tolerance, iterations).
_ROUNDS = ((1e-4, 400), (1e-7, 1200))
_OSQP_SECONDS = 2e-9  # for each multiplication of its factorisation
_OSQP_BYTES = 16  # for each entry of its factor


class QPSolution(NamedTuple):
    """``P x + q + A'y = 0``, and y > 0 at an upper limit."""

    x: Array
    y: Array


def _largest(matrix: Matrix, axis: int) -> Array:
    if matrix.nnz == 0:
        return np.zeros(matrix.shape[1 - axis])
    return abs(matrix).max(axis=axis).toarray().ravel()


class QPSolver:
    """Minimises ``x'Px / 2 + q'x`` over ``lower <= A x <= upper`` for a fixed P and A.

    P is symmetric and positive semidefinite; both may be dense or sparse. Each solve starts
    from the last. OSQP's answer is made exact by solving on its active set. If that fails the
    KKT check, Clarabel takes over. Past `deadline` (``time.monotonic``) it fails.
    """

    def __init__(self, P: Matrix, A: Matrix, deadline: float = math.inf) -> None:
        P, A = sparse.csr_array(P, dtype=float), sparse.csr_array(A, dtype=float)
        diagonal = P.diagonal()
        self._cost_scale = float(diagonal.max(initial=0.0)) or 1.0
        sizes = _largest(A, 1)
        self._row_scale = np.where(sizes > 0, sizes, 1.0)
        self._P = P / self._cost_scale
        self._A = sparse.csr_array(sparse.diags_array(1 / self._row_scale) @ A) if A.nnz else A
        self._operands = operands_of(self._P, self._A)
        self._factors: dict[bytes, Any] = {}
        self._deadline = deadline
        self._osqp: Any = None
        self._last: tuple[Array, Array] | None = None

    @long_step(lambda self, *_: factorisation_seconds(sum(self._A.shape)))
    def solve(self, q: Array, lower: Array, upper: Array) -> QPSolution | None:
        """None if no accurate solution is found, as where there is none."""
        q, lower, upper = q / self._cost_scale, lower / self._row_scale, upper / self._row_scale
        data = (q, self._P.data, self._A.data)
        if not (all(np.isfinite(part).all() for part in data) and (lower <= upper).all()):
            return None
        # OSQP's tolerances are partly absolute, so x is measured in units of its likely size.
        unit = max(np.abs(q).max(), lower.max(initial=0.0), -upper.min(initial=0.0)) or 1.0
        P, A = self._operands
        qp = ScaledQP(P, q / unit, A, lower / unit, upper / unit, self._factors)
        with np.errstate(all="ignore"):
            error, x, y = self._best_answer(qp, unit)
        if not error <= _USABLE:
            self._last = None
            return None
        self._last = (x * unit, y * unit)
        return QPSolution(x * unit, y * unit * self._cost_scale / self._row_scale)

    def _best_answer(self, qp: ScaledQP, unit: float) -> tuple[float, Array, Array]:
        x, y = np.zeros(len(qp.q)), np.zeros(len(qp.lower))
        best = (qp.error(x, y), x, y)
        if best[0] <= _ACCURATE:
            return best
        if self._last is not None:
            x, y = self._last[0] / unit, self._last[1] / unit
            # The active set is often the last one, whose factors are still there.
            best = min(best, polish(qp, x, y, _ACCURATE, np.sign(y)), key=itemgetter(0))
            if best[0] <= _ACCURATE:
                return best
        for tolerance, iterations in _ROUNDS:
            guess = self._run_osqp(qp, x, y, tolerance, iterations)
            if guess is None:
                break
            x, y = guess
            best = min(best, polish(qp, x, y, _ACCURATE), key=itemgetter(0))
            if best[0] <= _ACCURATE:
                return best
            if best[0] > _PROMISING:
                break
        x, y = self._run_clarabel(qp)
        answers = (best, (qp.error(x, y), x, y), polish(qp, x, y, _ACCURATE))
        return min(answers, key=itemgetter(0))

    def _run_clarabel(self, qp: ScaledQP) -> tuple[Array, Array]:
        free, none = np.full(len(qp.q), np.inf), np.empty(0)
        limits = Limits(-free, free, qp.lower, qp.upper)
        problem = ConicProblem(self._P, qp.q, self._A, limits, none.astype(int), none)
        with tolerating(TimeoutError):
            answer = solve_by_clarabel(problem, _UNTIL_STALLED, self._check_time)
            return answer.x, answer.y
        return np.zeros(len(qp.q)), np.zeros(len(qp.lower))

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise TimeoutError

    def _run_osqp(
        self, qp: ScaledQP, x: Array, y: Array, tolerance: float, iterations: int
    ) -> tuple[Array, Array] | None:
        import osqp

        if len(y) == 0:
            return x, y  # the polish solves the linear system
        lower, upper = np.clip(qp.lower, -1e30, 1e30), np.clip(qp.upper, -1e30, 1e30)
        if self._osqp is None:
            if is_in_step() and not self._has_time_for_osqp():
                return None
            require_factor(sum(self._A.shape), lambda: self._kkt_matrix().coords, _OSQP_BYTES)
            solver = osqp.OSQP(algebra="builtin")
            # The shift keeps rounding in P from failing the convexity test, which would print.
            shifted = sparse.triu(self._P) + 1e-9 * sparse.eye_array(len(x))
            try:
                solver.setup(_csc(shifted), qp.q, _csc(self._A), lower, upper, verbose=False)
            except osqp.OSQPException:
                return None
            self._osqp = solver
        else:
            self._osqp.update(q=qp.q, l=lower, u=upper)
        self._osqp.update_settings(eps_abs=tolerance, eps_rel=tolerance, max_iter=iterations)
        if is_in_step():
            self._osqp.update_settings(time_limit=max(seconds_left(), BRIEF))
        self._osqp.warm_start(x=np.ascontiguousarray(x), y=np.ascontiguousarray(y))
        with HANDLER.osqp_turn, HANDLER.lent():
            result = self._osqp.solve(raise_error=False)
        status, known = result.info.status_val, osqp.SolverStatus
        if status == known.OSQP_SIGINT:
            pass_on_ctrl_c()
            return self._run_osqp(qp, x, y, tolerance, iterations)
        usable = (known.OSQP_SOLVED, known.OSQP_SOLVED_INACCURATE, known.OSQP_MAX_ITER_REACHED)
        if status not in usable or not np.isfinite(result.x).all():
            return None
        return np.array(result.x), np.array(result.y)

    def _kkt_matrix(self) -> Matrix:
        count, n = self._A.shape
        blocks = [[self._P + sparse.eye_array(n), self._A.T], [self._A, -sparse.eye_array(count)]]
        return sparse.block_array(blocks, format="coo")

    def _has_time_for_osqp(self) -> bool:
        """Its set-up factorises while it holds the GIL, so it cannot be abandoned."""
        if factorisation_seconds(sum(self._A.shape)) < seconds_left():
            return True
        seconds = _OSQP_SECONDS * elimination_work(self._kkt_matrix())
        check_abandoned()
        return seconds < max(seconds_left(), BRIEF)


@long_step(lambda problem, *_: factorisation_seconds(sum(problem.A.shape)))
def polished(problem: ConicProblem, x: Array, y: Array) -> tuple[Array, Array]:
    """An interior point of a QP without cones, and its rows' multipliers, on the active set."""
    limits, force = problem.limits, problem.P @ x + problem.q + problem.A.T @ y
    bounded = np.flatnonzero(np.isfinite(limits.lower) | np.isfinite(limits.upper))
    rows = sparse.vstack([problem.A, sparse.eye_array(len(x), format="csr")[bounded]], "csr")
    sizes, cost = _largest(rows, 1), max(np.abs(problem.q).max(), abs(problem.P).max()) or 1.0
    sizes[sizes == 0] = 1.0
    lower = np.append(limits.row_lower, limits.lower[bounded]) / sizes
    upper = np.append(limits.row_upper, limits.upper[bounded]) / sizes
    rows = sparse.csr_array(sparse.diags_array(1 / sizes) @ rows)
    qp = ScaledQP(problem.P / cost, problem.q / cost, rows, lower, upper)
    _, x, forces = polish(qp, x, np.append(y, -force[bounded]) * sizes / cost, _ROUNDING)
    return x, (forces * cost / sizes)[: len(y)]


def _csc(matrix: Matrix) -> Matrix:
    """The only form that OSQP takes without a warning."""
    result = sparse.csc_matrix(matrix)
    result.sort_indices()
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result
