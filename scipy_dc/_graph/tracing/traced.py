"""The stand-in for a real array."""

import math
import operator
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._graph.nodes import Combination, Join
from scipy_dc._graph.tracing.formulas import Entries, Formula, mapped
from scipy_dc._graph.tracing.recorder import Guarding, Recorder, Unsupported
from scipy_dc._graph.tracing.stand_in import (
    BRANCH,
    PLAIN_TYPES,
    RULES,
    StandIn,
    Untraced,
    decided,
    formula_of,
    leaves,
    recorder_in,
    without_rule,
)
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array, Indices

OTHER_TRACE = "it uses a value from another trace"

_METHODS = (
    "sum mean max min dot cumsum cumprod prod var std squeeze swapaxes repeat take "
    "diagonal trace conj argmax argmin argsort round any all nonzero searchsorted"
)
_ALIASED = "it writes to an array that may or may not share its memory with another; copy it first"
_BY_LAYOUT = 'it reads a computed array in the order of its memory; give `order="C"`'


@dataclass(eq=False)
class Storage:
    """What an array and its views share: a node, or the `places` of its elements in one.

    After a write, `owners` has the node of each element. `resolve` stands for a node not yet worth
    making. NumPy lays out a computed array as it sees fit, so a reshaped one may be a view or a
    copy. Each is then among the other's `twins`, and a write to one leaves the other `spoilt`.
    """

    node: int
    resolve: Any = None
    places: Indices | None = None
    owners: Indices | None = None
    is_private: bool = False  # no copy shares these two, so a write may change them
    has_layout: bool = False  # the strides of the indices are those of NumPy's arrays
    twins: list["Storage"] = field(default_factory=list)
    spoilt: str | None = None  # why it can no longer be read
    memory: Array | None = None  # of a plain array that it stands for


def _unknown(reason: str) -> None:
    raise Unsupported(reason)


class Traced(StandIn):
    """The elements `index` of a node; `index` has this array's shape.

    Indexing and reshaping act on `index` alone, so they follow NumPy's rules exactly, and
    so does the sharing of memory between views.
    """

    dtype = np.dtype(float)
    device = "cpu"
    itemsize = dtype.itemsize

    def __init__(self, recorder: Recorder, storage: Storage, index: Indices) -> None:
        self.recorder, self.storage, self.index = recorder, storage, index
        self._node = -1, -1

    @classmethod
    def of(cls, recorder: Recorder, node: int, shape: tuple[int, ...]) -> "Traced":
        """A whole node."""
        value = cls(recorder, Storage(node), recorder.positions(math.prod(shape)).reshape(shape))
        value._node = node, node
        return value

    @classmethod
    def at(cls, recorder: Recorder, node: int, places: Indices) -> "Traced":
        """Elements of a node as a new array. Those that repeat can then be written apart."""
        if places.size == 1:
            return cls(recorder, Storage(node), places)
        index = recorder.positions(places.size).reshape(places.shape)
        return cls(recorder, Storage(node, places=places.ravel()), index)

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
    def flat(self) -> "Traced":
        return Traced(self.recorder, self.storage, self.index.ravel())

    @property
    def real(self) -> "Traced":
        return self

    @property
    def imag(self) -> Any:
        return np.zeros(self.shape)

    def source(self) -> tuple[int, Indices]:
        """A node, and the place in it of each element."""
        storage = self.storage
        if storage.spoilt is not None:
            raise Unsupported(storage.spoilt)
        if storage.resolve is not None:
            return storage.resolve(self.index).source()
        if storage.places is None:
            return storage.node, self.index
        places = np.asarray(storage.places[self.index])
        if storage.owners is None or not places.size:
            return storage.node, places
        return _gathered(self.recorder, np.asarray(storage.owners[self.index]), places)

    def formula(self) -> Entries | Formula:
        if self.storage.spoilt is not None:
            return Formula(_unknown, (self.storage.spoilt,))
        if self.storage.resolve is not None:
            return self.storage.resolve.formula(self.index)
        return Entries(*self.source())

    def as_node(self, shape: tuple[int, ...] | None = None) -> int:
        """The node that holds the elements in C order, after broadcasting to `shape`."""
        node, index = self.source()
        if shape is not None and shape != self.shape:
            return self.recorder.select(node, np.broadcast_to(index, shape).ravel())
        if self._node[0] != node or self.storage.owners is not None:
            self._node = node, self.recorder.select(node, index.ravel())
        return self._node[1]

    def viewed(self, index: Any) -> "Traced":
        """Some of the elements: a view where NumPy would give one, else a copy."""
        index = np.asarray(index)
        view = Traced(self.recorder, self.storage, index)
        return view if index.ndim and np.may_share_memory(index, self.index) else view.renewed()

    def renewed(self) -> "Traced":
        """A copy in which no element has the memory of another."""
        if self.storage.resolve or self.storage.spoilt:
            return self.snapshot()
        return Traced.at(self.recorder, *self.source())

    def _detached(self) -> Storage:
        own = self.storage
        own.is_private = False
        return Storage(own.node, own.resolve, own.places, own.owners, spoilt=own.spoilt)

    def copy(self, order: Any = "C") -> "Traced":
        whole = self.renewed() if 0 in self.index.strides else self
        storage, index = whole._detached(), whole.index.copy(order)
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

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """In NumPy 2.0, the function needs both sides and the method does not."""
        return np.clip(self, min, max)  # type: ignore[call-overload]

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype) == complex:
            return self + 0j
        if np.dtype(dtype) != float:
            reason = f"it converts x to {np.dtype(dtype)}; keep it as float"
            return without_rule(self.recorder, reason, np.asarray, (self, dtype), {})
        return self.copy("K") if copy else self

    def item(self, *key: Any) -> Any:
        if self.recorder.is_finished:
            return self.at_start().item(*key)
        one = self.viewed(self.index.item(*key))
        return Number(self.recorder, one.storage, one.index)

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()

    def sort(self, *args: Any, **kwargs: Any) -> None:
        """It takes another storage, so its views can no longer be read."""
        ordered: Any = np.sort(self, *args, **kwargs)
        self.spoil_if_shared(None, "it sorts an array that has views; use np.sort")
        self.storage, self.index, self._node = ordered.storage, ordered.index, (-1, -1)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.viewed, self.index)

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int and recorder_in(key):
            reason = next(part.reason for part in leaves([key]) if isinstance(part, StandIn))
            return without_rule(self.recorder, reason, operator.getitem, (self, key), {})
        return self.viewed(self.index[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        recorder, own = self.recorder, self.storage
        if own.resolve is not None:
            recorder.fail("it assigns to a sorted array")
        if type(key) is not int and recorder_in(key):
            key, value = self._without_mask(key, value)
        for twin in own.twins:
            twin.spoilt = twin.spoilt if twin is own else _ALIASED
        targets = self.index[key]
        if own.memory is not None:  # code that is not followed may read it
            with tolerating(Exception):
                own.memory[targets] = mapped(recorder.at_start, mapped(formula_of, value))
        try:
            node, places = as_traced(recorder, value).source()
        except Unsupported as error:
            own.spoilt = error.args[0]
            return
        if not own.is_private:
            size = recorder.nodes[own.node].size
            own.places = np.array(recorder.positions(size) if own.places is None else own.places)
            own.owners = np.full(len(own.places), own.node if own.owners is None else own.owners)
            own.is_private = True
        assert own.places is not None and own.owners is not None
        own.owners[targets], own.places[targets] = node, places

    def _without_mask(self, key: Any, value: Any) -> tuple[Any, Any]:
        """The same assignment with a constant key."""
        if isinstance(key, StandIn) and not isinstance(value, Untraced) and np.ndim(value) == 0:
            return ..., np.where(key, value, self)
        if self.recorder.guarding is Guarding.JUMPS:
            return mapped(decided, key), value
        return ..., Untraced(self.recorder, BRANCH)

    def spoil_if_shared(self, view: Any, reason: str) -> None:
        for storage in self.storage.twins or [self.storage]:
            storage.spoilt = reason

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

    def as_objects(self, may_alias: bool) -> np.ndarray:
        """An array of traced scalars: slow, but still a faithful record."""
        # A sparse matrix defers `@` to us only if we turn into a single object.
        is_single = sys._getframe(2).f_globals.get("__name__", "").startswith("scipy.sparse")
        items = [self] if is_single or not self.ndim else self.flatten()
        array = np.fromiter(items, object, len(items))
        array.flags.writeable = not may_alias  # a write would not reach this array
        return array.reshape(() if is_single else self.shape)


class Number(Traced):
    """What `float` and `item` give."""

    def as_plain(self) -> float:
        return float(self.at_start())


PLAIN_TYPES.update([Traced, Number])


def _gathered(recorder: Recorder, owners: Indices, places: Indices) -> tuple[int, Indices]:
    """One node for elements of several, and their places in it."""
    first = int(owners.flat[0])
    if owners.size == 1 or (owners == first).all():
        return first, places
    order = np.argsort(owners, axis=None, kind="stable")
    nodes, starts, sizes = np.unique(owners.flat[order], return_index=True, return_counts=True)
    groups = np.split(places.flat[order], starts[1:])
    parts = tuple(map(recorder.select, nodes.tolist(), groups))
    node = recorder.add(Join, owners.size, parts, tuple(sizes.tolist()))
    return node, np.argsort(order).reshape(owners.shape)


def operand(value: Any) -> Any:
    """A Traced, or a constant as a float, a float array or a CSR array."""
    if isinstance(value, Traced):
        if value.recorder.is_finished:
            return np.asarray(value)
        if value.storage.resolve or value.storage.spoilt:
            return value
        number, index = value.source()
        if isinstance(own := value.recorder.nodes[number], Combination) and not own.children:
            return np.broadcast_to(own.offset, own.size)[index]
        return value
    if isinstance(value, float | int):
        return float(value)
    if isinstance(value, StandIn):
        return operand(value.as_real())
    if recorder := recorder_in(value):
        is_array = isinstance(value, np.ndarray)
        node, indices = joined(recorder, list(value.flat if is_array else value))
        index = np.array(indices)
        return Traced.at(recorder, node, index.reshape(value.shape) if is_array else index)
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


def joined(recorder: Recorder, values: Sequence[Any]) -> tuple[int, list[Indices]]:
    """One node for all the values, and the index of each in it."""
    starts: dict[int, int] = {}
    indices, size = [], 0
    arrays = [as_traced(recorder, value) for value in values]
    sources = [array.source() for array in arrays]
    is_one_node = len({node for node, _ in sources}) == 1
    for array, (node, index) in zip(arrays, sources, strict=True):
        if not is_one_node and array.size < recorder.nodes[node].size:
            node, index = array.as_node(), recorder.positions(array.size).reshape(array.shape)
        if node not in starts:
            starts[node], size = size, size + recorder.nodes[node].size
        indices.append(index + starts[node])
    if len(starts) > 1:
        sizes = tuple(recorder.nodes[node].size for node in starts)
        node = recorder.add(Join, size, tuple(starts), sizes)
    return node, indices
