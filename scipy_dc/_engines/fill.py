"""A bound on the time of a sparse factorisation, from the matrix's pattern alone."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from scipy_dc._long_steps import SECONDS_PER_PRODUCT
from scipy_dc._typing import Indices, Mask

_HUB = 4  # times the mean number of entries; such rows are eliminated last
_SECONDS_PER_ROW, _SECONDS_PER_ENTRY = 2e-6, 1e-7  # to order and assemble the matrix


def envelope_seconds(order: int, rows: Indices, columns: Indices) -> float:
    """For a symmetric matrix with entries at these places of one triangle.

    It is the work within the band that reverse Cuthill-McKee leaves, which a library's own
    ordering seldom exceeds.
    """
    degrees = np.bincount(rows, minlength=order) + np.bincount(columns, minlength=order)
    # One variable that is in every row, such as a final time, would make the band full.
    is_hub = degrees > _HUB * degrees.mean()
    products = _envelope_products(rows, columns, is_hub)
    assembly = _SECONDS_PER_ROW * order + _SECONDS_PER_ENTRY * len(rows)
    return assembly + SECONDS_PER_PRODUCT * products


def _envelope_products(rows: Indices, columns: Indices, is_last: Mask) -> float:
    order, kept = len(is_last), ~(is_last[rows] | is_last[columns])
    entries = np.ones(kept.sum(), bool), (rows[kept], columns[kept])
    sequence = reverse_cuthill_mckee(sparse.csr_array(entries, shape=(order, order)))
    place = np.empty(order, np.int64)
    place[sequence[np.argsort(is_last[sequence], kind="stable")]] = np.arange(order)
    ends, first = (place[rows], place[columns]), np.arange(order)
    np.minimum.at(first, np.maximum(*ends), np.minimum(*ends))
    # The rows that reach back to each column are the front in which it is eliminated.
    fronts = np.cumsum(np.bincount(first, minlength=order) - 1).astype(float)
    return float(fronts @ fronts) / 2
