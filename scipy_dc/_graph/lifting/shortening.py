"""Variables for long terms, so that Jacobians and Hessians stay as sparse as the tape."""

from dataclasses import replace

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting import kernels
from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.lifting.norms import hold_by_ratio
from scipy_dc._graph.tape import Tape, seconds_on_tape
from scipy_dc._graph.tape_editing import simplified
from scipy_dc._graph.tape_evaluator import TapeEvaluator
from scipy_dc._long_steps import long_step
from scipy_dc._typing import Array, Mask

# A variable with its equation costs an engine about as much as this many entries.
_GROWTH = 8.0
# The most variables in the argument of a curved operation, whose Hessian is dense in them.
# Equations for shorter ones would slow Newton's method more than they save.
_CLIQUE = 40


@long_step(seconds_on_tape)
def shared_sums(tape: Tape) -> Mask:
    """The identities that are both long and much used, as in a mean or a running sum."""
    return _substitution(tape, _GROWTH)[0]


@long_step(seconds_on_tape)
def expanded_size(tape: Tape) -> float:
    """A bound on the tape's entries once all identities are substituted."""
    lengths = np.append(np.ones(tape.n), _substitution(tape, np.inf)[1])
    is_sum = np.append(tape.is_identity().repeat(np.diff(tape.first_row)), [False] * tape.n_outputs)
    return float(lengths[tape.indices[~is_sum.repeat(np.diff(tape.indptr))]].sum())


def _substitution(tape: Tape, growth: float) -> tuple[Mask, Array]:
    """The identities that are kept, and the number of entries that each result stands for."""
    (uses, length), is_kept = np.zeros((2, len(tape.op))), np.zeros(len(tape.op), bool)
    kernels.mark_shared_sums(TapeEvaluator(tape).flat, growth, uses, length, is_kept)
    return is_kept, length


def shortened(problem: TapeProblem, keep_norms: bool = False) -> TapeProblem:
    """With `keep_norms`, which is for an engine that has cones, the norms stay and in order."""
    return _without_long_arguments(_without_identities(problem), keep_norms)


def _without_identities(problem: TapeProblem) -> TapeProblem:
    if not problem.tape.is_identity().any():
        return problem
    draft, sums = Draft(problem), np.flatnonzero(shared_sums(problem.tape))
    if len(sums):
        variables = Forms.of_columns(draft.variables_for(sums))
        draft.constrain(draft.rows(problem.tape.first_row[sums]) - variables, 0.0, 0.0)
    problem = draft.finish()
    return replace(problem, tape=simplified(problem.tape)[0])


def _without_long_arguments(problem: TapeProblem, keep_norms: bool) -> TapeProblem:
    tape = problem.tape
    if tape.n <= _CLIQUE or tape.n**2 <= _GROWTH * len(tape.data):
        return problem  # even a dense Hessian is no burden
    rows, whole = _long_parts(problem)
    if keep_norms:
        whole &= tape.op != Op.NORM
    if not (rows.any() or whole.any()):
        return problem
    draft = Draft(problem)
    draft.define_rows(np.flatnonzero(rows))
    hold_by_ratio(draft, np.flatnonzero(whole & (tape.op == Op.NORM)), 0.0)
    # A log-sum-exp is the t at which sum(exp(u - t)) is one.
    sums = np.flatnonzero(whole & (tape.op == Op.LOGSUMEXP))
    (own, owner), t = draft.arguments(sums), draft.variables_for(sums)
    terms = draft.apply(Op.EXP, 0.0, draft.rows(own) - Forms.of_columns(t[owner]))
    draft.constrain(terms.summed(owner, len(sums)), 1.0, 1.0)
    # The rows of a whole operation may be long themselves.
    return _without_long_arguments(draft.finish(), keep_norms) if whole.any() else draft.finish()


def _long_parts(problem: TapeProblem) -> tuple[Mask, Mask]:
    tape, flat = problem.tape, problem.evaluator.flat
    rows, whole = np.zeros(tape.first_row[-1], bool), np.zeros(len(tape.op), bool)
    ends, seen = np.zeros(len(whole) + 1, np.int64), np.zeros(tape.n + len(rows), np.int64)
    room = 4 * (len(whole) + _CLIQUE)
    while not kernels.mark_long(flat, _CLIQUE, ends, np.empty(room, np.int64), seen, rows, whole):
        room *= 4
    return rows, whole
