"""The stand-in for a real array."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._graph.nodes import Combination, Join
from scipy_dc._graph.tracing.recorder import Recorder, Unsupported
from scipy_dc._graph.tracing.stand_in import PLAIN_TYPES, RULES, StandIn, Untraced, recorder_in
from scipy_dc._typing import Indices

OTHER_TRACE = "it uses a value from another trace"

_METHODS = (
    "sum mean max min dot cumsum cumprod clip prod var std squeeze swapaxes repeat take "
    "diagonal trace conj argmax argmin argsort round"
)
_ALIASED = "it writes to an array that may or may not share its memory with another"
_BY_LAYOUT = "it reads a computed array in the order of its memory"


@dataclass(eq=False)
class Storage:
    """What an array and its views share. `resolve` stands for a node not yet worth making.

    NumPy lays out a computed array as it sees fit, so a reshaped one may be a view or a copy. Each
    is then among the other's `twins`, and a write to one leaves the other `spoilt`.
    """

    node: int
    resolve: Any = None
    has_layout: bool = False  # the strides of the indices are those of NumPy's arrays
    twins: list["Storage"] = field(default_factory=list)
    spoilt: str | None = None  # why it can no longer be read


class Traced(StandIn):
    """The elements `index` of a node; `index` has this array's shape.

    Indexing and reshaping act on `index` alone, so they follow NumPy's rules exactly, and
    so does the sharing of memory between views.
    """

    dtype = np.dtype(float)

    def __init__(self, recorder: Recorder, storage: Storage, index: Indices) -> None:
        self.recorder, self.storage, self.index = recorder, storage, index
        self._flat = -1, -1

    @classmethod
    def of(cls, recorder: Recorder, node: int, shape: tuple[int, ...]) -> "Traced":
        """A whole node."""
        value = cls(recorder, Storage(node), recorder.positions(math.prod(shape)).reshape(shape))
        value._flat = node, node
        return value

    @classmethod
    def constant(cls, recorder: Recorder, value: Any) -> "Traced":
        offset = np.asarray(value, float)
        return cls.of(recorder, recorder.combine(offset.size, [], offset.ravel()), offset.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def size(self) -> int:
        return self.index.size

    @property
    def ndim(self) -> int:
        return self.index.ndim

    @property
    def T(self) -> "Traced":
        return self.viewed(self.index.T)

    @property
    def real(self) -> "Traced":
        return self

    @property
    def imag(self) -> Any:
        return np.zeros(self.shape)

    def source(self) -> tuple[int, Indices]:
        """A node, and the place in it of each element."""
        if self.storage.spoilt is not None:
            raise Unsupported(self.storage.spoilt)
        if self.storage.resolve is not None:
            return self.storage.resolve(self.index).source()
        return self.storage.node, self.index

    def flat(self, shape: tuple[int, ...] | None = None) -> int:
        """The node that holds the elements in C order, after broadcasting to `shape`."""
        node, index = self.source()
        if shape is not None and shape != self.shape:
            return self.recorder.select(node, np.broadcast_to(index, shape).ravel())
        if self._flat[0] != node:
            self._flat = node, self.recorder.select(node, index.ravel())
        return self._flat[1]

    def viewed(self, index: Any) -> "Traced":
        """Some of the elements: a view where NumPy would give one, else a copy."""
        index = np.asarray(index)
        is_view = index.ndim and np.may_share_memory(index, self.index)
        return Traced(self.recorder, self.storage if is_view else self._detached(), index)

    def _detached(self) -> Storage:
        return Storage(self.storage.node, self.storage.resolve, spoilt=self.storage.spoilt)

    def copy(self, order: Any = "C") -> "Traced":
        storage, index = self._detached(), self.index.copy(order)
        storage.has_layout = order in "CF" or not self._is_layout_open()
        return Traced(self.recorder, storage, index)

    def snapshot(self) -> "Traced":
        """A copy that costs nothing, for our own use."""
        return Traced(self.recorder, self._detached(), self.index)

    def _is_layout_open(self) -> bool:
        return not self.storage.has_layout and sum(size > 1 for size in self.shape) > 1

    def _reordered(self, index: Indices, order: Any) -> "Traced":
        if not self._is_layout_open() or index.shape == self.shape:
            return self.viewed(index)
        if order in ("A", "K"):
            self.recorder.fail(_BY_LAYOUT)
        twin = Traced(self.recorder, self._detached(), index)
        family = self.storage.twins or [self.storage]
        family.append(twin.storage)
        self.storage.twins = twin.storage.twins = family
        return twin

    def reshape(self, *shape: Any, order: Any = "C") -> "Traced":
        return self._reordered(self.index.reshape(*shape, order=order), order)

    def ravel(self, order: Any = "C") -> "Traced":
        return self._reordered(self.index.ravel(order), order)

    def flatten(self, order: Any = "C") -> "Traced":
        if order in ("A", "K") and self._is_layout_open():
            self.recorder.fail(_BY_LAYOUT)
        return self.viewed(self.index.flatten(order))

    def transpose(self, *axes: Any) -> "Traced":
        return self.viewed(self.index.transpose(*axes))

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype) != float:
            return Untraced(self.recorder, f"it converts x to {np.dtype(dtype)}")
        return self.copy("K") if copy else self

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.viewed, self.index)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, StandIn):
            return Untraced(self.recorder, key.reason)
        return self.viewed(self.index[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        recorder, own = self.recorder, self.storage
        if own.resolve is not None:
            recorder.fail("it assigns to a sorted array")
        if isinstance(key, StandIn):
            is_mask = not isinstance(value, Untraced) and np.ndim(value) == 0
            value = np.where(key, value, self) if is_mask else Untraced(recorder, key.reason)
            key = ...
        for twin in own.twins:
            twin.spoilt = twin.spoilt if twin is own else _ALIASED
        try:
            whole = Traced(recorder, own, recorder.positions(recorder.nodes[own.node].size))
            storage, (before, after) = joined(recorder, [whole, value])
        except Unsupported as error:
            own.spoilt = str(error)
            return
        positions = before.copy()
        positions[self.index[key]] = after
        own.node = recorder.select(storage.node, positions)

    def overwritten(self, value: Any) -> Any:
        if self.ndim == 0:
            return value  # a scalar is immutable
        self[...] = value
        return self

    def attribute(self, name: str) -> Any:
        # Arrays of objects call a ufunc's name on each element.
        function = getattr(np, name, None)
        if name in _METHODS.split() or (isinstance(function, np.ufunc) and function in RULES):
            return lambda *args, **kwargs: function(self, *args, **kwargs)  # type: ignore[misc]
        return super().attribute(name)

    def at_start(self) -> Any:
        node, index = self.source()
        return np.array(self.recorder.value_at_start(node)[index])

    def as_objects(self, may_alias: bool) -> np.ndarray:
        """An array of traced scalars: slow, but still a faithful record."""
        # A sparse matrix defers `@` to us only if we turn into a single object.
        is_single = sys._getframe(2).f_globals.get("__name__", "").startswith("scipy.sparse")
        items = [self] if is_single or not self.ndim else self.flatten()
        array = np.fromiter(items, object, len(items))
        array.flags.writeable = not may_alias  # a write would not reach this array
        return array.reshape(() if is_single else self.shape)


PLAIN_TYPES.add(Traced)


def operand(value: Any) -> Any:
    """A Traced, or a constant as a float, a float array or a CSR array."""
    if isinstance(value, Traced):
        if value.recorder.is_finished:
            return np.asarray(value)
        node, storage = value.recorder.nodes[value.storage.node], value.storage
        is_settled = not (storage.resolve or storage.spoilt)
        if isinstance(node, Combination) and not node.children and is_settled:
            return np.broadcast_to(node.offset, node.size)[value.index]
        return value
    if isinstance(value, float | int):
        return float(value)
    if isinstance(value, StandIn):
        return operand(value.as_real())
    if recorder := recorder_in(value):
        is_array = isinstance(value, np.ndarray)
        storage, indices = joined(recorder, list(value.flat if is_array else value))
        index = np.array(indices)
        return Traced(recorder, storage, index.reshape(value.shape) if is_array else index)
    if isinstance(value, np.matrix | np.ma.MaskedArray) or np.iscomplexobj(value):
        raise Unsupported("it has a masked array or np.matrix, or a complex value where none fits")
    if sparse.issparse(value):
        return sparse.csr_array(value, dtype=float)
    return np.asarray(value, float)


def as_traced(recorder: Recorder, value: Any) -> Traced:
    if not isinstance(value, Traced) or value.recorder.is_finished:
        value = operand(value)
    if not isinstance(value, Traced):
        return Traced.constant(recorder, value)
    if value.recorder is not recorder:
        recorder.fail(OTHER_TRACE)
    return value


def joined(recorder: Recorder, values: Sequence[Any]) -> tuple[Storage, list[Indices]]:
    """One storage for all the values, and the index of each in it."""
    starts: dict[int, int] = {}
    indices, size = [], 0
    arrays = [as_traced(recorder, value) for value in values]
    is_one_node = len({array.storage.node for array in arrays}) == 1
    for array in arrays:
        node, index = array.source()
        if not is_one_node and array.size < recorder.nodes[node].size:
            node, index = array.flat(), recorder.positions(array.size).reshape(array.shape)
        if node not in starts:
            starts[node], size = size, size + recorder.nodes[node].size
        indices.append(index + starts[node])
    if len(starts) > 1:
        sizes = tuple(recorder.nodes[node].size for node in starts)
        node = recorder.add(Join, size, tuple(starts), sizes)
    return Storage(node), indices
