"""Carries an exception out of a library that would swallow or print it."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from scipy_dc._engines.sigint import HANDLER
from scipy_dc._long_steps import check_abandoned

_SIGNALS = tuple(signal.valid_signals())


class Guard:
    """Keeps the first exception of a callback, and raises it when the `with` block ends.

    That of a signal handler is kept too, and goes before it. Python would raise it on entering the
    next callback, before any `try`. Uno installs a handler of its own for Ctrl-C, so the process's
    handler is put back at each callback.
    """

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        self._undo = ExitStack()

    def stops(self, function: Callable[..., Any], *arguments: Any) -> bool:
        """Call `function`. The engine must stop if it returns true or anything was raised."""
        HANDLER.restore()
        if not self._errors:
            try:
                check_abandoned()
                if function(*arguments):
                    return True
            except BaseException as error:
                self._errors.append(error)
        return bool(self._errors)

    def __enter__(self) -> "Guard":
        with ExitStack() as undo:  # a signal may come while the handlers are replaced
            undo.enter_context(HANDLER.lent())
            is_main = threading.current_thread() is threading.main_thread()
            for number in _SIGNALS if is_main else ():
                if callable(handler := signal.getsignal(number)):
                    relay = partial(self._relay, handler)
                    undo.callback(_put_back, number, relay, handler)
                    signal.signal(number, relay)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        # The library holds the callbacks and so this object, where Python's collector cannot see
        # them. An error that stayed here would keep the whole solve alive through its traceback.
        try:
            self._undo.close()
            if self._errors:
                raise self._errors[0]
        finally:
            self._errors.clear()

    def _relay(self, handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            self._errors.insert(0, error)


def _put_back(number: int, relay: Callable[..., Any], handler: Callable[..., Any]) -> None:
    """Unless the program has installed another handler meanwhile."""
    if signal.getsignal(number) is relay:
        signal.signal(number, handler)
