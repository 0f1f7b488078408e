"""A constant matrix that is known only by its products, since it is too large to write out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scipy_dc._typing import Array, Indices

_PASSES = 50  # over its two vectors, which is about what an FFT of them costs


@dataclass(eq=False)
class Operator:
    """It has as much of an array's interface as a `MatrixProduct` needs."""

    shape: tuple[int, int]
    times: Callable[[Array], Array]
    transposed_times: Callable[[Array], Array]
    ndim = 2

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def effort(self) -> int:
        return _PASSES * sum(self.shape)

    @property
    def T(self) -> "Operator":
        return Operator(self.shape[::-1], self.transposed_times, self.times)

    def __matmul__(self, other: Array) -> Array:
        if other.ndim == 2:
            return np.column_stack([self @ column for column in other.T])
        if not np.isfinite(other).all():  # on which SciPy's functions would raise
            return np.full(self.shape[0], np.nan)
        return np.array(self.times(other.copy()), float).ravel()

    def __getitem__(self, rows: Indices) -> Array:
        units = (np.eye(1, self.shape[0], row)[0] for row in rows)
        return np.array([self.T @ unit for unit in units]).reshape(len(rows), self.shape[1])
