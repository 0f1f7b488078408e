"""The joblib backend that one round of starts runs on. Import this module lazily."""

from typing import Any, NamedTuple

from joblib.parallel import (
    LokyBackend,
    MultiprocessingBackend,
    ThreadingBackend,
    get_active_backend,
)


class Backend(NamedTuple):
    """If it `may_overlap`, a round can be sent off while the one before it still runs."""

    instance: Any
    may_overlap: bool


def backend_for_round() -> Backend:
    """The active backend, in a form that no other call of joblib is using.

    A backend holds the pool of one call and shuts it down when that call ends. All calls under
    `parallel_config`, or inside a worker, get the same one, so a call that overlaps another
    would wait for a pool that is gone.
    """
    active = get_active_backend()[0]
    kind = type(active)
    if kind is MultiprocessingBackend:
        # It cannot send a lambda, and waits for ever for a worker that has died.
        return Backend(LokyBackend(nesting_level=active.nesting_level), True)
    if kind is ThreadingBackend:
        # Each call starts its own threads, so two at once would exceed `workers`.
        return Backend(ThreadingBackend(nesting_level=active.nesting_level), False)
    if kind is LokyBackend or kind.__name__ == "DaskDistributedBackend":
        # Their workers outlive a call. `copy.copy` would drop Dask's client and settings.
        own = object.__new__(kind)
        vars(own).update(vars(active))
        return Backend(own, True)
    return Backend(active, False)
