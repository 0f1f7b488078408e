"""Linear systems: with a constant matrix a linear map, and with a traced one a matrix function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from scipy_dc._graph.solve_nodes import Cholesky, Solution
from scipy_dc._graph.tracing import axes, linear_maps, matrices
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.stand_in import Untraced, name_of, recorder_in
from scipy_dc._graph.tracing.traced import Traced, operand

_MOST_INVERTED = 2000  # rows. A larger system is banded or sparse, and its inverse is not.


def _solve(a: Any, b: Any, assume_a: Any = None) -> Any:
    a, b = operand(a), operand(b)
    if a.ndim != 2 or b.ndim > 2:
        raise Unsupported("a stack of linear systems is not traced; solve them one by one")
    if assume_a not in (None, "gen", "general"):  # it reads only the upper triangle
        a = matrices.symmetric(a, "U")
    both: Any = np.column_stack([a, b])
    return matrices.recorded(Solution, both, b.size).reshape(b.shape)


def _inverse(a: Traced) -> Any:
    return _solve(a, np.eye(len(a)))


def _cholesky(a: Traced, lower: bool = False) -> Any:
    whole = matrices.symmetric(a, "L" if lower else "U")
    factor = matrices.recorded(Cholesky, whole, a.size).reshape(a.shape)
    return factor if lower else factor.T


def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False) -> Any:
    a = np.tril(a) if lower else np.triu(a)
    return _solve(a if trans in (0, "N") else a.T, b)


def _cho_solve(factors: Any, b: Any) -> Any:
    factor, lower = factors
    half = _solve_triangular(factor, b, int(not lower), lower)
    return _solve_triangular(factor, half, int(lower), lower)


def _determinant(a: Traced) -> Any:
    sign, logarithm = matrices.slogdet(a)
    return sign * np.exp(logarithm)


def _by_matrix(function: Any, place: int, if_traced: Any, /, *args: Any, **kwargs: Any) -> Any:
    """`place` is that of the right side among the arguments."""
    if recorder_in(args[:place]):
        if if_traced is None:
            raise Unsupported(f"`{name_of(function)}` needs a constant matrix; use np.linalg.solve")
        return if_traced(*args, **kwargs)
    before, (b, *after) = args[:place], args[place:]
    if not isinstance(b, Traced) or len(b) > _MOST_INVERTED or b.ndim > 2:
        return linear_maps.linear(function, *args, **kwargs)
    return axes.matmul(function(*before, np.eye(len(b)), *after, **kwargs), b)


def _least_squares(function: Any, a: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
    if not isinstance(b, Traced) or recorder_in(a):
        raise Unsupported("`lstsq` needs a constant matrix; solve the normal equations")
    basis = np.linalg.qr(a)[0]
    inverse, _, *rest = function(a, basis, *args, **kwargs)
    residuals = Untraced(b.recorder, "the residuals of `lstsq` are not traced; compute them")
    return axes.matmul(inverse @ basis.T, b), residuals, *rest


def _sparse_solve(a: Any, b: Any) -> Any:
    return linear_maps.times(linear_maps.inverse_of(sparse.csc_array(a)), b)


RULES: dict[Any, Callable[..., Any]] = {
    **{
        function: partial(_by_matrix, function, place, if_traced)
        for function, place, if_traced in (
            (np.linalg.solve, 1, _solve),
            (linalg.solve, 1, _solve),
            (linalg.solve_triangular, 1, _solve_triangular),
            (linalg.cho_solve, 1, _cho_solve),
            (linalg.lu_solve, 1, None),
            (linalg.solve_banded, 2, None),
            (linalg.solveh_banded, 1, None),
            (linalg.solve_toeplitz, 1, None),
        )
    },
    **{f: partial(_least_squares, f) for f in (np.linalg.lstsq, linalg.lstsq)},
    **dict.fromkeys([np.linalg.inv, linalg.inv], _inverse),
    **dict.fromkeys([np.linalg.det, linalg.det], _determinant),
    np.linalg.cholesky: lambda a, upper=False: _cholesky(a, not upper),
    linalg.cholesky: _cholesky,
    linalg.cho_factor: lambda a, lower=False: (_cholesky(a, lower), lower),
    spsolve: _sparse_solve,
}
