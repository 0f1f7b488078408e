"""Looks for a direction along the active constraints in which the Lagrangian falls."""

from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._core.kkt import units_of
from scipy_dc._methods.lifted.smooth import SmoothRoute
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._subproblems.symmetric import weakest_direction
from scipy_dc._typing import Array

_ACTIVE = 1e-5  # in units; a barrier keeps a limit without force about this far away
_LENGTHS = (0.01, 0.1, 0.5)  # in units
_NOISE = 1e-10  # of the Lagrangian, beside the scale of the objective


def beside_saddle(route: SmoothRoute, verdict: Verdict, rng: np.random.Generator) -> Array | None:
    """The user's variables at a point where the Lagrangian is clearly lower, if there is one."""
    (x, y), functions, limits = route.answer, route.functions, route.reduced.problem.limits
    if len(functions.hessian_pattern[0]) == 0:
        return None
    units, weights = units_of(x, limits.lower, limits.upper), np.append(1.0, y)
    values, jacobian = functions.values(x), functions.jacobian_matrix(x)
    gradient, scale = jacobian.T @ weights, verdict.least_size or 1.0
    room = np.minimum(x - limits.lower, limits.upper - x) / units
    free = np.flatnonzero(room > np.maximum(_ACTIVE, np.abs(gradient) * units / scale))
    if len(free) == 0:
        return None
    in_units: Any = sparse.diags_array(units, format="csr")[:, free]
    hessian = in_units.T @ functions.hessian_matrix(x, weights) @ in_units
    if (2 * hessian.diagonal() > abs(hessian).sum(axis=1)).all():
        return None
    reach = abs(jacobian[1:]) @ units
    below, above = values[1:] - limits.row_lower, limits.row_upper - values[1:]
    is_active = np.minimum(below, above) <= reach * np.maximum(_ACTIVE, np.abs(y) * reach / scale)
    normals = jacobian[1 + np.flatnonzero(is_active)] @ in_units
    direction = weakest_direction(hessian, normals, rng.standard_normal(len(free)))
    if direction is None:
        return None
    ceiling = weights @ values - max(_NOISE, verdict.own_error) * verdict.size
    for move in (in_units @ direction, -in_units @ direction):
        rates = (jacobian[1:] @ move)[~is_active]
        room = np.where(rates > 0, above[~is_active], below[~is_active])
        longest = np.fmin.reduce(room / np.abs(rates), initial=np.inf)
        for length in np.unique(np.minimum(_LENGTHS, longest)):
            moved = np.clip(x + length * move, limits.lower, limits.upper)
            # What the residual of the gradient gains is no sign of a saddle.
            if weights @ functions.values(moved) + 2 * abs(gradient @ (moved - x)) < ceiling:
                return route.model.inside(route.reduced.point(moved))
    return None
