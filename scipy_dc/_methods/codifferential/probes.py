"""Looks past a point that passed the first-order test: across kinks, and along flat directions."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.linalg import ArpackNoConvergence, eigsh

from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.status import Halt, NotFinite, Status
from scipy_dc._graph.tape import Op
from scipy_dc._methods.codifferential.search import Trial, armijo, corrected, try_step
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest
from scipy_dc._methods.codifferential.subproblem import Step, Subproblem
from scipy_dc._methods.codifferential.vertices import TIE, Vertices
from scipy_dc._subproblems.symmetric import eigenpairs
from scipy_dc._typing import Array, Matrix

_DIFFERENCED_VARIABLES = 100
_INACTIVE_VERTICES = 8  # tried by default; the ridges of later ones are higher still


class Probes:
    """`complete` tells afterwards whether every active vertex passed the test."""

    def __init__(self, state: State, test: KKTTest, step: Step) -> None:
        self._state, self._test, self._step = state, test, step
        self._noise = state.noise(step)
        self._size = float((step.certificate.terms * state.scale + state.stiffness).max())
        self._margin = 100 * self._noise + 1e-12 * self._size
        self.complete = True

    def better_point(self) -> Trial | None:
        try:
            for trial in chain(self._other_vertices(), self._random_vertices()):
                if trial is not None and trial.merit < self._ceiling():
                    return trial
        except Halt as halt:
            if halt.status is not Status.SUBPROBLEM_FAILED:
                raise
            self.complete = False
        return next((t for t in self._curved_directions() if t.merit < self._ceiling()), None)

    def _ceiling(self) -> float:
        return self._state.merit(self._state.point) - self._margin

    def _other_vertices(self) -> Iterator[Trial | None]:
        """The active ones decide stationarity. The next best may lead over a ridge."""
        state = self._state
        if not self._step.subtracted.any():
            return
        cutoff = state.options.hyper_cutoff
        if cutoff is None:
            is_cheap = len(state.model.jacobian.data) <= 100_000
            cutoff = np.inf if is_cheap and not state.problem.local else 0.0
        state.damping = max(min(state.damping, 1e-3 * state.slope), 1e-6 * state.slope)
        vertices = Vertices(state, self._step, cutoff, state.frame(radius=10.0))
        inactive = 0
        for offset, step in vertices:
            inactive += offset > 0 and state.options.hyper_cutoff is None
            if inactive > _INACTIVE_VERTICES:
                break
            if offset == 0 and self._test.error(step, state.stiffness) > AT_STALL:
                self.complete = False
            if step.gain > self._margin:
                yield armijo(state, step, self._noise)[0] if offset == 0 else try_step(state, step)
        self.complete &= vertices.complete

    def _random_vertices(self) -> Iterator[Trial | None]:
        """For ties that are too many to list: the pieces that a random direction selects."""
        state = self._state
        layout = state.model.layout
        if layout.has_support and self._has_tied_support():
            self.complete = False
        for _ in range(0 if self.complete else min(3, state.max_vertices // 2)):
            direction = state.problem.rng.standard_normal(state.problem.n) * state.scale
            for sign in (1.0, -1.0):
                nudge = sign * 100 * TIE * direction
                if layout.has_support:
                    shares = layout.support_points(state.model.values_after(nudge))
                    state.model = state.model.with_cuts(layout.cuts(layout.is_support, shares))
                step = state.solve(state.model.follow(nudge)[1], state.frame(radius=1.0))
                if step.gain > self._margin:
                    yield armijo(state, step, self._noise)[0]

    def _has_tied_support(self) -> bool:
        """Whether a subtracted norm is at its kink, or a sum has a tie for its last place."""
        model, sensitivity = self._state.model, self._state.sensitivity
        layout = model.layout
        subtracted = self._step.subtracted[: layout.kinks] > 0
        at_kink = layout.norms(model.values) <= TIE * sensitivity[: layout.kinks]
        if (subtracted & at_kink & (layout.op == Op.NORM)).any():
            return True
        for kink in np.flatnonzero(subtracted & (layout.op == Op.SUM_LARGEST)):
            values = np.sort(model.values[layout.first[kink] : layout.first[kink + 1]])[::-1]
            last = int(layout.parameter[kink])
            if (-np.diff(values[max(last - 1, 0) : last + 2]) <= TIE * sensitivity[kink]).any():
                return True
        return False

    def _curved_directions(self) -> Iterator[Trial]:
        """Along the active face, where the curvature is negative or says nothing."""
        state = self._state
        if not state.source.is_curved:
            return
        state.refresh_hessian(self._step)
        hessian = state.hessian if state.uses_hessian else self._differenced_hessian()
        directions = self._weak_directions(hessian)
        if not directions:
            return
        damping = 1e-3 * (self._size or state.slope)
        frame = state.frame(damping, 1.0)._replace(offset_damping=None)
        subproblem = Subproblem(
            state.model, frame, self._step.subproblem.chosen, 1.0, state.penalty.weights
        )
        for direction in filter(np.any, directions):
            for sign in (1.0, -1.0):
                yield from self._along(subproblem, sign * direction)

    def _along(self, subproblem: Subproblem, direction: Array) -> Iterator[Trial]:
        """The subproblem projects the direction onto what the weakly active constraints allow."""
        state = self._state
        for length in (0.3, 0.03, 1e-3):
            pull = subproblem.frame.damping * length * direction / np.abs(direction).max()
            try:
                step = subproblem.solve(pull=pull / state.scale)
            except Halt:  # an unsolved probe shows nothing
                return
            moved = step.d / state.scale
            if np.abs(moved).max() < 1e-3 * length:
                return
            trial = try_step(state, step)
            yield corrected(state, trial, self._ceiling(), pull / state.scale)
            if abs(trial.merit - state.merit(state.point)) <= self._margin:
                return  # flat, so shorter steps show nothing either

    def _weak_directions(self, hessian: Matrix | None) -> list[Array]:
        state, rng, n = self._state, self._state.problem.rng, self._state.problem.n
        if hessian is None:
            return [rng.standard_normal(n)]
        if not isinstance(hessian, np.ndarray):
            return self._lowest_sparse(hessian)
        normals = state.normals(self._step, True, 1e-7 * self._size)
        lengths = np.linalg.norm(normals, axis=1)
        face = np.eye(n)
        if lengths.any():
            face = null_space(normals[lengths > 0] / lengths[lengths > 0, None], 1e-9)
        if face.shape[1] == 0:
            return []
        values, vectors = eigenpairs(face.T @ hessian @ face)
        flat = 1e-7 * self._size
        directions = list((face @ vectors[:, values < -flat][:, :3]).T)
        weak = face @ vectors[:, values <= flat]
        if not state.uses_hessian:  # differences cannot tell a flat direction for sure
            directions.append(face @ vectors[:, 0])
        if weak.shape[1] > len(directions) or weak.shape[1] > 1:
            # Off all bounds at once, since a product grows only if each of its factors does.
            x, (lower, upper) = state.point.x, state.problem.box
            guess = rng.standard_normal(n)
            guess = np.where(x <= lower, abs(guess), np.where(x >= upper, -abs(guess), guess))
            directions.append(weak @ (guess @ weak))
        return directions

    def _lowest_sparse(self, hessian: Matrix) -> list[Array]:
        state = self._state
        free = np.flatnonzero(self._step.limit_multipliers[: state.problem.n] == 0)
        reduced = hessian[free][:, free]
        spread = abs(reduced).sum(axis=1)
        direction = np.zeros(state.problem.n)
        direction[free] = state.problem.rng.standard_normal(len(free))
        if len(free) < 3 or (2 * reduced.diagonal() >= spread).all():
            # It is semidefinite. Only terms of higher order could descend, where it is zero.
            direction[free] *= spread == 0
            return [direction] if direction.any() else []
        try:
            value, vector = eigsh(reduced, 1, which="SA", v0=direction[free], tol=1e-3, maxiter=50)
        except ArpackNoConvergence:
            return [direction]
        direction[free] = vector[:, 0]
        return [direction] if value[0] < 0 else []

    def _differenced_hessian(self) -> Array | None:
        state, source, seeds = self._state, self._state.source, self._step.seeds
        x, n, upper = state.point.x, state.problem.n, state.problem.box[1]
        here = source.lagrangian_gradient(state.model.linearisation, seeds)
        if n > _DIFFERENCED_VARIABLES or here is None:
            return None
        hessian = np.zeros((n, n))
        for index in np.flatnonzero(state.problem.box[0] < upper):
            moved = x.copy()
            length = 1e-4 if x[index] + 1e-4 * state.scale[index] <= upper[index] else -1e-4
            moved[index] += length * state.scale[index]
            try:
                there = source.lagrangian_gradient(source.linearise(source.evaluate(moved)), seeds)
            except NotFinite:
                continue
            if there is not None:
                hessian[index] = (there - here) * state.scale / length
        return (hessian + hessian.T) / 2
