"""Kinks replaced by one of their linear minorants."""

from dataclasses import replace

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import Forms, TapeProblem, tape_of
from scipy_dc._graph.tape import boundaries
from scipy_dc._typing import Array, Mask


def at_vertex(problem: TapeProblem, is_fixed: Mask, shares: Array) -> TapeProblem:
    """Make each of the operations `is_fixed` the sum of its rows times their `shares`."""
    if not is_fixed.any():
        return problem
    tape = problem.tape
    widths, outputs = np.diff(tape.first_row), np.zeros(tape.n_outputs, bool)
    is_merged = np.append(is_fixed.repeat(widths), outputs)
    is_new = ~is_merged
    is_new[tape.first_row[:-1]] = True
    factor = np.where(is_merged, np.append(shares, outputs), 1.0)
    forms = Forms.of_rows(tape, np.arange(len(factor))).times(factor)
    forms = forms.summed(boundaries(is_new)[1:] - 1, int(is_new.sum()))
    op, parameter = np.where(is_fixed, Op.POWER, tape.op), np.where(is_fixed, 1.0, tape.parameter)
    widths = np.where(is_fixed, 1, widths)
    return replace(problem, tape=tape_of(tape.n, op, parameter, widths, [forms]))
