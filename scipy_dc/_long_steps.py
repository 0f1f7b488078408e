"""Keeps the time limit across steps that cannot be interrupted, such as a factorisation.

How long a sparse factorisation takes is known only afterwards, so no estimate can tell whether it
fits in the time that is left. An estimate can tell whether it is sure to be brief. Any other step
runs in a thread, for which the solve waits until its deadline. The step is then abandoned: it runs
on to its next `check_abandoned`, and its result is dropped. Without a time limit no thread starts.

A step must release the GIL in its long calls, and must not call the user's code.
"""

import atexit
import threading
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from functools import partial, wraps
from typing import Any, TypeVar, cast

from scipy_dc._core.status import Halt, Status
from scipy_dc._deadline import check_time, has_deadline, seconds_left
from scipy_dc._thread_bound import free_all_in_time

Function = TypeVar("Function", bound=Callable[..., Any])

# Seconds. Each step gets this long even after the deadline, so that the start can be evaluated
# and a result put together.
BRIEF = 0.05
SECONDS_PER_PRODUCT = 1e-9  # in a factorisation without a tuned BLAS
_MOST_ABANDONED = 2  # steps at once; a loop of solves would otherwise fill the memory with them
_LONGEST_WAIT = 0.1  # seconds at a time, since Ctrl-C does not end a wait on Windows

_abandoned: set["_Step"] = set()
_CURRENT: ContextVar["_Step | None"] = ContextVar("step", default=None)


def factorisation_seconds(order: int) -> float:
    """At worst, when the factors are a dense LU."""
    return SECONDS_PER_PRODUCT * float(order) ** 3 / 3


def rewriting_seconds(entries: int) -> float:
    """Of a few dozen passes of NumPy over a tape."""
    return 2e-7 * entries


def long_step(worst_seconds: Callable[..., float]) -> Callable[[Function], Function]:
    """Make a function raise `Halt` at the deadline. `worst_seconds` gets the same arguments."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def limited(*arguments: Any, **keywords: Any) -> Any:
            if has_deadline():
                check_abandoned()
                if not is_in_step() and worst_seconds(*arguments, **keywords) > BRIEF:
                    return _Step(partial(function, *arguments, **keywords)).result()
            return function(*arguments, **keywords)

        return cast(Function, limited)

    return decorate


def is_in_step() -> bool:
    """Whether this is the thread of a long step."""
    return _CURRENT.get() is not None


def check_abandoned() -> None:
    """Call it between the parts of a long step."""
    if (step := _CURRENT.get()) is not None and step.is_abandoned:
        raise Halt(Status.TIME_LIMIT)


class _Step:
    def __init__(self, work: Callable[[], Any]) -> None:
        self.is_abandoned = False
        self._work = work
        self._has_ended = threading.Event()
        self._result: Any = None
        self._error: BaseException | None = None
        self._thread = threading.Thread(
            target=_serve, args=([partial(copy_context().run, self._run)],), daemon=True
        )

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive() and not self._has_ended.is_set()

    def wait(self, seconds: float) -> None:
        self._has_ended.wait(seconds)

    def result(self) -> Any:
        _wait_for_room()
        try:
            self._thread.start()
            while not self._has_ended.wait(min(max(seconds_left(), BRIEF), _LONGEST_WAIT)):
                check_time()
        except BaseException:
            self.is_abandoned = True
            _abandoned.add(self)
            raise
        if self._error is not None:
            raise self._error
        return self._result

    def _run(self) -> None:
        _CURRENT.set(self)
        try:
            result = self._work()
            self._result = None if self.is_abandoned else result
        except BaseException as error:
            # Its traceback leads back here, and the cycle would keep the step's arrays alive.
            self._error = None if self.is_abandoned else error
        del self._work
        self._has_ended.set()


def _serve(box: list[Callable[[], None]]) -> None:
    """The thread outlives its step, of which it must then keep nothing alive."""
    box.pop()()
    free_all_in_time()


@atexit.register
def wait_for_abandoned() -> None:
    """A library that is still at work when Python exits can crash the process."""
    for step in _abandoned.copy():
        while step.is_running:
            step.wait(_LONGEST_WAIT)


def _wait_for_room() -> None:
    while True:
        _abandoned.difference_update([one for one in _abandoned.copy() if not one.is_running])
        if len(running := _abandoned.copy()) < _MOST_ABANDONED:
            return
        if seconds_left() < -BRIEF:
            raise Halt(Status.TIME_LIMIT)
        running.pop().wait(BRIEF)
