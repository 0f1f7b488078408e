"""The constraints and the penalty as one nonsmooth term psi, with one proximal map."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.terms import ClosedSet, Penalty, prox_jacobian
from scipy_dc._subproblems.qp import QPSolver
from scipy_dc._typing import Array, Indices
from scipy_dc.prox._separable import L0, L1, Coordinates, Separable
from scipy_dc.sets._dykstra import Map, dykstra
from scipy_dc.sets._face import Face, face_of


class Term:
    """A set alone. The subclasses add a penalty."""

    def __init__(self, region: ClosedSet | None, penalty: Penalty | None = None) -> None:
        self.region = region
        self.convex = all(part is None or part.convex for part in (region, penalty))
        self.box = region if isinstance(region, Polyhedron) and region.is_box else None

    def value(self, x: Array) -> float:
        """At a feasible x."""
        return 0.0

    def restore(self, x: Array) -> Array:
        """The nearest feasible point."""
        return x if self.region is None else self.region.project(x)

    def prox(self, u: Array, step: float) -> Array:
        return self.restore(u)

    def face(self, u: Array, z: Array, step: float) -> Face | None:
        """The face on which ``z = prox(u, step)`` lies, if the term knows its faces."""
        assert self.region is not None
        return face_of(self.region, u)

    def residual(self, x: Array, gradient: Array, step: float) -> Array:
        """The gradient mapping, which is zero exactly at the stationary points."""
        if self.box is not None and type(self) is Term:  # this form loses no small entry
            return np.clip(gradient, (x - self.box.upper) / step, (x - self.box.lower) / step)
        return (x - self.prox(x - step * gradient, step)) / step


class _Alone(Term):
    def __init__(self, penalty: Penalty) -> None:
        super().__init__(None, penalty)
        self._penalty = penalty

    def value(self, x: Array) -> float:
        return self._penalty(x)

    def prox(self, u: Array, step: float) -> Array:
        return self._penalty.prox(u, step)

    def face(self, u: Array, z: Array, step: float) -> Face | None:
        return prox_jacobian(self._penalty, u, step)


class Coordinatewise(Term):
    """A separable penalty, perhaps with bounds."""

    def __init__(self, box: Polyhedron | None, penalty: Separable) -> None:
        super().__init__(box, penalty)
        self._penalty, self._coordinates = penalty, Coordinates(penalty)

    def value(self, x: Array) -> float:
        return self._penalty(x)

    def prox(self, u: Array, step: float) -> Array:
        return self._coordinates.prox_within(u, step, self.box)

    def face(self, u: Array, z: Array, step: float) -> Face:
        face = self._coordinates.face_at(z, step)
        return face if self.box is None else face.meet(Face(self.box))

    def urge(self, x: Array, gradient: Array) -> Array:
        """How much the gradient exceeds what holds each coordinate of x in place."""
        excess = np.abs(gradient) - self._coordinates.slopes(x)
        if self.box is not None:
            excess[np.where(gradient > 0, self.box.lower, self.box.upper) == x] = -math.inf
        return excess

    def restricted(self, indices: Indices) -> "Coordinatewise":
        box = self.box and Polyhedron(self.box.lower[indices], self.box.upper[indices])
        return Coordinatewise(box, self._coordinates.restricted(indices))


class _ByDykstra(Term):
    """A convex penalty on a convex set, by Dykstra's algorithm."""

    def __init__(self, problem: Problem) -> None:
        assert problem.penalty is not None
        super().__init__(problem.feasible_set, problem.penalty)
        self._problem, self._penalty = problem, problem.penalty
        self._inputs: list[Array] = []  # of the latest prox, which `face` always follows

    def value(self, x: Array) -> float:
        return self._penalty(x)

    def prox(self, u: Array, step: float) -> Array:
        maps: list[Map] = [self.restore, partial(self._penalty.prox, step=step)]
        self._inputs = dykstra(maps, u, self._problem.ledger.check_time)
        z = maps[1](self._inputs[1])  # the penalty goes last, so that its zeros are exact
        return z if self._problem.polyhedron is None else self._problem.polyhedron.clip(z)

    def face(self, u: Array, z: Array, step: float) -> Face | None:
        assert self.region is not None
        first = face_of(self.region, self._inputs[0])
        second = prox_jacobian(self._penalty, self._inputs[1], step)
        return None if first is None or second is None else first.meet(second)


class _L1OnPolyhedron(Term):
    """The prox is a QP in the step d and the sizes ``t >= abs(u + d)``."""

    def __init__(self, polyhedron: Polyhedron, penalty: L1) -> None:
        super().__init__(polyhedron, penalty)
        self._polyhedron, self._penalty = polyhedron, penalty
        self._coordinates = Coordinates(penalty)
        n = len(polyhedron.lower)
        eye, rows = sparse.eye_array(n), polyhedron.stacked[0]
        self._solver = QPSolver(
            sparse.diags_array(np.repeat([1.0, 0.0], n)),
            sparse.block_array([[rows, None], [eye, eye], [-eye, eye]]),
        )

    def value(self, x: Array) -> float:
        return self._penalty(x)

    def prox(self, u: Array, step: float) -> Array:
        n, (rows, low, high) = len(u), self._polyhedron.stacked
        # Measuring t from abs(u) makes all unknowns as small as the step, and as accurate.
        level, size = rows @ u, np.abs(u)
        solution = self._solver.solve(
            np.concatenate([np.zeros(n), np.broadcast_to(step * self._coordinates.weight, n)]),
            np.concatenate([low - level, -u - size, u - size]),
            np.concatenate([high - level, np.full(2 * n, np.inf)]),
        )
        if solution is None:
            raise Halt(
                Status.SUBPROBLEM_FAILED, "It was the prox of the penalty on the polyhedron."
            )
        d = solution.x[:n]
        z = u + d
        z[np.abs(z) <= 1e-11 * np.abs(d).max()] = 0.0
        return self._polyhedron.clip(z)

    def face(self, u: Array, z: Array, step: float) -> Face:
        return self._coordinates.face_at(z, step).meet(Face(self._polyhedron))


def term_of(problem: Problem) -> Term:
    region, penalty = problem.feasible_set, problem.penalty
    if penalty is None:
        return Term(region)
    if isinstance(penalty, Separable) and _has_only_bounds(problem):
        return Coordinatewise(problem.polyhedron, penalty)
    if region is None:
        return _Alone(penalty)
    if isinstance(penalty, L1) and isinstance(region, Polyhedron):
        return _L1OnPolyhedron(region, penalty)
    if penalty.convex and region.convex:
        return _ByDykstra(problem)
    raise ValueError(
        f"The proximal map of the penalty {type(penalty).__name__} on these constraints is not "
        "known. A convex penalty goes with any convex constraints, and so do MCP, SCAD and "
        "CappedL1 in `rcsn`; L0 goes with bounds. Otherwise pass both as one `prox.Custom`."
    )


def _has_only_bounds(problem: Problem) -> bool:
    return problem.region is None and (problem.polyhedron is None or problem.polyhedron.is_box)


def with_convex_penalty(problem: Problem) -> Problem:
    """Where a concave penalty meets a general set, keep its l1 part and move the rest into h."""
    penalty = problem.penalty
    if not isinstance(penalty, Separable) or isinstance(penalty, L0 | L1):
        return problem
    if _has_only_bounds(problem) or not (problem.region is None or problem.region.convex):
        return problem
    coordinates = Coordinates(penalty)
    l1 = L1(coordinates.weight)

    def h(x: Array) -> float:
        return problem.h(x) + l1(x) - penalty(x)

    def subgrad_h(x: Array) -> Array:
        return problem.subgrad_h(x) + coordinates.relief_slopes(x)

    oracles = replace(problem.objective, h=h, subgrad_h=subgrad_h)
    return problem.derive(oracles=oracles, penalty=l1)
