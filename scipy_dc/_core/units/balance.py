"""Units from a matrix alone, for the projection that must come before any evaluation."""

import numpy as np

from scipy_dc._typing import Array, Mask, Matrix

_SWEEPS = 10  # the ratios need only be right to a decade or two


def balanced_lengths(matrix: Matrix, lengths: Array, is_given: Mask) -> Array:
    """Lengths with which the entries of each row are about equal in size.

    It is least squares on their logarithms, as in Curtis and Reid, "On the automatic scaling of
    matrices for Gaussian elimination". Their common factor stays about that of `lengths`.
    """
    height, width = matrix.shape
    is_entry = matrix.data != 0
    rows = np.arange(height).repeat(np.diff(matrix.indptr))[is_entry]
    columns, entries = matrix.indices[is_entry], np.log(np.abs(matrix.data[is_entry]))
    in_row = np.maximum(np.bincount(rows, minlength=height), 1)
    in_column, logarithms = np.maximum(np.bincount(columns, minlength=width), 1), np.log(lengths)
    for _ in range(_SWEEPS):
        effects = entries + logarithms[columns]
        excess = effects - (np.bincount(rows, effects, height) / in_row)[rows]
        logarithms -= ~is_given * np.bincount(columns, excess, width) / in_column
    return np.exp(logarithms)
