"""The counts, limits and remarks of one run."""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from scipy_dc._core.noise import Noise
from scipy_dc._core.status import Halt, Status


def _ignore(point: Any) -> None:
    pass


def _accept(outcome: Any) -> bool:
    return True


@dataclass
class Ledger:
    """Shared by a Problem and all that is derived from it."""

    maxfev: float = math.inf
    deadline: float = math.inf  # on the clock of time.monotonic
    nfev: int = 0
    njev: int = 0
    nhev: int = 0
    eps: float = sys.float_info.epsilon  # of the coarsest type in which a value has come
    noises: dict[str, Noise] = field(default_factory=lambda: defaultdict(Noise))  # of g and h
    suspects_kinks: bool = False  # of a black box; differences then keep to one side of them
    method: str = ""  # the method that runs; `auto` overwrites it with its choice
    notes: list[str] = field(default_factory=list)  # sentences added to the result's message
    # Takes an `Iterate` in place of a yield, from inside an engine. It may raise `Halt`.
    observe: Callable[[Any], None] = _ignore
    # Tells whether the verdict upholds an `Outcome`. Call it before looking for a lower minimum:
    # a limit that ends that search then takes nothing from the point in hand.
    upholds: Callable[[Any], bool] = _accept

    @property
    def precision(self) -> float:
        """Of the values that are differenced."""
        return max([self.eps, *(noise.share for noise in self.noises.values())])

    def check_time(self) -> None:
        """Call it in any long loop that evaluates nothing."""
        if self.deadline < math.inf and time.monotonic() > self.deadline:
            raise Halt(Status.TIME_LIMIT)

    def count_value(self) -> None:
        if self.nfev:  # the start is always evaluated, so that there is a point to return
            if self.nfev >= self.maxfev:
                raise Halt(Status.EVALUATION_LIMIT)
            self.check_time()
        self.nfev += 1

    @contextmanager
    def until(self, nfev: float) -> Iterator[None]:
        """A lower limit on the values, for a while."""
        whole, self.maxfev = self.maxfev, min(self.maxfev, nfev)
        try:
            yield
        finally:
            self.maxfev = whole

    def release(self) -> None:
        """The hooks close a cycle, which would keep the graph's data until a collection."""
        self.observe, self.upholds = _ignore, _accept

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)
