"""Smooth functions on a tape that only their owner can evaluate, such as a steam table.

Each output is an `Op.EXTERNAL`, whose rows are the inputs that it depends on and whose parameter is
a key to the function. So a rewriting carries it along as it does any other operation. The kernels
take its result from the parameter, and its derivatives are filled in after them.
"""

import math
import secrets
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape import Tape, boundaries, ranges
from scipy_dc._long_steps import check_abandoned
from scipy_dc._typing import Array, Indices

_KEY_BITS = 52  # a float holds them exactly. Keys are random, so that other processes can use them.
# A WeakValueDictionary would remove its entries in Python code, where a Ctrl-C is dropped.
_OUTPUTS: dict[float, Callable[[], Any]] = {}
_TURN = threading.RLock()  # the functions have state, and threads share a graph


class External(ABC):
    """Output k depends on the inputs ``reads[k]``. Outside the domain all numbers are NaN.

    `cells` are the rows and columns of one triangle of the Hessian. `inputs` are any within the
    domain; they stand in for those that the outputs in use do not depend on.
    """

    name: str
    inputs: Array
    reads: list[Indices]
    cells: tuple[Indices, Indices]

    def is_defined_at(self, inputs: Array) -> bool:
        return math.isfinite(sum(inputs.tolist()))

    @abstractmethod
    def values(self, inputs: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, inputs: Array) -> Array:
        """Its entries, in the order of `reads`."""

    @abstractmethod
    def hessian(self, inputs: Array, weights: Array) -> Array:
        """That of the outputs' weighted sum, at `cells`."""


class Output:
    """Its `key` is valid while it lives."""

    def __init__(self, function: External, index: int, key: float | None = None) -> None:
        self.function, self.index = function, index
        self.key = float(secrets.randbits(_KEY_BITS)) if key is None else key
        _OUTPUTS[self.key] = weakref.ref(self, partial(_OUTPUTS.pop, self.key))

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self.function, self.index, self.key)


def _revived(function: External, index: int, key: float) -> Output:
    known = _OUTPUTS.get(key)
    return (known and known()) or Output(function, index, key)


def output_of(key: float) -> Output:
    return _OUTPUTS[key]()


def outputs_on(tape: Tape) -> list[Output]:
    return [output_of(key) for key in tape.parameter[tape.op == int(Op.EXTERNAL)].tolist()]


class _Call(NamedTuple):
    """The `operations` are these `outputs`, and their `rows` are the inputs at `places`."""

    function: External
    operations: Indices
    outputs: Indices
    rows: Indices
    places: Indices
    entries: Indices  # of the Jacobian, for each row
    cells: Indices  # those whose two inputs have rows

    def inputs(self, u: Array) -> Array | None:
        """None where one is undefined."""
        check_abandoned()
        inputs = self.function.inputs.copy()
        inputs[self.places] = u[self.rows]
        return inputs if self.function.is_defined_at(inputs) else None


class Calls:
    """The external operations of a tape. `slots` are the two rows of each term of the Hessian."""

    def __init__(self, tape: Tape) -> None:
        groups: dict[Any, list[tuple[int, Output]]] = {}
        operations = np.flatnonzero(tape.op == int(Op.EXTERNAL)).tolist()
        for j, output in zip(operations, outputs_on(tape), strict=True):
            # Lifting may copy a function of a kink, and give each copy other arguments.
            is_alone = len(output.function.reads) == 1
            groups.setdefault(j if is_alone else output.function, []).append((j, output))
        self._parameter, self._calls, slots = tape.parameter, [], []
        for members in groups.values():
            function, own = members[0][1].function, np.array([j for j, _ in members])
            outputs = np.array([output.index for _, output in members])
            starts = boundaries(np.array(list(map(len, function.reads))))
            rows, entries = tape.rows_of(own), ranges(starts[outputs], starts[outputs + 1])
            places, row_of = (
                np.concatenate(function.reads)[entries],
                np.full(len(function.inputs), -1),
            )
            row_of[places] = rows
            pairs = row_of[np.array(function.cells)]
            cells = np.flatnonzero((pairs >= 0).all(axis=0))
            self._calls.append(_Call(function, own, outputs, rows, places, entries, cells))
            slots.append(pairs[:, cells])
        self.slots = np.hstack(slots)
        self._halves = np.where(np.equal(*self.slots), 0.5, 1.0)

    def unknown(self) -> tuple[Array, list[_Call]]:
        """The tape's parameters with NaN for each external result, and the calls that wait."""
        parameter = self._parameter.copy()
        for call in self._calls:
            parameter[call.operations] = np.nan
        return parameter, self._calls

    def evaluate(self, u: Array, parameter: Array, calls: list[_Call]) -> list[_Call]:
        """Put in the results of the calls whose inputs are known, and return the others."""
        waiting = []
        with _TURN:
            for call in calls:
                if (inputs := call.inputs(u)) is None:
                    waiting.append(call)
                else:
                    parameter[call.operations] = call.function.values(inputs)[call.outputs]
        return waiting

    def fill_partials(self, u: Array, partials: Array) -> None:
        with _TURN:
            for call in self._calls:
                inputs, jacobian = call.inputs(u), call.function.jacobian
                partials[call.rows] = np.nan if inputs is None else jacobian(inputs)[call.entries]

    def bends(self, u: Array, adjoints: Array) -> Array:
        """The weights of the Hessian's terms, given the slopes in the operations' results."""
        parts = []
        with _TURN:
            for call in self._calls:
                function, inputs = call.function, call.inputs(u)
                weights: Any = np.bincount(
                    call.outputs, adjoints[call.operations], len(function.reads)
                )
                if inputs is None or not weights.any():
                    parts.append(np.full(len(call.cells), np.nan if weights.any() else 0.0))
                else:
                    parts.append(function.hessian(inputs, weights)[call.cells])
        return self._halves * np.concatenate(parts)
