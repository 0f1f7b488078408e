"""Keeps Python's cycle collector out of the stages that make many small objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Collections can take a second on a large model, and take a sixth of Numba's compile time.

    Pyomo's own PauseGC raises when threads overlap.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
