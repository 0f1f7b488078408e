"""Entries of a start that a solve or a subtraction has left in place of zero."""

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.kkt import FEASIBLE, ROUNDING
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt
from scipy_dc._typing import Array, Mask

_TINY = (1e-8, ROUNDING)  # what an interior method leaves, and what rounding does


def is_zero(stated: Problem) -> Mask:
    """The entries of the start that are zero, or on a tiny bound which only keeps them off it."""
    nearest = np.clip(0.0, *stated.box)
    is_on_bound = (np.clip(stated.x0, *stated.box) == nearest) & (nearest != 0)
    return (stated.x0 == 0) | (is_on_bound & (np.abs(nearest) <= _TINY[0]))


def without_residue(problem: Problem, point: Iterate) -> Iterate:
    """With its tiny entries at zero, unless that changes a function. Then they are units."""
    problem = forgiving(problem)
    x = problem.scale * (point.x + problem.origin)
    zero, tried = np.clip(0 * x - problem.origin, *problem.box), np.zeros(problem.n, bool)
    for tiny in _TINY:
        is_tiny = (np.abs(x) <= tiny) & (np.abs(zero + problem.origin) <= np.abs(x / problem.scale))
        is_tiny &= zero != point.x
        if not is_tiny.any() or (is_tiny == tried).all():
            continue
        z = target = np.where(tried := is_tiny, zero, point.x)
        if problem.oracles is not None or problem.region is not None:
            try:
                z = problem.project(z)
            except Halt as halt:
                if halt.status in LIMITS:
                    raise
                continue
            is_back = np.abs(z - target) * problem.scale <= ROUNDING
            z = np.where(is_back, target, z)
        if abs((fun := problem.total(z)) - point.fun) <= FEASIBLE and _keeps_rows(
            problem, point.x, z
        ):
            return Iterate(z, fun)
    return point


def _keeps_rows(problem: Problem, x: Array, z: Array) -> bool:
    """Each change must be slight beside what is left of the row, if anything is."""
    rows = ConstraintRows(problem)
    values, sides = rows.values(z), np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0)
    changes = np.abs(values - rows.values(x))
    if not (changes * problem.row_scale <= FEASIBLE).all():
        return False
    left = abs(rows.jacobian(x)) @ np.abs(z + problem.origin) + np.abs(values) + sides.max(axis=0)
    return bool(((changes <= FEASIBLE * left) | (left == 0)).all())
