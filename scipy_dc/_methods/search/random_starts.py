"""Random starts: around a dead end outside the constraints, and around a local minimum."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Lead, Proposal
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import perturbed, size_of
from scipy_dc._typing import Array

_REACHES = (0.01, 1.0, 3.0, 10.0, 1.0, 3.0, 10.0, 100.0)  # units from a dead end
_RADII = (1.0, 2.0, 0.5) * 2  # in distances from the start
# Gradients of one descent. Under nonlinear constraints only its end is feasible, so it needs more.
_BRIEF, _WHOLE = 30, 100
_PLACES = np.linspace(0.0, 1.0, 9)  # on a line
_STRAIGHT = 1e-9  # of the values on it: a bend that rounding could explain
_FEW = 30  # variables; with more, a brief descent by cutting planes gets nowhere


def feasible_starts(problem: Problem, options: Any, lead: Lead) -> Iterator[Proposal]:
    for reach in () if lead.is_solved else _REACHES:
        x = perturbed(problem, lead.point.x, reach)
        yield Proposal(x, "a perturbed point", lead.route, np.inf)


def random_starts(problem: Problem, options: Any, lead: Lead) -> Iterator[Proposal]:
    yield from feasible_starts(problem, options, lead)
    if lead.is_solved and _is_nonconvex(problem) and (problem.n <= _FEW or problem.nonlinear):
        yield from around(problem, lead, np.linalg.norm(lead.point.x - lead.start))


def around(problem: Problem, lead: Lead, distance: Any) -> Iterator[Proposal]:
    x = lead.point.x
    for radius in () if problem.is_further_start else _RADII:
        direction = problem.rng.standard_normal(problem.n)
        direction *= radius * (distance or size_of(x)) / np.linalg.norm(direction)
        gradients = _BRIEF if problem.nonlinear is None else _WHOLE
        yield Proposal(x + direction, "a random point", lead.route, gradients, is_random=True)


def shows_concavity(problem: Problem, x: Array, distance: float) -> bool:
    """Whether a graph's objective or feasible set is seen not to be convex, on lines through x."""
    rows, count = problem.nonlinear, problem.graph.n_outputs
    is_capped = np.append(True, rows.upper < np.inf) if rows else np.ones(count, bool)
    is_floored = np.append(False, rows.lower > -np.inf) if rows else np.zeros(count, bool)
    for radius in _RADII:
        way = problem.rng.standard_normal(problem.n)
        way = np.clip(x + way * radius * distance / np.linalg.norm(way), *problem.box) - x
        values = np.array([problem.graph.values(x + t * way) for t in _PLACES])
        bends, rounding = np.diff(values, 2, axis=0), _STRAIGHT * np.abs(values).max(axis=0)
        if ((bends < -rounding) & is_capped | (bends > rounding) & is_floored).any():
            return True
    return False


def _is_nonconvex(problem: Problem) -> bool:
    """Whether that was declared or seen."""
    if problem.nonlinear is not None:
        return problem.nonlinear.has_holes
    return problem.has_h or problem.ledger.has_seen_concavity
