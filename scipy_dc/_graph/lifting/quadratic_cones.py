"""Quadratic constraints that are second-order cones, such as ``x**2 + y**2 <= t**2`` with t >= 0.

As written their gradient vanishes at the apex, so a solution there has no multipliers. Each is
``u.u <= p * q`` for affine u, p >= 0 and q >= 0, which is ``norm(2 u, p - q) <= p + q``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape import Tape, boundaries
from scipy_dc._graph.tape_editing import pruned
from scipy_dc._graph.unary import Interval
from scipy_dc._typing import Array, Indices, Matrix

_ROUNDING = 1e-14  # of its constant, by which a shifted origin can make a factor's range negative


class Cones(NamedTuple):
    """The constraints of `tape` are ``norm - sums <= 0``, where `sums` acts on (x, 1)."""

    tape: Tape
    sums: Matrix
    signs: Array  # 1 where the stated constraint has an upper side, and else -1

    def stated_multipliers(self, x: Array, y: Array) -> Array:
        """At an apex there are none, which gives zero."""
        sums = self.sums @ np.append(x, 1.0)
        return self.signs * np.divide(2 * y, sums, out=np.zeros(len(y)), where=sums > 0)


def quadratic_cones(tape: Tape, sides: Interval, box: Interval) -> Cones | None:
    """None unless every constraint is a cone, and some function is not convex as it is written."""
    n, top, count = tape.n, int(tape.first_row[-1]), tape.n_outputs - 1
    has_upper, has_lower = np.isfinite(sides[1]), np.isfinite(sides[0])
    if (has_upper == has_lower).any():
        return None
    signs = np.where(has_upper, 1.0, -1.0)
    row, column, weight = tape.entries(top + 1 + np.arange(count))
    is_linear = column < n
    has_linear = np.bincount(row[is_linear], minlength=count) > 0
    row, term, weight = row[~is_linear], column[~is_linear] - n, (signs[row] * weight)[~is_linear]
    first, last = tape.first_row[term], tape.first_row[term + 1] - 1
    is_side = (first != last) | (weight < 0)  # it can only be p * q
    sides_in = np.bincount(row[is_side], minlength=count)
    constant = signs * (tape.offset[top + 1 :] - np.where(has_upper, sides[1], sides[0]))
    if (
        not tape.is_product_or_square()[term].all()
        or sides_in.max() != 1
        or (sides_in & (has_linear | (constant < 0))).any()
        or (tape.entries(np.append(first, last))[1] >= n).any()
    ):
        return None
    matrix = sparse.csr_array(
        (tape.data, tape.indices, tape.indptr), (len(tape.offset), _width(tape))
    )
    forms = sparse.hstack([matrix[:, :n], sparse.csr_array(tape.offset[:, None])], "csr")
    left, right = (_signs(forms[rows[is_side]], box) for rows in (first, last))
    if not (weight[is_side] * left * right < 0).all():
        return None

    def picked(owners: Indices, rows: Indices, factors: Array) -> Matrix:
        return sparse.csr_array((factors, (owners, rows)), (count, forms.shape[0])) @ forms

    # Where no term is p * q, p is all that is left beside the squares, and q is 1.
    root, plain = np.sqrt(np.abs(weight)), np.flatnonzero(sides_in == 0)
    p = picked(row[is_side], first[is_side], left * root[is_side])
    p += picked(plain, top + 1 + plain, -signs[plain])
    p += _constants((sides_in == 0) * (signs * tape.offset[top + 1 :] - constant), n)
    q = picked(row[is_side], last[is_side], right * root[is_side]) + _constants(
        np.where(sides_in, 0.0, 1.0), n
    )
    squares = sparse.diags_array(2 * root[~is_side]) @ forms[first[~is_side]]
    parts = sparse.vstack([squares, _constants(2 * np.sqrt(sides_in * constant), n), p - q], "csr")
    owners = np.concatenate([row[~is_side], np.arange(count), np.arange(count)])
    return Cones(_with_norms(tape, matrix, parts, owners, p + q), p + q, signs)


def _width(tape: Tape) -> int:
    return tape.n + len(tape.op)


def _constants(values: Array, n: int) -> Matrix:
    return sparse.hstack([sparse.csr_array((len(values), n)), sparse.csr_array(values[:, None])])


def _signs(forms: Matrix, box: Interval) -> Array:
    """1 for the forms that are never negative on the box, -1 for never positive, and else 0."""
    lower, upper = (np.append(side, 1.0) for side in box)
    # A sum stores no zeros, which would give NaN with an open side.
    rising, falling = (forms + abs(forms)) / 2, (forms - abs(forms)) / 2
    slack = abs(forms[:, [-1]]).toarray()[:, 0]
    low, high = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    return np.select([low >= -_ROUNDING * slack, high <= _ROUNDING * slack], [1.0, -1.0])


def _with_norms(tape: Tape, matrix: Matrix, parts: Matrix, owners: Indices, sums: Matrix) -> Tape:
    """Each constraint becomes the norm of the `parts` that it owns, less its row of `sums`."""
    n, top, count = tape.n, int(tape.first_row[-1]), sums.shape[0]
    parts.eliminate_zeros()
    order = np.argsort(owners, kind="stable")
    order = order[np.diff(parts.indptr)[order] > 0]
    parts = parts[order]
    outputs = sparse.hstack(
        [-sums[:, :n], sparse.csr_array((count, len(tape.op))), sparse.eye_array(count)], "csr"
    )
    blocks = [matrix[:top], parts[:, :n], matrix[[top]], outputs]
    for block in blocks:
        block.resize(block.shape[0], outputs.shape[1])
    rows = sparse.vstack(blocks, "csr")
    own, total = (forms[:, [n]].toarray()[:, 0] for forms in (parts, sums))
    whole = Tape(
        n,
        np.append(tape.op, np.full(count, int(Op.NORM))),
        np.append(tape.parameter, np.zeros(count)),
        np.append(tape.first_row[:-1], top + boundaries(np.bincount(owners[order], None, count))),
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int64),
        rows.data,
        np.concatenate([tape.offset[:top], own, tape.offset[[top]], -total]),
    )
    return pruned(whole, np.arange(count + 1))[0]
