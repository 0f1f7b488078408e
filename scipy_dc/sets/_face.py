"""The generalized Jacobian of a projection or proximal map, in the form that Newton steps use."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.terms import ClosedSet, as_polyhedron, projection_jacobian
from scipy_dc._typing import Array, Matrix


class Face(NamedTuple):
    """The smooth piece of a set or penalty on which the image z of a point lies.

    The Jacobian is zero across the walls of `cell` that z touches and along the rows of `normals`.
    On the directions that remain, its inverse is ``I + diag(curvature) - relief' relief``.
    Unlike the matrices themselves, faces combine when sets are intersected or terms added.
    """

    cell: Polyhedron
    curvature: float | Array = 0.0
    normals: Array | None = None
    relief: Matrix | None = None

    def clip(self, x: Array) -> Array:
        """Stop at the bounds, and at zero where a group of `relief` would pass through it."""
        x = self.cell.clip(x)
        if self.relief is not None and (flipped := self.relief @ x < 0).any():
            x[self.relief[np.flatnonzero(flipped)].indices] = 0.0
        return x

    def meet(self, other: "Face") -> "Face":
        normals = [face.normals for face in (self, other) if face.normals is not None]
        reliefs = [face.relief for face in (self, other) if face.relief is not None]
        return Face(
            self.cell.intersect(other.cell),
            self.curvature + other.curvature,
            np.vstack(normals) if normals else None,
            sparse.vstack(reliefs, format="csr") if reliefs else None,
        )


def open_face(n: int) -> Face:
    """The face of an interior point: the Jacobian is the identity."""
    return Face(Polyhedron.whole_space(n))


def orthant_of(z: Array) -> Polyhedron:
    """The points with the signs of z, and so with its zeros."""
    return Polyhedron(np.where(z < 0, -np.inf, 0.0), np.where(z > 0, np.inf, 0.0))


def face_of(closed_set: ClosedSet, x: Array) -> Face | None:
    """The face onto which x is projected, or None if the set does not know its faces."""
    polyhedron = as_polyhedron(closed_set, len(x))
    return projection_jacobian(closed_set, x) if polyhedron is None else Face(polyhedron)
