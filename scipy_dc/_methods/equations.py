"""Newton's method for a simulation: as many equations as free variables, and nothing to minimise.

Steps are damped by the natural monotonicity test of Deuflhard, "Newton Methods for Nonlinear
Problems", which does not depend on the units of the equations. Where that fails on the whole
system, it marches through the blocks of the block-triangular form, as many at a time as converge.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from scipy_dc._core.algorithm import (
    Algorithm,
    Evidence,
    Feature,
    Iterate,
    Outcome,
    Run,
)
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.feasibility import is_feasible
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._engines.fill import require_factor
from scipy_dc._long_steps import factorisation_seconds, long_step
from scipy_dc._methods.costs import lifted_cost
from scipy_dc._subproblems.least_squares import damped_step
from scipy_dc._subproblems.symmetric import FACTOR_BYTES
from scipy_dc._thread_bound import sparse_lu
from scipy_dc._typing import Array, Matrix

_SHORTEST = 1e-3  # the share of a step below which the linear model is of no use
_INSET = 0.01  # of its distance from a bound, that a variable keeps: logarithms end there
_DAMPING = 1e-3  # of a least-squares step, beside rows of size 1
_STEPS = 60  # for one set of blocks. At a double root each halves the error.
# Corrections, in units: one that rounding explains, and one that shows a root to be near.
_EXACT, _NEAR = 1e-14, 1e-9


def is_simulation(problem: Problem) -> bool:
    if not problem.is_constant or problem.region or problem.keep_feasible:
        return False
    rows = ConstraintRows(problem)
    return np.count_nonzero(rows.lower == rows.upper) == np.count_nonzero(np.less(*problem.box))


class _System:
    """The equations and free variables in block lower-triangular order.

    `edges` bound the blocks. There are none if the pattern alone makes the Jacobian singular.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, (rows := ConstraintRows(problem))
        equations = np.flatnonzero(rows.lower == rows.upper)
        variables, jacobian = np.flatnonzero(np.less(*problem.box)), rows.jacobian(problem.x0)
        # A graph's Jacobian has the same pattern everywhere, so entries are known by their place.
        places = np.arange(1, jacobian.nnz + 1), jacobian.indices, jacobian.indptr
        pattern = sparse.csr_array(places, jacobian.shape)[equations][:, variables]
        self.edges = np.empty(0, int)
        if ((partners := maximum_bipartite_matching(pattern, "column")) < 0).any():
            return
        # Strong components are numbered as a depth-first search finishes them: dependencies first.
        blocks = connected_components(pattern := pattern[:, partners], connection="strong")[1]
        order = np.argsort(blocks, kind="stable")
        self.equations, self.variables = equations[order], variables[partners][order]
        self.pattern = pattern[order][:, order].tocsc()
        self.edges = np.append(0, np.bincount(blocks).cumsum())
        require_factor(len(order), lambda: self.pattern.tocoo().coords, FACTOR_BYTES)

    def evaluate(self, x: Array) -> tuple[Iterate, Array]:
        """The point, and the residuals of the equations."""
        self.problem.ledger.count_value()
        rows, values = self.rows, self.rows.values(x)
        point = Iterate(x, self.problem.f0, violation=float(rows.excess(values).max()))
        return point, (values - rows.lower)[self.equations]


@long_step(lambda matrix: factorisation_seconds(matrix.shape[0]))
def _factors(matrix: Matrix) -> Any:
    return sparse_lu(matrix)


def _newton(system: _System, x: Array, part: slice) -> Generator[Iterate, None, Array | None]:
    """Solve a `part` of the system for its own variables. None if no root is reached.

    Only steps on the whole are iterations: a march would seem to stall on the blocks ahead.
    """
    problem, own, pattern = system.problem, system.variables[part], system.pattern[part, part]
    lower, upper = (side[own] for side in problem.box)
    columns = np.arange(len(own)).repeat(np.diff(pattern.indptr))
    start, residuals, share, length = x, system.evaluate(x)[1][part], 1.0, math.inf
    for _ in range(_STEPS):
        if not residuals.any():
            return x
        if not np.isfinite(residuals).all():
            return None
        problem.ledger.njev += 1
        sizes = problem.sizes(x)[own]
        entries = system.rows.jacobian(x).data[pattern.data - 1] * sizes[columns]
        # Pivots are chosen by size, so each equation is brought to its own unit.
        units = np.bincount(pattern.indices, np.abs(entries), len(own))
        units[units == 0] = 1.0
        arrays = entries / units[pattern.indices], pattern.indices, pattern.indptr
        if not (factors := _factors(matrix := sparse.csc_array(arrays, pattern.shape))):
            if x is not start:
                return None
            # A start of zeros is often singular, as for q * abs(q), and the points near it are not.
            step = damped_step(matrix.tocsr(), residuals / units, np.full(len(own), _DAMPING))
            x = x.copy()
            x[own] = np.clip(x[own] + sizes * step, lower, upper)
            residuals = system.evaluate(x)[1][part]
            continue
        step = factors.solve(-residuals / units)
        length, share, here = float(np.linalg.norm(step)), min(1.0, 4 * share), x[own]
        inset = min(_INSET, length)
        low, high = (side + inset * np.nan_to_num(here - side) for side in (lower, upper))
        while True:
            trial = x.copy()
            trial[own] = np.clip(here + share * sizes * step, low, high)
            point, found = system.evaluate(trial)
            left = float(np.linalg.norm(factors.solve(found[part] / units)))
            if left <= (1 - share / 4) * length:
                break
            if (share := share / 2) < _SHORTEST or not length > _NEAR:
                return x if length <= _NEAR else None
        x, residuals = trial, found[part]
        if len(own) == len(system.variables):
            yield point
        if left <= _EXACT:
            return x
    return x if length <= _NEAR else None


def _run(problem: Problem, options: NoOptions) -> Run:
    system, x = _System(problem), problem.x0
    count = width = len(system.edges) - 1
    done, shown, is_march = 0, 0, False
    while done < count and width:
        last = min(done + width, count)
        root = yield from _newton(system, x, slice(system.edges[done], system.edges[last]))
        if root is None:
            width, is_march = (last - done) // 2, True
        else:
            x, done, width = root, last, 2 * width
            if is_march and done >= min(2 * shown, count):
                shown = done
                yield system.evaluate(x)[0]
    point = Iterate(x, problem.f0, 0.0, problem.violation(x))
    if done != count or not is_feasible(problem, x):
        return Outcome(Status.STALLED, point)
    return Outcome(Status.CONVERGED, point, evidence=Evidence(0 * x, is_definite=True))


def _within_bounds(problem: Problem, options: NoOptions) -> Array:
    return problem.x0.clip(*problem.box)


EQUATIONS = Algorithm(
    "newton",
    _run,
    "",
    frozenset({Feature.BOUNDS, Feature.LINEAR, Feature.NONLINEAR, Feature.CONCAVE_PART}),
    "graph",
    evaluates_outside=True,
    start=_within_bounds,
    cost=lifted_cost,
)
