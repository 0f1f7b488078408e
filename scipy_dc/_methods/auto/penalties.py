"""Moves terms between the objective and the penalty, to where a method can use them."""

from dataclasses import replace
from typing import Any

import numpy as np

from scipy_dc._core.objective import Objective
from scipy_dc._core.terms import Penalty
from scipy_dc._graph import Graph
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tape import boundaries
from scipy_dc._typing import Array, Indices
from scipy_dc.prox import L0, L1, GroupNorm
from scipy_dc.prox._separable import Coordinates, Separable

_FEW_NORMS, _LONG_NORM = 3, 20


def sharp_kinks(graph: Graph, start: Array) -> Indices:
    """All kinks but a few norms of long residuals, which are smooth unless a fit is exact."""
    tape = graph.tape
    is_kink, rows = tape.is_kink(), np.diff(tape.first_row)
    entries = np.diff(tape.indptr[tape.first_row])
    is_residual = is_kink & (tape.op == Op.NORM) & (rows >= _LONG_NORM) & (entries > rows)
    if 0 < is_residual.sum() <= _FEW_NORMS:
        values = graph.evaluator.rows(start)
        for norm in np.flatnonzero(is_residual):
            is_kink[norm] = not values[tape.first_row[norm] : tape.first_row[norm + 1]].any()
    return np.flatnonzero(is_kink)


def separable_part(graph: Graph, start: Array) -> tuple[Penalty, Graph] | None:
    """A penalty and the rest of the first output, if all its sharp kinks are such a penalty."""
    tape, kinks = graph.tape, sharp_kinks(graph, start)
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


def fold_penalty(objective: Objective, penalty: Penalty | None) -> Objective | None:
    """Add a penalty's l1 part to g and move the rest into h, if that leaves both convex."""
    if not isinstance(penalty, Separable) or isinstance(penalty, L0):
        return None
    g, grad_g, h, subgrad_h = objective.g, objective.grad_g, objective.h, objective.subgrad_h
    coordinates = Coordinates(penalty)
    l1 = L1(coordinates.weight)

    def full_g(x: Array) -> Any:
        return l1(x) + g(x)

    def full_grad_g(x: Array) -> Any:
        assert grad_g is not None
        return coordinates.weight * np.sign(x) + np.ravel(grad_g(x))

    def full_h(x: Array) -> Any:
        return l1(x) - penalty(x) + (0.0 if h is None else h(x))

    def full_subgrad_h(x: Array) -> Any:
        slope = coordinates.relief_slopes(x)
        return slope if subgrad_h is None else slope + np.ravel(subgrad_h(x))

    folded = Objective(full_g, grad_g and full_grad_g, convex_split=objective.convex_split)
    if h is None and isinstance(penalty, L1):
        return folded
    return replace(folded, h=full_h, subgrad_h=None if h and not subgrad_h else full_subgrad_h)
