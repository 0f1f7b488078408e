"""Gives a traced matrix norm to the methods that can use its proximal map."""

from dataclasses import replace
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.objective import Objective, ProximalTerms
from scipy_dc._core.problem import Problem
from scipy_dc._graph import Graph, spectral
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.matrix_nodes import SingularValues
from scipy_dc.prox._spectral import MatrixNorm


def with_matrix_norm(
    algorithm: Algorithm, problem: Problem, graph: Graph, whole: Objective
) -> tuple[Objective, MatrixNorm | None]:
    """The objective and the penalty, if the only kink of g is that norm and nothing else is there.

    Otherwise the `whole` objective, with its terms if their proximal maps are known.
    """
    is_plain = problem.nonlinear is None and problem.penalty is None
    if not (is_plain and Feature.PENALTY in algorithm.accepts):
        return whole, None
    if (found := _norm_and_rest(graph, problem)) is None:
        return whole, None
    norm, rest = found
    is_refused = rest.h is not None and Feature.CONCAVE_PART not in algorithm.accepts
    if rest.smooth_g and problem.feasible_set is None and not is_refused:
        problem.ledger.note("The matrix norm is used as a penalty, through its proximal map.")
        return Objective.from_split(rest), norm
    return replace(whole, terms=_with_distances(norm, rest, problem.n)), None


def _norm_and_rest(graph: Graph, problem: Problem) -> tuple[MatrixNorm, Any] | None:
    program = graph.program
    if spectral.obstacle(program) is not None:
        return None
    terms = spectral.terms_of(program)
    if len(terms.convex) != 1:
        return None
    node = program.nodes[(term := terms.convex[0]).number]
    if not isinstance(node, SingularValues) or not (entries := spectral.entries_of(program, term)):
        return None
    rest = graph.split_with(terms._replace(convex=[]), *problem.box, keep_smooth=True)
    return MatrixNorm(node, term.weights, entries), rest


def _with_distances(norm: MatrixNorm, rest: Any, n: int) -> ProximalTerms | None:
    """If each kink of the rest is the distance of another variable from a constant."""
    graph, weights, centres = rest.g_graph, np.zeros(n), np.zeros(n)
    if not rest.smooth_g:
        if not graph.has_tape:
            return None
        tape = graph.tape
        kinks = np.flatnonzero(tape.is_kink())
        _, columns, factors = tape.entries(tape.first_row[-1:])
        factors = np.bincount(columns, factors, n + len(tape.op))[n + kinks]
        places, variables, slopes = tape.entries(rows := tape.rows_of(kinks))
        is_summed = (tape.op[kinks] == Op.ABS).all() and (factors > 0).all()
        is_single = np.array_equal(places, np.arange(len(kinks))) and (variables < n).all()
        if not (is_summed and is_single and len(np.unique(variables)) == len(variables)):
            return None
        weights[variables], centres[variables] = factors * abs(slopes), -tape.offset[rows] / slopes
        if not (rest := rest.with_g(graph.without_terms(n + kinks))).smooth_g:
            return None
    return ProximalTerms(norm, weights, centres, Objective.from_split(rest))
