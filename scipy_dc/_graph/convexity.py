"""Proves from the array form alone that a fit with a ridge is strongly convex."""

from typing import Any

import numpy as np

from scipy_dc._graph.atoms import UNARY, Op
from scipy_dc._graph.nodes import INPUT, Combination, Elementwise, Operation, Select
from scipy_dc._graph.program import Program
from scipy_dc._typing import Array


def least_curvatures(program: Program) -> Array | None:
    """Numbers d for which the only output less ``d @ x**2 / 2`` is convex.

    None unless it is a sum of convex operations on affine arguments, with weights of at least zero.
    """
    if program.n_outputs > 1 or program.has_matrix_functions:
        return None
    operations, is_curved = {}, {INPUT: False}
    for number, node in list(program.nodes.items())[1:]:
        is_curved[number] = any(is_curved[child] for child in node.children)
        if isinstance(node, Operation):
            if is_curved[number] or not _is_convex(node):
                return None
            operations[number], is_curved[number] = node, True
    curvatures = np.zeros(program.n)
    for number, weights in program.unfused.slopes_in(operations).items():
        if not (weights >= 0).all():
            return None
        if operations[number].is_square:
            curvatures += _of_squares(program, operations[number].children[0], 2 * weights)
    return curvatures


def _is_convex(node: Operation) -> bool:
    if not isinstance(node, Elementwise):
        return node.op != Op.PRODUCT
    return node.is_square or (node.op != Op.POWER and UNARY[node.op].bend == (1, 1))


def _of_squares(program: Program, number: int, weights: Any) -> Array | float:
    """Those of a node's weighted squares, if each element has one variable."""
    while number != INPUT:
        node = program.nodes[number]
        if isinstance(node, Select):
            weights = np.bincount(node.positions, weights, program.nodes[node.children[0]].size)
        elif isinstance(node, Combination) and len(node.children) == 1:
            weights = weights * node.weights[0] ** 2
        else:
            return 0.0
        number = node.children[0]
    return weights
