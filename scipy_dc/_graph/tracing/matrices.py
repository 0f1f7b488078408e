"""Singular values, eigenvalues and determinants of traced matrices."""

from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.matrix_nodes import Eigenvalues, LogDeterminant, SingularValues
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.stand_in import Untraced, without_rule
from scipy_dc._graph.tracing.traced import Traced


class _Svd(NamedTuple):
    U: Untraced
    S: Traced
    Vh: Untraced


class _Eigh(NamedTuple):
    eigenvalues: Traced
    eigenvectors: Untraced


class _Slogdet(NamedTuple):
    sign: Any
    logabsdet: Traced


def recorded(kind: Any, matrix: Traced, size: int) -> Traced:
    if matrix.ndim != 2:
        raise Unsupported("matrix functions of a stack of matrices are not supported")
    number = matrix.recorder.add(kind, size, (matrix.as_node(),), matrix.shape)
    return Traced.of(matrix.recorder, number, (size,))


def singular_values(a: Traced) -> Traced:
    return recorded(SingularValues, a, min(a.shape))[::-1]


def svd(a: Traced, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if not compute_uv:
        return singular_values(a)
    whole = Untraced.of(a.recorder, "it uses singular vectors", np.linalg.svd, (a, full_matrices))
    return _Svd(whole[0], singular_values(a), whole[2])


def symmetric(a: Traced, triangle: str) -> Traced:
    """Like LAPACK, it reads one triangle."""
    index = a.index if triangle.upper() == "L" else a.index.T
    return a.viewed(np.where(np.tri(len(index), dtype=bool), index, index.T))


def eigvalsh(a: Traced, UPLO: str = "L") -> Traced:
    return recorded(Eigenvalues, symmetric(a, UPLO), len(a))


def eigh(a: Traced, UPLO: str = "L") -> Any:
    whole = Untraced.of(a.recorder, "it uses eigenvectors", np.linalg.eigh, (a, UPLO))
    return _Eigh(eigvalsh(a, UPLO), whole[1])


def _is_positive(matrix: np.ndarray) -> Any:
    return np.linalg.slogdet(matrix).sign > 0


def slogdet(a: Traced) -> Any:
    sign = without_rule(a.recorder, "it uses the sign of a determinant", _is_positive, (a,), {})
    return _Slogdet(2.0 * sign - 1, recorded(LogDeterminant, a, 1).reshape(()))


def norm(a: Traced, order: Any) -> Any:
    values = singular_values(a)
    return values.sum() if order == "nuc" else values[0 if order > 0 else -1]
