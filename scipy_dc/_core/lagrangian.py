"""The Hessian of the Lagrangian of callables: what the user gives, and the rest by differences."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_dc._core.differences import Stencil, central_differences
from scipy_dc._core.problem import Problem
from scipy_dc._core.sparsity import Pattern
from scipy_dc._typing import Array, Indices, Matrix

MOST_ENTRIES = 5_000_000
_ASIDE = 1e-2  # units, to a point at which no entry is zero by chance
_SHORT = 3  # entries of a row. Its zeros cost fewer gradients than a search for them would.
_BLUR = 2 / 3  # the power of its precision that a gradient has if it is itself differenced


class TooDenseError(Exception):
    pass


def generic_point(problem: Problem, x: Array) -> Array:
    lower, upper = problem.box
    move = _ASIDE * problem.sizes(x) * problem.rng.uniform(0.5, 1.0, problem.n)
    return x + np.where(upper - x >= x - lower, move, -move)


class LagrangianHessian:
    """The objective must have a gradient. Raises `TooDenseError` beyond `MOST_ENTRIES`.

    `structure` is found at one point. A Hessian that leaves it is inexact, which only costs steps.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, nonlinear = problem, problem.nonlinear
        count = 0 if nonlinear is None else len(nonlinear.lower)
        self._is_missing = ~np.broadcast_to(nonlinear is None or nonlinear.has_hessian, count)
        x, weights = generic_point(problem, problem.x0), problem.rng.uniform(1, 2, 1 + count)
        self._has_own = problem.objective.hess_g is not None and not problem.has_h
        self._has_own = self._has_own and not isinstance(problem.hess_g(x), LinearOperator)
        rest = self._missing_structure(x, weights)
        self._pattern = Pattern(rest) if rest.nnz else None
        self.structure = sparse.csr_array(rest + abs(self._given(x, weights)))
        if self.structure.nnz > MOST_ENTRIES:
            raise TooDenseError

    @property
    def gradients(self) -> int:
        """How many one Hessian takes."""
        return 0 if self._pattern is None else 2 * self._pattern.groups

    def __call__(self, x: Array, weights: Array) -> Matrix:
        """`weights` are those of the objective and of the nonlinear rows."""
        problem, hessian = self._problem, self._given(x, weights)
        if self._pattern is None:
            return hessian
        is_blurred = problem.nonlinear is not None and problem.nonlinear.is_differenced
        eps = problem.ledger.eps ** (_BLUR if is_blurred else 1.0)
        sizes, layout = problem.sizes(x), self._pattern
        stencil = Stencil(lambda y: self._gradient(y, weights), problem.box, sizes, eps, layout)
        rest = central_differences(stencil, x)
        return sparse.csr_array(hessian + (rest + rest.T) / 2)

    def _missing_structure(self, x: Array, weights: Array) -> Matrix:
        """A short row may join all its variables. The other functions are probed."""
        problem, weights = self._problem, weights * np.append(True, self._is_missing)
        structure = sparse.csr_array((problem.n, problem.n))
        if problem.nonlinear is not None and weights[1:].any():
            entries = problem.jacobian(problem.nonlinear, x) != 0
            short = np.flatnonzero(self._is_missing & (np.diff(entries.indptr) <= _SHORT))
            structure, weights[1 + short] = entries[short].T @ entries[short], 0.0
        if not self._has_own or weights[1:].any():
            move = generic_point(problem, x) - x
            structure = structure + _structure(lambda y: self._gradient(y, weights), x, move)
        return sparse.csr_array(structure, dtype=float)

    def _given(self, x: Array, weights: Array) -> Matrix:
        problem, nonlinear = self._problem, self._problem.nonlinear
        total = sparse.csr_array((problem.n, problem.n))
        if self._has_own:
            total = weights[0] * sparse.csr_array(problem.hess_g(x))
        if nonlinear is not None and nonlinear.hessian is not None:
            total = total + nonlinear.hessian(x, weights[1:])
        return total

    def _gradient(self, x: Array, weights: Array) -> Array:
        """Of the functions that have no Hessian."""
        problem = self._problem
        problem.ledger.check_time()
        total = np.zeros(problem.n) if self._has_own else weights[0] * problem.gradient(x)
        if problem.nonlinear is not None and (shares := weights[1:] * self._is_missing).any():
            total += shares @ problem.jacobian(problem.nonlinear, x)
        return total


def _structure(gradient: Callable[[Array], Array], x: Array, move: Array) -> Matrix:
    """Which entries respond to which variables, or a few more, from about 3 sqrt(n) calls.

    The variables move in groups, in three ways. An entry that depends on a variable responds to
    all three of its groups.
    """
    n, here = len(x), gradient(x)
    width, variables = math.isqrt(n - 1) + 1, np.arange(n)

    def responses(groups: Indices) -> Matrix:
        moves = (move * (groups == group) for group in range(groups.max() + 1))
        return sparse.csr_array(np.transpose([gradient(x + step) != here for step in moves]))

    blocks, places = responses(variables // width), responses(variables % width)
    if np.diff(blocks.indptr) @ np.diff(places.indptr).astype(float) > MOST_ENTRIES:
        raise TooDenseError
    rows, block = blocks.nonzero()
    pair, place = places[rows].nonzero()
    rows, columns = rows[pair], block[pair] * width + place
    third = responses(variables % (width + 1)).toarray()
    is_kept = (columns < n) & third[rows, columns % third.shape[1]]
    found = sparse.csr_array((np.ones(is_kept.sum()), (rows[is_kept], columns[is_kept])), (n, n))
    return sparse.csr_array(found.multiply(found.T))
