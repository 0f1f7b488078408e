"""A second-order model of the Lagrangian along a face, measured by differences."""

import math
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from scipy_dc._core.status import NotFinite
from scipy_dc._core.verdict.face import Face
from scipy_dc._typing import Array

VISIBLE = 1e5  # times the rounding in f: a bend that is known to five digits
_LOCAL = 1e3  # times the least gain: about a thousandth of f
_SHRINKAGE = 0.03  # of a step that bends too much
_RESOLVED = 1e-3  # an eigenvalue, where each step bends by 1, that stands clear of the errors
_PASSES = 6  # each resolves three decades of curvature or more
_GROWTH = (3.0, 30.0)  # of a step that shows no bend; more could jump far beyond the quadratic
_SHORTENINGS = (1.0, 1e-2, 1e-4, 1e-6)  # of a step that leaves the domain
_NEW = 1e-7  # the part of a direction, beyond those that are known, that is more than rounding


class Model(NamedTuple):
    """The axes are steps, as rows.

    The `rising` ones are conjugate and orthogonal in units, longest first, and each has the
    second derivative 1. The `falling` ones have -1, and the `flat` ones none that could be seen.
    """

    rising: Array
    slopes: Array  # along the rising axes
    falling: Array
    flat: Array  # orthonormal in units
    flat_slopes: Array
    basis: Array  # of all, orthonormal in units


class _Column(NamedTuple):
    step: Array
    slope: float
    bend: float
    response: Array | float  # the change of the gradient, or else the level half way


class Surveyor:
    """A bend is the second derivative along a step. Each step is fitted to its bend, not to units.

    It should stand clear of the `noise` in f, and be so small that f is quadratic over it.
    No step is longer than a unit, or shorter than `shortest` units.
    """

    def __init__(
        self, face: Face, noise: float, least_gain: float, first: float, shortest: float
    ) -> None:
        self._face, self._first, self._shortest = face, first, shortest
        self._visible = VISIBLE * noise + np.finfo(float).eps * least_gain + np.finfo(float).tiny
        # Up to this bend f is taken to be quadratic. It grows with each that proves to be.
        self._local = _LOCAL * max(self._visible, least_gain)
        self._wanted = 10 * self._visible
        here = np.zeros(len(face.sizes))
        self.gradient = face.slope(here) if face.has_slopes else None
        self._level = math.nan if face.has_slopes else face.level(here)

    def length(self, step: Array) -> float:
        return float(np.abs(step / self._face.sizes).max())

    def model(self, directions: Iterable[Array]) -> Model | None:
        """In their span. While it is ill-conditioned, it is measured again along its own axes."""
        basis = self._orthonormal(directions)
        if self._face.is_affine and self.gradient is not None:
            return Model(basis[:0], np.empty(0), basis[:0], basis, basis @ self.gradient, basis)
        columns, model = self._first_columns(basis), None
        for _ in range(_PASSES):
            if not columns:
                break
            model, axes = self._fitted(columns, basis)
            least = min(self.length(column.step) for column in columns)
            steps = (axis * max(least / self.length(axis), 1.0) for axis in axes)
            columns = list(filter(None, map(self._column, steps)))
        return model

    def _first_columns(self, basis: Array) -> list[_Column]:
        """Each begins at the length of the last, since units that are too long are so for most."""
        columns, length = [], self._first
        for axis in basis:
            if column := self._column(axis * (length / self.length(axis))):
                columns.append(column)
                length = min(self.length(column.step), self._first)
        return columns

    def _orthonormal(self, directions: Iterable[Array]) -> Array:
        """Their parts along the face, made so in units."""
        face, sizes = self._face, self._face.sizes
        known = np.empty((0, len(sizes)))
        for given in directions:
            direction = face.tangent(given) / sizes
            for _ in range(2):  # once leaves rounding where most of it cancels
                direction = direction - known @ direction @ known
            if np.linalg.norm(direction) > _NEW * np.linalg.norm(given / sizes):
                known = np.vstack([known, direction / np.linalg.norm(direction)])
        return known * sizes

    def _column(self, step: Array) -> _Column | None:
        """The step, shortened until f is quadratic over it, or lengthened until it bends."""
        length, column = self.length(step), None
        step = step * (np.clip(length, self._shortest, 1.0) / length)
        for factor in _SHORTENINGS:
            if column := self._measured(factor * step):
                break
        while column and abs(column.bend) > self._local:
            factor = max(_SHRINKAGE, self._shortest / self.length(column.step))
            if factor > 0.5 or (shorter := self._measured(factor * column.step)) is None:
                break
            if abs(shorter.bend / factor**2 - column.bend) <= _RESOLVED * abs(column.bend):
                self._local = 10 * abs(column.bend)
                break
            column = shorter
        while column and abs(column.bend) < self._visible:
            length = self.length(column.step)
            growth = np.clip(np.sqrt(self._wanted / np.abs(column.bend)), *_GROWTH)
            growth = min(growth, 1 / length)
            longer = self._measured(growth * column.step) if growth > 2 else None
            if longer is None or self.length(longer.step) < 1.5 * length:
                break
            column = longer
        return column

    def _measured(self, step: Array) -> _Column | None:
        """Forwards or backwards. If limits bend both, then from beside x, or else as it is bent."""
        face, sides = self._face, []
        for wanted in (step, -step):
            allowed = face.allowed(wanted)
            if allowed is not None and self.length(allowed) > _NEW * self.length(step):
                sides.append((self.length(allowed - wanted), allowed))
                if sides[-1][0] <= _RESOLVED * self.length(step):
                    if column := self._along(allowed):
                        return column
                    sides.pop()
        if sides and (column := self._from_beside(step)):
            return column
        sides.sort(key=lambda side: side[0])
        return next(filter(None, (self._along(allowed) for _, allowed in sides)), None)

    def _from_beside(self, step: Array) -> _Column | None:
        """Between two allowed points. A bent step would leave its valley, and miss its bend."""
        face = self._face
        if self.gradient is None or (end := face.allowed(step)) is None:
            return None
        begin = face.allowed(end - step)
        if begin is None or self.length(end - begin - step) > _RESOLVED * self.length(step):
            return None
        try:
            step, change = end - begin, face.slope(end) - face.slope(begin)
        except NotFinite:
            return None
        return _Column(step, float(self.gradient @ step), float(change @ step), change)

    def _along(self, step: Array) -> _Column | None:
        face = self._face
        try:
            if self.gradient is not None:
                change = face.slope(step) - self.gradient
                column = _Column(step, float(self.gradient @ step), float(change @ step), change)
            else:
                half, whole = (face.level(part * step) - self._level for part in (0.5, 1.0))
                column = _Column(step, 4 * half - whole, 4 * (whole - 2 * half), half)
        except NotFinite:
            return None
        return column if math.isfinite(column.bend) else None

    def _hessian(self, columns: list[_Column], steps: Array) -> Array:
        """By values, it needs only points between the ends of the steps, which are allowed."""
        if self.gradient is not None:
            products = steps @ np.transpose([column.response for column in columns])
            return (products + products.T) / 2
        hessian = np.diag([column.bend for column in columns])
        for (i, a), (j, b) in combinations(enumerate(columns), 2):
            both = self._face.level((a.step + b.step) / 2) - self._level
            hessian[i, j] = hessian[j, i] = 4 * (both - a.response - b.response)
        return np.where(np.isfinite(hessian), hessian, 0.0)

    def _fitted(self, columns: list[_Column], basis: Array) -> tuple[Model, Array]:
        """With the steps to measure next, if a combination of steps that bend has lost its bend."""
        steps, sizes = np.array([column.step for column in columns]), self._face.sizes
        hessian = self._hessian(columns, steps)
        bends = np.abs(hessian.diagonal())
        norms = np.sqrt(np.maximum(bends, self._visible))
        hessian, is_seen = hessian / norms / norms[:, None], bends >= self._visible
        seen = np.linalg.eigvalsh(hessian[is_seen][:, is_seen])
        values, vectors = np.linalg.eigh(hessian)
        # The slope along each axis rides along as a last entry.
        axes = (vectors.T / norms) @ np.column_stack([steps, [c.slope for c in columns]])
        is_flat = np.abs(values) < _RESOLVED
        axes[~is_flat] /= np.sqrt(np.abs(values[~is_flat, None]))
        flat = _principal(axes[is_flat], sizes)
        lengths = np.linalg.norm(flat[:, :-1] / sizes, axis=1, keepdims=True)
        is_proper = lengths[:, 0] > _NEW**2 * lengths.max(initial=0.0)
        unit, is_resolved = (flat / lengths)[is_proper], (np.abs(seen) >= _RESOLVED).all()
        if is_resolved:  # a part that is flat adds nothing to an axis, and may run into a limit
            parts = axes[:, :-1] / sizes**2 @ unit[:, :-1].T
            axes -= parts * (parts**2 * self._visible < _RESOLVED) @ unit
        rising = _principal(axes[values >= _RESOLVED], sizes)
        falling = axes[values <= -_RESOLVED, :-1]
        model = Model(rising[:, :-1], rising[:, -1], falling, unit[:, :-1], unit[:, -1], basis)
        if is_resolved:
            return model, steps[:0]
        steps = np.vstack([model.rising, falling, flat[is_proper, :-1] / math.sqrt(_RESOLVED)])
        return model, math.sqrt(self._wanted) * steps


def _principal(axes: Array, sizes: Array) -> Array:
    """An orthogonal mixture of them whose steps are orthogonal in units."""
    if not len(axes):
        return axes
    return np.linalg.svd(axes[:, :-1] / sizes, full_matrices=False)[0].T @ axes
