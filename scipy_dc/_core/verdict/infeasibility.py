"""What may be said where a point is not feasible, or is so only thanks to its own rounding."""

from dataclasses import replace

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.feasibility import feasible_near, is_feasible, restore, row_weights
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.ledger import Ledger
from scipy_dc._core.neighbourhood import Neighbourhood
from scipy_dc._core.objective import Objective
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.verdict.curvature import look
from scipy_dc._core.verdict.trials import Course
from scipy_dc._typing import Array

_SADDLES = 10  # of the violation, that one search may step off
_LOWER = 1e-3  # of the squared violation: a gain that shows it was not least
_NEARER = 1e-3  # the factor on a violation, from which its point's size was not forced


def least_violation(problem: Problem, x: Array) -> tuple[Array, bool]:
    """Lower the violation from x, and off its saddles. Also tells whether it ends at a minimum."""
    for _ in range(_SADDLES):
        x, is_minimal = restore(problem, x)
        if is_feasible(problem, x) or not is_minimal:
            return x, is_minimal
        squares = _squared_violation(forgiving(problem), x)
        point = Iterate(x, squares.total(x))
        near, course = Neighbourhood(squares, point, None), Course(x, point.fun, [], 0)
        lower = look(squares, point, near, None, course, _LOWER * point.fun).better
        if lower is None:
            return x, True
        x = lower.x
    return x, False


def _squared_violation(problem: Problem, x: Array) -> Problem:
    """Its units are at least the user's, since the measured ones may be what has failed."""
    problem = problem.derive(units=np.maximum(problem.units, 1 / problem.scale))
    rows, weights = ConstraintRows(problem), row_weights(problem, x)
    squares = Objective(
        lambda y: ((weights * rows.residuals(y)) ** 2).sum(),
        lambda y: 2 * (weights * (weights * rows.residuals(y))) @ rows.jacobian(y),
    )
    polyhedron = problem.polyhedron if problem.keep_feasible else Polyhedron(*problem.box)
    ledger = Ledger(deadline=problem.ledger.deadline)
    return problem.derive(
        oracles=squares,
        graph=None,
        nonlinear=None,
        penalty=None,
        polyhedron=polyhedron,
        ledger=ledger,
    )


def nearer_point(problem: Problem, point: Iterate, start: Array) -> Array | None:
    """For a point whose violation only rounding explains: one that shows its size is not forced.

    That is a nearer point with the same values of the objective's variables. If those values
    leave no feasible point at all, it is any nearer one. Halts if there is none either.
    """
    polyhedron = problem.polyhedron or Polyhedron.whole_space(problem.n)
    if problem.region is not None or is_feasible(problem, point.x, rounding=0.0):
        return None
    near = Neighbourhood(problem, point, None)
    is_used = near.aside_slopes[0] > 0
    lower, upper = (np.where(is_used, point.x, side) for side in problem.box)
    held = problem.derive(polyhedron=replace(polyhedron, lower=lower, upper=upper))
    x = feasible_near(held, np.where(is_used, point.x, start))
    if x is None or not is_feasible(problem, x, rounding=0.0):
        polyhedron.halt_if_empty(FEASIBLE / np.max(problem.row_scale))
    if x is None and held.polyhedron is not None and held.polyhedron.is_empty():
        x = feasible_near(problem, start)
    if x is None:
        return None
    terms = abs(near.jacobian) @ np.abs(np.array([x, point.x]) + problem.origin).T
    return x if terms[:, 0].max() < _NEARER * terms[:, 1].max() else None
