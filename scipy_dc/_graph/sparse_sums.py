"""Adds up short outer products into a sparse matrix, reusing the pattern from call to call."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._graph.tape import ranges
from scipy_dc._graph.tape_hessian import Terms, sparse_hessian
from scipy_dc._typing import Indices, Matrix

_SHORT = 16  # products in a term, on average
_MAX_PRODUCTS = 2_000_000


class _Plan(NamedTuple):
    """Product p is ``weight[term[p]] * values[left[p]] * values[right[p]]``, for cell `cell[p]`."""

    structure: tuple[Indices, ...]
    term: Indices
    left: Indices
    right: Indices
    cell: Indices
    mirror: Indices  # of each cell
    indices: Indices
    indptr: Indices


class SparseSums:
    """Threads may share it, since a plan is replaced whole and never changed."""

    def __init__(self) -> None:
        self._plan: _Plan | None = None

    def __call__(self, terms: Terms, n: int) -> Matrix:
        used = terms.columns[: terms.stop.max(initial=0)]
        structure, plan = (terms.left, terms.right, terms.start, terms.stop, used), self._plan
        if plan is None or not all(map(np.array_equal, structure, plan.structure)):
            if not 0 < terms.size(n) < min(_SHORT * len(terms.weight), _MAX_PRODUCTS, n * n):
                return sparse_hessian(terms, n)
            plan = self._plan = _plan(structure, n)
        with np.errstate(all="ignore"):
            products = terms.weight[plan.term] * terms.values[plan.left] * terms.values[plan.right]
            half = np.bincount(plan.cell, products, len(plan.mirror))
            parts = half + half[plan.mirror], plan.indices.copy(), plan.indptr.copy()
        return sparse.csr_array(parts, shape=(n, n))


def _plan(structure: tuple[Indices, ...], n: int) -> _Plan:
    lefts, rights, start, stop, columns = structure
    length = stop - start
    term = np.arange(len(lefts)).repeat(length[lefts])
    left, partners = ranges(start[lefts], stop[lefts]), rights[term]
    term, left = term.repeat(length[partners]), left.repeat(length[partners])
    right = ranges(start[partners], stop[partners])
    row, column = columns[left], columns[right]
    keys = np.concatenate([row * n + column, column * n + row])
    order = np.argsort(keys, kind="stable")
    is_first = np.diff(keys[order], prepend=-1) > 0
    cell = np.empty(len(keys), np.int64)
    cell[order] = is_first.cumsum() - 1
    keys = keys[order[is_first]]
    mirror = np.empty(len(keys), np.int64)
    mirror[cell] = np.roll(cell, len(row))
    indptr = keys.searchsorted(np.arange(n + 1) * n)
    return _Plan(structure, term, left, right, cell[: len(row)], mirror, keys % n, indptr)
