"""How the entries of a differenced Jacobian are found and held: all of them, or a pattern."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._deadline import check_time
from scipy_dc._subproblems.rows import sum_by
from scipy_dc._typing import Array, Indices, Matrix


class Layout:
    """A dense gradient or Jacobian, with the variables in the last axis."""

    def changes(self, function: Callable[[Array], Any], x: Array, steps: Array, here: Any) -> Array:
        """For each entry, the change of its output when its variable takes its step."""
        changes = np.zeros((len(x), *np.shape(here)))
        for index in np.flatnonzero(steps):
            moved = x.copy()
            moved[index] += steps[index]
            changes[index] = function(moved) - here
        return changes.T

    def by_variable(self, numbers: Any) -> Any:
        """One number for each variable, in a form that combines with the entries."""
        return numbers

    def by_output(self, numbers: Any) -> Any:
        return np.asarray(numbers)[..., None]

    def sums(self, entries: Array) -> Array:
        """Of each output."""
        return entries.sum(axis=-1)

    def largest(self, entries: Array) -> Array:
        return entries.max(axis=-1)

    def matrix(self, entries: Array) -> Matrix:
        return entries


DENSE = Layout()


class Pattern(Layout):
    """Variables that share no output take their steps together (Curtis, Powell and Reid)."""

    def __init__(self, structure: Matrix) -> None:
        self._structure = sparse.csr_array(structure != 0)
        self._columns = self._structure.indices
        self._rows = np.arange(structure.shape[0]).repeat(np.diff(self._structure.indptr))
        colours = _colours(self._structure.tocsc())
        self.groups = int(colours.max()) + 1
        self._variables = _members(colours, self.groups)
        self._entries = _members(colours[self._columns], self.groups)

    def changes(self, function: Callable[[Array], Any], x: Array, steps: Array, here: Any) -> Array:
        changes = np.zeros(len(self._rows))
        for variables, entries in zip(self._variables, self._entries, strict=True):
            if len(entries):
                moved = x.copy()
                moved[variables] += steps[variables]
                changes[entries] = (function(moved) - here)[self._rows[entries]]
        return changes

    def by_variable(self, numbers: Any) -> Any:
        return numbers[self._columns]

    def by_output(self, numbers: Any) -> Any:
        return numbers[self._rows]

    def sums(self, entries: Array) -> Array:
        return sum_by(self._rows, entries, self._structure.shape[0])

    def largest(self, entries: Array) -> Array:
        largest = np.zeros(self._structure.shape[0])
        np.maximum.at(largest, self._rows, entries)
        return largest

    def matrix(self, entries: Array) -> Matrix:
        arrays = entries, self._columns.copy(), self._structure.indptr.copy()
        return sparse.csr_array(arrays, self._structure.shape)


def _colours(by_column: Matrix) -> Indices:
    """The lowest colour that no other column of the same rows has. SciPy's routine is private."""
    used = [0] * by_column.shape[0]  # the colours in each row, as bits
    colours = np.zeros(by_column.shape[1], np.int64)
    for column, rows in enumerate(np.split(by_column.indices, by_column.indptr[1:-1])):
        check_time()
        taken, listed = 0, rows.tolist()
        for row in listed:
            taken |= used[row]
        bit = ~taken & (taken + 1)
        for row in listed:
            used[row] |= bit
        colours[column] = bit.bit_length() - 1
    return colours


def _members(colours: Indices, count: int) -> list[Indices]:
    order = np.argsort(colours, kind="stable")
    return np.split(order, colours[order].searchsorted(np.arange(1, count)))
