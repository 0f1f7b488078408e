"""Chooses the proximal distance of `interior_subgradient` and `plm`, and the set it works on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scipy_dc._core.options import POSITIVE, Rule, either, one_of, option, sequence_option
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.first_order.distances import (
    BoxLogQuadratic,
    Distance,
    Entropy,
    Euclidean,
    SimplexEntropy,
    UserDistance,
    is_simplex,
)
from scipy_dc._methods.first_order.open_set import OpenSet, extended, move_inside
from scipy_dc._methods.first_order.slack_distances import PolyhedralEntropy, PolyhedralLogQuadratic
from scipy_dc._typing import Array

# Beyond this multiple of the start, rounding in a row outgrows any width of its interior.
_FARTHEST = 1e10
_SHARES = (1.0, 0.999, 0.5)  # of a step: whole, drawn back from rounding, and from a mistake
_OWN_DISTANCE = Rule(
    "an object with the methods `value`, `gradient` and `step`",
    lambda own: all(callable(getattr(own, name, None)) for name in ("value", "gradient", "step")),
)

DISTANCE_DOC = """distance : str or object, optional
        The proximal distance d.

        - "entropy": the Kullback-Leibler distance between the slacks of the inequalities.
        - "fermi_dirac": the name of that distance on a box; it takes bounds only.
        - "log_quadratic": a quadratic plus a logarithmic barrier in each slack.
        - "euclidean": for any convex constraints. It is not interior: it reaches the boundary.
        - An object with the methods ``value(z, x)``, ``gradient(z, x)`` (in z) and
          ``step(x, v)``, which returns the feasible z that minimises ``v @ z + d(z, x)``.

        The default is the entropy for bounds and for a simplex, the log-quadratic distance for
        other polyhedra, and the Euclidean one otherwise. With an interior distance, a start on the
        boundary is moved inside, and the objective is evaluated only where every bound and
        linear inequality that can hold strictly does so."""


@dataclass(frozen=True)
class DistanceOptions:
    distance: Any = option(
        None,
        either(one_of("entropy", "fermi_dirac", "log_quadratic", "euclidean"), _OWN_DISTANCE),
        has_unit=True,
    )
    step: Any = option(None, POSITIVE, has_unit=True)


@dataclass(frozen=True)
class PublishedDistanceOptions(DistanceOptions):
    step: Any = sequence_option(None, POSITIVE)


def _interior_polyhedron(problem: Problem, distance: Any) -> Polyhedron | None:
    """The polyhedron to stay inside of, if any. Refuses a distance that does not fit."""
    polyhedron = problem.polyhedron if problem.region is None else None
    if polyhedron is not None:
        _, low, high = polyhedron.stacked
        if not (np.isfinite([low, high]).any(axis=0) & (low != high)).any() and distance is None:
            return None
    if not isinstance(distance, str):
        return polyhedron
    if distance == "euclidean":
        return None
    if polyhedron is None:
        raise ValueError(
            f"distance={distance!r} needs bounds or linear constraints, and no other set. "
            "Use 'euclidean', or leave `distance` out."
        )
    if distance == "fermi_dirac" and not polyhedron.is_box:
        raise ValueError(
            "distance='fermi_dirac' takes bounds only. Use 'entropy' or 'log_quadratic'."
        )
    return polyhedron


def start_inside(problem: Problem, options: DistanceOptions) -> Array:
    polyhedron = _interior_polyhedron(problem, options.distance)
    if polyhedron is None:
        return problem.project(problem.x0)
    problem.x0 = move_inside(polyhedron, problem.x0)
    _difference_inside(problem, polyhedron)
    return problem.x0


class Geometry:
    """`problem` is the given one, kept just inside its constraints if the distance is interior.

    `distances` holds the one that was asked for. By default it holds all that are `built_in`
    for the set, with the usual one first.
    """

    def __init__(self, problem: Problem, distance: Any) -> None:
        polyhedron = _interior_polyhedron(problem, distance)
        self._open_set = None if polyhedron is None else OpenSet(polyhedron, problem.x0)
        self.is_interior = polyhedron is not None
        has_rows = polyhedron is not None and not polyhedron.is_box
        self._farthest = _FARTHEST * size_of(problem.x0) if has_rows else math.inf
        self.problem = problem
        self.built_in: list[Distance] = [Euclidean(problem)]
        if self._open_set is not None:
            self.problem = problem.derive(polyhedron=self._open_set.core)
            self.built_in = _interior_distances(self._open_set)
        if distance is None:
            is_general = isinstance(self.built_in[0], PolyhedralEntropy)
            self.distances = self.built_in[::-1] if is_general else self.built_in
        elif isinstance(distance, str):
            self.distances = [self.built_in[-1 if distance == "log_quadratic" else 0]]
        else:
            self.distances = [UserDistance(distance)]

    def contains(self, x: Array) -> bool:
        """Whether the objective may be evaluated at x."""
        return self._open_set is None or self._open_set.contains(x)

    def step(self, distance: Distance, x: Array, slope: Array) -> Array:
        """The distance's step, drawn back if rounding or a user's mistake has taken it outside.

        It is not finite if there is none.
        """
        if size_of(x) > self._farthest:
            raise Halt(Status.STALLED)
        z = distance.step(x, slope)
        if not np.isfinite(z).all():
            return z
        if isinstance(distance, UserDistance):
            z = self.problem.project(z)
        for share in _SHARES:
            drawn = z if share == 1 else x + share * (z - x)
            if self.contains(drawn):
                return drawn
        return np.full(len(x), np.nan)


def _difference_inside(problem: Problem, polyhedron: Polyhedron) -> None:
    """Changes `problem` itself, since the verdict differences it too."""
    if (oracles := problem.oracles) is None or not problem.is_differenced:
        return
    open_set = OpenSet(polyhedron, problem.x0)
    if not (open_set.hull.row_lower < open_set.hull.row_upper).any():
        return
    if oracles.grad_g is None:
        oracles = replace(oracles, g=extended(oracles.g, open_set, problem.x0))
    if oracles.h is not None and oracles.subgrad_h is None:
        oracles = replace(oracles, h=extended(oracles.h, open_set, problem.x0))
    # The continuation is exact to first order only, which suits the shorter, one-sided steps.
    problem.oracles = problem.objective = oracles
    problem.differences_forward = True


def _interior_distances(open_set: OpenSet) -> list[Distance]:
    if open_set.hull.is_box:
        return [Entropy(open_set), BoxLogQuadratic(open_set)]
    if is_simplex(open_set.hull):
        return [SimplexEntropy(open_set), PolyhedralLogQuadratic(open_set)]
    return [PolyhedralEntropy(open_set), PolyhedralLogQuadratic(open_set)]
