"""Intersections, unions and a user's own set."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from scipy_dc._core.arrays import as_vector
from scipy_dc._core.options import CALLABLE, FLAG
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.terms import ClosedSet, as_polyhedron
from scipy_dc._typing import Array
from scipy_dc.sets._balls import Ball, center_and_radius
from scipy_dc.sets._checks import checked, point
from scipy_dc.sets._dykstra import dykstra, halt_if_disjoint
from scipy_dc.sets._face import Face, face_of


def _members(sets: tuple[Any, ...], owner: str) -> tuple[ClosedSet, ...]:
    if not sets:
        raise ValueError(f"`{owner}` needs at least one set.")
    for item in sets:
        if not isinstance(item, ClosedSet):
            raise TypeError(
                f"`{owner}` takes sets from scipy_dc.sets as separate arguments, "
                f"got {type(item).__name__}."
            )
    return sets


class Intersection(ClosedSet):
    """The points that lie in every one of several convex sets.

    Polyhedral members are merged into one. The projection is exact for that polyhedron, and for
    a ball with one other set; otherwise Dykstra's algorithm finds it, at the cost of many
    projections onto the members.

    Parameters
    ----------
    *sets : sets from `scipy_dc.sets`
        All convex.
    """

    convex = True

    def __init__(self, *sets: ClosedSet) -> None:
        self._sets: list[ClosedSet] = []
        for item in _members(sets, "Intersection"):
            if not item.convex:
                raise ValueError(
                    f"`Intersection` takes convex sets only, got {type(item).__name__}. "
                    "If you know the projection onto the intersection, use `Custom`."
                )
            self._sets += item._sets if isinstance(item, Intersection) else [item]

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `x`."""
        x = point(x)
        parts = self._parts(len(x))
        return parts[-1].project(self._inputs(parts, x)[-1])

    def _parts(self, n: int) -> list[ClosedSet]:
        """The members with balls first and one polyhedron last, so that bounds hold exactly."""
        forms = [(item, as_polyhedron(item, n)) for item in self._sets]
        parts = [item for item, form in forms if form is None]
        parts.sort(key=lambda item: not isinstance(item, Ball))
        # A copy, since runs may share this set and must not share a warm start.
        polyhedra = [form.fresh() for _, form in forms if form is not None]
        return [*parts, reduce(Polyhedron.intersect, polyhedra)] if polyhedra else parts

    @staticmethod
    def _inputs(parts: list[ClosedSet], x: Array) -> list[Array]:
        """For each part, the answer plus that part's share of the normal vector."""
        if len(parts) == 1:
            return [x]
        if len(parts) == 2 and isinstance(parts[0], Ball):
            return _with_ball(parts[0], parts[1], x)
        maps = [part.project for part in parts]
        return dykstra(maps, x, lambda: halt_if_disjoint(maps, x))

    def _jacobian(self, x: Array) -> Face | None:
        parts = self._parts(len(x))
        faces = [face_of(*pair) for pair in zip(parts, self._inputs(parts, x), strict=True)]
        known = [face for face in faces if face is not None]
        return reduce(Face.meet, known) if len(known) == len(faces) else None

    def _as_polyhedron(self, n: int) -> Polyhedron | None:
        first = self._parts(n)[0]
        return first if isinstance(first, Polyhedron) else None


def _with_ball(ball: Ball, other: ClosedSet, x: Array) -> list[Array]:
    """The ball's multiplier only moves x towards the centre, so one number is to be found."""
    center, radius = center_and_radius(ball, len(x))

    def excess(t: float) -> float:
        nearest = other.project(center + t * (x - center))
        return float(np.linalg.norm(nearest - center)) - radius

    if not excess(1.0) > 0:
        return [other.project(x), x]
    closest = excess(0.0)
    if closest > 1e-12 * radius:
        raise Halt(Status.INFEASIBLE, "The sets have no point in common.")
    if closest >= 0:  # they touch in one point
        return [other.project(center), center]
    t = brentq(excess, 0.0, 1.0, xtol=1e-300, rtol=1e-15, disp=False)
    moved = center + t * (x - center)
    z = other.project(moved)
    return [center + (z - center) / t, z + (moved - z) / t]


class Union(ClosedSet):
    """The points that lie in at least one of several sets. Not taken to be convex.

    Parameters
    ----------
    *sets : sets from `scipy_dc.sets`
        Each projection costs one onto every member.
    """

    def __init__(self, *sets: ClosedSet) -> None:
        self._sets = _members(sets, "Union")

    def project(self, x: ArrayLike) -> Array:
        """Return a point of the set that is nearest to `x`."""
        return self._nearest(point(x))[1]

    def _nearest(self, x: Array) -> tuple[ClosedSet, Array]:
        candidates = []
        for item in self._sets:
            try:
                candidates.append((item, item.project(x)))
            except Halt as halt:  # an empty member adds nothing to a union
                if halt.status is not Status.INFEASIBLE:
                    raise
        if not candidates:
            raise Halt(Status.INFEASIBLE, "Every set of the union is empty.")
        return min(candidates, key=lambda pair: float(np.linalg.norm(pair[1] - x)))

    def _jacobian(self, x: Array) -> Face | None:
        return face_of(self._nearest(x)[0], x)


class Custom(ClosedSet):
    """A closed set, given by your own projection.

    Parameters
    ----------
    project : callable
        ``project(x)`` returns a point of the set that is nearest to `x` in the Euclidean norm.
    convex : bool
        Whether the set is convex. More methods take a convex set, and they claim more.
    """

    def __init__(self, project: Callable[[Array], ArrayLike], *, convex: bool = False) -> None:
        self._project = checked(project, CALLABLE, "project")
        self.convex = checked(convex, FLAG, "convex")

    def project(self, x: ArrayLike) -> Array:
        """Return a point of the set that is nearest to `x`."""
        x = point(x)
        return as_vector(self._project(x.copy()), len(x), "The value of `project`")
