"""What each method is likely to cost on a problem, in rough seconds.

The factors are fitted to the benchmarks and hold to about a factor of three. Nothing is timed, so
the choice is the same on every machine.
"""

from typing import NamedTuple

import numpy as np

from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.shortening import expanded_size
from scipy_dc._graph.tape import Tape
from scipy_dc._long_steps import long_step
from scipy_dc._subproblems.engines import pivoting_seconds
from scipy_dc._subproblems.factored import CHEAP_DENSE
from scipy_dc._typing import Indices

# Seconds that our methods may cost more than an engine, which never searches for a lower minimum.
# They all do where kinks are subtracted, and `qrmcd` also along the edges of the active set.
WORTH_OF_SEARCH, WORTH_OF_EDGES = 1.0, 0.2
_BARRIER_ITERATIONS = 25
_NEWTON_ITERATIONS = 15
_LONG_ROW = 40  # the argument of a smooth operation becomes a row of the KKT matrix beyond this


class Estimate(NamedTuple):
    iteration: float
    iterations: float

    @property
    def total(self) -> float:
        return self.iteration * self.iterations


class Costs(NamedTuple):
    lifted: float
    rcsn: Estimate
    dbdc: Estimate
    qrmcd: Estimate
    subtracts_kinks: bool  # then there are many local minima, and a search for lower ones pays


@long_step(lambda problem, tape: tape.rewriting_seconds)
def estimate(problem: Problem, tape: Tape) -> Costs:
    n, work, top = problem.n, problem.graph.work, tape.first_row[-1]
    is_kink, widths, lengths = tape.is_kink(), np.diff(tape.first_row), np.diff(tape.indptr)
    is_piece = np.append(is_kink.repeat(widths), np.arange(tape.n_outputs) > 0)
    rows = lengths[is_piece]
    if problem.polyhedron is not None and problem.polyhedron.A is not None:
        rows = np.append(rows, np.diff(problem.polyhedron.A.indptr))
    entries = len(tape.data) + int(rows.sum())
    arguments = lengths[:top][~is_piece[:top] & (lengths[:top] > _LONG_ROW)]
    lifted = _sparse_barrier(n + int(is_kink.sum()), np.append(rows, arguments))
    lifted += 5e-7 * entries

    # In the QP of `qrmcd`, a kink that raises another kink or a constraint is a variable, though
    # one that needs few pivots.
    raising = tape.indices[is_piece.repeat(lengths) & (tape.data > 0)]
    is_inner = np.bincount(raising, minlength=n + len(widths))[n:] > 0
    inner = int((is_kink & is_inner).sum())
    # Each constraint costs pivots too, and steering the penalty takes further solves.
    qp = pivoting_seconds(n + inner // 3 + min(tape.n_outputs - 1, n + inner) // 2)
    if n + inner > CHEAP_DENSE:
        qp = min(lifted, _normal_equations(n + inner, np.append(rows, arguments)))
    # It learns a sum of the largest one cut at a time, and needs about one for each variable.
    cuts = min(n, widths[tape.op == Op.SUM_LARGEST].sum())
    return Costs(
        lifted,
        rcsn=Estimate(4e-4 + 1e-6 * n + 3e-8 * work, _NEWTON_ITERATIONS),
        dbdc=Estimate(6e-4 + 5e-7 * n + 5e-9 * work, 100),
        qrmcd=Estimate(6e-4 + 5e-8 * entries + qp, _NEWTON_ITERATIONS + cuts),
        subtracts_kinks=bool(
            np.append(np.zeros(n, bool), is_kink)[tape.indices[tape.data < 0]].any()
        ),
    )


def suits_engine(problem: Problem) -> bool:
    """Whether Uno should cost clearly less on smooth callables than a QP at each step."""
    n, rows = problem.n, ConstraintRows(problem)
    own = _NEWTON_ITERATIONS * pivoting_seconds(n + min(len(rows), n) // 2)
    if own <= WORTH_OF_EDGES:  # which spares a Jacobian
        return False
    return _sparse_barrier(n, np.diff(rows.jacobian(problem.x0).indptr)) + WORTH_OF_EDGES < own


def expansion(tape: Tape) -> float:
    """Of writing out the shared sums of a compact tape, which every method but lifting needs."""
    if not tape.is_identity().any():
        return 0.0
    return 2e-7 * expanded_size(tape)


def _fill_work(lengths: Indices) -> float:
    """The multiplications in eliminating rows of these lengths, if the long ones overlap."""
    ordered = np.sort(lengths)[::-1].astype(float)
    return float(ordered @ np.minimum(ordered, np.arange(1, len(ordered) + 1)) * 2)


def _normal_equations(variables: int, lengths: Indices) -> float:
    """An interior-point method with one dense Cholesky factorisation an iteration."""
    products = float(lengths.astype(float) @ lengths) + variables**3 / 3
    return _BARRIER_ITERATIONS * (5e-4 + 1e-7 * len(lengths) + 4e-11 * products)


def _sparse_barrier(variables: int, lengths: Indices) -> float:
    """An engine, whose KKT matrix has a row for each variable, constraint and slack."""
    order = variables + 2 * len(lengths)
    each = 3e-4 + 1e-6 * order + 3e-8 * float(lengths.sum()) + 3e-10 * _fill_work(lengths)
    return _BARRIER_ITERATIONS * each
