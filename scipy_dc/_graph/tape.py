"""The graph in flat arrays: what compiled code reads and scalar front ends write."""

from dataclasses import dataclass

import numpy as np

from scipy_dc._graph.atoms import LAST_KINK, Op
from scipy_dc._long_steps import rewriting_seconds
from scipy_dc._typing import Array, Indices, Mask

MAX_TAPE_SIZE = 30_000_000  # nonzeros of a tape, or of its Jacobian
MAX_HESSIAN_SIZE = 25_000_000  # entries of a Hessian: order 5000 when dense


class TooLargeError(ValueError):
    """A tape, Jacobian or Hessian would pass its size limit."""


@dataclass(frozen=True)
class Tape:
    """Scalar operations in topological order, each applied to affine rows.

    With ``z = [x, y]``, where ``y[j]`` is the result of operation j, the rows are
    ``u = M @ z + offset``, and M is held in CSR form. Operation j reads the rows
    ``first_row[j]:first_row[j + 1]``, which depend on x and on earlier operations only.
    The rows after ``first_row[-1]`` are the outputs: the objective, then the constraints.
    """

    n: int
    op: Indices
    parameter: Array
    first_row: Indices
    indptr: Indices
    indices: Indices
    data: Array
    offset: Array

    @property
    def n_outputs(self) -> int:
        return len(self.offset) - int(self.first_row[-1])

    @property
    def has_objective(self) -> bool:
        """Whether the first output depends on x."""
        top = self.first_row[-1]
        return bool(self.indptr[top] < self.indptr[top + 1])

    @property
    def rewriting_seconds(self) -> float:
        return rewriting_seconds(len(self.data) + len(self.offset))

    def is_identity(self) -> Mask:
        return (self.op == int(Op.POWER)) & (self.parameter == 1)

    def is_product_or_square(self) -> Mask:
        return (self.op == int(Op.PRODUCT)) | ((self.op == int(Op.POWER)) & (self.parameter == 2))

    def is_kink(self) -> Mask:
        """Which operations are nonsmooth. A norm with a nonzero constant row is smooth."""
        is_constant = (self.indptr[1:] == self.indptr[:-1]) & (self.offset != 0)
        before = boundaries(is_constant)[self.first_row]
        is_smooth_norm = (self.op == int(Op.NORM)) & (before[1:] > before[:-1])
        return (self.op <= LAST_KINK) & ~is_smooth_norm

    def rows_of(self, operations: Indices) -> Indices:
        return ranges(self.first_row[operations], self.first_row[operations + 1])

    def entries(self, rows: Indices) -> tuple[Indices, Indices, Array]:
        """Place in `rows`, column and value of each entry of these rows."""
        first, last = self.indptr[rows], self.indptr[rows + 1]
        where = ranges(first, last)
        return np.repeat(np.arange(len(rows)), last - first), self.indices[where], self.data[where]


def seconds_on_tape(tape: Tape, *_: object, **__: object) -> float:
    """The estimate for a `long_step` that rewrites its first argument."""
    return tape.rewriting_seconds


def boundaries(counts: Indices | Mask) -> Indices:
    """Where consecutive groups of these sizes begin, and where the last one ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def owners(starts: Indices) -> Indices:
    """The group of each member, given the groups' `boundaries`."""
    return np.arange(len(starts) - 1).repeat(np.diff(starts))


def ranges(first: Indices, last: Indices) -> Indices:
    """The concatenation of all ``arange(first[i], last[i])``."""
    if len(first) == 1:
        return np.arange(first[0], last[0])
    starts = boundaries(last - first)
    return np.repeat(first - starts[:-1], last - first) + np.arange(starts[-1])
