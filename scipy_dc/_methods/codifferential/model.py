"""The codifferential at a point, kept factored.

Smooth operations are linearised and kinks are kept, which is what the calculus of Theorems 1
and 2 in Dolgopolik's paper amounts to. Multiplying out its Minkowski sums would give
exponentially many vertices. Here a vertex z of the hyperdifferential is a choice of one piece
from each maximum that is subtracted, and the hypodifferential plus z is the majorant.

The violation of each nonlinear constraint is one more maximum, so an exact penalty needs nothing
of its own.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._methods.codifferential import model_kernels
from scipy_dc._subproblems.rows import Rows, sum_by
from scipy_dc._typing import Array, Indices, Mask


class MaximumPieces(NamedTuple):
    """Piece p is ``mix[p] @ rows + constant[p]``, and belongs to the maximum ``owner[p]``."""

    mix: Rows
    constant: Array
    owner: Indices

    @classmethod
    def join(cls, parts: "list[MaximumPieces]") -> "MaximumPieces":
        return cls(
            Rows.stack([part.mix for part in parts]),
            np.concatenate([part.constant for part in parts]),
            np.concatenate([part.owner for part in parts]),
        )

    def take(self, chosen: Indices) -> "MaximumPieces":
        return MaximumPieces(self.mix.take(chosen), self.constant[chosen], self.owner[chosen])


class KinkLayout:
    """Which rows feed which kink. The outputs follow: the objective, then the constraints."""

    def __init__(
        self, op: Indices, parameter: Array, lengths: Indices, lower: Array, upper: Array
    ) -> None:
        self.op, self.parameter, self.lengths = op, parameter, lengths
        self.kinks = len(op)
        self.first = np.concatenate([[0], lengths.cumsum()])
        self.objective_row = int(self.first[-1])
        self.kink_of_row = np.arange(self.kinks).repeat(lengths)
        # These are maxima over sets too large to list, so their pieces are found as cuts.
        self.is_support: Mask = op >= Op.NORM
        self.has_support = bool(self.is_support.any())
        self.maxima = self.kinks + len(lower)
        self.pieces = self._listed_pieces(lower, upper)
        self.grouping = group_pieces(self.pieces.owner, self.maxima)

    def _listed_pieces(self, lower: Array, upper: Array) -> MaximumPieces:
        kind, top = self.op[self.kink_of_row], self.objective_row
        plus, minus = np.flatnonzero(kind <= Op.MAX), np.flatnonzero(kind == Op.ABS)
        every = np.arange(len(lower))
        above, below = every[upper < np.inf], every[lower > -np.inf]
        blocks = (  # rows, factor, constants, maxima
            (np.array([top]), 1.0, np.zeros(1), np.array([-1])),
            (plus, 1.0, np.zeros(len(plus)), self.kink_of_row[plus]),
            (minus, -1.0, np.zeros(len(minus)), self.kink_of_row[minus]),
            (top + 1 + every, 0.0, np.zeros(len(every)), self.kinks + every),
            (top + 1 + above, 1.0, -upper[above], self.kinks + above),
            (top + 1 + below, -1.0, lower[below], self.kinks + below),
        )
        rows, constant, owner = (np.concatenate([block[i] for block in blocks]) for i in (0, 2, 3))
        factors = np.array([block[1] for block in blocks]).repeat([len(b[0]) for b in blocks])
        # The zero piece of a constraint has no entries.
        indptr = np.concatenate([[0], (factors != 0).cumsum()])
        return MaximumPieces(
            Rows(indptr, rows[factors != 0], factors[factors != 0]), constant, owner
        )

    def cuts(self, kinks: Mask, shares: Array) -> MaximumPieces:
        """One piece for each of `kinks`, from a member of its set."""
        rows, owner = np.flatnonzero(kinks[self.kink_of_row]), np.flatnonzero(kinks)
        indptr = np.concatenate([[0], self.lengths[owner].cumsum()])
        return MaximumPieces(Rows(indptr, rows, shares[rows]), np.zeros(len(owner)), owner)

    def per_kink(self, entries: Array) -> Array:
        return sum_by(self.kink_of_row, entries[: self.objective_row], self.kinks)

    def norms(self, values: Array) -> Array:
        return np.sqrt(self.per_kink(values * values))

    def support_points(self, values: Array) -> Array:
        """For each norm and sum of the largest, the member of its set that attains it."""
        norms = self.norms(values)[self.kink_of_row]
        shares = values[: self.objective_row] / np.where(norms > 0, norms, 1.0)
        for kink in np.flatnonzero(self.op == Op.SUM_LARGEST):
            rows = slice(self.first[kink], self.first[kink + 1])
            rank = np.argsort(np.argsort(-values[rows], kind="stable"))
            shares[rows] = np.clip(self.parameter[kink] - rank, 0.0, 1.0)
        return shares


def group_pieces(owner: Indices, maxima: int) -> tuple[Indices, Indices]:
    order = owner.argsort(kind="stable")[1:]  # without the objective
    return order, owner[order].searchsorted(np.arange(maxima + 1))


class Linearisation(NamedTuple):
    """The rows' values, and their Jacobian in the variables and the results of the kinks."""

    layout: KinkLayout
    values: Array
    jacobian: Rows


class VertexMajorant(NamedTuple):
    """``constant + top.z + sum_k top[n + k] * max(rows of k)``, with z = (d, inner maxima)."""

    top: Array
    rows: Rows
    maximum: Indices  # of each row; equal ones are adjacent
    sources: Rows  # the pieces that make up the top, then each row
    is_inner: Mask


class Codifferential:
    """A linearisation with its pieces. Offsets are relative to their maximum, so at most 0."""

    def __init__(
        self, linearisation: Linearisation, n: int, cuts: MaximumPieces | None = None
    ) -> None:
        layout, self.values, self.jacobian = self.linearisation = linearisation
        self.layout, self.n, self.cuts = layout, n, cuts
        self.pieces, (self.order, self.starts) = layout.pieces, layout.grouping
        if layout.has_support:
            shares = layout.support_points(self.values)
            parts = [layout.pieces, layout.cuts(layout.is_support, shares)]
            parts.append(layout.cuts(layout.op == Op.NORM, -shares))
            self.pieces = MaximumPieces.join(parts + ([] if cuts is None else [cuts]))
            self.order, self.starts = group_pieces(self.pieces.owner, layout.maxima)
        heights = self._heights(self.values)
        self.maxima = self._maxima(heights)
        self.offsets = heights - np.append(self.maxima, heights[0])[self.pieces.owner]
        self.width = n + layout.maxima

    def _heights(self, values: Array) -> Array:
        return self.pieces.mix.times(values) + self.pieces.constant

    def _maxima(self, heights: Array) -> Array:
        if self.layout.maxima == 0:
            return np.empty(0)
        return np.maximum.reduceat(heights[self.order], self.starts[:-1])

    def with_cuts(self, more: MaximumPieces) -> "Codifferential":
        cuts = more if self.cuts is None else MaximumPieces.join([self.cuts, more])
        return Codifferential(self.linearisation, self.n, cuts)

    def follow(self, step: Array) -> tuple[Array, Indices]:
        """The step with the change of each maximum appended, and the pieces that attain them."""
        return self._propagate(self.jacobian, self.pieces.mix, self.offsets, step)

    def sensitivities(self, scale: Array) -> tuple[float, Array]:
        """The most that the objective and each maximum can change over a step of this size."""
        jacobian, row = self.jacobian.magnitudes(), self.layout.objective_row
        flat = np.zeros(len(self.offsets))
        moves = self._propagate(jacobian, self.pieces.mix.magnitudes(), flat, scale)[0]
        top = jacobian.part(row, row + 1)
        return float(top.data @ moves[top.indices]), moves[self.n :]

    def _propagate(
        self, jacobian: Rows, mix: Rows, offsets: Array, step: Array
    ) -> tuple[Array, Indices]:
        moves = np.concatenate([step, np.zeros(self.layout.maxima)])
        chosen = model_kernels.propagate(
            (*jacobian,), (*mix,), offsets, self.order, self.starts, moves
        )
        return moves, chosen

    def values_after(self, step: Array) -> Array:
        """What the model predicts for each row."""
        return self.values + self.jacobian.times(self.follow(step)[0])

    @cached_property
    def active(self) -> Indices:
        """A piece of each maximum that attains it here."""
        return self.follow(np.zeros(self.n))[1]

    def corrected_offsets(self, step: Array, reached: Array) -> Array:
        """Offsets with which the model reproduces the row values `reached` at `step`."""
        moves = np.concatenate([step, self._maxima(self._heights(reached)) - self.maxima])
        return self.offsets + self.pieces.mix.times(
            reached - self.values - self.jacobian.times(moves)
        )

    def majorant(
        self, chosen: Indices, weight: float, penalties: Array, nu: float
    ) -> VertexMajorant:
        """Of `weight` times the objective plus the penalised violations, truncated by nu."""
        kinks = self.layout.kinks
        cutoff = np.full(self.layout.maxima, -np.inf)
        cutoff[:kinks] = -nu
        count, capacity = -1, 2 * (len(self.jacobian.data) + len(self.offsets)) + self.width
        while count < 0:
            top = np.concatenate([np.zeros(self.n + kinks), penalties])
            count, columns, values, sources, shares, table, is_inner = model_kernels.majorise(
                (*self.jacobian,),
                (*self.pieces.mix,),
                self.offsets,
                self.order,
                self.starts,
                chosen,
                cutoff,
                top,
                weight,
                capacity,
            )
            capacity *= 4
        ends, cited, maximum = table[: 3 * count].reshape(count, 3).T.copy()
        return VertexMajorant(
            top,
            Rows(ends, columns[: ends[-1]], values[: ends[-1]]),
            maximum[1:],
            Rows(np.concatenate([[0], cited]), sources[: cited[-1]], shares[: cited[-1]]),
            is_inner > 0,
        )
