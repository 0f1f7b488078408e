"""The step for one vertex of the hyperdifferential, and what its multipliers certify."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.codifferential.model import Codifferential, VertexMajorant
from scipy_dc._subproblems.engines import Engine, solve_factored
from scipy_dc._subproblems.factored import CHEAP_DENSE, FactoredQP, Metric
from scipy_dc._subproblems.rows import Rows, sum_by
from scipy_dc._typing import Array, Indices, Matrix

# The QP must be strictly convex, so inner maxima get this share of the damping. More conditions it
# better, and less keeps the step the paper's.
_INNER, _EXACT_INNER = 1e-2, 1e-9
_UNIT_SWEEPS = 3  # levels of nesting through which the unit of an inner maximum is followed
_TIE_BREAK = 1e-200  # the weight that makes the chosen piece stand for a kink without any


class StepRows(NamedTuple):
    """``low <= rows @ d <= high``. The first n rows are the bounds."""

    rows: Rows
    low: Array
    high: Array


class Frame(NamedTuple):
    """What all subproblems of one iteration share."""

    metric: Metric
    damping: float
    scale: Array  # the unit of each variable
    limits: StepRows
    radius: float  # in those units
    nu: float
    engine: Engine
    offset_damping: float | None  # if given, the direction is the MCD's, not the QR-MCD's
    is_exact: bool = False  # the direction is the paper's, with no safeguard

    @property
    def inner_damping(self) -> float:
        return (_EXACT_INNER if self.is_exact else _INNER) * self.damping


class VertexQP:
    """The majorant as a QP. A maximum that lies inside another gets a variable of its own."""

    def __init__(
        self, model: Codifferential, frame: Frame, chosen: Indices, weight: float, penalties: Array
    ) -> None:
        self.model, self.frame, self.chosen = model, frame, chosen
        majorant = model.majorant(chosen, weight, penalties, frame.nu)
        n = model.n
        self.linear, self.padding = majorant.top[:n], np.empty(0)
        self.pieces, self.sources, owner = majorant.rows, majorant.sources, majorant.maximum
        self.epigraph: Rows | None = None
        if majorant.is_inner.any():
            owner = self._lift_inner(majorant)
        first = np.flatnonzero(owner[1:] != owner[:-1]) + 1
        self.starts = np.concatenate([[0], first, [len(owner)]]) if len(owner) else np.zeros(1, int)
        self.maxima = owner[self.starts[:-1]]
        self.mass = majorant.top[n + self.maxima]
        blocks = [self.pieces, frame.limits.rows, self.epigraph]
        self.rows = Rows.stack([block for block in blocks if block is not None])

    def _lift_inner(self, majorant: VertexMajorant) -> Indices:
        n, inner, rows = self.model.n, np.flatnonzero(majorant.is_inner), majorant.rows
        column = np.arange(self.model.width)
        column[n + inner] = n + np.arange(len(inner))
        rows = Rows(rows.indptr, column[rows.indices], rows.data)
        lifted = majorant.is_inner[majorant.maximum]
        outer_rows, inner_rows = np.flatnonzero(~lifted), np.flatnonzero(lifted)
        self.pieces, below = rows.take(outer_rows), rows.take(inner_rows)
        variable = column[n + majorant.maximum[inner_rows]]
        self.epigraph = Rows(
            below.indptr + np.arange(below.height + 1),
            np.insert(below.indices, below.indptr[1:], variable),
            np.insert(below.data, below.indptr[1:], -1.0),
        )
        self.sources = majorant.sources.take(np.concatenate([[0], 1 + outer_rows, 1 + inner_rows]))
        self.linear = np.concatenate([self.linear, np.maximum(majorant.top[n + inner], 0.0)])
        units = np.concatenate([self.frame.scale, np.zeros(len(inner))])
        for _ in range(_UNIT_SWEEPS):
            np.maximum.at(units, variable, below.magnitudes().times(units))
        self.padding = self.frame.inner_damping / np.where(units > 0, units, 1.0)[n:] ** 2
        return majorant.maximum[outer_rows]

    def solve(self, offsets: Array | None = None, pull: Array | None = None) -> "VertexStep":
        """`offsets` replaces those of the model's pieces, and `pull` is a force on the step."""
        model, frame, count = self.model, self.frame, self.pieces.height
        heights = self.sources.times(model.offsets if offsets is None else offsets)
        n, limits, reach = model.n, frame.limits, frame.radius * frame.scale
        inner = len(heights) - 1 - count
        low = np.concatenate([limits.low, np.full(inner, -np.inf)])
        high = np.concatenate([limits.high, -heights[1 + count :]])
        low[:n], high[:n] = np.maximum(low[:n], -reach), np.minimum(high[:n], reach)
        linear = self.linear if pull is None else self.linear - np.append(pull, 0 * self.padding)
        own = heights[1 : 1 + count]
        qp = FactoredQP(
            linear, self.rows, own, self.starts, self.mass, self._keys(own), low, high, self.padding
        )
        units = np.append(frame.scale, self.inner_units)
        if frame.offset_damping is not None:
            solution = _nearest_point(qp, heights[0], units, frame)
        else:
            solution = solve_factored(qp, frame.metric, units, frame.engine)
        if solution is None:
            raise Halt(Status.SUBPROBLEM_FAILED)
        return VertexStep(self, *solution, heights)

    @property
    def inner_units(self) -> Array:
        return np.sqrt(self.frame.inner_damping / self.padding)

    def _keys(self, offsets: Array) -> Indices:
        """The pieces that are highest now; for a constraint, the piece that says it is met."""
        group = np.arange(len(self.mass)).repeat(self.starts[1:] - self.starts[:-1])
        if self.model.layout.kinks == 0:
            return self.starts[:-1]
        highest = np.lexsort((-offsets, group))[self.starts[:-1]]
        return np.where(self.maxima < self.model.layout.kinks, highest, self.starts[:-1])


def _nearest_point(
    qp: FactoredQP, constant: float, units: Array, frame: Frame
) -> tuple[Array, Array] | None:
    """Minimises the norm of (a, v) over the hypodifferential plus z.

    That is the dual of the same QP with the offsets as the slopes of one more variable.
    """
    rows, size, n = qp.rows, len(qp.linear), len(frame.scale)
    column = np.concatenate([qp.offsets, np.zeros(n), -qp.high[n:]])
    widened = Rows(
        rows.indptr + np.arange(rows.height + 1),
        np.insert(rows.indices, rows.indptr[1:], size),
        np.insert(rows.data, rows.indptr[1:], column),
    )
    qp = qp._replace(
        linear=np.append(qp.linear, constant),
        rows=widened,
        offsets=np.zeros(len(qp.offsets)),
        high=np.concatenate([qp.high[:n], np.zeros(len(qp.high) - n)]),
        padding=np.append(qp.padding, frame.offset_damping or 0.0),
    )
    solution = solve_factored(qp, frame.metric, np.append(units, 1.0), frame.engine)
    # That variable multiplies the offsets; above one, the step would overshoot their kinks.
    shortening = 1.0 if solution is None or frame.is_exact else max(solution[0][size], 1.0)
    return solution and (solution[0][:size] / shortening, solution[1])


class Certificate(NamedTuple):
    """A subgradient of the Lagrangian, and how far from active the pieces that form it are."""

    residual: Array
    terms: Array  # the sizes of the terms that cancel in each entry of the residual
    gap: float
    multipliers: Array  # of the limits, without those that belong to the radius


@dataclass
class VertexStep:
    subproblem: VertexQP
    z: Array
    y: Array  # for the pieces, the limits and the epigraph rows
    heights: Array  # the offsets of the top, the pieces and the epigraph rows

    def __post_init__(self) -> None:
        sub = self.subproblem
        model, count = sub.model, sub.pieces.height
        self.d = self.z[: model.n]
        self._limits = slice(count, count + sub.frame.limits.rows.height)
        rises = np.empty(0)
        if count:
            values = self.heights[1 : 1 + count] + sub.pieces.times(self.z)
            rises = np.maximum.reduceat(values, sub.starts[:-1])
        # The decrease of the merit function that the model predicts, without curvature.
        self.gain = -float(self.heights[0] + sub.linear @ self.z + sub.mass @ rises)
        kinks = model.layout.kinks
        is_constraint = sub.maxima >= kinks
        self.violations = model.maxima[kinks:].copy()
        self.violations[sub.maxima[is_constraint] - kinks] += rises[is_constraint]

    @cached_property
    def _row_weights(self) -> Array:
        return np.concatenate([[1.0], self.y[: self._limits.start], self.y[self._limits.stop :]])

    @property
    def offset(self) -> float:
        """The a of the pair (a, v) that the multipliers mix."""
        return float(self._row_weights @ self.heights)

    @cached_property
    def piece_weights(self) -> Array:
        model = self.subproblem.model
        return self.subproblem.sources.transposed_times(self._row_weights, len(model.offsets))

    @cached_property
    def seeds(self) -> Array:
        """The weight of each row of the linearisation in the Lagrangian."""
        model = self.subproblem.model
        return model.pieces.mix.transposed_times(self.piece_weights, len(model.values))

    @cached_property
    def kink_weights(self) -> Array:
        model = self.subproblem.model
        return sum_by(model.pieces.owner + 1, self.piece_weights)[1 : 1 + model.layout.kinks]

    @cached_property
    def subtracted(self) -> Array:
        """The weight with which each maximum is replaced by its chosen piece."""
        sources, model = self.subproblem.sources, self.subproblem.model
        negative = sources._replace(data=np.maximum(-sources.data, 0.0))
        weights = negative.transposed_times(self._row_weights, len(model.offsets))
        return sum_by(model.pieces.owner + 1, weights)[1:]

    @cached_property
    def shares(self) -> Array:
        """The subgradient of each kink that the multipliers select."""
        model = self.subproblem.model
        if model.layout.kinks == 0:
            return np.empty(0)
        weights = np.abs(self.piece_weights)
        weights[self.subproblem.chosen] += _TIE_BREAK
        weights /= sum_by(model.pieces.owner + 1, weights)[model.pieces.owner + 1]
        weights[0] = 0.0
        shares = model.pieces.mix.transposed_times(weights, len(model.values))
        return shares[: model.layout.objective_row]

    @cached_property
    def limit_multipliers(self) -> Array:
        frame, n = self.subproblem.frame, len(self.d)
        y = self.y[self._limits].copy()
        room = np.where(y[:n] > 0, frame.limits.high[:n], -frame.limits.low[:n])
        y[:n][room > frame.radius * frame.scale] = 0.0
        return y

    @cached_property
    def certificate(self) -> Certificate:
        """Recomputed from the multipliers, so it holds however well the QP was solved."""
        sub, n = self.subproblem, len(self.d)
        model, limits, y = sub.model, sub.frame.limits, self.limit_multipliers
        weights = self.y.copy()
        weights[self._limits] = y
        forces = sub.linear + sub.rows.transposed_times(weights, len(self.z))
        sizes = sub.sources.magnitudes().transposed_times(self._row_weights, len(model.offsets))
        terms = model.pieces.mix.magnitudes().transposed_times(sizes, len(model.values))
        terms = model.jacobian.magnitudes().transposed_times(terms, model.width)[:n]
        terms += limits.rows.magnitudes().transposed_times(np.abs(y), n)
        slack = np.where(y > 0, limits.high, limits.low)[y != 0]
        # What a constraint's violation adds to its offsets is feasibility's concern.
        owner = model.pieces.owner
        violated = np.append(model.maxima, 0.0)[owner] * (owner >= model.layout.kinks)
        gap = sizes @ np.abs(model.offsets + violated) + y[y != 0] @ slack
        if len(sub.padding):  # a force left on an inner maximum, times the unit of that maximum
            gap += np.abs(forces[n:]) @ sub.inner_units
        return Certificate(forces[:n], terms, float(gap), y)

    def normals(self, dense: bool) -> Matrix:
        """Rows that span the directions in which kinks and constraints hold the step."""
        sub, n, size = self.subproblem, len(self.d), len(self.z)
        force = np.abs(self.y)
        force[self._limits] = np.abs(self.limit_multipliers)
        held = np.flatnonzero(force > 0)
        pieces, others = held[held < self._limits.start], held[held >= self._limits.start]
        group = sub.starts.searchsorted(pieces, side="right")
        tied = np.flatnonzero(group[1:] == group[:-1])
        rows = sub.rows.take(np.concatenate([pieces[tied + 1], others]))
        partners = sub.rows.take(pieces[tied])
        padded = np.append(partners.indptr, np.full(len(others), partners.indptr[-1]))
        partners = partners._replace(indptr=padded)
        if not dense or size - n > CHEAP_DENSE:  # then inner maxima cannot be eliminated
            normals = rows.to_sparse(size) - partners.to_sparse(size)
            normals = normals[np.flatnonzero(abs(normals[:, n:]).sum(axis=1) == 0)][:, :n]
            return normals.toarray() if dense else normals
        normals = rows.to_dense(size) - partners.to_dense(size)
        if size > n and len(normals):
            normals = null_space(normals[:, n:].T).T @ normals
        return normals[:, :n]
