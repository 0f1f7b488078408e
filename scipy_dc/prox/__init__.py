"""Penalties to pass as ``options={"penalty": ...}``.

Calling one gives its value. Each also has a method ``prox(x, step)`` and an attribute ``convex``.
"""

from scipy_dc.prox._general import Custom, GroupNorm
from scipy_dc.prox._separable import L0, L1, MCP, SCAD, CappedL1

__all__ = ["L0", "L1", "MCP", "SCAD", "CappedL1", "Custom", "GroupNorm"]
