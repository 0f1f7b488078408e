"""Penalties that couple coordinates: the group norm and a user's own."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scipy_dc._core.arrays import as_scalar, as_vector
from scipy_dc._core.options import CALLABLE, FLAG, POSITIVE
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.terms import Penalty
from scipy_dc._typing import Array, Indices
from scipy_dc.prox._separable import weights
from scipy_dc.sets._checks import checked, point, spread
from scipy_dc.sets._face import Face


class GroupNorm(Penalty):
    """The group lasso penalty: the weighted sum of the Euclidean norms of groups of coordinates.

    Parameters
    ----------
    weight : float or array_like
        One weight for all groups, or one for each.
    groups : sequence of sequences of int
        The indices of each group. Groups must not overlap; a coordinate in none is free.
    """

    convex = True

    def __init__(self, weight: ArrayLike, groups: Iterable[ArrayLike]) -> None:
        members = _read_groups(groups)
        self._weight = spread(weights(weight), len(members), "weight")
        self._indices = np.concatenate(members)
        self._labels = np.repeat(np.arange(len(members)), [len(group) for group in members])
        if len(np.unique(self._indices)) < len(self._indices):
            raise ValueError("`groups` must not overlap, but an index appears twice.")

    def __call__(self, x: ArrayLike) -> float:
        """Return the value at `x`."""
        return float(self._weight @ self._norms(point(x)))

    def prox(self, x: ArrayLike, step: float) -> Array:
        """Return the minimiser over z of ``penalty(z) + |z - x|**2 / (2 * step)``."""
        z = point(x).copy()
        z[self._indices] *= self._kept(z, checked(step, POSITIVE, "step"))[self._labels]
        return z + 0.0  # adding zero turns -0.0 into 0.0

    def _norms(self, x: Array) -> Array:
        if self._indices.max() >= len(x):
            raise ValueError(
                f"`groups` must hold indices below {len(x)}, got {self._indices.max()}."
            )
        return np.sqrt(np.bincount(self._labels, x[self._indices] ** 2))

    def _kept(self, x: Array, step: float) -> Array:
        """The share of each group that the prox keeps."""
        norms, threshold = self._norms(x), step * self._weight
        kept = (threshold == 0).astype(float)
        return np.divide(norms - threshold, norms, out=kept, where=norms > threshold)

    def _jacobian(self, x: Array, step: float) -> Face:
        kept, norms = self._kept(x, step), self._norms(x)
        bend = np.divide(1 - kept, kept, out=np.zeros_like(kept), where=kept > 0)
        room, curvature = np.full(len(x), np.inf), np.zeros(len(x))
        room[self._indices[kept[self._labels] == 0]] = 0.0
        curvature[self._indices] = bend[self._labels]
        # A norm does not bend along the group's own direction.
        scale = np.sqrt(bend) / np.where(norms > 0, norms, 1.0)
        entries = scale[self._labels] * x[self._indices]
        relief = sparse.csr_array((entries, (self._labels, self._indices)), (len(kept), len(x)))
        return Face(Polyhedron(-room, room), curvature, relief=relief)


def _read_groups(groups: Any) -> list[Indices]:
    members = [np.asarray(group) for group in groups] if isinstance(groups, Iterable) else []
    if not members or not all(
        group.ndim == 1 and group.size and group.dtype.kind in "iu" and group.min() >= 0
        for group in members
    ):
        raise ValueError(
            "`groups` must be a sequence of nonempty sequences of nonnegative indices, "
            f"such as [[0, 1], [2]]; got {groups!r}."
        )
    return [group.astype(np.int64) for group in members]


class Custom(Penalty):
    """A penalty given by your own value and proximal map.

    It must be lower semicontinuous and bounded below by a quadratic, and finite at the start.

    Parameters
    ----------
    value : callable
        ``value(x)`` returns the penalty at `x`.
    prox : callable
        ``prox(x, step)`` returns a minimiser over z of ``value(z) + |z - x|**2 / (2 * step)``.
    convex : bool
        Whether the penalty is convex. Only a convex one can be combined with constraints.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], ArrayLike],
        *,
        convex: bool = False,
    ) -> None:
        self._value = checked(value, CALLABLE, "value")
        self._prox = checked(prox, CALLABLE, "prox")
        self.convex = checked(convex, FLAG, "convex")

    def __call__(self, x: ArrayLike) -> float:
        """Return the value at `x`."""
        return as_scalar(self._value(point(x).copy()), "The value of the penalty")

    def prox(self, x: ArrayLike, step: float) -> Array:
        """Return a minimiser over z of ``penalty(z) + |z - x|**2 / (2 * step)``."""
        x, step = point(x), checked(step, POSITIVE, "step")
        return as_vector(self._prox(x.copy(), step), len(x), "The value of `prox`")
