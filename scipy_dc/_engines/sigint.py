"""Keeps Ctrl-C alive around OSQP and Uno, which install handlers of their own.

Each saves the handler that it finds and puts it back. Where solves overlap in threads, one finds
the other's, which would then stay for good.
"""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The handlers at the level of C. Unlike `signal.signal`, these work in any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


class _Handler:
    """The process's own handler is the one that is found while no library runs."""

    def __init__(self) -> None:
        self._own: int | None = None
        self._reset()
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._after_fork)

    def _reset(self) -> None:
        self._borrowers = 0
        self._lock = threading.RLock()
        # OSQP has one flag for Ctrl-C, which each solve clears as it begins.
        self.osqp_turn = threading.RLock()

    def _after_fork(self) -> None:
        """The threads that held the handler and the locks do not exist in the child."""
        if self._borrowers:
            self.restore()
        self._reset()

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Put it around a call of a library."""
        with self._lock:
            if not self._borrowers:
                self._own = _get_handler(signal.SIGINT)
            self._borrowers += 1
        try:
            yield
        finally:
            with self._lock:
                self.restore()
                self._borrowers = max(0, self._borrowers - 1)  # a fork may have reset the count

    def restore(self) -> None:
        _set_handler(signal.SIGINT, self._own)


HANDLER = _Handler()


def pass_on_ctrl_c() -> None:
    """Deliver a Ctrl-C that a library's handler took. As a rule the main thread then raises."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # this also wakes a main thread that waits for the others
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
