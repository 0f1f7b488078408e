"""A problem whose rows are sums of convex terms with either sign, as cones and tangents."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from scipy_dc._engines.contract import ConicProblem, Limits
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.tape import Tape, owners
from scipy_dc._graph.tape_editing import pruned
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._typing import Array, Indices, Mask, Matrix


def _is_square(tape: Tape) -> Mask:
    return (tape.op == Op.POWER) & (tape.parameter == 2)


def is_root(tape: Tape) -> Mask:
    return (tape.op == Op.POWER) & (tape.parameter > 0) & (tape.parameter < 1)


def has_convex_terms(tape: Tape) -> bool:
    """Whether each operation is a kink or a square that is convex in x, or a concave root."""
    is_affine = np.append(np.ones(tape.n, bool), tape.is_identity())
    if not (
        is_affine[tape.n :] | _is_square(tape) | is_root(tape) | (tape.op <= Op.SUM_LARGEST)
    ).all():
        return False
    rows, columns, weights = tape.entries(np.arange(tape.first_row[-1]))
    is_rising = np.isin(tape.op, [Op.MAX, Op.SUM_LARGEST])[owners(tape.first_row)]
    is_convex = _bends(tape)[columns] > 0
    return bool((is_affine[columns] | (is_rising[rows] & is_convex & (weights > 0))).all())


def _bends(tape: Tape) -> Array:
    """The sign of each column's curvature."""
    return np.append(np.zeros(tape.n), np.select([tape.is_identity(), is_root(tape)], [0, -1], 1))


def _with_outputs(tape: Tape, matrix: Matrix, offset: Array) -> Tape:
    """And only the operations that they need."""
    top, size = tape.first_row[-1], tape.indptr[tape.first_row[-1]]
    matrix.eliminate_zeros()
    matrix.sort_indices()
    whole = replace(
        tape,
        indptr=np.append(tape.indptr[:top], size + matrix.indptr.astype(np.int64)),
        indices=np.append(tape.indices[:size], matrix.indices.astype(np.int64)),
        data=np.append(tape.data[:size], matrix.data),
        offset=np.append(tape.offset[:top], offset),
    )
    return pruned(whole, np.arange(len(offset)))[0]


def _matrix_of(tape: Tape) -> Matrix:
    shape = len(tape.offset), tape.n + len(tape.op)
    return sparse.csr_array((tape.data, tape.indices, tape.indptr), shape)


class ConicSplit:
    """The objective, and each side of a curved constraint, is ``convex - subtracted``.

    `is_nonconvex` marks the sides that subtract anything. The tape must have `has_convex_terms`.
    """

    def __init__(self, problem: TapeProblem) -> None:
        tape, limits, top = problem.tape, problem.limits, problem.tape.first_row[-1]
        outputs, offsets = _matrix_of(tape)[top:], tape.offset[top:]
        bends = _bends(tape)
        is_straight = np.diff(outputs[1:][:, np.flatnonzero(bends)].indptr) == 0
        above, below = (
            np.flatnonzero(np.isfinite(side) & ~is_straight) for side in limits[2:][::-1]
        )
        straight = np.flatnonzero(is_straight)
        sides = sparse.vstack([outputs[:1], outputs[1 + above], -outputs[1 + below]], "csr")
        constants = np.concatenate(
            [
                offsets[:1],
                offsets[1 + above] - limits.row_upper[above],
                limits.row_lower[below] - offsets[1 + below],
            ]
        )
        subtracted = -sides
        subtracted.data *= bends[sides.indices] * sides.data < 0
        convex = sparse.vstack([sides + subtracted, outputs[1 + straight]], "csr")
        self._convex = _with_outputs(tape, convex, np.append(constants, offsets[1 + straight]))
        self._subtracted = TapeEvaluator(_with_outputs(tape, subtracted, 0 * constants))
        self._sides = TapeEvaluator(_with_outputs(tape, sides, constants))
        self._limits = limits._replace(
            row_lower=np.append(np.full(len(constants) - 1, -np.inf), limits.row_lower[straight]),
            row_upper=np.append(np.zeros(len(constants) - 1), limits.row_upper[straight]),
        )
        self.is_nonconvex = np.diff(subtracted.indptr)[1:] > 0

    @property
    def is_conic(self) -> bool:
        return Op.SUM_LARGEST not in self._convex.op and not is_root(self._convex).any()

    def excess(self, x: Array) -> Array:
        """Of each nonconvex side over its limit."""
        values = self._sides.rows(x)[-len(self.is_nonconvex) :]
        return np.maximum(values[self.is_nonconvex], 0.0)

    def at(self, x: Array, penalty: float) -> ConicProblem:
        """With tangents at x for what is subtracted, and a slack that costs `penalty` for each."""
        base, n = self._without_tangents, len(x)
        rows = self._subtracted.rows(x)
        slopes = self._subtracted.jacobian(rows)
        intercepts = (rows[-slopes.shape[0] :] - slopes @ x)[1:]
        costs, upper = base.q.copy(), base.limits.row_upper.copy()
        costs[:n] -= slopes[:1].toarray()[0]
        costs[len(costs) - self.is_nonconvex.sum() :] = penalty
        upper[: len(intercepts)] += intercepts
        tangents = slopes[1:]
        tangents.resize(base.A.shape)
        return base._replace(
            q=costs, A=base.A - tangents, limits=base.limits._replace(row_upper=upper)
        )

    @cached_property
    def _without_tangents(self) -> ConicProblem:
        """Its variables are x, one above each operation, and the slacks."""
        tape, limits, top = self._convex, self._limits, self._convex.first_row[-1]
        matrix, count = _matrix_of(tape), int(self.is_nonconvex.sum())
        matrix.resize(len(tape.offset), width := matrix.shape[1] + count)
        results = sparse.eye_array(len(tape.op), width, k=tape.n, format="csr")
        owner = owners(tape.first_row)
        is_equal, is_abs = tape.is_identity()[owner], (tape.op == Op.ABS)[owner]
        pieces = np.flatnonzero(is_equal | is_abs | (tape.op == Op.MAX)[owner])
        signs = np.repeat([1.0, -1.0], [len(pieces), is_abs.sum()])
        pieces = np.append(pieces, np.flatnonzero(is_abs))
        places = np.flatnonzero(self.is_nonconvex), width - count + np.arange(count)
        slacks = sparse.csr_array((np.ones(count), places), (tape.n_outputs - 1, width))
        cones, cone_offset, sizes = _cones(tape, matrix, results)
        below = sparse.diags_array(signs) @ matrix[pieces] - results[owner[pieces]]
        ceilings, free = -signs * tape.offset[pieces], np.full(len(tape.op), np.inf)
        limits = Limits(
            np.concatenate([limits.lower, -free, np.zeros(count)]),
            np.concatenate([limits.upper, free, np.full(count, np.inf)]),
            np.append(
                limits.row_lower - tape.offset[top + 1 :],
                np.where(is_equal[pieces], ceilings, -np.inf),
            ),
            np.append(limits.row_upper - tape.offset[top + 1 :], ceilings),
        )
        A = sparse.vstack([matrix[top + 1 :] - slacks, below, cones], "csr")
        costs = matrix[[top]].toarray()[0]
        return ConicProblem(sparse.csr_array((width, width)), costs, A, limits, sizes, cone_offset)


def _cones(tape: Tape, matrix: Matrix, results: Matrix) -> tuple[Matrix, Array, Indices]:
    """A norm is the cone (t, u), and a square the cone (t + 1, t - 1, 2 u)."""
    is_square = _is_square(tape)
    coned, squares = np.flatnonzero(is_square | (tape.op == Op.NORM)), np.flatnonzero(is_square)
    rows = tape.rows_of(coned)
    inner = owners(tape.first_row)[rows]
    factors = 1.0 + is_square[inner]
    parts = [results[coned], results[squares], sparse.diags_array(factors) @ matrix[rows]]
    offsets = np.concatenate(
        [is_square[coned], -np.ones(len(squares)), factors * tape.offset[rows]]
    )
    owner = np.concatenate([coned, squares, inner])
    order = np.argsort(owner, kind="stable")
    return (
        sparse.vstack(parts, "csr")[order],
        offsets[order],
        np.bincount(owner, minlength=len(tape.op))[coned],
    )
