"""A variable for each of some norms, held by a cone or by a smooth row."""

from typing import NamedTuple

import numpy as np

from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import Draft, Forms, TapeProblem
from scipy_dc._graph.tape import boundaries
from scipy_dc._typing import Array, Indices

_LEAST = 2e-11  # of a norm's variable, which must stay positive when an engine relaxes its bound


class LiftedNorms(NamedTuple):
    """The norms' variables t come last in `problem`, and so do their constraints.

    With cones those are rows (t, u) without limits, in groups of the sizes `cones`.
    """

    problem: TapeProblem
    cones: Indices


def as_cones(problem: TapeProblem, norms: Indices) -> LiftedNorms:
    draft = Draft(problem)
    if len(norms) == 0:
        return LiftedNorms(problem, norms)
    rows, owner = draft.arguments(norms)
    sizes = np.bincount(owner) + 1
    count, heads = int(sizes.sum()), boundaries(sizes)[:-1]
    t = Forms.of_columns(draft.variables_for(norms)).summed(heads, count)
    draft.constrain(t + draft.rows(rows).summed(np.arange(len(rows)) + owner + 1, count), -np.inf)
    return LiftedNorms(draft.finish(), sizes)


def cone_shares(y: Array, sizes: Indices) -> Array:
    """The norms' subgradients that the multipliers y of the cones' rows select."""
    heads = boundaries(sizes)[:-1]
    return np.delete(-y / np.minimum(y[heads], -np.finfo(float).tiny).repeat(sizes), heads)


def hold_by_ratio(draft: Draft, norms: Indices, slack: float) -> None:
    """Add ``0 <= t - u.u / t <= slack`` with t > 0.

    The row is concave, and with the bound on t its barrier is that of the cone. So the engine's
    barrier parameter smooths the norm, and takes the smoothing to zero.
    """
    rows, owner = draft.arguments(norms)
    columns = draft.variables_for(norms, _LEAST)
    t = Forms.of_columns(columns)
    inverse = draft.apply(Op.POWER, -1.0, t).entries.column
    squares = draft.apply(Op.POWER, 2.0, draft.rows(rows))
    ratios = draft.product(squares, Forms.of_columns(inverse[owner]))
    draft.constrain(t - ratios.summed(owner, len(norms)), 0.0, slack)


def ratio_shares(u: Array, t: Array, owner: Indices, y: Array, z: Array) -> Array:
    """The subgradients that those rows select: their force on u over the whole force on t.

    y are the rows' multipliers, and z the forces of the bounds on t.
    """
    ratio, y = u / t[owner], np.maximum(-y, np.finfo(float).tiny)
    on_t = 1 + np.bincount(owner, ratio * ratio, len(t)) + np.maximum(z, 0.0) / y
    return 2 * ratio / on_t[owner]
