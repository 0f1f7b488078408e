"""Sets that are bounds and linear constraints, so that every method with those takes them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scipy_dc._core import polyhedron as core
from scipy_dc._core.arrays import all_finite, as_matrix, real_array
from scipy_dc._core.options import POSITIVE
from scipy_dc._core.terms import ClosedSet
from scipy_dc._typing import Array
from scipy_dc.sets._checks import checked, entries, point, sides, spread


class Box(ClosedSet):
    """The points with ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        One limit for all coordinates, or one for each. None or infinity leaves a side open.
    """

    convex = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self._lower, self._upper = sides(lower, upper)

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `x`."""
        x = point(x)
        return self._as_polyhedron(len(x)).clip(x)

    def _as_polyhedron(self, n: int) -> core.Polyhedron:
        return core.Polyhedron(spread(self._lower, n, "lower"), spread(self._upper, n, "upper"))


class Simplex(ClosedSet):
    """The points with ``x >= 0`` and ``sum(x) == total``.

    Parameters
    ----------
    total : float
        The sum of the coordinates; positive.
    """

    convex = True

    def __init__(self, total: float = 1.0) -> None:
        self._total = checked(total, POSITIVE, "total")

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `x`."""
        return onto_simplex(point(x), self._total)

    def _as_polyhedron(self, n: int) -> core.Polyhedron:
        total, row = np.array([self._total]), sparse.csr_array(np.ones((1, n)))
        return core.Polyhedron(np.zeros(n), np.full(n, np.inf), row, total, total)


def onto_simplex(x: Array, total: float) -> Array:
    x = x - x.max()  # so that `total` is not lost beside large entries
    descending = -np.sort(-x)
    shifts = (np.cumsum(descending) - total) / np.arange(1, len(x) + 1)
    return np.maximum(x - shifts.max(), 0.0)


class Polyhedron(ClosedSet):
    """The points with ``lower <= A @ x <= upper``. OSQP finds the projection.

    Parameters
    ----------
    A : array_like or sparse array, shape (m, n)
        The rows may be dependent.
    lower, upper : float or array_like, optional
        One limit for all rows, or one for each. None or infinity leaves a side open.
    """

    convex = True

    def __init__(
        self, A: Any, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        if not sparse.issparse(A):
            A = np.atleast_2d(real_array(A, "`A`"))
        matrix = sparse.csr_array(as_matrix(A, (A.shape[0], A.shape[-1]), "`A`"))
        if not all_finite(matrix):
            raise ValueError("`A` must not hold NaN or infinity.")
        matrix.sum_duplicates()
        m, n = matrix.shape
        low, high = sides(lower, upper)
        low, high = spread(low, m, "lower"), spread(high, m, "upper")
        space = core.Polyhedron.whole_space(n)
        self._polyhedron = core.Polyhedron(space.lower, space.upper, matrix, low, high)

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `x`."""
        x = point(x)
        return self._as_polyhedron(len(x)).project(x)

    def _as_polyhedron(self, n: int) -> core.Polyhedron:
        columns = len(self._polyhedron.lower)
        if columns != n:
            raise ValueError(f"`A` must have {n} columns, one for each variable, got {columns}.")
        return self._polyhedron.fresh()


class Affine(Polyhedron):
    """The points with ``A @ x == b``.

    Parameters
    ----------
    A : array_like or sparse array, shape (m, n)
        The rows may be dependent.
    b : float or array_like, shape (m,)
        The right-hand side.
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        right = entries(b, "b")
        rows = A.shape[0] if sparse.issparse(A) else len(np.atleast_2d(real_array(A, "`A`")))
        right = spread(right, rows, "b")
        super().__init__(A, right, right)
