"""Tells the exceptions of signal handlers, which must reach the caller, from those of a probe."""

import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def is_from_signal(error: BaseException) -> bool:
    """Whether it has passed through the code of a handler that is installed."""
    handlers = {_code_of(signal.getsignal(number)) for number in signal.valid_signals()}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))


def _code_of(handler: Any) -> Any:
    handler = getattr(handler, "func", handler)  # of a partial
    if callable(handler) and not hasattr(handler, "__code__"):
        handler = handler.__call__
    return getattr(handler, "__code__", None)


@contextmanager
def tolerating(*kinds: type[Exception]) -> Iterator[None]:
    """As `contextlib.suppress`, but not what a handler raises, such as an alarm's TimeoutError."""
    try:
        yield
    except kinds as error:
        if is_from_signal(error):
            raise
