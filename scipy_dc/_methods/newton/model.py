"""The matrix of a quadratic model, whatever form the Hessian came in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scipy_dc._core.arrays import all_finite, as_matrix, as_vector
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._methods.newton.factor import SMALL, best_storage, is_explicit
from scipy_dc._typing import Array, Indices, Matrix


@dataclass(frozen=True)
class Products:
    """A Hessian known through its products, and perhaps through its principal blocks."""

    times: Callable[[Array], Array]
    n: int
    blocks: Matrix | None = None

    @classmethod
    def of(cls, operator: Matrix, check_time: Callable[[], None]) -> "Products":
        n = operator.shape[0]

        def times(vector: Array) -> Array:
            check_time()
            image = as_vector(operator.matvec(vector.copy()), n, "The Hessian's product")
            return _finite(image)

        return cls(times, n, operator if hasattr(type(operator), "__getitem__") else None)

    def __matmul__(self, vector: Array) -> Array:
        return self.times(vector)

    def restricted(self, indices: Indices) -> Matrix:
        if self.blocks is not None:
            shape = (len(indices), len(indices))
            block = as_matrix(self.blocks[np.ix_(indices, indices)], shape, "The Hessian's block")
            if is_explicit(block):
                return best_storage(_finite(block))

        def times(vector: Array) -> Array:
            whole = np.zeros(self.n)
            whole[indices] = vector
            return self.times(whole)[indices]

        return Products(times, len(indices))


def _finite(matrix: Matrix) -> Matrix:
    if not all_finite(matrix):
        raise NotFinite(Status.NOT_FINITE, "It came from the Hessian.")
    return matrix


@dataclass(frozen=True)
class ModelMatrix:
    """``base + shift I + rows' diag(signs) rows``, where `base` and `rows` may be missing."""

    n: int
    base: Matrix | None
    shift: float
    rows: Array | None = None
    signs: Array | float = 1.0

    def __matmul__(self, vector: Array) -> Array:
        image = self.shift * vector
        if self.base is not None:
            image += self.base @ vector
        if self.rows is not None:
            image += (self.signs * self.rows.dot(vector)).dot(self.rows)
        return image

    def restricted(self, indices: Indices) -> "ModelMatrix":
        """The principal block on sorted, distinct `indices`."""
        base, rows = self.base, self.rows
        if len(indices) < self.n:
            rows = None if rows is None else rows[:, indices]
            if isinstance(base, Products):
                base = base.restricted(indices)
            elif sparse.issparse(base):
                base = best_storage(base[indices][:, indices])  # type: ignore[index]
            elif base is not None:
                base = base[np.ix_(indices, indices)]
        return ModelMatrix(len(indices), base, self.shift, rows, self.signs).condensed()

    def condensed(self) -> "ModelMatrix":
        """One dense matrix if that is small, since it can then be factorised exactly."""
        if self.n > SMALL or self.rows is None or isinstance(self.base, Products):
            return self
        dense = (self.rows.T * self.signs).dot(self.rows)
        return ModelMatrix(self.n, dense if self.base is None else dense + self.base, self.shift)
