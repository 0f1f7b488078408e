"""From a CVXPY problem to a graph, bounds and rows."""
