"""Some rows and columns of a smooth program's Hessian, from a few columns of its matrices.

Each node's Jacobian in the chosen variables is pushed forward. It stays sparse until it meets a
dense matrix, and each operation adds its curvature between the Jacobians of its arguments.
"""

from typing import Any, TypeGuard

import numpy as np
from scipy import sparse

from scipy_dc._compile import compiled
from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import Op, two_derivatives
from scipy_dc._graph.nodes import INPUT, Node, Operation
from scipy_dc._graph.program import Program
from scipy_dc._graph.tracing.recorder import compact
from scipy_dc._typing import Array, Indices, Matrix


def selection(n: int, chosen: Indices) -> Matrix:
    """These columns of the identity."""
    count = len(chosen)
    return sparse.csc_array((np.ones(count), chosen, np.arange(count + 1)), (n, count)).tocsr()


class _Jacobians(dict[int, Matrix]):
    """That of the input is made only if it is needed, since a sparse matrix takes long to make."""

    def __init__(self, n: int, chosen: Indices) -> None:
        self._n, self._chosen = n, chosen

    def __missing__(self, number: int) -> Matrix:
        return self.setdefault(number, selection(self._n, self._chosen))


def _is_plain_product(node: Any) -> TypeGuard[nodes.MatrixProduct]:
    is_of_input = isinstance(node, nodes.MatrixProduct) and node.children == (INPUT,)
    return is_of_input and node.block[::2] == (1, 1) and isinstance(node.matrix, np.ndarray)


def _as_dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def hessian_block(program: Program, x: Array, chosen: Indices, first: int) -> Array:
    """The rows `chosen`, and the columns ``chosen[first:]``."""
    values = program.forward(x)
    operations = {number for number, node in program.steps if isinstance(node, Operation)}
    adjoints, needed = program.slopes_at(values, operations), set[int]()
    for number, node in reversed(program.steps):
        if number in needed or number in operations:
            needed.update(node.children)
    jacobians = _Jacobians(program.n, chosen)
    total = np.zeros((len(chosen), len(chosen) - first))
    for number, node in program.steps:
        if number not in needed and number not in operations:
            continue
        if _is_plain_product(node):
            jacobians[number] = node.matrix.T[chosen].T
            continue
        parts = [
            jacobians[child]
            if child in jacobians or child == INPUT
            else sparse.csr_array((program.nodes[child].size, len(chosen)))  # a constant
            for child in node.children
        ]
        if not isinstance(node, Operation):
            jacobians[number] = _linear(node, parts)
            continue
        arguments = [values[child] for child in node.children]
        products, slopes = _derivatives(node, arguments, values[number], adjoints[number], parts)
        for left, weights, right in products:
            total += _as_dense(left.T @ _scaled(weights, right[:, first:]))
        if number in needed:
            jacobians[number] = _total([_scaled(*pair) for pair in zip(slopes, parts, strict=True)])
            if node.size < len(arguments[0]):
                jacobians[number] = _line_sums(node, len(arguments[0])) @ jacobians[number]
    return total


def _derivatives(
    node: Operation, arguments: list[Array], value: Array, adjoint: Array, parts: list[Matrix]
) -> tuple[list[tuple[Matrix, Array, Matrix]], list[Array]]:
    """The terms ``A' diag(w) B`` that an operation adds, and its slope in each argument."""
    u, jacobian = np.ascontiguousarray(arguments[0]), parts[0]
    if node.op == Op.PRODUCT:
        return [(jacobian, adjoint, parts[1]), (parts[1], adjoint, jacobian)], arguments[::-1]
    if node.op == Op.LOGSUMEXP:
        sums = _line_sums(node, len(u))
        shares = np.exp(u - value @ sums)
        means = sums @ _scaled(shares, jacobian)
        return [(jacobian, shares * (adjoint @ sums), jacobian), (means, -adjoint, means)], [shares]
    if node.is_square:
        slopes, curvatures = 2 * u, np.full(len(u), 2.0)
    else:
        slopes, curvatures = _slopes_and_curvatures(int(node.op), node.parameter + 0 * u, u)
    return [(jacobian, adjoint * curvatures, jacobian)], [slopes]


@compiled
def _slopes_and_curvatures(op: int, parameters: Array, u: Array) -> tuple[Array, Array]:
    slopes, curvatures = np.empty(len(u)), np.empty(len(u))
    for i in range(len(u)):
        _, slopes[i], curvatures[i] = two_derivatives(op, parameters[i], u[i])
    return slopes, curvatures


def _line_sums(node: Node, length: int) -> Matrix:
    lines = nodes.line_positions(getattr(node, "block", (1, length, 1)))
    pointers = lines.shape[1] * np.arange(len(lines) + 1)
    return sparse.csr_array((np.ones(length), lines.ravel(), pointers), (len(lines), length))


def _scaled(factors: Array | float, jacobian: Matrix) -> Matrix:
    if isinstance(factors, float):
        return jacobian if factors == 1 else factors * jacobian
    if isinstance(jacobian, np.ndarray):
        return factors[:, None] * jacobian
    return sparse.diags_array(factors, format="csr") @ jacobian


def _total(terms: list[Matrix]) -> Matrix:
    return sum(terms[1:], terms[0])


def _linear(node: Node, parts: list[Matrix]) -> Matrix:
    first = parts[0]
    if isinstance(node, nodes.Combination):
        return _total([_scaled(*pair) for pair in zip(node.weights, parts, strict=True)])
    if isinstance(node, nodes.Select):
        return first[node.positions]
    if isinstance(node, nodes.Join) and all(map(sparse.issparse, parts)):
        return sparse.vstack(parts, "csr")
    if isinstance(node, nodes.Join):
        return np.vstack([_as_dense(part) for part in parts])
    if isinstance(node, nodes.Sum):
        return _line_sums(node, first.shape[0]) @ first
    if isinstance(node, nodes.MatrixProduct) and node.block[::2] == (1, 1):
        if isinstance(first, np.ndarray) or sparse.issparse(node.matrix):
            return node.matrix @ first
        columns = sparse.csr_array(first.T)
        if (np.diff(columns.indptr) == 1).all():
            return _scaled(compact(columns.data), node.matrix.T[columns.indices]).T
        used = np.unique(columns.indices)
        return (columns[:, used] @ node.matrix.T[used]).T
    is_product = isinstance(node, nodes.MatrixProduct) and isinstance(node.matrix, np.ndarray)
    if is_product and sparse.issparse(first):
        return _along_axis(node, first.tocoo())
    return np.column_stack([node.value(column) for column in _as_dense(first).T])


def _along_axis(node: Any, entries: Matrix) -> Matrix:
    """A dense matrix on each line of a block: each entry becomes a column of it, in one line."""
    before, along, after = np.unravel_index(entries.row, node.block)
    height = len(node.matrix)
    rows = (before[:, None] * height + np.arange(height)) * node.block[2] + after[:, None]
    values = entries.data[:, None] * node.matrix.T[along]
    places = rows.ravel(), entries.col.repeat(height)
    return sparse.csr_array((values.ravel(), places), (node.size, entries.shape[1]))
