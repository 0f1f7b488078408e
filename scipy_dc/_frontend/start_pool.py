"""Runs starts here or on joblib's workers, so that one that fails loses no other."""

import pickle
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from scipy_dc._core.report import Report
from scipy_dc._frontend.start_points import ProposedStart
from scipy_dc._signals import is_from_signal

# Takes the proposal, the seed and the seconds that are left.
RunStart: TypeAlias = Callable[[ProposedStart, Any, float | None], Report]
# None: the time was up before the start began.
Attempt: TypeAlias = Report | Exception | None
Attempts: TypeAlias = Generator[Attempt, None, None]


class Start(NamedTuple):
    proposal: ProposedStart
    seed: Any
    deadline: float | None  # on the clock of time.time, which other machines share
    required: bool = False  # it runs even after the deadline, so that there is a point to return


def run_here(run: RunStart, starts: Sequence[Start]) -> Attempts:
    for start in starts:
        yield _attempt(run, start)


def run_on_workers(run: RunStart, starts: Sequence[Start], workers: int) -> Attempts:
    """Yields the attempts in order. Where rounds may overlap, the starts are sent off at once."""
    from scipy_dc._frontend.backends import backend_for_round

    backend = backend_for_round()
    attempts = _dispatch(run, starts, workers, backend.instance)
    if not backend.may_overlap:
        return _when_asked(attempts)
    next(attempts)
    return attempts


def _when_asked(attempts: Attempts) -> Attempts:
    next(attempts)
    yield from attempts


def _dispatch(run: RunStart, starts: Sequence[Start], workers: int, backend: Any) -> Attempts:
    """Yields once when the starts are sent. joblib shares the cores among the BLAS pools."""
    from joblib import Parallel, delayed

    form = "generator" if backend.supports_return_generator else "list"
    # Without max_nbytes=None, large arrays of the user's functions would arrive read-only.
    parallel = Parallel(n_jobs=workers, backend=backend, return_as=form, max_nbytes=None)
    wanted = True
    attempts = parallel(delayed(_portable_attempt)(run, start) for start in starts if wanted)
    done = 0
    try:
        yield None
        for attempt in attempts:
            done += 1
            yield attempt
    except BrokenExecutor as error:
        if len(starts) == 1:
            yield error
            return
        # A worker died. Only running the rest one at a time shows which start killed it.
        for start in starts[done:]:
            yield from run_on_workers(run, [start], workers)
    finally:
        # Starts already sent are left to finish: joblib can cancel only by killing its workers.
        wanted = False
        with suppress(BrokenExecutor):
            list(attempts)


def _attempt(run: RunStart, start: Start) -> Attempt:
    seconds = None if start.deadline is None else max(0.0, start.deadline - time.time())
    if seconds == 0 and not start.required:
        return None
    try:
        return run(start.proposal, start.seed, seconds)
    except Exception as error:
        if is_from_signal(error):
            raise
        return error


def _portable_attempt(run: RunStart, start: Start) -> Attempt:
    """An exception that cannot be rebuilt at the other end would break the whole pool."""
    from joblib.externals.loky.backend.reduction import dumps

    attempt = _attempt(run, start)
    if isinstance(attempt, Exception):
        try:
            pickle.loads(dumps(attempt))
        except Exception:
            return RuntimeError(f"{type(attempt).__name__}: {attempt}")
    return attempt
