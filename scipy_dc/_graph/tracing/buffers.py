"""Plain arrays to which traced values are written. Until the trace ends, each has a stand-in.

The array itself gets the values of the start. Code that is not followed reads those, so they count
as having escaped.
"""

import operator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from scipy_dc._graph.tracing import axes
from scipy_dc._graph.tracing.recorder import Recorder
from scipy_dc._graph.tracing.stand_in import PLAIN_TYPES, WRITERS, StandIn, apply
from scipy_dc._graph.tracing.traced import Storage, Traced

_WRITTEN = "it writes into a plain array; make that with np.zeros_like(x, shape=...)"
# By the identity of the array that owns the memory, which each storage keeps alive.
_SHADOWED: dict[int, tuple[Recorder, Storage]] = {}


class Shadow(Traced):
    plain: np.ndarray

    def as_plain(self) -> np.ndarray:
        return self.plain


PLAIN_TYPES.add(Shadow)


def _owner(array: np.ndarray) -> np.ndarray:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def shadow_of(array: np.ndarray) -> Any:
    """Its stand-in if its memory has been written to, or else the array."""
    if not _SHADOWED or array.dtype != float or id(_owner(array)) not in _SHADOWED:
        return array
    recorder, storage = _SHADOWED[id(_owner(array))]
    assert storage.memory is not None
    positions = recorder.positions(len(storage.memory))
    first = (array.ctypes.data - storage.memory.ctypes.data) // array.itemsize
    strides = [stride // array.itemsize * positions.itemsize for stride in array.strides]
    shadow = Shadow(recorder, storage, as_strided(positions[first:], array.shape, strides))
    shadow.plain = array
    return shadow


def writable(recorder: Recorder, target: Any) -> Any:
    if isinstance(target, StandIn):
        return target
    owner = _owner(target)
    if not (target.dtype == owner.dtype == float and owner.flags.forc):
        recorder.fail(f"it writes into an array of {target.dtype}; make that of float")
    if id(owner) not in _SHADOWED:
        recorder.escape(None, _WRITTEN, is_suspect=False)
        storage = Traced.constant(recorder, memory := owner.ravel("K")).storage
        storage.memory, storage.has_layout = memory, True
        _SHADOWED[id(owner)] = recorder, storage
    return shadow_of(target)


def release(recorder: Recorder) -> None:
    for key, (own, _) in list(_SHADOWED.items()):
        if own is recorder:
            del _SHADOWED[key]


def _copy_to(recorder: Recorder, dst: Any, src: Any, casting: Any = None, where: Any = True) -> Any:
    target = writable(recorder, dst)
    if isinstance(dst, np.ndarray) and not dst.ndim:  # unlike a scalar, it can change
        target[...] = src
        return target
    return target.overwritten(src if where is True else np.where(where, src, target))


def _put(recorder: Recorder, a: Any, ind: Any, v: Any) -> None:
    target = writable(recorder, a)
    target[np.unravel_index(np.remainder(ind, target.size), target.shape)] = v


def _fill_diagonal(recorder: Recorder, a: Any, val: Any) -> None:
    writable(recorder, a)[(np.arange(min(a.shape)),) * a.ndim] = val


def _add_at(recorder: Recorder, a: Any, indices: Any, b: Any, sign: float = 1.0) -> None:
    target = writable(recorder, a)
    rows = np.arange(target.size).reshape(target.shape)[indices]
    entries = np.full(rows.size, sign), (rows.ravel(), np.arange(rows.size))
    sums = sparse.csr_array(entries, (target.size, rows.size))
    terms = np.ravel(apply(recorder, np.add, (b, np.zeros(rows.shape)), {}))
    target[...] = operator.add(target, np.reshape(axes.matmul(sums, terms), target.shape))


def _refused(recorder: Recorder, *args: Any, **kwargs: Any) -> None:
    recorder.fail("it writes through a function that is not traced; assign to elements instead")


WRITERS.update(
    {
        np.copyto: _copy_to,
        np.put: _put,
        np.fill_diagonal: _fill_diagonal,
        (np.add, "at"): _add_at,
        (np.subtract, "at"): lambda *args: _add_at(*args, sign=-1.0),  # type: ignore[misc]
        **dict.fromkeys([np.place, np.putmask, np.put_along_axis], _refused),
    }
)
