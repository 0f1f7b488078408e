"""What each method is likely to cost on a problem, in nominal seconds.

The factors are fitted to the benchmarks and hold to about a factor of three. Nothing is timed, so
the choice is the same on every machine.
"""

import numpy as np

from scipy_dc._core.algorithm import Cost, gradient_cost
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.shortening import expanded_size
from scipy_dc._graph.tape import Tape
from scipy_dc._long_steps import long_step
from scipy_dc._subproblems.engines import pivoting_seconds
from scipy_dc._subproblems.factored import CHEAP_DENSE
from scipy_dc._typing import Indices

_BARRIER_ITERATIONS = 25
_BUNDLE_GRADIENTS = 100
_CHOOSING = 10  # gradients that a new working set costs
_LONG_ROW = 40  # the argument of a smooth operation becomes a row of the KKT matrix beyond this


def bundle_cost(problem: Problem) -> Cost:
    return Cost(gradient_cost(problem).price + 5e-4 + 5e-7 * problem.n, _BUNDLE_GRADIENTS)


def quasi_newton_cost(problem: Problem) -> Cost:
    """On a set, each step has a subproblem."""
    return Cost((gradient_cost if problem.feasible_set is None else bundle_cost)(problem).price)


def newton_cost(problem: Problem) -> Cost:
    """With a Hessian, or with a proximal map."""
    return Cost(4e-4 + 1e-6 * problem.n + 3e-8 * problem.graph.work)


def model_cost(problem: Problem) -> Cost:
    """Of `qrmcd`, which solves a QP in each step."""
    n, graph = problem.n, problem.graph
    if graph is None or not graph.has_compact_tape:
        active = min(len(ConstraintRows(problem)), n)
        return Cost(gradient_cost(problem).price + 5e-4 + pivoting_seconds(n + active // 2))
    tape = graph.compact_tape
    lifted, rows, entries, inner = _shape(problem, tape)
    # Each constraint costs pivots too, and steering the penalty takes further solves.
    qp = pivoting_seconds(n + inner // 3 + min(tape.n_outputs - 1, n + inner) // 2)
    if n + inner > CHEAP_DENSE:
        qp = min(lifted, _normal_equations(n + inner, rows))
    # It learns a sum of the largest one cut at a time, and needs about one for each variable.
    cuts = min(n, np.diff(tape.first_row)[tape.op == Op.SUM_LARGEST].sum())
    # It alone needs the shared sums of the compact tape written out.
    expansion = 2e-7 * expanded_size(tape) if tape.is_identity().any() else 0.0
    steps = Cost(0.0).gradients + cuts
    return Cost(6e-4 + 5e-8 * entries + qp + expansion / steps, steps)


def working_set_cost(problem: Problem, per_variable: int) -> Cost:
    """Of `qrmcd` with so many kinks for each variable, whose rows are taken to be dense."""
    n = problem.n
    qp = min(pivoting_seconds(n), _normal_equations(n, np.full(per_variable * n, n)))
    return Cost(_CHOOSING * gradient_cost(problem).price + qp)


def lifted_cost(problem: Problem) -> Cost:
    total = _shape(problem, problem.graph.compact_tape)[0]
    return Cost(total / _BARRIER_ITERATIONS, _BARRIER_ITERATIONS)


def barrier_cost(problem: Problem) -> float:
    """Of Uno on callables. It takes a Jacobian."""
    rows = np.diff(ConstraintRows(problem).jacobian(problem.x0).indptr)
    return _sparse_barrier(problem.n, rows)


@long_step(lambda problem, tape: tape.rewriting_seconds)
def _shape(problem: Problem, tape: Tape) -> tuple[float, Indices, int, int]:
    """The cost of an engine, the lengths of its rows, their entries, and the inner kinks."""
    n, top = problem.n, tape.first_row[-1]
    is_kink, widths, lengths = tape.is_kink(), np.diff(tape.first_row), np.diff(tape.indptr)
    is_piece = np.append(is_kink.repeat(widths), np.arange(tape.n_outputs) > 0)
    rows = lengths[is_piece]
    if problem.polyhedron is not None and problem.polyhedron.A is not None:
        rows = np.append(rows, np.diff(problem.polyhedron.A.indptr))
    entries = len(tape.data) + int(rows.sum())
    rows = np.append(rows, lengths[:top][~is_piece[:top] & (lengths[:top] > _LONG_ROW)])
    # In the QP of `qrmcd`, a kink that raises another kink or a constraint is a variable, though
    # one that needs few pivots.
    raising = tape.indices[is_piece.repeat(lengths) & (tape.data > 0)]
    inner = int((is_kink & (np.bincount(raising, minlength=n + len(widths))[n:] > 0)).sum())
    return _sparse_barrier(n + int(is_kink.sum()), rows) + 5e-7 * entries, rows, entries, inner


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
