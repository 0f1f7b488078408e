"""The multipliers of a solution, in the layouts of SLSQP and of trust-constr."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scipy_dc._core.report import Report
from scipy_dc._frontend.constraints import Constraints
from scipy_dc._typing import Array


def constraint_fields(constraints: Constraints, report: Report) -> Mapping[str, Any]:
    """For a result. The multipliers are NaN where none were found."""
    if not (constraints.sides or constraints.polyhedron):
        return {}
    counts = [len(lower) for lower, _ in constraints.sides]
    forces, of_bounds = np.full(sum(counts), np.nan), np.full(len(report.x), np.nan)
    if (found := report.multipliers) is not None:
        places = np.concatenate(
            [constraints.linear_places, *(b.places for b in constraints.blocks)]
        )
        forces[:], of_bounds = 0.0, found.bounds
        forces[places[places >= 0]] = np.append(found.linear, found.nonlinear)[places >= 0]
    each = np.split(forces, np.cumsum(counts)[:-1]) if counts else []
    return {
        "constr_violation": report.maxcv,
        "multipliers": _as_in_slsqp(each, constraints.sides),
        "v": [
            0.0 - own
            for own in each + [of_bounds] * (constraints.has_bounds or constraints.box.has_bounds)
        ],
    }


def _as_in_slsqp(forces: list[Array], sides: list[tuple[Array, Array]]) -> Array:
    """Equations, then inequalities. Those of a constraint that has both kinds come last."""
    equations = [np.empty(0)]
    inequalities: list[Array] = []
    mixed: list[Array] = []
    for own, (lower, upper) in zip(forces, sides, strict=True):
        is_equal = lower == upper
        below, above = (np.isfinite(side) & ~is_equal for side in (lower, upper))
        equations.append(own[is_equal])
        rest = np.maximum(np.append(own[below], -own[above]), 0.0)
        (mixed if is_equal.any() else inequalities).append(rest)
    return np.concatenate(equations + inequalities + mixed)
