"""Pieces and limits that are too many to list, and so are found as a step needs them.

They stand for norms, sums of the largest, and a convex set that is known by its projection.
"""

from collections.abc import Callable

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._methods.codifferential.feasible import FeasibleSet
from scipy_dc._methods.codifferential.model import Codifferential, MaximumPieces
from scipy_dc._methods.codifferential.subproblem import Frame, VertexStep
from scipy_dc._typing import Array

AT_APEX = 1e-7  # of its change over a unit step: a norm this small is at its kink
_ROUNDS = 12
# A step that changes a norm's argument by these shares of it may cross the kink, or is near it.
_ACROSS, _NEAR = 0.7, 0.1
_MISSED = 0.3  # of the step's gain, that the pieces which are not listed may take back


def with_cuts(
    solve: Callable[[Codifferential, Frame], VertexStep],
    model: Codifferential,
    frame: Frame,
    feasible: FeasibleSet,
    x: Array,
) -> VertexStep:
    """Solve, and add cuts until the model holds along the step."""
    feasible.problem.ledger.check_time()
    step = solve(model, frame)
    for _ in range(_ROUNDS):
        if feasible.cut_off(x, step.d):
            frame = frame._replace(limits=feasible.limits(x))
        elif (cuts := _missing_cuts(step)) is not None:
            model = model.with_cuts(cuts)
            feasible.problem.ledger.njev += 1  # new subgradients, and a QP as for any gradient
        else:
            break
        feasible.problem.ledger.check_time()
        step = solve(model, frame)
    return step


def _missing_cuts(step: VertexStep) -> MaximumPieces | None:
    """For norms that the step takes across their kink, and sums whose largest it reorders."""
    model = step.subproblem.model
    layout = model.layout
    if not layout.has_support:
        return None
    moves = model.follow(step.d)[0]
    values = model.values + model.jacobian.times(moves)
    shares = layout.support_points(values)
    modelled = (model.maxima + moves[model.n :])[: layout.kinks]
    missed = (layout.per_kink(shares * values[: len(shares)]) - modelled) * step.kink_weights
    near = layout.norms(values - model.values) >= _ACROSS * layout.norms(model.values)
    wanted = layout.is_support & (missed > 0) & (near | (layout.op != Op.NORM))
    if not missed[wanted].sum() > _MISSED * step.gain:
        return None
    return layout.cuts(wanted, shares)


def cuts_to_keep(step: VertexStep, kink_units: Array) -> MaximumPieces | None:
    """The active cuts, and the subgradient that a norm's curvature stood for in the step."""
    model = step.subproblem.model
    layout = model.layout
    if not layout.has_support:
        return None
    owner, weights = model.pieces.owner, step.piece_weights
    norms, change = layout.norms(model.values), model.values_after(step.d) - model.values
    near = (layout.op == Op.NORM) & (layout.norms(change) >= _NEAR * norms) & (norms > 0)
    near &= step.kink_weights > 0
    kept = np.append(near | (layout.op == Op.SUM_LARGEST) | (norms == 0), False)
    pooled = np.flatnonzero((weights > 0) & kept[np.minimum(owner, layout.kinks)])
    pooled = pooled[pooled >= len(layout.pieces.owner)]
    unit, rows = layout.support_points(model.values), layout.kink_of_row
    across = change[: len(rows)] - unit * layout.per_kink(unit * change[: len(rows)])[rows]
    implied = step.shares + across / np.maximum(norms, AT_APEX * kink_units)[rows]
    implied /= np.fmax(layout.norms(implied), 1.0)[rows]
    return MaximumPieces.join([model.pieces.take(pooled), layout.cuts(near, implied)])
