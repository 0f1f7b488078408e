"""The adapter to the libraries that bound a minimum from below: HiGHS and SCIP.

They run in a child process. Neither looks at the clock or at Ctrl-C in all its steps, and SCIP's
LP solver prints whatever it is told. Each reports as it goes, so a kill loses little.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import util
from typing import Any

from scipy_dc._deadline import seconds_left
from scipy_dc._engines import highs_call, scip_call
from scipy_dc._engines.barrier_process import call_in_child
from scipy_dc._engines.contract import Limits
from scipy_dc._engines.guard import Guard
from scipy_dc._memory import available
from scipy_dc._typing import Array, Indices, Mask

TOLERANCE = 1e-8  # on rows, integrality and reduced costs
NEGLIGIBLE = 2e-9  # both libraries take a coefficient up to 1e-9 for zero
_OWN_SHARE = 0.95  # of the time: then a library should stop by itself, which spares the child
_MEMORY_SHARE = 0.5  # of what is free, since SCIP only estimates that of its LP solver


@dataclass(frozen=True)
class MixedProblem:
    """Minimise the first output, with the variables and the other outputs in `limits`.

    The rows are ``M @ [x, results] + offset``, with M in CSR form. Function j reads the rows
    ``first_row[j]:first_row[j + 1]``, and the outputs follow the last of those. `start` has the
    variables and the results at a point that may be feasible.
    """

    functions: list[str]  # among "product", "power", "exp", "log", "xlogx", "sin" and "cos"
    exponents: Array
    first_row: Indices
    indptr: Indices
    indices: Indices
    data: Array
    offset: Array
    limits: Limits
    is_binary: Mask
    start: Array

    @property
    def library(self) -> str:
        return "SCIP" if self.functions else "HiGHS"


@dataclass
class Progress:
    """What a library has reached. `bound` is infinite if it has found the problem infeasible."""

    bound: float = -math.inf
    value: float = math.inf
    x: Array | None = None
    nodes: int = 0
    ending: str = ""  # "finished", "time", or else what went wrong


def has_scip() -> bool:
    return util.find_spec("pyscipopt") is not None


def bound_from_below(
    problem: MixedProblem,
    gaps: tuple[float, float],
    progress: Progress,
    watch: Callable[[], bool],
) -> None:
    """Stop at the relative or the absolute gap, or once `watch` is true.

    `progress` is kept up to date, so it survives the deadline's `Halt` and a Ctrl-C.
    """
    module = scip_call if problem.functions else highs_call
    job = vars(problem) | {
        "limits": tuple(problem.limits),
        "gaps": gaps,
        "tolerance": TOLERANCE,
        "deadline": time.time() + _OWN_SHARE * seconds_left(),
        "bytes": _MEMORY_SHARE * available(),
    }
    has_begun = False

    def answer(_name: str, news: dict[str, Any]) -> bool:
        nonlocal has_begun
        has_begun = True
        vars(progress).update(news)
        return watch()

    ending = call_in_child(module, job, answer)
    if ending is None and not has_begun:  # after a crash it would take this process with it
        with Guard() as guard:
            ending = module.call_engine(job, lambda *news: guard.stops(answer, *news))
    vars(progress).update(ending or {"ending": "its process died"})
