"""The nonlinear and linear constraints of a problem as one vector function."""

import numpy as np
from scipy import sparse

from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array, Matrix


class ConstraintRows:
    """``lower <= values(x) <= upper``. The nonlinear rows come first; bounds are no rows."""

    def __init__(self, problem: Problem) -> None:
        polyhedron = problem.polyhedron
        self._problem, self._n = problem, problem.n
        self._nonlinear = problem.nonlinear
        self._matrix = None if polyhedron is None else polyhedron.A
        sides = [(np.empty(0), np.empty(0))]
        if self._nonlinear is not None:
            sides.append((self._nonlinear.lower, self._nonlinear.upper))
        self.n_nonlinear = len(sides[-1][0])
        if polyhedron is not None:
            sides.append((polyhedron.row_lower, polyhedron.row_upper))
        self.lower, self.upper = map(np.concatenate, zip(*sides, strict=True))

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, x: Array) -> Array:
        linear = np.empty(0) if self._matrix is None else self._matrix @ x
        return linear if self._nonlinear is None else np.append(self._nonlinear.values(x), linear)

    def excess(self, values: Array) -> Array:
        """By how much each row is violated. It is infinite where a value is not finite."""
        excess = np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)
        return np.where(np.isfinite(values), excess, np.inf)

    def residuals(self, x: Array) -> Array:
        """How far each row lies above its upper side, or, negatively, below its lower one."""
        values = self.values(x)
        return values - np.clip(values, self.lower, self.upper)

    def jacobian(self, x: Array) -> Matrix:
        """A CSR array that must not be changed. Slopes that are not finite count as zero."""
        if self._nonlinear is None:
            return sparse.csr_array((0, self._n)) if self._matrix is None else self._matrix
        return self.with_linear(self._problem.jacobian(self._nonlinear, x))

    def with_linear(self, jacobian: Matrix) -> Matrix:
        """The rows of a new Jacobian, and then the linear ones."""
        jacobian.data[~np.isfinite(jacobian.data)] = 0.0
        if (linear := self._matrix) is None:
            return jacobian
        # `vstack` has several times the fixed cost.
        data = np.concatenate([jacobian.data, linear.data])
        indices = np.concatenate([jacobian.indices, linear.indices])
        indptr = np.concatenate([jacobian.indptr, jacobian.indptr[-1] + linear.indptr[1:]])
        return sparse.csr_array((data, indices, indptr), (len(indptr) - 1, self._n))
