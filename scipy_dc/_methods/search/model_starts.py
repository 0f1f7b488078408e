"""The starts that the model of `qrmcd` suggests: other vertices, and the far ends of edges.

Along an edge of the active set the objective may first rise and then, by its curvature, fall. Such
edges are to constraints what inactive vertices are to kinks: ways over a ridge.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from scipy_dc._core.algorithm import Lead, Proposal
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt
from scipy_dc._methods.codifferential.curvature import INDEPENDENT
from scipy_dc._methods.codifferential.options import McdOptions
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest, Probes
from scipy_dc._methods.codifferential.subproblem import VertexQP, VertexStep
from scipy_dc._methods.search.random_starts import feasible_starts
from scipy_dc._subproblems.factored import CHEAP_DENSE
from scipy_dc._subproblems.rows import Rows
from scipy_dc._subproblems.symmetric import eigenpairs
from scipy_dc._typing import Array, Mask

_CHEAP_ENTRIES = 100_000  # of the Jacobian, up to which inactive vertices are tried
_FROM_EDGE = 15  # gradients of a descent
_EDGES = 3
# In units: a constraint's slack, the gap between two ends, and an edge with no bound or at most.
_ACTIVE, _DISTINCT, _REACH, _LONGEST = 1e-7, 1e-3, 10.0, 1e3
_CONCAVE = 1e-9  # of the largest curvature
_FLAT, _DAMPING, _PULL = 1e-6, 1e-5, 0.3  # of the slope of f


def model_starts(problem: Problem, options: McdOptions, lead: Lead) -> Iterator[Proposal]:
    if problem.graph is not None or options.codifferential is not None:
        try:
            yield from _suggested(State(problem, options), lead)
        except Halt as halt:
            if halt.status in LIMITS:
                raise
    yield from feasible_starts(problem, options, lead)


def _suggested(state: State, lead: Lead) -> Iterator[Proposal]:
    state.begin(state.source.evaluate(lead.point.x))
    step = state.solve(state.model.active)
    is_cheap = (
        state.options.hyper_cutoff is None and len(state.model.jacobian.data) <= _CHEAP_ENTRIES
    )
    if is_cheap and (trial := Probes(state, KKTTest(state), step, np.inf).better_point()):
        yield Proposal(trial.point.x, "an inactive vertex", lead.route, np.inf)
    for x in far_ends(state, step) if lead.is_solved else ():
        yield Proposal(x, "an edge of the active set", lead.route, _FROM_EDGE)


def far_ends(state: State, step: VertexStep) -> list[Array]:
    """The far ends of the most promising edges."""
    if not state.source.is_curved or state.problem.n > CHEAP_DENSE:
        return []
    state.refresh_hessian(step)  # for the last multipliers
    if not isinstance(hessian := state.hessian, np.ndarray):
        return []
    values = np.linalg.eigvalsh(hessian)
    if values[0] >= -_CONCAVE * max(values[-1], state.slope):
        return []
    frame = state.frame(_DAMPING * state.slope, _LONGEST)
    subproblem = VertexQP(state.model, frame, step.subproblem.chosen, 1.0, state.penalty.weights)
    ends = [state.point.x]
    for tries, pull in enumerate(_pulls(state, step, hessian)):
        x = state.feasible.move(state.point.x, subproblem.solve(pull=pull / state.scale).d)
        if all(np.abs((x - other) / state.scale).max() > _DISTINCT for other in ends):
            ends.append(x)
        if len(ends) > _EDGES or tries >= 2 * _EDGES:
            break
    return ends[1:]


def _active_constraints(state: State, step: VertexStep) -> tuple[Array, Array, Mask]:
    """Unit inward normals, the objective's slope along each, and which may be left."""
    model, limits, n = state.model, step.subproblem.frame.limits, state.problem.n
    first, values = model.layout.objective_row + 1, state.point.constraints
    rows = Rows.stack([limits.rows, model.jacobian.part(first, model.jacobian.height)])
    below = np.concatenate([-limits.low, values - state.source.lower])
    above = np.concatenate([limits.high, state.source.upper - values])
    force = np.concatenate([step.limit_multipliers, step.seeds[first:]])
    normals = rows.to_dense(model.width)[:, :n] * state.scale
    lengths = np.linalg.norm(normals, axis=1)
    active = (np.minimum(below, above) <= _ACTIVE * lengths) & (lengths > 0)
    inward = np.where(below < above, 1.0, -1.0)[active] / lengths[active]
    free = np.maximum(below, above) > _ACTIVE * lengths
    return normals[active] * inward[:, None], (np.abs(force) * lengths)[active], free[active]


def _pulls(state: State, step: VertexStep, hessian: Array) -> Iterator[Array]:
    """Forces that each lift the step off one constraint, best first."""
    normals, slopes, free = _active_constraints(state, step)
    if not free.any():
        return
    edges = np.linalg.pinv(normals, INDEPENDENT)[:, free]
    # Along the face itself nothing changes where it is flat, except the slopes of the edges.
    face = null_space(normals, INDEPENDENT)
    values, vectors = eigenpairs(face.T @ hessian @ face)
    flat = face @ vectors[:, values <= _FLAT * state.slope]
    edges = np.hstack([edges, flat, -flat])
    normals = np.vstack([normals[free], flat.T, -flat.T])
    slopes = np.concatenate([slopes[free], np.zeros(2 * flat.shape[1])])
    x, (lower, upper) = state.point.x, state.problem.box
    room = np.where(
        edges > 0, ((upper - x) / state.scale)[:, None], ((x - lower) / state.scale)[:, None]
    )
    room = np.where(np.isfinite(room), room, _REACH)
    room[room <= _ACTIVE] = np.inf
    lengths = np.fmin(np.fmin.reduce(room / np.abs(edges), axis=0), _LONGEST)
    moves = edges * lengths
    coupling = moves.T @ hessian @ moves
    rise = slopes * lengths
    # Going along one edge may also make it pay to leave another constraint.
    alone = rise + coupling.diagonal() / 2
    follow_up = np.minimum(alone[None, :] + coupling, 0.0)
    np.fill_diagonal(follow_up, 0.0)
    change = alone + follow_up.min(axis=1)
    for edge in np.argsort(change)[: np.count_nonzero(change < 0)]:
        yield normals[edge] * (2 * slopes[edge] + _PULL * state.slope)
