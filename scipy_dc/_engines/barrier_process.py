"""Runs an engine in a child process, which can be killed at the deadline.

A thread would not do: Uno holds the GIL while it factorises, and all call back. The functions are
still evaluated here, and the iterates are the same as without the child.
"""

import atexit
import io
import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from types import ModuleType
from typing import Any

from scipy_dc._deadline import check_time, seconds_left
from scipy_dc._engines import child_server
from scipy_dc._engines.child_server import READY, send
from scipy_dc._long_steps import BRIEF, long_step
from scipy_dc._signals import is_from_signal

_LONGEST_WAIT = 60.0  # seconds; a very distant deadline would overflow the timeout
# Seconds after the deadline, and at most, at which a child ends itself. Only Linux tells it sooner
# that its parent has gone.
_GRACE, _LONGEST_LIFE = 5.0, 1e6


class _Lost(Exception):
    """The child could not be started, or has died."""


class _Child:
    def __init__(self) -> None:
        self.parent, self.thread, self._is_ready = os.getpid(), threading.current_thread(), False
        # In a frozen or embedding program, the executable is that program.
        if not Path(sys.executable or "").name.lower().startswith("python"):
            raise _Lost
        try:
            self._process: Any = subprocess.Popen(
                [sys.executable, child_server.__file__],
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
            heard = b""
            while not self._is_ready:
                if not (
                    text := self._read(partial(os.read, stream.fileno(), io.DEFAULT_BUFFER_SIZE))
                ):
                    raise EOFError
                self._is_ready = (heard := heard[-len(READY) :] + text).endswith(READY)
            send(self._process.stdin, message)
            return self._read(partial(pickle.load, stream))
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            if is_from_signal(error):
                raise
            raise _Lost from None

    def _read(self, read: Callable[[], Any]) -> Any:
        if sys.platform == "win32":  # which cannot wait for a pipe with a timeout
            return long_step(lambda: math.inf)(read)()
        while not wait([self._process.stdout], min(max(seconds_left(), BRIEF), _LONGEST_WAIT)):
            check_time()
        return read()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                stream.close()


_idle: list[_Child] = []  # a child is used again, since starting one takes 0.1 to 0.2 s


def call_in_child(module: ModuleType, job: dict[str, Any], answer: Callable[..., Any]) -> Any:
    """As the module's `call_engine`, but `answer` may raise. None if no child saw it through."""
    lifetime = min(max(seconds_left(), 0.0) + _GRACE, _LONGEST_LIFE)
    try:
        child = _take_idle() or _Child()
        try:
            name, *arguments = child.exchange((module.__file__, job, lifetime))
            while name != "end":
                name, *arguments = child.exchange(answer(name, *arguments))
        except BaseException:
            child.kill()
            raise
    except _Lost:
        return None
    _idle.append(child)
    return arguments[0]


def _take_idle() -> _Child | None:
    """Linux ends a child with the thread that started it, so each thread has its own."""
    own = None
    for child in _idle.copy():
        is_own = own is None and child.thread is threading.current_thread()
        if child.parent == os.getpid() and (is_own or not child.thread.is_alive()):
            with suppress(ValueError):  # another thread has cleared it away
                _idle.remove(child)
                own = child if is_own else own
                if not is_own:
                    child.kill()
    return own


@atexit.register
def _kill_idle() -> None:
    while _idle:
        if (child := _idle.pop()).parent == os.getpid():  # after a fork it is the parent's
            child.kill()
