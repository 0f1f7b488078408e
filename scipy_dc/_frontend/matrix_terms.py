"""Gives a traced matrix norm to the methods that can use its proximal map."""

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.objective import Objective
from scipy_dc._core.problem import Problem
from scipy_dc._graph import Graph, spectral
from scipy_dc._graph.matrix_nodes import SingularValues
from scipy_dc.prox._spectral import MatrixNorm


def with_norm_as_penalty(algorithm: Algorithm, problem: Problem, graph: Graph) -> Problem | None:
    """None unless that norm is the only kink of g, and there is no constraint or other penalty."""
    is_free = problem.feasible_set is None and problem.nonlinear is None and problem.penalty is None
    if not (is_free and Feature.PENALTY in algorithm.accepts):
        return None
    program = graph.program
    if spectral.obstacle(program) is not None:
        return None
    terms = spectral.terms_of(program)
    if len(terms.convex) != 1 or not isinstance(
        node := program.nodes[terms.convex[0].number], SingularValues
    ):
        return None
    entries = spectral.entries_of(program, terms.convex[0])
    split = graph.split_with(terms._replace(convex=[]), *problem.box, keep_smooth=True)
    is_refused = split.h is not None and Feature.CONCAVE_PART not in algorithm.accepts
    if entries is None or not split.smooth_g or is_refused:
        return None
    problem.ledger.note("The matrix norm is used as a penalty, through its proximal map.")
    penalty = MatrixNorm(node, terms.convex[0].weights, entries)
    return problem.derive(oracles=Objective.from_split(split), penalty=penalty, seed=problem.seed)
