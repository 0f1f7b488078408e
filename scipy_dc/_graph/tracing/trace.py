"""From callables to a graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scipy_dc._graph.graph import Graph
from scipy_dc._graph.nodes import INPUT
from scipy_dc._graph.program import Program
from scipy_dc._graph.tracing import numpy_rules  # noqa: F401 (it fills the table of rules)
from scipy_dc._graph.tracing.rebinding import rebound
from scipy_dc._graph.tracing.recorder import Recorder, TraceError
from scipy_dc._graph.tracing.traced import Traced, as_traced
from scipy_dc._typing import Array


def trace(functions: Sequence[Callable[[Any], Any]], x0: Array) -> Graph:
    """Record an objective and constraints, whose values become the graph's outputs.

    An exception that a function raises at `x0` itself reaches the caller unchanged.

    Raises
    ------
    TraceError
        If a function cannot be recorded, or the record differs from it at `x0`.
    """
    x0 = np.array(x0, dtype=float)
    with np.errstate(all="ignore"):
        expected = [np.array(function(x0.copy())).ravel() for function in functions]
        if expected[0].size != 1 or any(values.dtype.kind not in "fiu" for values in expected):
            raise TraceError("its value is not a real number")
        graph = Graph(_record(functions, x0), start=x0)
    values = np.concatenate(expected)
    if graph.n_outputs != len(values) or not graph.agrees(x0, values):
        raise TraceError("the record differs from the function at x0")
    return graph


def _record(functions: Sequence[Callable[[Any], Any]], x0: Array) -> Program:
    recorder = Recorder(x0)
    try:
        results = [
            rebound(function)(Traced.of(recorder, INPUT, x0.shape)) for function in functions
        ]
        outputs: Any = np.concatenate([as_traced(recorder, value).flatten() for value in results])
        output = outputs.flat()
    except Exception as error:  # it ran on numbers, so the stand-in is to blame
        raise TraceError(recorder.failure or f"{type(error).__name__}: {error}") from error
    finally:
        recorder.is_finished = True
    if recorder.failure is not None:
        raise TraceError(recorder.failure)
    return Program(recorder.nodes, output)
