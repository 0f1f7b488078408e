"""Keeps Python's cycle collector out of the stages that make many small objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """A collection would walk the whole model, which can take a second, and find no cycles.

    Pyomo's own PauseGC raises when threads overlap.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
