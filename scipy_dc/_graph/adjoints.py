"""The bookkeeping of a reverse sweep over array nodes, with as few passes as it can."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from scipy_dc._graph.unary import Scaled
from scipy_dc._typing import Array


class Adjoints:
    """Sums what each node receives. An array is copied only if another must be added to it.

    `sizes` lists the nodes whose adjoints are wanted. A `careful` sweep counts 0 * inf as 0,
    which costs more passes.
    """

    def __init__(self, sizes: Mapping[int, int], careful: bool) -> None:
        self.sizes, self._careful = sizes, careful
        self._pending: dict[int, Scaled] = {}
        self._owned: set[int] = set()

    def add(self, node: int, factor: Any, array: Array | None, where: slice | None = None) -> None:
        """Add factor * array, which is left as it is."""
        if node not in self.sizes:
            return
        if where is None and node not in self._pending:
            self._pending[node] = factor, array
            return
        target = self.writable(node)
        part = target if where is None else target[where]
        if array is None:
            part += factor
        elif part.flags.c_contiguous and part.size:
            daxpy(array, part, a=factor)
        else:
            part += factor * array

    def give(self, node: int, factor: Any, array: Array) -> None:
        """Add factor * array, which may be overwritten."""
        if node in self._owned or (factor != 1 and node in self._pending):
            self.add(node, factor, array)
            return
        earlier, self._pending[node] = self._pending.get(node), (factor, array)
        if factor == 1:
            self._owned.add(node)
        if earlier is not None:
            self.add(node, *earlier)

    def add_product(self, node: int, adjoint: Scaled, factor: Any, slope: Array) -> None:
        scale, array = adjoint
        if self._careful:
            weights = spread(adjoint, len(slope))
            self.give(node, factor, np.where((weights == 0) | (slope == 0), 0.0, weights * slope))
        elif array is None:
            self.add(node, scale * factor, slope)
        else:
            self.give(node, scale * factor, array * slope)

    def has(self, node: int) -> bool:
        return node in self._pending

    def take(self, node: int) -> Scaled:
        return self._pending.pop(node)

    def writable(self, node: int) -> Array:
        """The node's adjoint as an array of our own."""
        factor, array = self._pending.get(node, (0.0, None))
        if array is None or node not in self._owned:
            array = np.full(self.sizes[node], factor) if array is None else factor * array
            self._pending[node] = 1.0, array
            self._owned.add(node)
        return array


def spread(scaled: Scaled, size: int) -> Array:
    factor, array = scaled
    if array is None:
        return np.full(size, factor)
    return array if factor == 1 else factor * array
