"""The place of singular values and eigenvalues in a split.

A weighted sum of a spectrum is convex in the matrix if the weights rise with the values, and, for
singular values, are not negative. Any weights are a difference of two such sets.
"""

from typing import NamedTuple

import numpy as np

from scipy_dc._graph import nodes
from scipy_dc._graph.matrix_nodes import MatrixFunction, SingularValues, Spectrum
from scipy_dc._graph.program import Program
from scipy_dc._graph.tape_editing import simplified
from scipy_dc._typing import Array, Indices

_ROUNDING = 1e-13  # of the weights


class MatrixTerm(NamedTuple):
    """``weights @`` the values of a node."""

    number: int
    weights: Array


class MatrixTerms(NamedTuple):
    """A program's only output is ``rest + convex + smooth - concave``, each a list of terms."""

    rest: Program
    convex: list[MatrixTerm]
    concave: list[MatrixTerm]
    smooth: list[MatrixTerm]


class MatrixEntries(NamedTuple):
    """A matrix whose entries are ``scale * x[variables] + offset``, with no variable twice."""

    variables: Indices
    scale: float
    offset: Array


def obstacle(program: Program) -> int | None:
    """A node that keeps the output from being a sum of matrix functions and other terms."""
    is_curved, has_matrix = {nodes.INPUT: False}, {nodes.INPUT: False}
    for number, node in list(program.nodes.items())[1:]:
        is_inner_curved = any(is_curved[child] for child in node.children)
        is_around = any(has_matrix[child] for child in node.children)
        is_own = isinstance(node, nodes.Operation | MatrixFunction)
        is_smooth = isinstance(node, MatrixFunction) and not isinstance(node, Spectrum)
        is_kinked = is_smooth and Program(program.nodes, number).has_kinks
        if is_kinked or (is_own and is_around) or (isinstance(node, Spectrum) and is_inner_curved):
            return number
        is_curved[number] = is_own or is_inner_curved
        has_matrix[number] = is_around or isinstance(node, MatrixFunction)
    return None


def terms_of(program: Program) -> MatrixTerms:
    """Of a program without an `obstacle`."""
    found = {k: node for k, node in program.nodes.items() if isinstance(node, MatrixFunction)}
    zeros = {k: nodes.Combination(node.size, (), (), 0.0) for k, node in found.items()}
    terms = MatrixTerms(Program({**program.nodes, **zeros}, program.output), [], [], [])
    for number, weights in program.slopes_in(found).items():
        if not isinstance(found[number], Spectrum):
            terms.smooth.append(MatrixTerm(number, weights))
            continue
        steps = np.diff(weights, prepend=0.0)
        steps[np.abs(steps) <= _ROUNDING * np.abs(weights).max()] = 0.0
        falls = np.maximum(-steps, 0.0)
        if not isinstance(found[number], SingularValues):
            falls[0] = 0.0  # the sum of all eigenvalues is linear
        for side, part in ((terms.convex, steps + falls), (terms.concave, falls)):
            side.extend([MatrixTerm(number, part.cumsum())] if part.any() else [])
    return terms


def summed(program: Program, terms: list[MatrixTerm]) -> Program:
    table, first = dict(program.nodes), max(program.nodes) + 1
    for place, (number, weights) in enumerate(terms, first):
        table[place] = nodes.MatrixProduct(1, (number,), (1, len(weights), 1), weights[None])
    sums = tuple(range(first, first + len(terms)))
    table[first + len(terms)] = nodes.Combination(1, sums, (1.0,) * len(sums), 0.0)
    return Program(table, first + len(terms))


def entries_of(program: Program, term: MatrixTerm) -> MatrixEntries | None:
    """Those of the term's matrix, if they have that form."""
    matrix = Program(program.nodes, program.nodes[term.number].children[0])
    if not matrix.can_unroll:
        return None
    tape = simplified(matrix.unrolled())[0]
    is_plain = (np.diff(tape.indptr) == 1).all() and (tape.data == tape.data[0]).all()
    if not is_plain or len(np.unique(tape.indices)) < len(tape.indices):
        return None
    return MatrixEntries(tape.indices, float(tape.data[0]), tape.offset)
