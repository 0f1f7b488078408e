"""Recognises a nonnegative sum of like terms, such as the squares under a root."""

from typing import Any

import numpy as np

from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tracing.traced import Storage, Traced
from scipy_dc._typing import Array, Indices

# A node, with positions in it and their weights. Both have a row for each element of the sum.
_Term = tuple[int, Indices, Array]


def summands(
    value: Traced, op: Op, parameter: float
) -> tuple[list[tuple[Array, Traced]], Array] | None:
    """Write element i as constant[i] + the sum of weight[i] * op(base[i]) over (weight, base).

    Returns None unless that is possible with weights and constants that are all nonnegative.
    """
    recorder, (number, index) = value.recorder, value.source()
    stack: list[_Term] = [(number, index.reshape(-1, 1), np.ones((value.size, 1)))]
    found: list[tuple[Array, Traced]] = []
    constant = np.zeros(value.size)
    for _ in range(4 * len(recorder.nodes) if value.size else 0):  # shared sums could explode
        if not stack:
            is_valid = (constant >= 0).all() and all((w >= 0).all() for w, _ in found)
            return (found, constant) if found and is_valid else None
        number, index, weight = stack.pop()
        node = recorder.nodes[number]
        if isinstance(node, nodes.Elementwise):
            if node.op != op or np.any(node.parameter != parameter):
                return None
            found.append((weight, Traced(recorder, Storage(node.children[0]), index)))
        elif (inner := _inner_terms(node, index, weight)) is None:
            return None
        else:
            stack.extend(reversed(inner))
            if isinstance(node, nodes.Combination):
                constant += (weight * _at(node.offset, index)).sum(axis=1)
    return None


def _at(values: Any, index: Indices) -> Any:
    return values if isinstance(values, float) else values[index]


def _inner_terms(node: nodes.Node, index: Indices, weight: Array) -> list[_Term] | None:
    match node:
        case nodes.Combination():
            pairs = zip(node.children, node.weights, strict=True)
            return [(child, index, weight * _at(factor, index)) for child, factor in pairs]
        case nodes.Select():
            return [(node.children[0], node.positions[index], weight)]
        case nodes.Sum():
            positions = nodes.line_positions(node.block)[index].reshape(len(index), -1)
            return [(node.children[0], positions, np.repeat(weight, node.block[1], axis=1))]
        case nodes.MatrixProduct(size=1, matrix=np.ndarray()) if index.size == 1:
            return [(node.children[0], np.arange(node.block[1])[None], weight * node.matrix)]
        case nodes.Join() if len(index) == 1:
            starts = np.cumsum([0, *node.sizes])
            owner = np.searchsorted(starts, index[0], side="right") - 1
            return [
                (node.children[k], index[:, owner == k] - starts[k], weight[:, owner == k])
                for k in np.unique(owner)
            ]
    return None
