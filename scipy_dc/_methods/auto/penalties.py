"""Finds the l1 and group-norm terms of a graph, whose proximal maps have closed forms."""

import numpy as np

from scipy_dc._core.terms import Penalty
from scipy_dc._graph import Graph
from scipy_dc._graph.tape import Op, boundaries
from scipy_dc.prox import L1, GroupNorm


def separable_part(graph: Graph) -> tuple[Penalty, Graph] | None:
    """A penalty and the rest of the first output, if all its kinks are such a penalty."""
    tape = graph.tape
    kinks = np.flatnonzero(tape.is_kink())
    _, columns, weights = tape.entries(tape.first_row[-1:])
    weight = np.bincount(columns, weights, tape.n + len(tape.op))[tape.n + kinks]
    rows = tape.rows_of(kinks)
    if not (
        np.isin(tape.op[kinks], [Op.ABS, Op.NORM]).all()
        and (weight > 0).all()
        and (np.diff(tape.indptr)[rows] == 1).all()
        and not tape.offset[rows].any()
    ):
        return None
    _, variables, scales = tape.entries(rows)
    sizes = np.diff(tape.first_row)[kinks]
    starts = boundaries(sizes)[:-1]
    scale = np.abs(scales[starts])
    if (variables >= tape.n).any() or (np.abs(scales) != np.repeat(scale, sizes)).any():
        return None
    penalty: Penalty
    if (sizes == 1).all():
        penalty = L1(np.bincount(variables, weight * scale, tape.n))
    elif len(np.unique(variables)) == len(variables):
        penalty = GroupNorm(weight * scale, np.split(variables, starts[1:]))
    else:
        return None
    return penalty, graph.without_terms(tape.n + kinks)
