"""Values and derivatives of a tape."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._graph import tape_hessian, tape_kernels
from scipy_dc._graph.atoms import LAST_KINK, Op
from scipy_dc._graph.external import Calls
from scipy_dc._graph.sparse_sums import SparseSums
from scipy_dc._graph.tape import MAX_TAPE_SIZE, Tape, TooLargeError
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Indices, Mask, Matrix


class _Pattern(NamedTuple):
    """A Jacobian's CSR pattern, and the plan by which the kernel fills it."""

    plan: tuple[Indices, Mask, Indices, Indices]
    indptr: Indices
    indices: Indices


def _plain(array: Any, dtype: type) -> Any:
    """Numba compiles anew for each layout, so all arrays are made alike."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


def _seconds_on_own_tape(evaluator: "TapeEvaluator", *_: object, **__: object) -> float:
    return evaluator.tape.rewriting_seconds


class TapeEvaluator:
    """Evaluates a tape. It keeps no values between calls, so threads may share it.

    Outside an operation's domain results are NaN. The local model of a tape is made of its
    model rows: the arguments of the kinks, then the outputs.

    Attributes
    ----------
    flat : tuple
        The tape as the kernels take it.
    kinks : ndarray
        The operations that are kinks, in ascending order.
    kink_rows, model_rows : ndarray
        The kinks' argument rows; the same followed by the output rows.
    """

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        op, first_row = _plain(tape.op, np.int64), _plain(tape.first_row, np.int64)
        self.flat: tape_kernels.Flat = (
            int(tape.n),
            op,
            _plain(tape.parameter, float),
            first_row,
            _plain(tape.indptr, np.int64),
            _plain(tape.indices, np.int64),
            _plain(tape.data, float),
            _plain(tape.offset, float),
        )
        self._is_kink = op <= LAST_KINK
        self.kinks = np.flatnonzero(self._is_kink)
        self.kink_rows = np.flatnonzero(np.repeat(self._is_kink, first_row[1:] - first_row[:-1]))
        self._output_rows = np.arange(first_row[-1], len(tape.offset))
        self.model_rows = np.concatenate([self.kink_rows, self._output_rows])
        self._sparse_sum = SparseSums()
        self._is_norm = op[self.kinks] == int(Op.NORM)
        self.has_externals = bool(op.max(initial=0) == Op.EXTERNAL)

    @cached_property
    def _calls(self) -> Calls:
        return Calls(self.tape)

    @property
    def indptr(self) -> Indices:
        """Row starts of the pattern of `linearise`."""
        return self._model_pattern.indptr

    @property
    def indices(self) -> Indices:
        """Sorted columns of the pattern of `linearise`; kink k is column n + k."""
        return self._model_pattern.indices

    def rows(self, x: Array) -> Array:
        """The values u of all rows. The outputs come last."""
        flat, x = self.flat, self._point(x)
        if not self.has_externals:
            return tape_kernels.sweep(flat, x)[0]
        # Each sweep finds the inputs of the external functions that are nested one level deeper.
        parameter, waiting = self._calls.unknown()
        while True:
            u = tape_kernels.sweep((*flat[:2], parameter, *flat[3:]), x)[0]
            count, waiting = len(waiting), self._calls.evaluate(u, parameter, waiting)
            if len(waiting) == count:
                return u

    def results(self, u: Array) -> Array:
        """The operations' results, given their rows."""
        _, op, parameter, first_row, _, indices, data, _ = self.flat
        if self.has_externals:
            parameter, waiting = self._calls.unknown()
            self._calls.evaluate(u, parameter, waiting)
        empty = np.zeros(first_row[-1] + 1, np.int64)
        on_constants = 0, op, parameter, first_row, empty, indices, data, u[: first_row[-1]]
        return tape_kernels.sweep(on_constants, np.empty(0))[1]

    def derivatives(self, u: Array) -> tuple[Array, Array]:
        """Each operation's slope in each of its rows, and its second derivative if it has one."""
        partials, second = tape_kernels.derivatives(self.flat, u)
        if self.has_externals:
            self._calls.fill_partials(u, partials)
        return partials, second

    def linearise(self, u: Array) -> Array:
        """CSR data of the model rows' Jacobian in [x, results of the kinks]."""
        return self._fill(self._model_pattern, u)

    def shares(self, u: Array) -> Array:
        """One subgradient of each kink, with an entry for each of `kink_rows`."""
        return tape_kernels.derivatives(self.flat, u)[0][self.kink_rows]

    def gradient(self, u: Array, weights: Array | None = None) -> Array:
        """Gradient of the first output, or of weights @ outputs, with `shares` at kinks."""
        return self.adjoints(u, weights)[: self.tape.n].copy()

    def adjoints(self, u: Array, weights: Array | None) -> Array:
        """The same, followed by the derivatives in the operations' results."""
        return self._pull_outputs(self.derivatives(u)[0], weights)

    def jacobian(self, u: Array) -> Matrix:
        """Jacobian of the outputs in x, as a CSR array, with `shares` at kinks."""
        indptr, indices = self.jacobian_pattern
        parts = self.jacobian_entries(u), indices.copy(), indptr.copy()
        return sparse.csr_array(parts, shape=(self.tape.n_outputs, self.tape.n))

    @property
    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        """The CSR row starts and columns of `jacobian`, which hold at every point."""
        return self._output_pattern.indptr, self._output_pattern.indices

    def jacobian_entries(self, u: Array) -> Array:
        return self._fill(self._output_pattern, u)

    @long_step(_seconds_on_own_tape)
    def hessian(
        self,
        u: Array,
        seeds: Array,
        shares: Array,
        dense: bool,
        norm_weights: Array | None = None,
    ) -> Matrix:
        """Hessian in x of seeds @ model rows, as an ndarray or a symmetric CSR array.

        Adjoints stop at kinks: the seeds of their rows stand for them. A kink's result moves
        as `shares` times its rows. The curvature of the norms themselves is added only with
        `norm_weights`, which has one entry for each kink.

        Raises
        ------
        TooLargeError
            If the result could have more than ``MAX_HESSIAN_SIZE`` entries.
        """
        if len(seeds) != len(self.model_rows):
            raise ValueError(f"expected {len(self.model_rows)} seeds, not {len(seeds)}")
        partials, second = self.derivatives(u)
        partials[self.kink_rows] = shares
        seeds = _plain(seeds, float)
        adjoint = tape_kernels.pull_back(self.flat, partials, self.model_rows, seeds, False)
        bend = self._bend(second, adjoint, norm_weights)
        add_up = tape_hessian.dense_hessian if dense else tape_hessian.sparse_hessian
        return add_up(self._terms(u, partials, bend, adjoint), self.tape.n)

    @long_step(_seconds_on_own_tape)
    def output_hessian(self, u: Array) -> Matrix:
        """Hessian of the piece that `gradient` differentiates, in the form that suits it.

        That is a CSR array if it is sparse, a LinearOperator if it is full and large with far
        smaller factors, and else an ndarray.
        """
        return tape_hessian.best_hessian(self.hessian_terms(u), self.tape.n, self._sparse_sum)

    def hessian_terms(self, u: Array, weights: Array | None = None) -> tape_hessian.Terms:
        """The Hessian of the piece that `gradient` differentiates, not yet added up."""
        partials, second = self.derivatives(u)
        adjoint = self._pull_outputs(partials, weights)
        bend = self._bend(second, adjoint, adjoint[self.tape.n + self.kinks])
        return self._terms(u, partials, bend, adjoint)

    def _terms(self, u: Array, partials: Array, bend: Array, adjoint: Array) -> tape_hessian.Terms:
        others = None
        if self.has_externals:
            others = self._calls.slots, self._calls.bends(u, adjoint[self.tape.n :])
        return tape_hessian.collect_terms(self.flat, u, partials, bend, others)

    @long_step(_seconds_on_own_tape)
    def structural_terms(self, with_norms: bool = True) -> tape_hessian.Terms:
        """Terms whose sum is nonzero wherever a Hessian can be."""
        bends = ~self._is_kink | (with_norms & (self.flat[1] == int(Op.NORM)))
        # Positive entries cannot cancel, which leaves the structure.
        flat = (*self.flat[:6], np.ones(len(self.flat[6])), self.flat[7])
        ones = np.ones(len(self.tape.offset))
        others, partials = None, ones[: flat[3][-1]]
        if self.has_externals:
            bends &= self.flat[1] != int(Op.EXTERNAL)
            others = self._calls.slots, np.ones(self._calls.slots.shape[1])
        terms = tape_hessian.collect_terms(flat, ones, partials, bends.astype(float), others)
        return terms._replace(weight=np.ones(len(terms.weight)), values=np.ones(len(terms.values)))

    @cached_property
    def has_constant_hessian(self) -> bool:
        """Whether all operations are products and squares of affine rows."""
        return bool(self.tape.is_product_or_square().all() and self.levels().max(initial=0) <= 1)

    def levels(self, outputs: Indices | None = None) -> Indices:
        """Each operation's depth, from 1; 0 if none of the outputs depends on it."""
        return self.levels_below(self._output_rows[slice(None) if outputs is None else outputs])

    def levels_below(self, rows: Indices) -> Indices:
        """The same for what any rows depend on."""
        level = np.zeros(len(self.tape.op), np.int64)
        tape_kernels.levels(self.flat, rows, level)
        return level

    def groups(self) -> Iterator[tuple[Op, Indices]]:
        """The operations of each depth and kind, which can be treated together, in order."""
        key = self.levels() * len(Op) + self.tape.op
        order = np.argsort(key, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
            if len(group):
                yield Op(self.tape.op[group[0]]), group

    def constant_parts(self, is_kept: Mask) -> Array:
        """The rows when x and the kept results are 0. All other operations must be identities."""
        return tape_kernels.constant_parts(self.flat, is_kept)

    def substituted(self, rows: Indices, is_kept: Mask) -> tuple[Indices, Indices, Array]:
        """CSR form of `rows` in [x, kept results]. All other operations must be identities."""
        pattern, ones = self._pattern(rows, is_kept), np.ones(self.flat[3][-1])
        data = tape_kernels.eliminate(self.flat, ones, pattern.plan, len(pattern.indices))
        return pattern.indptr, pattern.indices, data

    @property
    def hessian_size(self) -> int:
        """An upper bound on the nonzeros of `hessian` without `norm_weights`."""
        size = self._size_without_norms
        return self.tape.n**2 if size is None else size

    @property
    def hessian_size_with_norms(self) -> int:
        """An upper bound on the nonzeros of `hessian` with `norm_weights`."""
        size = self._size_with_norms
        return self.tape.n**2 if size is None else size

    @property
    def has_output_hessian(self) -> bool:
        """Whether `output_hessian` is sure to stay within the size limit."""
        tape = self.tape
        slots = len(tape.offset) + 2 * len(tape.op) + 1
        return slots * tape.n <= tape_hessian.MAX_HESSIAN_SIZE or self._size_with_norms is not None

    @cached_property
    def _size_without_norms(self) -> int | None:
        return self._size_bound(with_norms=False)

    @cached_property
    def _size_with_norms(self) -> int | None:
        if not self._is_norm.any():
            return self._size_without_norms
        return self._size_bound(with_norms=True)

    def _point(self, x: Array) -> Array:
        x = _plain(x, float)
        if x.shape != (self.tape.n,):
            raise ValueError(f"expected a vector of shape ({self.tape.n},), not {x.shape}")
        return x

    def _size_bound(self, with_norms: bool) -> int | None:
        """None if not even the Hessian's factors fit."""
        try:
            return self.structural_terms(with_norms).size(self.tape.n)
        except TooLargeError:
            return None

    def _pull_outputs(self, partials: Array, weights: Array | None) -> Array:
        seeds = np.ones(1) if weights is None else _plain(weights, float)
        if weights is not None and len(seeds) != self.tape.n_outputs:
            raise ValueError(f"expected {self.tape.n_outputs} weights, not {len(seeds)}")
        seeded = self._output_rows[: len(seeds)]
        return tape_kernels.pull_back(self.flat, partials, seeded, seeds, True)

    def _bend(self, second: Array, adjoint: Array, norm_weights: Array | None) -> Array:
        weight = adjoint[self.tape.n :]
        bends = np.logical_and(weight, second)
        with np.errstate(all="ignore"):
            bend = np.multiply(weight, second, out=np.zeros(len(second)), where=bends)
        if norm_weights is not None:
            bend[self.kinks] = np.where(self._is_norm, norm_weights, 0.0)
        return bend

    def _fill(self, pattern: _Pattern, u: Array) -> Array:
        partials = self.derivatives(u)[0]
        return tape_kernels.eliminate(self.flat, partials, pattern.plan, len(pattern.indices))

    @cached_property
    def _model_pattern(self) -> _Pattern:
        return self._pattern(self.model_rows, self._is_kink)

    @cached_property
    def _output_pattern(self) -> _Pattern:
        return self._pattern(self._output_rows, np.zeros_like(self._is_kink))

    @long_step(_seconds_on_own_tape)
    def _pattern(self, wanted: Indices, is_kept: Mask) -> _Pattern:
        is_leaf = np.concatenate([np.ones(self.tape.n, bool), is_kept])
        capacity, count = 2 * len(self.tape.data) + 1, -1
        while count < 0:
            keys, marks = np.empty(capacity, np.int64), np.full(len(is_leaf), -1, np.int64)
            count = tape_kernels.reach(self.flat, wanted, is_leaf, marks, keys)
            if count < 0 and capacity >= MAX_TAPE_SIZE:
                raise TooLargeError(f"the Jacobian needs over {MAX_TAPE_SIZE:,} entries")
            capacity = min(4 * capacity, MAX_TAPE_SIZE)
        keys = keys[:count]
        keys.sort(kind="stable")  # it is fast on the long ascending runs of a matrix's rows
        bases = np.arange(len(wanted) + 1) * len(is_leaf)
        starts = keys.searchsorted(bases)
        keys -= np.repeat(bases[:-1], starts[1:] - starts[:-1])
        is_entry, column = is_leaf[keys], np.cumsum(is_leaf) - 1
        indptr = starts - np.flatnonzero(~is_entry).searchsorted(starts)
        return _Pattern((wanted, is_leaf, starts, keys), indptr, column[keys[is_entry]])
