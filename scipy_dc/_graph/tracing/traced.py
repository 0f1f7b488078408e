"""The stand-in for an array. Nothing here can yield a number, so no branch can be frozen."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from scipy_dc._graph.nodes import Combination, Join
from scipy_dc._graph.tracing.recorder import Recorder
from scipy_dc._typing import Indices

# What each NumPy function or ufunc does to traced values. numpy_rules.py fills it.
RULES: dict[Any, Callable[..., Any]] = {}
BRANCH = "it branches on x, as `if`, `min` and `max` do; use np.minimum and np.maximum"

OTHER_TRACE = "it uses a value from another trace"

_METHODS = (
    "sum mean max min dot cumsum cumprod clip prod var std ravel squeeze swapaxes repeat take "
    "diagonal trace copy"
)
_PANDAS_METHODS = "sum mean max min prod var std median cumsum cumprod abs to_numpy"


@dataclass
class Storage:
    """What an array and its views share. `resolve` stands for a node not yet worth making."""

    node: int
    resolve: Any = None


class Traced(NDArrayOperatorsMixin):
    """The elements `index` of a node; `index` has this array's shape.

    Indexing and reshaping act on `index` alone, so they follow NumPy's rules exactly, and
    so does the sharing of memory between views. One that outlives its trace, say in a function's
    log of its calls, acts as its value at the start.
    """

    __array_priority__ = 1000.0
    __pandas_priority__ = 10_000
    dtype = np.dtype(float)
    labels: Sequence[Any] = ()  # one index for each axis, if this stands for a pandas object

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

    def source(self) -> tuple[int, Indices]:
        """A node, and the place in it of each element."""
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
        storage, index = self.storage, np.asarray(index)
        if index.ndim == 0 or not np.may_share_memory(index, self.index):
            storage = Storage(storage.node, storage.resolve)
        return Traced(self.recorder, storage, index)

    def reshape(self, *shape: Any, order: Any = "C") -> "Traced":
        return self.viewed(self.index.reshape(*shape, order=order))

    def transpose(self, *axes: Any) -> "Traced":
        return self.viewed(self.index.transpose(*axes))

    def flatten(self, order: Any = "C") -> "Traced":
        return self.viewed(self.index.flatten(order))

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        if np.dtype(dtype) != float:
            self.recorder.fail(f"it converts x to {np.dtype(dtype)}")
        return self.flatten().reshape(self.shape) if copy else self

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.viewed, self.index)

    def __getitem__(self, key: Any) -> "Traced":
        part = self.viewed(self.index[key])
        if self.labels:
            if self.ndim > 1 or (isinstance(key, int) and self.labels[0][key] != key):
                self.recorder.fail("it indexes a pandas object by label")
            part.labels = [self.labels[0][key]] if part.ndim else ()
        return part

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.storage.resolve is not None:
            self.recorder.fail("it assigns to a sorted array")
        recorder, old = self.recorder, self.storage.node
        whole = Traced.of(recorder, old, (recorder.nodes[old].size,))
        storage, (before, after) = joined(recorder, [whole, value])
        positions = before.copy()
        positions[self.index[key]] = after
        self.storage.node = recorder.select(storage.node, positions)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and self.recorder.is_finished:
            return getattr(np.asarray(self), name)
        if self.labels and name in _PANDAS_METHODS.split():
            return partial(self._as_pandas, name)
        if self.labels and name == "values":
            return self.viewed(self.index)
        # Arrays of objects call a ufunc's name on each element.
        function = None if name.startswith("_") else getattr(np, name, None)
        if name in _METHODS.split() or (isinstance(function, np.ufunc) and function in RULES):
            return lambda *args, **kwargs: RULES[function](self, *args, **kwargs)
        raise AttributeError(f"the array attribute `{name}` is not supported")

    def _as_pandas(self, name: str, axis: Any = 0, **kwargs: Any) -> Any:
        """pandas reduces along the first axis, and its variance is the sample's."""
        plain = self.viewed(self.index)
        if name in ("abs", "to_numpy"):
            return abs(self) if name == "abs" else plain
        if name in ("var", "std"):
            kwargs.setdefault("ddof", 1)
        result = RULES[getattr(np, name)](plain, axis, **kwargs)
        is_running = result.ndim == self.ndim
        result.labels = [own for k, own in enumerate(self.labels) if is_running or k != axis]
        result.labels = result.labels if result.ndim else ()
        return result

    def _labelled(self, result: Any, inputs: Sequence[Any]) -> Any:
        """An elementwise result keeps the labels of pandas operands, which must agree."""
        found = [own for own in map(_labels_of, inputs) if own]
        if not found or not isinstance(result, Traced):
            return result
        result = result.viewed(result.index)
        result.labels = max(found, key=len)
        for own in found:
            if not all(a.equals(b) for a, b in zip(own[::-1], result.labels[::-1], strict=False)):
                self.recorder.fail("pandas would align operands whose labels differ")
        return result

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """An array of traced scalars: slow, but still a faithful record."""
        if self.recorder.is_finished:
            node, index = self.source()
            return np.array(self.recorder.value_at_start(node)[index], dtype)
        if dtype is not None and np.dtype(dtype) != object:
            self.recorder.fail("it converts x to a plain array")
        # A sparse matrix defers `@` to us only if we turn into a single object.
        is_single = sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse")
        items = [self] if is_single or not self.ndim else self.flatten()
        array = np.fromiter(items, object, len(items))
        return array.reshape(() if is_single else self.shape)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        (target,) = kwargs.pop("out", (None,))
        if self.recorder.is_finished:
            return getattr(ufunc, method)(*_settled(inputs), **kwargs)
        rule = RULES.get(ufunc if method == "__call__" else (ufunc, method))
        if rule is None:
            if ufunc in (np.equal, np.not_equal):
                self.recorder.fail(BRANCH)
            suffix = "" if method == "__call__" else f".{method}"
            self.recorder.fail(f"`{ufunc.__name__}{suffix}` is not supported")
        result = rule(*inputs, **kwargs)
        if method == "__call__" and ufunc is not np.matmul:
            result = self._labelled(result, inputs)
        if target is None or (isinstance(target, Traced) and target.ndim == 0):
            return result  # a scalar is immutable
        if not isinstance(target, Traced):
            self.recorder.fail("it writes into a plain array; make that with np.zeros_like(x)")
        target[...] = result
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if self.recorder.is_finished:
            return function(*_settled(args), **kwargs)
        if function not in RULES:
            self.recorder.fail(f"`{function.__name__}` is not supported")
        return RULES[function](*args, **kwargs)

    def _number(self, reason: str) -> Any:
        if not self.recorder.is_finished:
            self.recorder.fail(reason)
        return np.asarray(self).item()

    def __bool__(self) -> bool:
        return bool(self._number(BRANCH))

    def __float__(self) -> float:
        return self._number("it turns a value into a Python number, as `float` and `math` do")

    def __int__(self) -> int:
        return int(float(self))

    item = __float__

    def __format__(self, specification: str) -> str:
        if not specification:
            return repr(self)
        return format(self._number("it formats a value as a number"), specification)

    def __repr__(self) -> str:
        is_known = self.recorder.is_finished
        return repr(np.asarray(self)) if is_known else f"<traced array of shape {self.shape}>"


def _labels_of(value: Any) -> Sequence[Any]:
    if isinstance(value, Traced):
        return value.labels
    return getattr(value, "axes", ()) if hasattr(value, "iloc") else ()


def _settled(value: Any) -> Any:
    """Put numbers in place of the values of finished traces."""
    if isinstance(value, list | tuple):
        return type(value)(map(_settled, value))
    return np.asarray(value) if isinstance(value, Traced) and value.recorder.is_finished else value


def recorder_in(value: Any) -> Recorder | None:
    """The recorder of any traced value in a nest of lists, tuples and object arrays."""
    if isinstance(value, Traced):
        return None if value.recorder.is_finished else value.recorder
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return next(filter(None, map(recorder_in, value)), None)
    return None


def operand(value: Any) -> Any:
    """A Traced, or a constant as a float, a float array or a CSR array."""
    if isinstance(value, Traced):
        if value.recorder.is_finished:
            return np.asarray(value)
        node = value.recorder.nodes[value.storage.node]
        if isinstance(node, Combination) and not node.children and not value.storage.resolve:
            return np.broadcast_to(node.offset, node.size)[value.index]
        return value
    if isinstance(value, float | int):
        return float(value)
    if recorder := recorder_in(value):
        is_array = isinstance(value, np.ndarray)
        storage, indices = joined(recorder, list(value.flat if is_array else value))
        index = np.array(indices)
        return Traced(recorder, storage, index.reshape(value.shape) if is_array else index)
    if isinstance(value, np.matrix | np.ma.MaskedArray) or np.iscomplexobj(value):
        raise TypeError("complex, masked and np.matrix constants are not supported")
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
