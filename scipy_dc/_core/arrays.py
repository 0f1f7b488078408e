"""Turns what users pass and oracles return into arrays of our own, or says what is wrong."""

import reprlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_dc._typing import Array, Indices, Matrix

_FLOAT = np.dtype(float)


def real_array(value: Any, name: str) -> Array:
    """A new contiguous float64 array."""
    if sparse.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
        readable = array.dtype.kind in "fiub" or (
            array.dtype.kind == "O" and all(item is not None for item in array.flat)
        )
        if readable:
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError):
        pass
    kind = "complex numbers: " if _is_complex(value) else ""
    raise ValueError(f"{name} must hold real numbers, got {kind}{reprlib.repr(value)}.")


def _is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # a ragged list
        return False


def as_scalar(value: Any, name: str) -> float:
    """A float, also from an array with one element."""
    if isinstance(value, float):
        return float(value)
    array = real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be a scalar, got an array of shape {array.shape}.")
    return float(array.item())


def is_vector(value: Any, n: int) -> bool:
    """Whether it needs no conversion."""
    return type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (n,)


def as_vector(value: Any, n: int, name: str) -> Array:
    """A new vector of length n, also from a row or a column."""
    if is_vector(value, n):
        return value.copy()
    array = real_array(value, name)
    if array.size != n or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must have shape ({n},), got shape {array.shape}.")
    return array.reshape(n)


def as_matrix(value: Any, shape: tuple[int, int], name: str) -> Matrix:
    """A new dense array or ``csr_array``; a LinearOperator is passed through."""
    if isinstance(value, LinearOperator):
        matrix = value
    elif sparse.issparse(value) and value.ndim == 2:
        if value.dtype.kind == "c":
            raise ValueError(f"{name} must hold real numbers, got complex numbers.")
        matrix = sparse.csr_array(value, dtype=float, copy=True)
    else:
        matrix = real_array(value, name)
        if min(shape) == 1 and matrix.size == max(shape) and matrix.squeeze().ndim <= 1:
            matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {matrix.shape}.")
    return matrix


def all_finite(matrix: Matrix) -> bool:
    """Whether all entries are finite. An operator's entries cannot be seen, so it passes."""
    if isinstance(matrix, np.ndarray):
        return bool(np.isfinite(matrix).all())
    return isinstance(matrix, LinearOperator) or bool(np.isfinite(matrix.data).all())


def dense_rows(matrix: Matrix, rows: Indices) -> Array:
    """Indexing a sparse matrix has a high fixed cost, which a small one can avoid."""
    is_small = matrix.shape[0] <= 4 * len(rows) + 10
    return matrix.toarray()[rows] if is_small else matrix[rows].toarray()
