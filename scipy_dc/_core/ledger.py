"""The counts, the limits and the log of one solve."""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from scipy_dc._core.noise import Noise
from scipy_dc._core.status import Halt, Status


def _ignore(*_: Any) -> None:
    pass


@dataclass
class Ledger:
    """Shared by a Problem and all that is derived from it."""

    maxfev: float = math.inf
    deadline: float = math.inf  # on the clock of time.monotonic
    nfev: int = 0
    njev: int = 0
    nhev: int = 0
    f0: float = math.nan  # at the start of the solve, where `Problem.f0` is that of one descent
    eps: float = sys.float_info.epsilon  # of the coarsest type in which a value has come
    noises: dict[str, Noise] = field(default_factory=lambda: defaultdict(Noise))  # of g and h
    suspects_kinks: bool = False  # of a black box; differences then keep to one side of them
    has_seen_concavity: bool = False  # a tangent of a black box has passed above its values
    methods: list[str] = field(default_factory=list)  # that have run, in order
    notes: list[str] = field(default_factory=list)  # the log: only ever appended to
    # Takes an `Iterate` in place of a yield, from inside an engine. It may raise `Halt`.
    observe: Callable[[Any], None] = _ignore
    tick: Callable[[], None] = _ignore  # before each value, so that a budget can end any loop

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
            self.tick()
        self.nfev += 1

    def release(self) -> None:
        """The hooks close a cycle, which would keep the graph's data until a collection."""
        self.observe = self.tick = _ignore

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)
