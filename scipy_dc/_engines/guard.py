"""Carries an exception out of a library that would swallow or print it."""

import ctypes
import signal
import threading
from collections.abc import Callable
from typing import Any

# The handlers at the level of C. Unlike `signal.signal`, these work in any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


class Guard:
    """Keeps the first exception of a callback, and raises it when the `with` block ends.

    Ctrl-C is kept too. Python would raise it on entering the next callback, before any `try`.
    Uno installs a handler of its own, which would outlive solves that overlap in threads, so the
    process's handler is put back at each callback.
    """

    def __init__(self) -> None:
        self._error: BaseException | None = None
        self._handler: Any = None

    def stops(self, function: Callable[..., Any], *arguments: Any) -> bool:
        """Call `function`. The engine must stop if it returns true or anything was raised."""
        _set_handler(signal.SIGINT, self._installed)
        if self._error is None:
            try:
                if function(*arguments):
                    return True
            except BaseException as error:
                self._error = error
        return self._error is not None

    def __enter__(self) -> "Guard":
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._handler = handler
            signal.signal(signal.SIGINT, lambda *arguments: self.stops(handler, *arguments))
        self._installed = _get_handler(signal.SIGINT)
        return self

    def __exit__(self, *exception: object) -> None:
        _set_handler(signal.SIGINT, self._installed)
        if self._handler is not None:
            signal.signal(signal.SIGINT, self._handler)
        if self._error is not None:
            raise self._error
