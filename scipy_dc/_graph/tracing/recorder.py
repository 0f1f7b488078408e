"""Makes the nodes of one trace. Equal nodes are made once, so that equal terms can cancel."""

import math
import threading
import zlib
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from scipy_dc._deadline import seconds_left
from scipy_dc._enums import IntEnum
from scipy_dc._graph.atoms import LAST_KINK
from scipy_dc._graph.nodes import INPUT, Combination, Join, Node, Operation, Select
from scipy_dc._graph.program import as_slice
from scipy_dc._graph.tracing.formulas import Decision, Guards, Valuation
from scipy_dc._graph.tracing.sites import located
from scipy_dc._long_steps import BRIEF, rewriting_seconds
from scipy_dc._signals import is_from_signal
from scipy_dc._typing import Array, Indices

MAX_NODES = 1_000_000
MAX_ELEMENTS = 200_000_000
_NODE_SECONDS = 3e-5  # to record one
_SAMPLED = 2**15  # about so many entries of a constant are hashed; a match is compared in full
_MAX_TERMS = 8  # a longer sum is nested, or a loop that adds terms would take quadratic time


class TraceError(ValueError):
    """A function cannot be traced. The message says why."""


class Unsupported(TraceError):
    """One operation has no record. That ends the trace only if its result is needed."""


class OverBudget(TraceError):
    """A trace is so long that a smooth black box may be solved sooner."""


class Guarding(IntEnum):
    """What a trace may take from its start."""

    NOTHING = 0
    BRANCHES = 1  # whatever Python itself needs as a number or a truth
    JUMPS = 2  # also the arrays that are constant between jumps, such as masks and signs


class Recorder:
    """The nodes so far, by number. The traced function may use it from several threads.

    `budget` is the number of nodes that it may make before it has met a kink.
    """

    def __init__(
        self, x0: Array, guarding: Guarding = Guarding.NOTHING, budget: float = math.inf
    ) -> None:
        self.guarding, self._budget = guarding, budget
        self.is_finished = self.has_untraced = False
        self.nodes: dict[int, Node] = {INPUT: Node(len(x0), ())}
        self.at_start, self.guards = Valuation(self.nodes, x0), Guards(self.nodes)
        self.failure: TraceError | None = None
        self.pieces: dict[int, Any] = {}  # of the nodes that came from a `where`
        self.transformed: dict[int, None] = {}  # the nodes whose FFT has been taken
        self._lock = threading.RLock()
        self._numbers: dict[Any, int] = {}
        self._constants: dict[Any, Any] = {}
        self._positions = np.arange(len(x0))
        self._elements = 0

    def fail(self, reason: str, kind: type[TraceError] = TraceError) -> NoReturn:
        """End the trace. The reason is kept, in case the function swallows the exception."""
        self.failure = self.failure or kind(located(reason))
        raise kind(located(reason))

    def decide(self, formula: Any, cause: str) -> Any:
        """Go on with the formula's outcome at the start, under a guard."""
        outcome = self._taken(formula, cause)
        if not self.is_finished:
            self.guards.decisions.append(Decision(formula, np.array(outcome), located(cause)))
        return outcome

    def escape(self, formula: Any, cause: str, is_suspect: bool = True) -> Any:
        """Give away numbers of the start. Only the function itself can show if they matter."""
        outcome = self._taken(formula, cause)
        if not self.is_finished:
            self.guards.escapes[located(cause)] = is_suspect
        return outcome

    def _taken(self, formula: Any, cause: str) -> Any:
        if self.is_finished:
            return self.at_start(formula)
        if not self.guarding:
            self.fail(cause)
        try:
            return self.at_start(formula)
        except Exception as error:
            if is_from_signal(error):
                raise
            self.fail(cause)

    def positions(self, size: int) -> Indices:
        """``arange(size)``, shared."""
        if size > len(positions := self._positions):
            positions = self._positions = np.arange(size)
        return positions[:size]

    def add(self, kind: type[Node], size: int, children: tuple[int, ...], *fields: Any) -> int:
        """The number of the node ``kind(size, children, *fields)``."""
        with self._lock:
            return self._add(kind, size, children, tuple(map(self._own, fields)))

    def _add(self, kind: type[Node], size: int, children: tuple[int, ...], fields: tuple) -> int:
        key = (kind, size, children, *map(_key, fields))
        number = self._numbers.get(key)
        if number is None:
            self._elements += size
            if len(self.nodes) >= MAX_NODES or self._elements > MAX_ELEMENTS:
                self.fail(f"it has over {MAX_NODES:,} operations or {MAX_ELEMENTS:,} numbers")
            if issubclass(kind, Operation) and fields[0] <= LAST_KINK:
                self._budget = math.inf  # a black box with kinks is far slower, and less exact
            if len(self.nodes) > self._budget:
                self.fail("it has a long loop over single numbers; use whole arrays", OverBudget)
            self._check_time()
            number = self._numbers[key] = len(self.nodes)
            self.nodes[number] = kind(size, children, *fields)
        return number

    def _check_time(self) -> None:
        """A brief trace is always finished, so that a small problem's result does not vary."""
        seconds = _NODE_SECONDS * len(self.nodes) + rewriting_seconds(self._elements)
        if seconds > BRIEF and seconds_left() < 0:
            self.fail("the time limit was reached")

    def select(self, number: int, positions: Indices) -> int:
        node = self.nodes[number]
        if isinstance(node, Combination) and not node.children:
            return self.combine(len(positions), [], node.value()[positions])
        if isinstance(node, Select) and 0 < len(positions) != 1:
            number, positions = node.children[0], node.positions[positions]
        if isinstance(node := self.nodes[number], Join) and len(positions):
            # An operation in place leaves only the last part, whose structure should stay in view.
            start = node.size - node.sizes[-1]
            if len(positions) == node.sizes[-1] and positions.min() >= start:
                return self.select(node.children[-1], positions - start)
        index = as_slice(positions)
        if isinstance(index, slice) and index == slice(0, self.nodes[number].size, 1):
            return number
        return self.add(Select, len(positions), (number,), index)

    def terms(self, number: int) -> tuple[dict[int, Any], Any]:
        """A node as weights on other nodes, and an offset."""
        node = self.nodes[number]
        if isinstance(node, Combination):
            return dict(zip(node.children, node.weights, strict=True)), node.offset
        return {number: 1.0}, 0.0

    def combine(self, size: int, terms: Sequence[tuple[Any, int]], offset: Any = 0.0) -> int:
        """offset + sum of weight * node."""
        weights: dict[int, Any] = {}
        for weight, number in terms:
            inner, shift = self.terms(number)
            if len(inner) >= _MAX_TERMS:
                inner, shift = {number: 1.0}, 0.0
            if not _is_zero(shift):
                offset = offset + weight * shift
            for child, factor in inner.items():
                weights[child] = weights.get(child, 0.0) + weight * factor
        kept = {child: compact(w) for child, w in weights.items() if not _is_zero(w)}
        offset, factors = compact(offset), tuple(kept.values())
        if len(kept) == 1 and _is_zero(offset) and _is_zero(factors[0] - 1.0):
            return next(iter(kept))
        return self.add(Combination, size, tuple(kept), factors, offset)

    def _own(self, field: Any) -> Any:
        """Our own copy of a constant, the same one for equal constants."""
        if isinstance(field, tuple):
            return tuple(map(self._own, field))
        if isinstance(field, np.ndarray):
            arrays = [field.T if field.flags.f_contiguous else np.ascontiguousarray(field)]
        elif sparse.issparse(field):
            arrays = [field.data, field.indices, field.indptr]
        else:
            return field
        samples = (a.ravel()[:: a.size // _SAMPLED | 1].tobytes() for a in arrays)
        key = (type(field), field.shape, field.dtype, *map(zlib.crc32, samples))
        known = self._constants.get(key)
        if known is None or (known != field).sum():
            known = field.copy("K") if isinstance(field, np.ndarray) else field.copy()
            self._constants[key] = known
        return known


def _key(field: Any) -> Any:
    if isinstance(field, int | float):
        return field
    if isinstance(field, tuple):
        return tuple(map(_key, field))
    if isinstance(field, slice):
        return field.start, field.stop, field.step
    return "constant", id(field)


def _is_zero(value: Any) -> bool:
    return value == 0 if isinstance(value, float) else not value.any()


def compact(value: Any) -> Any:
    """A float for a vector of equal numbers."""
    if isinstance(value, float):
        return float(value)
    if value.size == 0:
        return 0.0
    first = value.flat[0]
    return float(first) if first == value.flat[-1] and (value == first).all() else value
