"""From callables to a graph that has been compared with them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from scipy_dc._deadline import check_time
from scipy_dc._graph.graph import Graph
from scipy_dc._graph.nodes import INPUT
from scipy_dc._graph.program import Program
from scipy_dc._graph.tracing import numpy_rules  # noqa: F401 (it fills the table of rules)
from scipy_dc._graph.tracing.rebinding import rebound
from scipy_dc._graph.tracing.recorder import Recorder, TraceError
from scipy_dc._graph.tracing.traced import Traced, as_traced
from scipy_dc._signals import is_from_signal, tolerating
from scipy_dc._typing import Array

Functions: TypeAlias = Sequence[Callable[[Any], Any]]


def generic_points(x0: Array, lower: Any = -np.inf, upper: Any = np.inf) -> list[Array]:
    """Random points inside the bounds: near x0 in its own units, a unit away, and far off.

    A start is often zero or symmetric, where a wrong record can have the right value.
    """
    rng, size = np.random.default_rng(0), np.maximum(np.abs(x0), 1.0)
    reaches = 0.3 * np.where(x0 == 0, 1.0, np.abs(x0)), size, 10 * size
    edges = ((np.maximum(x0 - reach, lower), np.minimum(x0 + reach, upper)) for reach in reaches)
    return [low + (high - low) * rng.uniform(0.01, 0.99, len(x0)) for low, high in edges]


def trace(functions: Functions, x0: Array, others: Sequence[Array] | None = None) -> Graph:
    """Record an objective and constraints, whose values become the graph's outputs.

    An exception that a function raises at `x0` itself reaches the caller unchanged.

    Raises
    ------
    TraceError
        If a function cannot be recorded, or the record differs from it at `x0` or at one of the
        `others`, which are generic points by default.
    """
    x0 = np.array(x0, dtype=float)
    with np.errstate(all="ignore"):
        expected = _values(functions, x0)
        if expected[0].size != 1 or any(values.dtype.kind not in "fiu" for values in expected):
            raise TraceError("its value is not a real number")
        graph = Graph(_record(functions, x0), start=x0)
        values = np.concatenate(expected)
        if graph.n_outputs != len(values) or not graph.agrees(x0, values):
            raise TraceError("the record differs from the function at x0")
        _compare(graph, functions, generic_points(x0) if others is None else others, values)
    return graph


def _values(functions: Functions, x: Array) -> list[Array]:
    return [np.array(function(x.copy())).ravel() for function in functions]


def _compare(graph: Graph, functions: Functions, points: Sequence[Array], first: Array) -> None:
    """A point outside a function's domain tells nothing, whether it gives NaN or raises."""
    found = []
    for x in points:
        check_time()
        with tolerating(Exception):
            found.append((x, np.concatenate(_values(functions, x), dtype=float)))
    if any(values.shape != first.shape for _, values in found):
        raise TraceError("the number of its values depends on x")
    # The function's own rounding may be all that is left of a value that is far below the others.
    sizes = np.sort(np.abs([first, *(values for _, values in found)]), axis=0)
    typical = np.nan_to_num(sizes[len(sizes) // 2], posinf=0.0)
    if not all(graph.agrees(x, values, typical) for x, values in found):
        raise TraceError("the record differs from the function away from x0")


def _record(functions: Functions, x0: Array) -> Program:
    recorder = Recorder(x0)
    try:
        results = [
            rebound(function)(Traced.of(recorder, INPUT, x0.shape).copy()) for function in functions
        ]
        outputs: Any = np.concatenate([as_traced(recorder, value).flatten() for value in results])
        output = as_traced(recorder, outputs).flat()
    except Exception as error:  # it ran on numbers, so the stand-in is to blame
        if is_from_signal(error):
            raise
        reason = str(error) if isinstance(error, TraceError) else f"{type(error).__name__}: {error}"
        raise TraceError(recorder.failure or reason) from error
    finally:
        recorder.is_finished = True
        recorder.pieces.clear()  # a cycle, which would keep the copies of the data
    if recorder.failure is not None:
        raise TraceError(recorder.failure)
    return Program(recorder.nodes, output)
