"""What takes a QP from OSQP's accuracy to that of rounding, and the check that it got there."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs

from scipy_dc._long_steps import check_abandoned
from scipy_dc._subproblems.symmetric import symmetric_lu
from scipy_dc._typing import Array, Matrix

_SHORT_ROW = 8
_DENSE_ENTRIES = 250_000  # below this, dense algebra beats the overhead of sparse matrices


def operands_of(P: Matrix, A: Matrix) -> tuple[Matrix, Matrix]:
    """P and A, dense where that is faster."""
    entries = sum(A.shape) * P.shape[0]
    if sparse.issparse(P) and entries <= max(_DENSE_ENTRIES, 4 * (A.nnz + P.nnz)):
        return P.toarray(), A.toarray()
    return P, A


@dataclass
class ScaledQP:
    """A QP whose P, q and rows have entries of at most one."""

    P: Matrix
    q: Array
    A: Matrix
    lower: Array
    upper: Array
    factors: dict[bytes, Any] = field(default_factory=dict)  # for the latest active set

    @cached_property
    def operands(self) -> tuple[Matrix, Matrix]:
        return operands_of(self.P, self.A)

    def error(self, x: Array, y: Array) -> float:
        """The largest KKT residual, each relative to the terms that it is made of."""
        P, A = self.operands
        rows, curved, size = A @ x, P @ x, np.abs(x).max()
        # The data are at most one, so a huge x or y is no excuse for a large residual.
        force = max(np.abs(self.q).max(), np.abs(curved).max(), 1e-3 * min(size, 1.0), 1e-300)
        # Rounding in the forces moves x by about this much, whatever its own size.
        length = max(min(size, 1e4), 1e-4 * force)
        outside = np.maximum(self.lower - rows, rows - self.upper).max(initial=0.0)
        slack = np.where(y > 0, self.upper - rows, rows - self.lower)
        gap = np.minimum(np.abs(y) / force, slack / length).max(initial=0.0)
        dual = np.abs(curved + self.q + A.T @ y).max() / (
            force + min(1e-3 * np.abs(y).max(initial=0), 1e3)
        )
        error = float(np.max([outside / length, gap, dual]))
        return error if np.isfinite(error) else np.inf


def kkt_solver(
    P: Matrix, A: Matrix, softness: Array, shift: float
) -> Callable[[Array, Array], tuple[Array, Array]] | None:
    """Factorises ``[[P + shift I, A'], [A, -diag(softness)]]``."""
    check_abandoned()
    n, is_dense = P.shape[0], isinstance(P, np.ndarray)
    # Eliminating rows leaves a system with about as many rows as variables. Dense pivoting would
    # lose accuracy by that on stiff rows. Sparse elimination takes short rows first in any case.
    if is_dense:
        gone = (softness > 1e-4) & (np.count_nonzero(softness > 1e-4) >= n)
    else:
        A = sparse.csr_array(A)
        gone = np.diff(A.indptr) <= _SHORT_ROW
    soft, hard = np.flatnonzero(gone), np.flatnonzero(~gone)
    rows, kept, weights = A[soft], A[hard], 1 / softness[soft]
    if is_dense:
        corner = P + (rows.T * weights) @ rows + shift * np.eye(n)
        matrix = np.block([[corner, kept.T], [kept, np.diag(-softness[hard])]])
        factor, pivots, _ = dgetrf(matrix, overwrite_a=True)
    else:
        matrix = P + rows.T @ (sparse.diags_array(weights) @ rows) + shift * sparse.eye_array(n)
        if len(hard):
            diagonal = sparse.diags_array(-softness[hard])
            matrix = sparse.block_array([[matrix, kept.T], [kept, diagonal]])
        # The matrix is quasi-definite, so any symmetric order of pivots is safe.
        if (factors := symmetric_lu(matrix)) is None:
            return None

    def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
        right = np.concatenate([top + (weights * bottom[soft]) @ rows, bottom[hard]])
        solution = dgetrs(factor, pivots, right)[0] if is_dense else factors.solve(right)
        x, y = solution[:n], np.empty(len(bottom))
        y[soft], y[hard] = weights * (rows @ x - bottom[soft]), solution[n:]
        return x, y

    return solve


def regularisation(P: Matrix) -> float:
    """Factorising without pivots needs more of it."""
    return 1e-13 if isinstance(P, np.ndarray) else 1e-8


def polish(
    qp: ScaledQP, x: Array, y: Array, target: float, side: Array | None = None
) -> tuple[float, Array, Array]:
    """Solve with the guessed active rows as equalities, and mend the guess a few times.

    The first guess is `side` (1 at an upper limit, -1 at a lower), or else read from x and y.
    """
    P, A = qp.operands
    best = (qp.error(x, y), x, y)
    delta, previous = max(regularisation(P), 1e-10), None
    for _ in range(4):
        if best[0] <= target:
            break
        if side is None or previous is not None:
            pushed = A @ x + y
            side = (pushed > qp.upper).astype(float) - (pushed < qp.lower)
        side[qp.lower == qp.upper] = 1
        if previous is not None and (side == previous).all():
            break
        previous, active = side, np.flatnonzero(side)
        rows, limits = A[active], np.where(side > 0, qp.upper, qp.lower)[active]
        if (key := active.tobytes()) not in qp.factors:
            qp.factors.clear()
            qp.factors[key] = kkt_solver(P, rows, np.full(len(active), delta), delta)
        if (solve := qp.factors[key]) is None:
            break
        # Refining from the guess keeps the multipliers of dependent rows near their right signs.
        weights = y[active]
        for _ in range(4):
            dx, dy = solve(-(P @ x + qp.q + rows.T @ weights), limits - rows @ x)
            x, weights = x + dx, weights + dy
        y = np.zeros(len(y))
        y[active] = weights
        error = qp.error(x, y)
        if error < best[0]:
            best = (error, x, y)
    return best


def longest(values: Array, steps: Array) -> float:
    return 1.0 / max(1e-300, float((-steps / values).max(initial=0.0)))
