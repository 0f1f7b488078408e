"""The expression graph: what a traced function and a Pyomo model both become."""

from scipy_dc._graph.graph import Graph
from scipy_dc._graph.split import Split
from scipy_dc._graph.tape import TooLargeError
from scipy_dc._graph.tracing.recorder import OverBudget, TraceError
from scipy_dc._graph.tracing.trace import generic_points, trace

__all__ = ["Graph", "OverBudget", "Split", "TooLargeError", "TraceError", "generic_points", "trace"]
