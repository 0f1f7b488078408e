"""A vector function with known structure, and the split of one of its outputs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_dc._graph import spectral
from scipy_dc._graph.calculus import decompose_tape
from scipy_dc._graph.convexity import least_curvatures
from scipy_dc._graph.external import Output, outputs_on
from scipy_dc._graph.hessian_block import hessian_block, selection
from scipy_dc._graph.lifting.shortening import shared_sums
from scipy_dc._graph.piece import Piece
from scipy_dc._graph.printing import ProgramPrinter, TapePrinter
from scipy_dc._graph.program import Program
from scipy_dc._graph.rescaling import rescaled_program, rescaled_tape
from scipy_dc._graph.separable import separate
from scipy_dc._graph.split import KINDS, Split, Sum
from scipy_dc._graph.tape import Tape, TooLargeError
from scipy_dc._graph.tape_editing import pruned, simplified
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._graph.tracing.formulas import Guards
from scipy_dc._graph.working_set import tape_near
from scipy_dc._typing import Array, Indices, Matrix

# NumPy's overhead for one node is worth about this many entries of a compiled tape.
_NODE_OVERHEAD = 100
_MAX_KINK_DEPTH = 1000  # the work on a chain of kinks grows with the square of its length
_MAX_PRINTED_NODES = 200
_AGREEMENT = 1e-9
_SHARED_ROUNDING = 1e-6  # of the largest row: an FFT leaves a few of its last digits in a zero
# The matrix of a long cumulative sum is far larger than its graph, which an engine takes as it is.
_SMALL_MATRIX, _SWELLING = 1_000_000, 20


class _Lowered(NamedTuple):
    """A tape, and for each of its columns the one in the unrolled program."""

    tape: Tape
    program: Program
    origin: Indices


class Graph:
    """The objective (output 0) and the constraints of a problem.

    Vectorised functions are evaluated by NumPy, node by node; scalar-heavy ones by the compiled
    tape. Outside a function's domain results are NaN, with no warning.
    """

    def __init__(
        self,
        source: Program | Tape,
        names: Sequence[str] | None = None,
        start: Array | None = None,
        by_arrays: bool = False,
        guards: Guards | None = None,
    ) -> None:
        """A program that is evaluated only a few times is best left `by_arrays`.

        With `guards`, it is the traced function only where those hold, and no proof rests on it.
        """
        self.guards = guards
        self.derived: dict[type, Any] = {}  # what methods have built from it, by its class
        self._source, self._names, self._start = source, names, start
        self.n, self.n_outputs = source.n, source.n_outputs
        self._externals = outputs_on(source) if isinstance(source, Tape) else []  # kept alive
        self._program: Program | None = None
        self.has_matrix_functions = isinstance(source, Program) and source.has_matrix_functions
        if isinstance(source, Program) and (
            by_arrays
            or source.work > _NODE_OVERHEAD * len(source.nodes)
            or source.has_matrix_functions
        ):
            self._program = source
        # The array form reads better, unless it is a long list of scalars.
        is_short = isinstance(source, Program) and len(source.nodes) <= _MAX_PRINTED_NODES
        self._printed: Any = source if is_short else self._program
        self._whole: tuple[_Lowered, int] | None = None  # of which this graph is one output
        self._first_only = np.eye(1, self.n_outputs)[0]
        self._latest: tuple[Array, Any] | None = None
        self._has_working_sets = False  # a method has used them, so they are affordable
        self._constant_hessian: Matrix | None = None
        self._latest_split: tuple[tuple[Any, ...], Split] | None = None

    @classmethod
    def from_tape(cls, tape: Tape, names: Sequence[str] | None = None) -> "Graph":
        """Wrap a tape. `names` are the variables' names, for printing."""
        return cls(tape, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self._externals, self._source, self._names, self._start)

    def rescaled(self, origin: Array, scale: Array, factors: Array) -> "Graph":
        """The graph in z, where ``x = origin + scale * z``, with `factors` on the constraints."""
        source, change = self._source, (origin, scale, np.append(1.0, factors))
        start = None if self._start is None else (self._start - origin) / scale
        if isinstance(source, Tape):
            return Graph(rescaled_tape(source, *change), self._names, start)
        return Graph(rescaled_program(source, *change), self._names, start)

    @property
    def has_externals(self) -> bool:
        return bool(self._externals)

    @property
    def is_traced(self) -> bool:
        return isinstance(self._source, Program)

    @property
    def program(self) -> Program:
        """The array form, which a traced function has."""
        assert isinstance(self._source, Program)
        return self._source

    @property
    def work(self) -> int:
        """About how many entries the scalar form has."""
        source = self._source
        return source.work if isinstance(source, Program) else len(source.data)

    @property
    def effort(self) -> int:
        """About how many numbers one evaluation reads."""
        return self.work if self._program is None else self._program.effort

    @property
    def tape(self) -> Tape:
        """The scalar form. Raises TooLargeError if it would pass ``MAX_TAPE_SIZE`` entries."""
        return self._source if isinstance(self._source, Tape) else self._lowered.tape

    @cached_property
    def compact_tape(self) -> Tape:
        """The same with identities for long sums that are used often, such as a mean.

        It is never much larger than `work`, where `tape` can have the square of that.
        """
        if isinstance(self._source, Tape):
            return self._source
        unrolled = self._source.unrolled()
        spared = shared_sums(unrolled)
        tape, origin = simplified(unrolled, spared=spared)
        if not spared.any():
            vars(self).setdefault("_lowered", _Lowered(tape, self._source, origin))
        return tape

    @property
    def has_compact_tape(self) -> bool:
        return isinstance(self._source, Tape) or self._source.can_unroll

    @cached_property
    def has_tape(self) -> bool:
        try:
            return self.tape is not None
        except TooLargeError:
            return False

    @property
    def is_kinkless(self) -> bool:
        """Whether the form in hand shows that it `is_smooth`, which spares building a tape."""
        source = self._source
        return not (source.has_kinks if isinstance(source, Program) else source.is_kink().any())

    @cached_property
    def is_smooth(self) -> bool:
        return self.is_kinkless or (self.has_tape and not self.tape.is_kink().any())

    @cached_property
    def is_quadratic(self) -> bool:
        if isinstance(self._source, Program):
            return self._source.degree <= 2
        evaluator = self.evaluator
        return self.is_smooth and evaluator.has_constant_hessian and evaluator.has_output_hessian

    @cached_property
    def least_curvatures(self) -> Array | None:
        """Of a traced function whose arrays show it to be convex."""
        return least_curvatures(self._source) if isinstance(self._source, Program) else None

    @cached_property
    def has_deep_kinks(self) -> bool:
        """Whether so many kinks lie in each other that a model which keeps them is too costly."""
        kinks = self.evaluator.kinks
        # With few variables, a bundle of subgradients is the better model much sooner.
        limit = min(50 + 3 * self.n, _MAX_KINK_DEPTH)
        return len(kinks) > limit and len(np.unique(self.evaluator.levels()[kinks])) > limit

    def as_affine(self) -> tuple[Matrix, Array] | None:
        """The matrix and the offsets of the outputs, unless the matrix is swollen or not finite."""
        if (isinstance(self._source, Program) and self._source.operations) or not self.has_tape:
            return None
        tape = self.tape
        is_swollen = len(tape.data) > max(_SMALL_MATRIX, _SWELLING * self.work)
        if len(tape.op) or is_swollen or not np.isfinite(np.append(tape.data, tape.offset)).all():
            return None
        arrays = tape.data, tape.indices, tape.indptr
        return sparse.csr_array(arrays, (self.n_outputs, self.n)), tape.offset

    @cached_property
    def evaluator(self) -> TapeEvaluator:
        return TapeEvaluator(self.tape)

    @cached_property
    def _compact_evaluator(self) -> TapeEvaluator:
        if self._program is None:
            return self.evaluator
        return TapeEvaluator(self.compact_tape)

    @cached_property
    def _lowered(self) -> _Lowered:
        if self._whole is not None:  # far quicker than unrolling again
            whole, output = self._whole
            tape, columns = pruned(whole.tape, np.array([output]))
            return _Lowered(tape, whole.program, whole.origin[columns])
        assert isinstance(self._source, Program)
        tape, origin = simplified(self._source.unrolled())
        return _Lowered(tape, self._source, origin)

    def values(self, x: Array) -> Array:
        """All outputs."""
        return self._outputs(self._state(x)).copy()

    def value(self, x: Array) -> float:
        """The first output."""
        return float(self._outputs(self._state(x))[0])

    def gradient(self, x: Array) -> Array:
        """Gradient of the first output, with one choice of subgradient at each kink."""
        return self._backward(self._state(x))

    def weighted_gradient(self, x: Array, weights: Array) -> Array:
        """That of the outputs' weighted sum, which spares their Jacobian."""
        return (self._program or self.evaluator).gradient(self._state(x), weights)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both at once, which saves keeping a copy of x and comparing with it."""
        state = self._forward(np.asarray(x, dtype=float))
        return float(self._outputs(state)[0]), self._backward(state)

    def jacobian(self, x: Array) -> Matrix:
        """Jacobian of all outputs, as a CSR array."""
        if self.has_matrix_functions:
            state, units = self._state(x), np.eye(self.n_outputs)
            return sparse.csr_array(np.array([self.program.gradient(state, e) for e in units]))
        return self._compact_evaluator.jacobian(self._compact_evaluator.rows(x))

    def hessian(self, x: Array) -> Matrix:
        """Hessian of the first output: a CSR array, an ndarray or a LinearOperator."""
        hessian = self._constant_hessian
        if hessian is None:
            hessian = self.evaluator.output_hessian(self.evaluator.rows(x))
            if self.evaluator.has_constant_hessian:
                self._constant_hessian = hessian
        return hessian if isinstance(hessian, LinearOperator) else hessian.copy()

    def hessian_columns(self, x: Array, chosen: Indices, first: int) -> Array:
        """The Hessian's rows `chosen` of its columns ``chosen[first:]``."""
        if self._program is not None:
            return hessian_block(self._program.unfused, x, chosen, first)
        return (self.hessian(x) @ selection(self.n, chosen[first:]).toarray())[chosen]

    @cached_property
    def dense_hessian(self) -> Array:
        """Of a quadratic."""
        return self.hessian_columns(np.zeros(self.n), np.arange(self.n), 0)

    def piece(self, x: Array, nudges: Array) -> Piece | None:
        """The smooth piece around x, unless a tape would have to be built for it."""
        if "compact_tape" in vars(self):
            return Piece(self._compact_evaluator, x, nudges)
        if self._program is None or "evaluator" in vars(self):
            return Piece(self.evaluator, x, nudges)
        if self._has_working_sets:
            return Piece(self.near(x, nudges, 0).evaluator, x, nudges)
        return None

    def near(self, x: Array, nudges: Array, count: int) -> "Graph":
        """The function around x, with a working set of its kinks; see `tape_near`."""
        self._has_working_sets = True
        return Graph(tape_near(self.program, x, nudges, count))

    def kinks_of_variables(self) -> tuple[Indices, Array]:
        """The variables that alone are the argument of a kink, and where. It builds no tape."""
        if self.is_traced and not vars(self).keys() & {"compact_tape", "_lowered"}:
            return np.arange(self.n), np.zeros(self.n)
        tape = vars(self).get("compact_tape") or self.tape
        rows = tape.rows_of(np.flatnonzero(tape.is_kink()))
        _, variables, slopes = tape.entries(rows := rows[np.diff(tape.indptr)[rows] == 1])
        is_variable = variables < tape.n
        return variables[is_variable], (0.0 - tape.offset[rows] / slopes)[is_variable]

    def agrees(self, x: Array, expected: Array, typical: Array | float = 0.0) -> bool:
        """Whether the first outputs equal `expected` up to rounding, wherever that is finite.

        The rounding is that in each value, or in its `typical` size if that is more.
        """
        program = self.program
        state = program.forward(x, keep_all=True)
        with np.errstate(all="ignore"):
            error = np.abs(state[program.output][: len(expected)] - expected)
            sizes = np.nan_to_num(np.abs(expected, dtype=float), posinf=0.0)
            sizes[1:] += _SHARED_ROUNDING * sizes[1:].max(initial=0.0)
            suspects = np.isfinite(expected) & ~(error <= _AGREEMENT * (sizes + typical))
        # Cancellation can explain a larger error; the worst few are held against their terms.
        for i in np.flatnonzero(suspects)[np.argsort(error[suspects])[-5:]]:
            weights = np.eye(1, self.n_outputs, i)[0]
            if not error[i] <= 1e-3 * _AGREEMENT * program.magnitude(state, weights):
                return False
        return True

    def _state(self, x: Array) -> Any:
        """The forward pass. The latest is kept, since a gradient usually follows a value."""
        latest = self._latest
        if latest is not None and _is_same(latest[0], x):
            return latest[1]
        self._latest = latest = None  # lets the new pass reuse the memory
        x = np.array(x, dtype=float)
        state = self._forward(x)
        self._latest = x, state
        return state

    def _forward(self, x: Array) -> Any:
        if x.shape != (self.n,):
            raise ValueError(f"x must have shape ({self.n},), not {x.shape}")
        return self.evaluator.rows(x) if self._program is None else self._program.forward(x)

    def _backward(self, state: Any) -> Array:
        if self._program is None:
            return self.evaluator.gradient(state)
        return self._program.gradient(state, self._first_only)

    def _outputs(self, state: Any) -> Array:
        return state[-self.n_outputs :] if self._program is None else state[self._program.output]

    def __str__(self) -> str:
        if self._printed is not None:
            return ProgramPrinter(self._printed).node(self._printed.output)
        return TapePrinter(self.tape, self._names).row(self.tape.first_row[-1])

    def split(
        self, lower: Array, upper: Array, output: int = 0, keep_smooth: bool = False
    ) -> Split:
        """Write an output as g - h on the box. With `keep_smooth`, smooth terms stay in g."""
        # Each of several starts asks for the same split.
        key, latest = (lower.tobytes(), upper.tobytes(), output, keep_smooth), self._latest_split
        if latest is None or latest[0] != key:
            latest = self._latest_split = key, self._split(lower, upper, output, keep_smooth)
        return latest[1]

    def _split(self, lower: Array, upper: Array, output: int, keep_smooth: bool) -> Split:
        if not 0 <= output < self.n_outputs:
            raise IndexError(f"output {output} of a graph with {self.n_outputs}")
        if self.has_matrix_functions:
            if (number := spectral.obstacle(self.program)) is None:
                return self.split_with(spectral.terms_of(self.program), lower, upper, keep_smooth)
            name = ProgramPrinter(self.program).node(number)
            return Split(KINDS[1 if self.is_smooth else 2], name, self, None)
        tape, columns = self.tape, np.arange(self.n + len(self.tape.op))
        if isinstance(self._source, Tape):
            tape, columns = simplified(tape, np.array([output]))
        elif self.n_outputs > 1:
            tape, columns = pruned(tape, np.array([output]))
        kind, column, parts = decompose_tape(tape, lower, upper, self._start, keep_smooth)
        obstacle = None
        if column is not None and self._printed is not None:
            _, program, origin = self._lowered
            obstacle = ProgramPrinter(program).node(program.node_of(origin[columns[column]]))
        elif column is not None:
            obstacle = TapePrinter(tape, self._names).column(column)
        has_h = parts.indptr[-1] > parts.indptr[-2]
        h = self._part(parts, 1, columns) if has_h else None
        return Split(KINDS[kind], obstacle, self._part(parts, 0, columns), h)

    def split_with(
        self, terms: spectral.MatrixTerms, lower: Array, upper: Array, keep_smooth: bool
    ) -> Split:
        """That of the rest, with the matrix functions among these terms added to its parts."""
        rest = Graph(terms.rest, start=self._start)
        if rest.has_tape:
            split = rest.split(lower, upper, keep_smooth=keep_smooth)
        else:
            split = Split(KINDS[1 if rest.is_smooth else 2], str(rest), rest, None)
        if split.kind == KINDS[2]:
            return Split(split.kind, split.obstacle, self, None)
        if terms.smooth and split.kind == KINDS[0]:
            name = ProgramPrinter(self.program).node(terms.smooth[0].number)
            split = Split(KINDS[1], name, split.g_graph, split.h_graph)
        g, h = (
            Sum.of(part, Graph(spectral.summed(self.program, own)) if own else None)
            for part, own in (
                (split.g_graph, terms.convex + terms.smooth),
                (split.h_graph, terms.concave),
            )
        )
        return Split(split.kind, split.obstacle, g, h)

    def whole(self) -> Split:
        """The trivial split of a smooth function."""
        return Split(KINDS[1], None, self, None)

    @cached_property
    def separation(self) -> tuple["Graph", "Graph", Indices, Indices] | None:
        """A `Separation`, with graphs for its programs. It needs no tape."""
        if (found := separate(self.program)) is None:
            return None
        is_linear = found.penalty.degree <= 1
        smooth, penalty = (
            Graph(found.smooth, by_arrays=True),
            Graph(found.penalty, by_arrays=is_linear),
        )
        return smooth, penalty, found.members, found.starts

    def without_terms(self, columns: Indices) -> "Graph":
        """The only output, less its terms in these columns of the tape."""
        tape = self.tape
        first = tape.indptr[-2]
        kept = first + np.flatnonzero(~np.isin(tape.indices[first:], columns))
        indices, data = (np.append(part[:first], part[kept]) for part in (tape.indices, tape.data))
        tape = replace(
            tape, indptr=np.append(tape.indptr[:-1], len(data)), indices=indices, data=data
        )
        return self._part(tape, 0, np.arange(tape.n + len(tape.op)))

    def _part(self, parts: Tape, output: int, own_columns: Indices) -> "Graph":
        """An output of a tape whose first columns are `own_columns` of this graph's.

        It keeps the array form, unless it has terms that this graph lacks.
        """
        row = parts.first_row[-1] + output
        _, columns, weights = parts.entries(np.array([row]))
        if self._printed is None or (columns >= len(own_columns)).any():
            return Graph(simplified(parts, np.array([output]))[0], self._names)
        _, program, origin = self._lowered
        origin = origin[own_columns]
        part = Graph(program.weighted_sum(origin[columns], weights, float(parts.offset[row])))
        part._whole = _Lowered(parts, program, origin), output
        return part


def _revived(externals: list[Output], *arguments: Any) -> Graph:
    """The external functions come first, since the tape has only their keys."""
    return Graph(*arguments)


def _is_same(kept: Array, x: Array) -> bool:
    if np.shape(x) != kept.shape or (kept[0] != x[0]):
        return False
    return bool((kept == x).all())
