"""Splits the few dense rows and columns that make a sparse factorisation slow."""

import numpy as np

from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.tape import ranges
from scipy_dc._graph.tape_editing import Entries

_DENSE = 500  # entries; a dense block of this order costs about 20 ms
_PART, _PART_PER_LINE = 40, 8  # the least entries of a part, and for each line that shares it


def without_dense_lines(problem: TapeProblem) -> TapeProblem:
    return _without_dense_columns(_without_dense_rows(problem))


def _without_dense_columns(problem: TapeProblem) -> TapeProblem:
    """Give each stretch of the tape its own copy of a variable that all use, such as a step size.

    Ordering the pivots takes time that grows with the square of such a variable's uses.
    """
    tape, limits = problem.tape, problem.limits
    uses = np.bincount(tape.indices, minlength=tape.n + len(tape.op))
    is_dense = uses > _PART_PER_LINE * _DENSE
    is_dense[: tape.n] &= limits.lower < limits.upper
    is_dense[tape.n :] = False
    if problem.evaluator.has_externals:
        return problem  # the outputs of one must read the same variables
    if not 0 < _PART_PER_LINE * is_dense.sum() <= _DENSE:
        return problem  # with many, the matrix is dense rather than bordered
    draft, entries = Draft(problem), np.flatnonzero(is_dense[tape.indices])
    entries = entries[np.argsort(tape.indices[entries], kind="stable")]
    variables = tape.indices[entries]
    is_first = (np.arange(len(entries)) - variables.searchsorted(variables)) % _DENSE == 0
    copies = draft.variables(problem.start[variables[is_first]])
    draft.constrain(Forms.of_columns(copies) - Forms.of_columns(variables[is_first]), 0.0, 0.0)
    draft.redirect(entries, copies[is_first.cumsum() - 1])
    return draft.finish()


def _without_dense_rows(problem: TapeProblem) -> TapeProblem:
    """Write the few constraints that hold very many variables as trees of partial sums.

    A factorisation that pivots puts off each variable whose curvature is small beside its entry
    in such a row. They would all meet in one dense block, whose cost grows with its cube.
    """
    tape, top = problem.tape, problem.tape.first_row[-1]
    lengths = np.diff(tape.indptr[top + 1 :])
    dense = 1 + np.flatnonzero(lengths > _DENSE)
    # With many such rows, their partial sums would themselves be a dense block.
    width = max(_PART, _PART_PER_LINE * len(dense))
    dense = dense[lengths[dense - 1] > 2 * width]
    if len(dense) == 0:
        return problem
    draft, entries = Draft(problem), Entries(*tape.entries(top + dense))
    block = np.unique(entries.column, return_inverse=True)[1] // width
    keys, part = np.unique(entries.row * (block.max() + 1) + block, return_inverse=True)
    if 2 * len(keys) > len(part):
        return problem  # the rows have little in common, so each is a block of its own anyway
    values = np.append(problem.start, draft.results)[entries.column] * entries.value
    sums = Forms.of_columns(draft.variables(np.bincount(part, values).astype(float)))
    draft.constrain(Forms(entries._replace(row=part), np.zeros(len(keys))) - sums, 0.0, 0.0)
    draft.remove(ranges(tape.indptr[top + dense], tape.indptr[top + dense + 1]))
    draft.add_to_outputs(sums, dense[keys // (block.max() + 1)])
    return draft.finish()
