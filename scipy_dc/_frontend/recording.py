"""Records a model that is given as NumPy code, and sets its affine rows apart."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._graph.graph import Graph
from scipy_dc._graph.matrix_nodes import MatrixFunction
from scipy_dc._graph.nodes import INPUT, Operation
from scipy_dc._graph.program import Program
from scipy_dc._graph.tracing.late_rules import load_rules
from scipy_dc._graph.tracing.recorder import Recorder
from scipy_dc._graph.tracing.traced import Traced, as_traced
from scipy_dc._typing import Array, Mask, Matrix


class Recording(NamedTuple):
    """The rows that are `is_affine` equal ``matrix @ x + offsets``.

    The graph's outputs are the objective and the other rows.
    """

    graph: Graph
    matrix: Matrix
    offsets: Array
    is_affine: Mask


def record(model: Callable[[Any], Sequence[Any]], x0: Array) -> Recording:
    """`model(x)` returns the objective and then arrays of rows. It must not branch on x."""
    load_rules()
    recorder = Recorder(x0)
    with np.errstate(all="ignore"):
        outputs = model(Traced.of(recorder, INPUT, x0.shape))
        objective, *blocks = (as_traced(recorder, output).flatten() for output in outputs)
    numbers, curved = [block.as_node() for block in blocks], set[int]()
    for number, node in recorder.nodes.items():
        if isinstance(node, Operation | MatrixFunction) or not curved.isdisjoint(node.children):
            curved.add(number)

    def graph_of(parts: list[Any]) -> Graph:
        output = as_traced(recorder, np.concatenate(parts)).as_node()
        return Graph(Program(recorder.nodes, output), start=x0)

    is_affine = np.array([number not in curved for number in numbers], bool)
    affine = graph_of([blocks[k] for k in np.flatnonzero(is_affine)]) if is_affine.any() else None
    linear = None if affine is None else affine.as_affine()
    if linear is None:  # the matrix of a long running sum is better left as a graph
        linear, is_affine[:] = (sparse.csr_array((0, len(x0))), np.empty(0)), False
    graph = graph_of([objective, *(blocks[k] for k in np.flatnonzero(~is_affine))])
    return Recording(
        graph, linear[0], linear[1], is_affine.repeat([block.size for block in blocks])
    )
