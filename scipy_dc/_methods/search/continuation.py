"""A start from a penalty that grows from nearly nothing, so that f has its say before the rows.

The idea is that of Lipp and Boyd, "Variations and extension of the convex-concave procedure".
"""

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import perturbed
from scipy_dc._typing import Array

# The weights of the rows' mean squared violation, in changes of f over a unit.
_LEVELS = 0.005 * 3.0 ** np.arange(14)
_FEWEST_STEPS, _MOST_STEPS = 5, 50  # of L-BFGS at each level, and between these one per variable
_SETTLED = 1e-4  # relative: a gain that ends a level, and a violation that ends them all
_ASYMMETRY = (
    1e-3  # units by which the start is perturbed, since gradients vanish at a symmetric one
)


def after_growing_penalty(problem: Problem, start: Array) -> Array:
    """It needs a graph, since it leaves the linear constraints."""
    rows, sizes, graph = ConstraintRows(problem), problem.sizes(start), problem.graph
    aside = perturbed(problem, start, 1.0)
    units = np.fmax(abs(rows.jacobian(aside)) @ sizes, np.abs(rows.residuals(aside)))
    units = np.where(units > 0, units, 1.0)
    change = float(np.abs(graph.gradient(aside)) @ sizes) or 1.0
    linear = None if problem.polyhedron is None else problem.polyhedron.A
    transposed = None if linear is None else linear.T.tocsr()

    def penalised(z: Array, weight: float, unit: float) -> tuple[float, Array]:
        problem.ledger.count_value()
        problem.ledger.njev += 1
        residuals = rows.residuals(x := z * sizes)
        forces = weight * residuals / units**2
        slope = graph.weighted_gradient(x, np.append(1.0, forces[: rows.n_nonlinear]))
        slope = slope if transposed is None else slope + transposed @ forces[rows.n_nonlinear :]
        value = graph.value(x) + float(forces @ residuals) / 2
        is_finite = math.isfinite(value + slope.sum())
        return (value / unit, slope * sizes / unit) if is_finite else (math.inf, 0 * x)

    bounds = Bounds(*(side / sizes for side in problem.ranges or problem.box))
    steps = int(np.clip(problem.n, _FEWEST_STEPS, _MOST_STEPS))
    options = {"maxiter": steps, "ftol": _SETTLED, "gtol": 0.0}
    x = perturbed(problem, start, _ASYMMETRY)
    for weight in _LEVELS * change / len(rows):
        # L-BFGS-B's test is absolute for values below 1, so they are kept well above it.
        arguments = weight, _SETTLED * (abs(graph.value(x)) or change)
        x = (
            sizes
            * minimize(
                penalised, x / sizes, arguments, "L-BFGS-B", True, bounds=bounds, options=options
            ).x
        )
        if np.linalg.norm(rows.residuals(x) / units) <= _SETTLED:
            break
    return x
