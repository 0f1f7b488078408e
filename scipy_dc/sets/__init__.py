"""Closed sets to pass as ``constraints``.

Each has a method ``project(x)`` and an attribute ``convex``. `Box`, `Simplex`, `Affine`,
`Polyhedron` and their intersections count as bounds and linear constraints.
"""

from scipy_dc.sets._balls import Ball, GridBalls, L1Ball, Sparse, Sphere
from scipy_dc.sets._combined import Custom, Intersection, Union
from scipy_dc.sets._polyhedral import Affine, Box, Polyhedron, Simplex

__all__ = [
    "Affine",
    "Ball",
    "Box",
    "Custom",
    "GridBalls",
    "Intersection",
    "L1Ball",
    "Polyhedron",
    "Simplex",
    "Sparse",
    "Sphere",
    "Union",
]
