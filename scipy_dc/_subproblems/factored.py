"""The one subproblem in the form that structure gives."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from scipy_dc._subproblems.rows import Rows
from scipy_dc._typing import Array, Indices, Matrix

CHEAP_DENSE = 300  # variables; up to here work that grows with their cube takes milliseconds
MAX_DENSE = 2000  # variables; a pivot of the kernel costs their square


class Metric:
    """A positive definite matrix: a diagonal (1-D), dense or sparse."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._inverse_factor: Array | None = None

    def __matmul__(self, vector: Array) -> Array:
        return self.matrix * vector if self.matrix.ndim == 1 else self.matrix @ vector

    def inverse_factor(self) -> Array | None:
        """The inverse of the Cholesky factor, or None if rounding has broken it."""
        if self.matrix.ndim == 1:
            return np.diag(self.matrix**-0.5)
        if self._inverse_factor is None:
            dense = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
            factor, failed = dpotrf(dense, lower=False)
            if failed:
                return None
            self._inverse_factor = dtrtri(factor, lower=False, overwrite_c=True)[0].T
        return self._inverse_factor


class FactoredQP(NamedTuple):
    """Minimise ``sum_k mass_k max_i (a_i + v_i.z) + linear.z + z'Bz / 2``.

    `rows` holds the slopes v of the pieces, then the constraints ``low <= C z <= high``, of
    which the first are the bounds of the variables that the metric covers.
    The last ``len(padding)`` variables have that diagonal in B, and the metric covers the rest.
    """

    linear: Array
    rows: Rows
    offsets: Array
    starts: Indices
    mass: Array
    keys: Indices  # the piece of each maximum that is likely to be active
    low: Array
    high: Array
    padding: Array
