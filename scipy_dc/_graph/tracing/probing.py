"""The matrix of a linear function of vectors, found from its values."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._deadline import check_time
from scipy_dc._graph.operators import Operator
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array, Indices

Map = Callable[[Array], Array]

# Primes, so that they do not divide the width of an image, whose rows a stencil reaches.
_STRIDES = (3, 5, 11, 17, 31, 53, 97, 173, 307, 521, 887, 1499)
# Entries: below the first a matrix is quicker than an operator, and above the second it is refused.
_SMALL, _HUGE = 250_000, 30_000_000
_SPARSE = 0.25  # of the entries are not zero, at most
# Relative: the error that a product may have, and what an FFT leaves in place of a zero.
_AGREEMENT, _NOISE = 1e-10, 1e-12


def are_close(found: Any, expected: Any) -> bool:
    size = np.abs(expected).max(initial=0.0)
    return bool(np.abs(found - expected).max(initial=0.0) <= _AGREEMENT * size)


def matrix_of(times: Map, n: int, transposes: Iterable[Map] = ()) -> Any:
    """Sparse if it can be, else an operator if it is large and one of the `transposes` is right."""
    rng = np.random.default_rng(0)
    image = times((sample := rng.standard_normal(n)).copy())
    for stride in _STRIDES:
        is_cheaper = 3 * stride < n and stride * len(image) <= _HUGE
        matrix = _by_strides(times, n, stride, sample) if is_cheaper else None
        if matrix is not None and are_close(matrix @ sample, image):
            return matrix
    weights = rng.standard_normal(len(image))
    for transposed in transposes if n * len(image) > _SMALL else ():
        with tolerating(Exception):
            error = transposed(weights.copy()).ravel() @ sample - weights @ image
            if abs(error) <= _AGREEMENT * np.linalg.norm(image):
                return Operator((len(image), n), times, transposed)
    if n * max(n, len(image)) > _HUGE:
        raise Unsupported(
            "it has a large dense linear map; make that a LinearOperator with rmatvec"
        )
    return _by_columns(times, n)


def _by_columns(times: Map, n: int) -> Any:
    def column(k: int) -> Array:
        check_time()
        return times(np.eye(1, n, k)[0])

    matrix = np.column_stack(list(map(column, range(n))))
    sizes = np.abs(matrix)
    scale = np.minimum.outer(sizes.max(axis=1, initial=0.0), sizes.max(axis=0, initial=0.0))
    matrix[sizes <= 4 * np.finfo(float).eps * scale] = 0.0
    is_sparse = np.count_nonzero(matrix) <= max(_SPARSE * matrix.size, len(matrix))
    return sparse.csr_array(matrix) if is_sparse else matrix


def _by_strides(times: Map, n: int, stride: int, sample: Array) -> Any:
    """None unless no row has two entries that are a multiple of `stride` apart."""
    entries = []
    for first in range(stride):
        check_time()
        rows, columns, values = found = _one_class(times, n, np.arange(first, n, stride))
        if first == 0:  # a wrong stride usually shows at once
            image = times(np.where(np.arange(n) % stride, 0.0, sample))
            if not are_close(np.bincount(rows, values * sample[columns], len(image)), image):
                return None
        entries.append(found)
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), (len(image), n))


def _one_class(times: Map, n: int, columns: Indices) -> tuple[Indices, Indices, Array]:
    """If each row has one entry in these columns, the ratio of two products tells in which."""
    ones, ranks = (
        times(np.bincount(columns, weights, n).astype(float))
        for weights in (np.ones(len(columns)), np.arange(len(columns)))
    )
    rows = np.flatnonzero(np.abs(ones) > _NOISE * np.abs(ones).max(initial=0.0))
    which = np.clip(np.rint(ranks[rows] / ones[rows]), 0, len(columns) - 1).astype(int)
    return rows, columns[which], ones[rows]
