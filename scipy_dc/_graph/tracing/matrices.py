"""Singular values, eigenvalues and determinants of traced matrices."""

from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.matrix_nodes import Eigenvalues, LogDeterminant, SingularValues
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.stand_in import Untraced
from scipy_dc._graph.tracing.traced import Traced


class _Svd(NamedTuple):
    U: Untraced
    S: Traced
    Vh: Untraced


class _Eigh(NamedTuple):
    eigenvalues: Traced
    eigenvectors: Untraced


class _Slogdet(NamedTuple):
    sign: Untraced
    logabsdet: Traced


def _recorded(kind: Any, matrix: Traced, size: int) -> Traced:
    if matrix.ndim != 2:
        raise Unsupported("matrix functions of a stack of matrices are not supported")
    number = matrix.recorder.add(kind, size, (matrix.flat(),), matrix.shape)
    return Traced.of(matrix.recorder, number, (size,))


def singular_values(a: Traced) -> Traced:
    return _recorded(SingularValues, a, min(a.shape))[::-1]


def svd(a: Traced, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    vectors = Untraced(a.recorder, "it uses singular vectors")
    return _Svd(vectors, singular_values(a), vectors) if compute_uv else singular_values(a)


def eigvalsh(a: Traced, UPLO: str = "L") -> Traced:
    """Like LAPACK, it reads one triangle."""
    index = a.index if UPLO.upper() == "L" else a.index.T
    symmetric = np.where(np.tri(len(index), dtype=bool), index, index.T)
    return _recorded(Eigenvalues, a.viewed(symmetric), len(index))


def eigh(a: Traced, UPLO: str = "L") -> Any:
    return _Eigh(eigvalsh(a, UPLO), Untraced(a.recorder, "it uses eigenvectors"))


def slogdet(a: Traced) -> Any:
    sign = Untraced(a.recorder, "it uses the sign of a determinant")
    return _Slogdet(sign, _recorded(LogDeterminant, a, 1).reshape(()))


def norm(a: Traced, order: Any) -> Any:
    values = singular_values(a)
    return values.sum() if order == "nuc" else values[0 if order > 0 else -1]
