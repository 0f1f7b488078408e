"""Carries an exception out of a library that would swallow or print it."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from scipy_dc._engines.sigint import HANDLER
from scipy_dc._long_steps import check_abandoned


class Guard:
    """Keeps the first exception of a callback, and raises it when the `with` block ends.

    Ctrl-C is kept too. Python would raise it on entering the next callback, before any `try`.
    Uno installs a handler of its own, so the process's handler is put back at each callback.
    """

    def __init__(self) -> None:
        self._error: BaseException | None = None
        self._undo = ExitStack()

    def stops(self, function: Callable[..., Any], *arguments: Any) -> bool:
        """Call `function`. The engine must stop if it returns true or anything was raised."""
        HANDLER.restore()
        if self._error is None:
            try:
                check_abandoned()
                if function(*arguments):
                    return True
            except BaseException as error:
                self._error = error
        return self._error is not None

    def __enter__(self) -> "Guard":
        self._undo.enter_context(HANDLER.lent())
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._undo.callback(signal.signal, signal.SIGINT, handler)
            signal.signal(signal.SIGINT, lambda *arguments: self.stops(handler, *arguments))
        return self

    def __exit__(self, *exception: object) -> None:
        self._undo.close()
        if self._error is not None:
            raise self._error
