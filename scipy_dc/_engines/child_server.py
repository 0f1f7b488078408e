"""The script of a child process, which serves calls of engines over its standard streams.

It imports nothing of this package, so that it starts quickly. Each job names the file whose
``call_engine(job, answer)`` is to run.
"""

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
from functools import cache
from importlib import util
from pathlib import Path
from typing import Any, BinaryIO

# The script's first output. Python may have printed other text as it started.
READY = b"\0the engine is ready\0"
_PR_SET_PDEATHSIG = 1


def send(stream: BinaryIO, message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


@cache
def _module_at(path: str) -> Any:
    spec: Any = util.spec_from_file_location(Path(path).stem, path)
    spec.loader.exec_module(module := util.module_from_spec(spec))
    return module


def _serve() -> None:
    """Uno holds the GIL while it factorises, so no thread of Python could end an orphan."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer
    os.dup2(2, 1)  # what a library prints must not get among the messages
    requests.write(READY)
    requests.flush()

    def exchange(*request: Any) -> Any:
        try:
            if request:
                send(requests, request)
            return pickle.load(replies)
        except (EOFError, OSError):
            os._exit(0)  # The parent has gone, and Uno would swallow an exception.

    path, job, lifetime = exchange()
    while True:
        faulthandler.dump_traceback_later(lifetime, exit=True)
        ending = _module_at(path).call_engine(job, exchange)
        faulthandler.cancel_dump_traceback_later()
        path, job, lifetime = exchange("end", ending)


if __name__ == "__main__":
    _serve()
