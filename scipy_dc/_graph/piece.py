"""The smooth piece of a tape that holds around a point, and the ties that keep a move on it."""

import numpy as np
from scipy import sparse

from scipy_dc._graph import tape_hessian
from scipy_dc._graph.atoms import LAST_KINK, Op
from scipy_dc._graph.tape import Tape, boundaries, owners
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._typing import Array, Indices, Mask, Matrix


class Piece:
    """Its outputs are the objective, then `ties` rows, then the constraints.

    Each kink is replaced by the mixture of its rows that it has at x. A tie is the difference of
    two rows of a maximum, or a row of an absolute value or norm, that one of the `nudges` changes
    by more than its size. While all ties keep their values, the piece equals the tape.
    """

    def __init__(self, evaluator: TapeEvaluator, x: Array, nudges: Array) -> None:
        self._evaluator, self.ties = evaluator, 0
        if evaluator.tape.is_kink().any():
            self._evaluator = TapeEvaluator(self._frozen(evaluator, x, nudges))

    @property
    def is_affine(self) -> bool:
        return bool(self._evaluator.tape.is_identity().all())

    def values(self, x: Array) -> Array:
        return self._evaluator.rows(x)[self._evaluator.tape.first_row[-1] :]

    def jacobian(self, x: Array) -> Matrix:
        return self._evaluator.jacobian(self._evaluator.rows(x))

    def gradient(self, x: Array, weights: Array) -> Array:
        return self._evaluator.gradient(self._evaluator.rows(x), weights)

    def hessian(self, x: Array, weights: Array, most: float) -> Matrix | None:
        """A CSR array, or None if it may have over `most` entries."""
        terms = self._evaluator.hessian_terms(self._evaluator.rows(x), weights)
        if terms.size(len(x)) > min(most, tape_hessian.MAX_HESSIAN_SIZE):
            return None
        return tape_hessian.sparse_hessian(terms, len(x))

    def tie_costs(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """By how much the tape exceeds the weighted piece, per unit that a tie falls or rises."""
        adjoint = self._evaluator.adjoints(self._evaluator.rows(x), weights)[len(x) + self._kinks]
        own = adjoint * self._shares + weights[1 : 1 + self.ties]
        return own - adjoint * self._least, np.where(self._is_apex, np.inf, adjoint - own)

    def _frozen(self, evaluator: TapeEvaluator, x: Array, nudges: Array) -> Tape:
        tape, u = evaluator.tape, evaluator.rows(x)
        count, owner = int(tape.first_row[-1]), owners(tape.first_row)
        shares = np.zeros(count)
        shares[evaluator.kink_rows] = evaluator.shares(u)
        op, pivot = tape.op[owner], _pivots(u[:count], shares, owner, tape.first_row)[owner]
        is_ranked = (op == Op.MAX) | (op == Op.SUM_LARGEST)

        def gaps(rows: Array) -> Array:
            return rows[:count] - np.where(is_ranked, rows[pivot], 0.0)

        changes = [abs(gaps(evaluator.rows(x + nudge)) - gaps(u)) for nudge in nudges]
        is_close = (op <= LAST_KINK) & (abs(gaps(u)) <= np.fmax.reduce(changes))

        def in_any(is_so: Mask) -> Mask:
            return np.bincount(owner, is_so, len(tape.op)) > 0

        is_smooth = (tape.op > LAST_KINK) | ((tape.op == Op.NORM) & in_any(~is_close))
        is_contested = in_any(is_close & (shares != shares[pivot]))[owner]
        is_other = is_contested & (np.arange(count) != pivot)
        tied = np.flatnonzero(is_close & ~is_smooth[owner] & (is_other | ~is_ranked))
        self.ties, self._kinks, self._shares = len(tied), owner[tied], shares[tied]
        self._least, self._is_apex = -1.0 * ~is_ranked[tied], op[tied] == Op.NORM

        # The new rows are combinations of the old: (new row, old row, weight).
        first_row = boundaries(np.where(is_smooth, np.diff(tape.first_row), 1))
        rows, is_kept = np.arange(count), is_smooth[owner]
        places = first_row[owner] + (rows - tape.first_row[owner]) * is_kept
        outputs, ranked = np.arange(tape.n_outputs), is_ranked[tied]
        tie_places = first_row[-1] + 1 + np.arange(len(tied))
        parts = (
            (places, rows, np.where(is_kept, 1.0, shares)),
            (first_row[-1] + outputs + len(tied) * (outputs > 0), count + outputs, 1.0),
            (tie_places, tied, 1.0),
            (tie_places[ranked], pivot[tied[ranked]], -1.0),
        )
        columns = (np.broadcast_arrays(*part) for part in parts)
        new, old, weight = map(np.concatenate, zip(*columns, strict=True))
        shape = first_row[-1] + tape.n_outputs + len(tied), len(u)
        mixing = sparse.csr_array((weight, (new, old)), shape)
        mixing.eliminate_zeros()
        arrays = tape.data, tape.indices, tape.indptr
        matrix = mixing @ sparse.csr_array(arrays, (len(u), tape.n + len(tape.op)))
        return Tape(
            tape.n,
            np.where(is_smooth, tape.op, int(Op.POWER)),
            np.where(is_smooth, tape.parameter, 1.0),
            first_row,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            mixing @ tape.offset,
        )


def _pivots(u: Array, shares: Array, owner: Indices, first_row: Indices) -> Indices:
    """For each operation, its least row among those that count in it."""
    return np.lexsort((np.where(shares > 0, u, np.inf), owner))[first_row[:-1]]
