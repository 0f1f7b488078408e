"""A problem as HiGHS or SCIP gets it. All functions run under the caller's ``np.errstate``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._engines.bounding import NEGLIGIBLE, MixedProblem
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.binaries import with_binaries
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.lifting.elementary import ELEMENTARY, elementary_form
from scipy_dc._graph.lifting.ranges import forward_ranges, tightened_ranges
from scipy_dc._graph.lifting.sizes import normalised
from scipy_dc._graph.tape import Tape, boundaries, owners
from scipy_dc._graph.tape_editing import Entries
from scipy_dc._graph.unary import Interval
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array

# The libraries' errors, in the unit of the objective, by which their bound is lowered.
_MARGIN = 1e-6
# Of a coefficient or an inner term, where sizes are near 1. Beside a larger one, rounding alone
# exceeds the gap, and SCIP has been seen to cut off the minimum.
_WIDEST = 1e12


class Relaxation(NamedTuple):
    mixed: MixedProblem
    origin: Array
    scale: Array
    unit: float  # of the objective
    neglected: float  # the least that its dropped terms can add, in that unit
    is_reliable: bool  # if not, the library serves only to find points

    def point(self, z: Array) -> Array:
        return self.origin + self.scale * z[: len(self.scale)]

    def bound(self, stated: float) -> float:
        """On the user's objective, from the one that the library states."""
        if not self.is_reliable or stated < -_WIDEST:
            return -np.inf
        if stated == np.inf:
            return stated
        return self.unit * (stated + self.neglected - _MARGIN)


@long_step(lambda problem, *_: problem.tape.rewriting_seconds)
def relaxation_of(problem: TapeProblem, units: Array, unit: float, ceiling: float) -> Relaxation:
    """It keeps every feasible point with a value of at most `ceiling`. The start is its incumbent.

    `units` are those of the variables, and `unit` is that of the objective.
    """
    n = problem.tape.n
    problem, origin, scale = normalised(*elementary_form(problem, units), unit)
    ranges = tightened_ranges(problem, ceiling / unit)
    is_reliable = _is_resolved(problem.tape, ranges, n)
    problem, is_binary = with_binaries(problem, ranges)
    problem, neglected = _without_negligible(problem)
    tape, evaluator = problem.tape, problem.evaluator
    start = np.append(problem.start, evaluator.results(evaluator.rows(problem.start)))
    mixed = MixedProblem(
        [Op(op).name.lower() for op in tape.op],
        *(tape.parameter, tape.first_row, tape.indptr, tape.indices, tape.data, tape.offset),
        *(problem.limits, is_binary, start),
    )
    return Relaxation(mixed, origin[:n], scale[:n], unit, neglected, is_reliable)


def _is_resolved(tape: Tape, ranges: Interval, n: int) -> bool:
    """The first n columns are the user's variables, which may have any range."""
    smooth = np.flatnonzero(np.isin(tape.op, ELEMENTARY))
    inner = tape.entries(tape.rows_of(smooth))[1]
    numbers = np.append(tape.data, np.array(ranges)[:, inner[inner >= n]])
    return bool((np.abs(numbers) < _WIDEST).all())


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
