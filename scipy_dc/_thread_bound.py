"""Frees SuperLU's factors in the thread that made them. In any other, SciPy leaks them."""

import threading
from queue import SimpleQueue
from typing import Any

from scipy_dc._typing import Array


class _Own(threading.local):
    """How many factors of this thread are not yet freed, and those that are no longer used."""

    def __init__(self) -> None:
        self.count = 0
        self.unused: SimpleQueue[list[Any]] = SimpleQueue()

    def free_one(self) -> None:
        self.unused.get().clear()
        self.count -= 1


_OWN = _Own()


def free_all_in_time() -> None:
    """For a thread that is about to end. It waits until the last of its factors is unused."""
    while _OWN.count:
        _OWN.free_one()


class Factors:
    """Stands for new factors, to which no other reference may be kept."""

    def __init__(self, factors: Any) -> None:
        self._box, self._unused, self._thread = [factors], _OWN.unused, threading.get_ident()
        _OWN.count += 1
        while not _OWN.unused.empty():
            _OWN.free_one()

    def solve(self, right: Array) -> Array:
        return self._box[0].solve(right)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._box[0], name)

    def __del__(self, current_thread: Any = threading.get_ident) -> None:
        """The default argument outlasts the module's globals as Python exits."""
        if current_thread() == self._thread:
            self._box.clear()
        self._unused.put(self._box)
