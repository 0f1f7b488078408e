"""A problem as HiGHS or SCIP gets it. All functions run under the caller's ``np.errstate``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._engines.bounding import HUGE, NEGLIGIBLE, MixedProblem
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.binaries import with_binaries
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.lifting.elementary import elementary_form
from scipy_dc._graph.lifting.ranges import forward_ranges
from scipy_dc._graph.lifting.sizes import normalised
from scipy_dc._graph.tape import boundaries, owners
from scipy_dc._graph.tape_editing import Entries
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array

# The libraries' errors, in the unit of the objective, by which their bound is lowered.
_MARGIN = 1e-6


class Relaxation(NamedTuple):
    mixed: MixedProblem
    origin: Array
    scale: Array
    unit: float  # of the objective
    neglected: float  # the least that its dropped terms can add, in that unit

    def point(self, z: Array) -> Array:
        return self.origin + self.scale * z[: len(self.scale)]

    def bound(self, stated: float) -> float:
        """On the user's objective, from the one that the library states."""
        if abs(stated) >= HUGE:
            return stated if stated == np.inf else -np.inf
        return self.unit * (stated + self.neglected - _MARGIN)


@long_step(lambda problem, *_: problem.tape.rewriting_seconds)
def relaxation_of(problem: TapeProblem, units: Array, unit: float, ceiling: float) -> Relaxation:
    """It keeps every feasible point with a value of at most `ceiling`. The start is its incumbent.

    `units` are those of the variables, and `unit` is that of the objective.
    """
    n = problem.tape.n
    problem, origin, scale = normalised(*elementary_form(problem, units), unit)
    problem, is_binary = with_binaries(problem, ceiling / unit)
    problem, neglected = _without_negligible(problem)
    tape, evaluator = problem.tape, problem.evaluator
    start = np.append(problem.start, evaluator.results(evaluator.rows(problem.start)))
    mixed = MixedProblem(
        [Op(op).name.lower() for op in tape.op],
        *(tape.parameter, tape.first_row, tape.indptr, tape.indices, tape.data, tape.offset),
        *(problem.limits, is_binary, start),
    )
    return Relaxation(mixed, origin[:n], scale[:n], unit, neglected)


def _without_negligible(problem: TapeProblem) -> tuple[TapeProblem, float]:
    """A library would drop such terms as they are. Here their rows are widened by their ranges."""
    tape, limits = problem.tape, problem.limits
    entries = Entries(owners(tape.indptr) - tape.first_row[-1], tape.indices, tape.data)
    is_dropped = (entries.row >= 0) & (np.abs(tape.data) < NEGLIGIBLE)
    if not is_dropped.any():
        return problem, 0.0
    nothing = np.zeros(tape.n_outputs)
    low, high = entries.where(is_dropped).ranges(forward_ranges(problem), (nothing, nothing))
    sides = limits.row_lower - high[1:], limits.row_upper - low[1:]
    tape = replace(
        tape,
        indptr=boundaries(~is_dropped)[tape.indptr],
        indices=tape.indices[~is_dropped],
        data=tape.data[~is_dropped],
    )
    limits = limits._replace(row_lower=sides[0], row_upper=sides[1])
    return TapeProblem(tape, limits, problem.start), float(low[0])
