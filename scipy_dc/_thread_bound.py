"""Frees SuperLU's factors in the thread that made them. In any other, SciPy leaks them."""

import threading
import weakref
from queue import SimpleQueue
from typing import Any

from scipy.sparse.linalg import splu

from scipy_dc._deadline import has_deadline
from scipy_dc._typing import Array, Matrix


class _Own(threading.local):
    """The factors of this thread that are not yet freed, and which of them are no longer used."""

    def __init__(self) -> None:
        self.boxes: dict[weakref.ref[_Factors], list[Any]] = {}
        self.unused: SimpleQueue[weakref.ref[_Factors]] = SimpleQueue()

    def free_one(self) -> None:
        self.boxes.pop(self.unused.get()).clear()


_OWN = _Own()


def sparse_lu(matrix: Matrix, **options: Any) -> Any:
    """As `splu`, but None if the matrix is singular."""
    while not _OWN.unused.empty():
        _OWN.free_one()
    try:
        factors = splu(matrix, **options)
    except RuntimeError:
        return None
    return _Factors(factors) if has_deadline() else factors  # without one, no step has a thread


def free_all_in_time() -> None:
    """For a thread that is about to end. It waits until the last of its factors is unused."""
    while _OWN.boxes:
        _OWN.free_one()


class _Factors:
    """Stands for new factors, to which no other reference may be kept."""

    def __init__(self, factors: Any) -> None:
        self._box = [factors]
        # Unlike `__del__`, this callback runs no Python code, where a Ctrl-C would be dropped.
        _OWN.boxes[weakref.ref(self, _OWN.unused.put)] = self._box

    def solve(self, right: Array) -> Array:
        return self._box[0].solve(right)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._box[0], name)
