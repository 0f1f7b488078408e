"""Minimises a quadratic model plus the nonsmooth term, without calling the objective.

Proximal gradient steps choose a face and guarantee descent. Newton steps on that face, which
are the semismooth Newton steps for the equation ``x = prox(x - step * gradient)``, give speed.
"""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.line_search import backtrack
from scipy_dc._core.stopping import EPS, size_of
from scipy_dc._methods.newton.model import ModelMatrix
from scipy_dc._methods.newton.tangent import FaceMatrix, Tangent, TangentSolver
from scipy_dc._methods.newton.term import Coordinatewise, Term
from scipy_dc._subproblems.cg import truncated_cg
from scipy_dc._typing import Array, Indices
from scipy_dc.sets._face import Face

_ROUNDS = 10
_FACES_PER_ROUND = 10
_REACH = 10.0  # in units of the size of x: how far one model is followed
_FIRST_WORKING_SET = 64
_SAFE = 0.9  # of the longest gradient step that the curvature along the last trial allows
_GROWTH, _LEAST_SHRINK, _LEAST_RADIUS = 3.0, 0.4, 1e-10  # of the radius
_SHRINK, _SHORTEST, _SHORTEST_BENT = 0.3, 1e-4, 0.02  # of the searches on the model
_SPACING, _DIFFERENCED_RTOL = 1e-7, 1e-3  # in the Jacobian of a user's map

_FLATTEST = 1e-150  # a slope whose step can still be squared


class ModelPoint(NamedTuple):
    """A feasible point with the model's gradient there."""

    z: Array
    gradient: Array


class ModelMinimiser:
    """Keeps the gradient step `step` (the paper's lambda) from one model to the next."""

    def __init__(self, linear_solver: str) -> None:
        self.step = math.inf
        self._radius = math.inf  # a bound on Newton steps, which the damping enforces
        self._solver = TangentSolver(linear_solver)

    def reset(self) -> None:
        self.step = self._radius = math.inf

    def minimize(
        self, model: ModelMatrix, term: Term, start: ModelPoint, rtol: float
    ) -> ModelPoint:
        """Reduce the gradient mapping by the factor `rtol`, or do a bounded amount of work."""
        point, target, reach = start, None, _REACH * size_of(start.z)
        for _ in range(_ROUNDS):
            u, step, after = self._gradient_step(model, term, point)
            residual = float(np.linalg.norm(after.z - point.z) / step)  # step may underflow to 0
            target = rtol * residual if target is None else target
            if not residual > target:
                return after
            point = self.improve(model, term, u, step, after, target / residual)
            if np.abs(point.z - start.z).max() > reach:
                break
        return point

    def _gradient_step(
        self, model: ModelMatrix, term: Term, point: ModelPoint
    ) -> tuple[Array, float, ModelPoint]:
        z, gradient = point
        step = min(self.step, _REACH * long_step(term, z, gradient))
        while True:
            u = z - step * gradient
            reached = term.prox(u, step)
            move = reached - z
            image = model @ move
            length, bend = move.dot(move), move.dot(image)
            if not step * bend > length or bend == math.inf:
                break
            step = min(0.5 * step, _SAFE * length / bend)
        self.step = 2 * step if 4 * step * bend < length else step
        return u, step, ModelPoint(reached, gradient + image)

    def improve(
        self, model: ModelMatrix, term: Term, u: Array, step: float, point: ModelPoint, rtol: float
    ) -> ModelPoint:
        """Newton steps from ``point.z = prox(u, step)``, for as long as they meet new walls."""
        face = term.face(u, point.z, step)
        if face is None:
            return self._differenced_step(model, term, u, step, point, rtol)
        pull = (u - point.z) / step  # the term's own gradient along the face
        tangent = Tangent(face, point.z)
        for _ in range(_FACES_PER_ROUND):
            b = tangent.project(-(point.gradient + pull)[tangent.free])
            if not b.any():
                break
            damping = self._damping(point.z, b)
            matrix = FaceMatrix(model, face, tangent, step, damping)
            direction = self._solver.solve(matrix, b, rtol, self._radius / _REACH)
            after, length, is_blocked = _search(
                model, term, face, point, tangent.widen(direction, model.n)
            )
            self._adapt(direction, length)
            if after is None:
                break
            pull = pull + face.curvature * (after.z - point.z) / step
            point, walls = after, tangent.walls
            if not is_blocked or (tangent := Tangent(face, point.z)).walls <= walls:
                break
        return point

    def _damping(self, z: Array, b: Array) -> float:
        """It bounds the step on a singular face, and vanishes at the solution."""
        self._radius = min(self._radius, _REACH**2 * max(1.0, float(np.linalg.norm(z))))
        return float(np.linalg.norm(b)) / self._radius

    def _adapt(self, direction: Array, length: float) -> None:
        if length >= 1:
            self._radius *= _GROWTH
        else:
            tried = min(self._radius, float(np.linalg.norm(direction)))
            self._radius = tried * max(length, _LEAST_SHRINK)
        self._radius = max(self._radius, _LEAST_RADIUS)

    def _differenced_step(
        self, model: ModelMatrix, term: Term, u: Array, step: float, point: ModelPoint, rtol: float
    ) -> ModelPoint:
        """The Newton step for a user's map, whose Jacobian P is taken by finite differences.

        With the step written as ``P y``, the system ``(P B P + (P - P P) / step) y = -P F`` is
        symmetric.
        """
        z, spacing = point.z, _SPACING * size_of(u)

        def jacobian(vector: Array) -> Array:
            largest = np.abs(vector).max()
            if not 0 < largest < math.inf:
                return np.zeros(len(z))
            return (term.prox(u + spacing / largest * vector, step) - z) * (largest / spacing)

        def times(y: Array) -> Array:
            move = jacobian(y)
            return jacobian(model @ move + (y - move) / step) + damping * y

        b = jacobian((z - u) / step - point.gradient)
        if not b.any():
            return point
        damping = self._damping(z, b)
        y = truncated_cg(times, b, max(rtol, _DIFFERENCED_RTOL), self._radius / _REACH).step
        change = _Change(model, term, point)
        found = backtrack(
            change,
            lambda t: term.prox(u + t * y, step),
            lambda *_: change.rounding,
            1.0,
            _SHRINK,
            _SHORTEST,
        )
        self._adapt(y, 0.0 if found is None else found.length)
        return point if found is None else change.last


def long_step(term: Term, x: Array, gradient: Array) -> float:
    """The step at which the slopes of the objective move x by about its own size."""
    slope = np.abs(gradient).max()
    if value := term.value(x):
        slope += abs(value) / max(1.0, np.abs(x).sum())
    return size_of(x) / max(float(slope), _FLATTEST)


def working_set(term: Term, x: Array, gradient: Array) -> Indices | None:
    """The nonzeros of a sparse x and as many zeros again, those that are pushed hardest."""
    if not isinstance(term, Coordinatewise):
        return None
    support = np.flatnonzero(x)
    count = len(support) + max(len(support), _FIRST_WORKING_SET)
    if 2 * count > len(x):
        return None
    urge = term.urge(x, gradient)
    urge[support] = math.inf
    return np.sort(np.argpartition(-urge, count)[:count])


class _Change:
    """The change of the model plus the term from a point, which remembers its last product."""

    def __init__(self, model: ModelMatrix, term: Term, point: ModelPoint) -> None:
        self._model, self._term, self._point = model, term, point
        self._start = term.value(point.z)
        self.rounding = 4 * EPS * (abs(self._start) + np.abs(point.gradient).dot(np.abs(point.z)))
        self.last = point

    def __call__(self, z: Array) -> float:
        move, gradient = z - self._point.z, self._point.gradient
        image = self._model @ move
        self.last = ModelPoint(z, gradient + image)
        return float(move.dot(gradient + 0.5 * image)) + self._term.value(z) - self._start


def _search(
    model: ModelMatrix, term: Term, face: Face, point: ModelPoint, direction: Array
) -> tuple[ModelPoint | None, float, bool]:
    """Bend the step along the walls; if that does not descend, stop at the first of them."""
    change, cell = _Change(model, term, point), face.cell
    room = cell.max_step(point.z, direction)

    def path(length: float) -> Array:
        z = point.z + length * direction
        return cell.clip(z) if cell.A is not None and length < room else term.restore(face.clip(z))

    def ceiling(length: float, z: Array) -> float:
        return change.rounding

    step = None
    if room < 1:
        step = backtrack(change, path, ceiling, 1.0, _SHRINK, max(room, _SHORTEST_BENT))
    if step is None and room > 0:
        trial = min(1.0, room * (1 + 4 * EPS))
        step = backtrack(change, path, ceiling, trial, _SHRINK, _SHORTEST * trial)
    if step is None:
        return None, 0.0, False
    return change.last, step.length, step.length >= room
