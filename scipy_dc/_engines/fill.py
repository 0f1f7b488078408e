"""Bounds on the time and the memory of a sparse factorisation, from the pattern alone."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from scipy_dc._compile import compiled
from scipy_dc._long_steps import SECONDS_PER_PRODUCT, factorisation_seconds, long_step
from scipy_dc._memory import available, fits, require
from scipy_dc._typing import Array, Indices

_HUB = 4  # times the mean number of entries; such rows are eliminated last
_SECONDS_PER_ROW, _SECONDS_PER_ENTRY = 2e-6, 1e-7  # to order and assemble the matrix


def envelope_seconds(order: int, rows: Indices, columns: Indices) -> float:
    """For a symmetric matrix with entries at these places of one triangle.

    It is the work within the band that reverse Cuthill-McKee leaves, which a library's own
    ordering seldom exceeds.
    """
    fronts = _envelope_fronts(order, rows, columns)
    assembly = _SECONDS_PER_ROW * order + _SECONDS_PER_ENTRY * len(rows)
    return assembly + SECONDS_PER_PRODUCT * float(fronts @ fronts) / 2


def require_factor(
    order: int, pattern: Callable[[], tuple[Indices, Indices]], entry_bytes: float
) -> None:
    """Raise `Halt` unless a triangular factor fits in memory. The cheapest bound goes first."""
    if fits(entry_bytes * order * order / 2):
        return
    rows, columns = pattern()
    if not fits(entry_bytes * (order + _envelope_fronts(order, rows, columns).sum())):
        most = int(min(available() / entry_bytes, order * order))
        size = entry_bytes * _entries_of_factor(order, rows, columns, most)
        require(size, "A sparse factorisation")


@long_step(lambda order, *_: factorisation_seconds(order))
def _entries_of_factor(order: int, rows: Indices, columns: Indices, most: int) -> float:
    """In COLAMD's order. SciPy gives that only with factors, so these drop all that they can."""
    places = np.concatenate([rows, columns, np.arange(order)])
    mirrored = np.concatenate([columns, rows, np.arange(order)])
    values = np.append(np.ones(2 * len(rows)), np.full(order, 1e3 * len(rows) + 1))
    matrix = sparse.csc_array((values, (places, mirrored)), (order, order))
    place = spilu(matrix, 1.0, 1, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).perm_c
    ends = place[rows], place[columns]
    lower = sparse.csr_array(
        (values[: len(rows)], (np.maximum(*ends), np.minimum(*ends))), matrix.shape
    )
    return float(count_fill(lower.indptr.astype(np.int64), lower.indices.astype(np.int64), most))


@compiled
def count_fill(indptr: Indices, indices: Indices, most: int) -> int:
    """Until it passes `most`. Each row of the factor is a subtree of the elimination tree."""
    count, parent, visitor = 0, np.full(len(indptr) - 1, -1), np.full(len(indptr) - 1, -1)
    for row in range(len(parent)):
        if count > most:
            break
        visitor[row], count = row, count + 1
        for entry in range(indptr[row], indptr[row + 1]):
            node = indices[entry]
            while visitor[node] != row:
                if parent[node] < 0:
                    parent[node] = row
                visitor[node], node, count = row, parent[node], count + 1
    return count


def _envelope_fronts(order: int, rows: Indices, columns: Indices) -> Array:
    degrees = np.bincount(rows, minlength=order) + np.bincount(columns, minlength=order)
    # One variable that is in every row, such as a final time, would make the band full.
    is_last = degrees > _HUB * degrees.mean()
    kept = ~(is_last[rows] | is_last[columns])
    entries = np.ones(kept.sum(), bool), (rows[kept], columns[kept])
    sequence = reverse_cuthill_mckee(sparse.csr_array(entries, shape=(order, order)))
    place = np.empty(order, np.int64)
    place[sequence[np.argsort(is_last[sequence], kind="stable")]] = np.arange(order)
    ends, first = (place[rows], place[columns]), np.arange(order)
    np.minimum.at(first, np.maximum(*ends), np.minimum(*ends))
    # The rows that reach back to each column are the front in which it is eliminated.
    return np.cumsum(np.bincount(first, minlength=order) - 1).astype(float)
