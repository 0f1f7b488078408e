"""Runs Uno in a child process, which can be killed at the deadline.

Uno holds the GIL while it factorises, so a thread would not do. The functions are still evaluated
here, and the iterates are the same as without the child.
"""

import atexit
import math
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from scipy_dc._deadline import check_time, seconds_left
from scipy_dc._engines import uno_call
from scipy_dc._engines.uno_call import Answer, Ending, send
from scipy_dc._long_steps import BRIEF, long_step

_LONGEST_WAIT = 60.0  # seconds; a very distant deadline would overflow the timeout


class _Lost(Exception):
    """The child could not be started, or has died."""


class _Child:
    def __init__(self) -> None:
        self.parent = os.getpid()
        # In a frozen or embedding program, the executable is that program.
        if not Path(sys.executable or "").name.lower().startswith("python"):
            raise _Lost
        try:
            self._process: Any = subprocess.Popen(
                [sys.executable, uno_call.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                # Ctrl-C is for this process alone, which then kills the child.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError:
            raise _Lost from None

    def exchange(self, message: Any) -> Any:
        """Send a message, and wait until the deadline for the one that follows it."""
        stream = self._process.stdout
        try:
            send(self._process.stdin, message)
            if sys.platform == "win32":  # which cannot wait for a pipe with a timeout
                return long_step(lambda _: math.inf)(pickle.load)(stream)
            while not wait([stream], min(max(seconds_left(), BRIEF), _LONGEST_WAIT)):
                check_time()
            return pickle.load(stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise _Lost from None

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                stream.close()


_idle: list[_Child] = []  # a child is used again, since starting one takes 0.1 to 0.2 s


def call_in_child(job: dict[str, Any], answer: Answer) -> Ending | None:
    """As `call_uno`, but `answer` may raise. None if no child could see the call through."""
    try:
        child = _take_idle() or _Child()
        try:
            name, *arguments = child.exchange(job)
            while name != "end":
                name, *arguments = child.exchange(answer(name, *arguments))
        except BaseException:
            child.kill()
            raise
    except _Lost:
        return None
    _idle.append(child)
    return arguments[0], arguments[1], False


def _take_idle() -> _Child | None:
    with suppress(IndexError):
        while (child := _idle.pop()).parent != os.getpid():
            pass  # after a fork it still belongs to the parent
        return child
    return None


@atexit.register
def _kill_idle() -> None:
    while (child := _take_idle()) is not None:
        child.kill()
