"""Directions along the active face in which the Lagrangian curves down, or not at all."""

import numpy as np
from scipy.linalg import null_space

from scipy_dc._core.status import NotFinite
from scipy_dc._methods.codifferential.curvature import INDEPENDENT
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._methods.search.saddles import DIFFERENCE
from scipy_dc._subproblems.symmetric import eigenpairs, weakest_direction
from scipy_dc._typing import Array, Matrix

_DIFFERENCED_VARIABLES = 100  # each costs a gradient
_NEGLIGIBLE = 1e-7  # of `size`: a force that holds nothing, and a curvature that is none
_CONCAVE_DIRECTIONS = 3


def weak_directions(state: State, step: VertexStep, size: float) -> list[Array]:
    """In units. `size` is that of the terms in the gradient and the Hessian."""
    rng, n, flat = state.problem.rng, state.problem.n, _NEGLIGIBLE * size
    hessian = state.hessian if state.uses_hessian else _differenced_hessian(state, step)
    if hessian is None:
        return [rng.standard_normal(n)]
    if not isinstance(hessian, np.ndarray):
        return _of_sparse(state, step, hessian, flat)
    normals = state.normals(step, True, flat)
    lengths = np.linalg.norm(normals, axis=1)
    face = np.eye(n)
    if lengths.any():
        face = null_space(normals[lengths > 0] / lengths[lengths > 0, None], INDEPENDENT)
    if face.shape[1] == 0:
        return []
    values, vectors = eigenpairs(face.T @ hessian @ face)
    directions = list((face @ vectors[:, values < -flat][:, :_CONCAVE_DIRECTIONS]).T)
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


def _of_sparse(state: State, step: VertexStep, hessian: Matrix, flat: float) -> list[Array]:
    guess = state.problem.rng.standard_normal(state.problem.n)
    spread = abs(hessian).sum(axis=1)
    if (2 * hessian.diagonal() >= spread).all():
        # It is semidefinite. Only terms of higher order could descend, where it is zero.
        is_free = step.limit_multipliers[: len(guess)] == 0
        direction: Array | None = guess * (is_free & (spread == 0))
    else:
        direction = weakest_direction(hessian, state.normals(step, False, flat), guess)
    return [direction] if direction is not None and direction.any() else []


def _differenced_hessian(state: State, step: VertexStep) -> Array | None:
    source, seeds = state.source, step.seeds
    x, n, (lower, upper) = state.point.x, state.problem.n, state.problem.box
    here = source.lagrangian_gradient(state.model.linearisation, seeds)
    if n > _DIFFERENCED_VARIABLES or here is None:
        return None
    hessian = np.zeros((n, n))
    lengths = np.where(x + DIFFERENCE * state.scale <= upper, DIFFERENCE, -DIFFERENCE)
    for index in np.flatnonzero(lower < upper):
        moved = x.copy()
        moved[index] += lengths[index] * state.scale[index]
        try:
            there = source.lagrangian_gradient(source.linearise(source.evaluate(moved)), seeds)
        except NotFinite:
            continue
        if there is not None:
            hessian[index] = (there - here) * state.scale / lengths[index]
    return (hessian + hessian.T) / 2
