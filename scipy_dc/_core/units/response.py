"""How the objective and the constraints respond when a group of variables moves."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt, NotFinite
from scipy_dc._core.stopping import nearby
from scipy_dc._typing import Array, Indices, Matrix

REACH = 0.1  # of a unit: the length of a probe
_DECADES = 1.5  # the spread of the effects within one group
_BLOCKED = 0.01  # a probe of which the projection leaves less than this says nothing about f
_GOLDEN = (5**0.5 - 1) / 2


class Probe(NamedTuple):
    """The change of each output halfway and at the end. The objective comes first."""

    half: Array
    whole: Array
    overshoots: Any  # f rises although the probe went downhill, or it rises on both sides


class Response:
    """Probes from x. They keep to the constraints wherever the methods promise to."""

    def __init__(self, problem: Problem, x: Array, fun: float) -> None:
        self._problem, self.x = problem, x
        self.rows = ConstraintRows(problem)
        self.values = np.append(fun, self.rows.values(x))
        self.eps = problem.ledger.eps
        values, rows = self.values[1:], self.rows
        slack = np.minimum(np.abs(values - rows.lower), np.abs(values - rows.upper))
        # The distance to its limit, or that limit itself, tells the size of a row.
        self.row_sizes = np.where(np.isfinite(slack), np.maximum(slack, np.abs(values)), 0.0)
        self.gradient = self._exact_gradient()
        # Unequal shares keep a row such as x - y from cancelling.
        self._shares = 1 - 0.5 * (_GOLDEN * np.arange(problem.n) % 1)

    @cached_property
    def jacobian(self) -> Matrix:
        return self.rows.jacobian(self.x)

    def groups(self, lengths: Array, free: Indices) -> list[Indices]:
        """Variables whose effects are alike, so that their lengths are about equally wrong."""
        if self.gradient is None and self._problem.graph is None:
            return list(free[:, None])  # differences cost an evaluation for each variable anyway
        n = self._problem.n
        totals, counts = np.zeros(n), np.zeros(n)
        if self.gradient is not None and (counts := 1.0 * (self.gradient != 0)).any():
            totals = np.log10(np.abs(self.gradient) * lengths, out=totals, where=counts > 0)
            totals -= counts * totals.sum() / counts.sum()
        if len(self.rows):
            jacobian = self.jacobian
            row = np.arange(len(self.rows)).repeat(np.diff(jacobian.indptr))[jacobian.data != 0]
            column, slopes = (a[jacobian.data != 0] for a in (jacobian.indices, jacobian.data))
            effects = np.abs(slopes) * lengths[column]
            sizes = (
                np.bincount(row, effects * (self.x[column] != 0), len(self.rows)) + self.row_sizes
            )
            sizes = np.where(sizes > 0, sizes, np.bincount(row, effects, len(self.rows)))
            totals += np.bincount(column, np.log10(effects / sizes[row]), n)
            counts += np.bincount(column, minlength=n)
        keys = np.nan_to_num(np.round(totals / counts / _DECADES), nan=np.inf)[free]
        return [free[keys == key] for key in np.unique(keys)]

    def probe(self, group: Indices, lengths: Array) -> Probe:
        """Downhill, where the bounds leave room."""
        x, (lower, upper) = self.x[group], self._problem.box
        size = REACH * lengths[group] * self._shares[group]
        can_rise, can_fall = upper[group] - x > size, x - lower[group] > size
        rises = can_rise
        if self.gradient is not None:
            rises = can_rise & ((self.gradient[group] <= 0) | ~can_fall)
        move, can_turn = np.where(rises, size, -size), can_rise & can_fall
        whole = self._change(group, move)
        is_downhill = self.gradient is not None and self.gradient[group] @ move < 0
        overshoots = is_downhill and whole[0] > 0
        if can_turn.any() and whole[0] >= 0 and not (overshoots and whole[0] < math.inf):
            opposite = np.where(can_turn, -move, move)
            other = self._change(group, opposite)
            overshoots = whole[0] > 0 and other[0] > 0
            if other[0] < whole[0] or whole[0] == 0 < other[0] < math.inf:
                move, whole = opposite, other
        half = self._change(group, 0.5 * move) if whole[0] < math.inf else whole
        return Probe(half, whole, overshoots)

    def _change(self, group: Indices, move: Array) -> Array:
        """All entries are infinite if any output is not finite."""
        problem, step = self._problem, np.zeros(len(self.x))
        step[group] = move
        x = self.x + step
        is_seen = problem.graph is None or problem.region is not None
        try:
            if is_seen and not problem.is_box:
                x = nearby(problem, self.x, step, 2.0)
        except Halt as halt:
            if halt.status in LIMITS:
                raise
            return np.full(len(self.values), np.inf)
        change = np.append(problem.total(x), self.rows.values(x)) - self.values
        if is_seen and not problem.is_box and math.isfinite(change.sum()):
            is_blocked = np.abs(x - self.x).max() < _BLOCKED * np.abs(move).max()
            if is_blocked and change[0] <= abs(self.values[0]):
                change[:] = 0.0
            if problem.polyhedron is not None and problem.polyhedron.A is not None:
                change[1 + self.rows.n_nonlinear :] = problem.polyhedron.A @ step
        return change if math.isfinite(change.sum()) else np.full(len(change), np.inf)

    def _exact_gradient(self) -> Array | None:
        problem = self._problem
        if not problem.is_differenced:
            with suppress(NotFinite):
                return problem.slope(self.x)
        return None
