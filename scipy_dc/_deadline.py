"""The deadline of the solve that is running, for code that is shared and so has no `Ledger`."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from scipy_dc._core.status import Halt, Status

_DEADLINE = ContextVar("deadline", default=math.inf)  # on the clock of time.monotonic


@contextmanager
def time_limit(seconds: float | None) -> Iterator[float]:
    """Yields the deadline. It replaces that of a solve whose objective runs this one."""
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    token = _DEADLINE.set(deadline)
    try:
        yield deadline
    finally:
        _DEADLINE.reset(token)


def has_deadline() -> bool:
    return _DEADLINE.get() < math.inf


def seconds_left() -> float:
    return _DEADLINE.get() - time.monotonic() if has_deadline() else math.inf


def check_time() -> None:
    if seconds_left() < 0:
        raise Halt(Status.TIME_LIMIT)
