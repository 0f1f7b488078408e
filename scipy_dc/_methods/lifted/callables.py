"""Smooth callables with many variables and constraints, handed to Uno as they are."""

import math

import numpy as np
from scipy import sparse

from scipy_dc._core.algorithm import Evidence, Iterate, Multipliers, Outcome, Stationarity
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.lagrangian import LagrangianHessian, generic_point
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._engines.barrier import Barrier, Residuals, first_engine, solve_by_barrier
from scipy_dc._engines.contract import Limits
from scipy_dc._methods.lifted.progress import Progress
from scipy_dc._typing import Array, Matrix

_HELD = 1e-3  # units from a bound, within which it takes up a variable's slope
_BEYOND = 0.1  # of the tolerance, at which Uno stops, since its measures are scaled


class Callables:
    """The `SmoothFunctions` of a problem. Uno asks for each result in parts, so they are kept."""

    def __init__(self, problem: Problem, hessian: LagrangianHessian) -> None:
        self._problem, self._hessian, self.rows = problem, hessian, ConstraintRows(problem)
        x = problem.x0
        structure = abs(self.rows.jacobian(x)) + abs(self.rows.jacobian(generic_point(problem, x)))
        self._entries = sparse.csr_array(structure).nonzero()
        rows, columns = (part.astype(np.int64) for part in self._entries)
        self.jacobian_pattern = (
            np.append(np.zeros(problem.n, np.int64), rows + 1),
            np.append(np.arange(problem.n), columns),
        )
        rows, columns = sparse.tril(hessian.structure + sparse.eye_array(problem.n)).nonzero()
        self.hessian_pattern = rows.astype(np.int64), columns.astype(np.int64)
        self._values = self._jacobian = (b"", np.empty(0))

    def values(self, x: Array) -> Array:
        if self._values[0] != (key := x.tobytes()):
            x = np.clip(x, *self._problem.box)
            self._values = key, np.append(self._problem.value(x), self.rows.values(x))
        return self._values[1]

    def jacobian(self, x: Array) -> Array:
        if self._jacobian[0] != (key := x.tobytes()):
            x = np.clip(x, *self._problem.box)
            try:
                entries = np.append(
                    self._problem.gradient(x), _at(self.rows.jacobian(x), self._entries)
                )
            except NotFinite:
                entries = np.full(len(self.jacobian_pattern[0]), np.nan)
            self._jacobian = key, entries
        return self._jacobian[1]

    def hessian(self, x: Array, weights: Array) -> Array:
        try:
            matrix = self._hessian(
                np.clip(x, *self._problem.box), weights[: 1 + self.rows.n_nonlinear]
            )
        except NotFinite:
            return np.full(len(self.hessian_pattern[0]), np.nan)
        return _at(matrix, self.hessian_pattern)

    def point(self, x: Array, error: float) -> Iterate:
        values = self.values(x)
        violation = float(self.rows.excess(values[1:]).max(initial=0.0))
        return Iterate(np.clip(x, *self._problem.box), float(values[0]), error, violation)


def _at(matrix: Matrix, entries: tuple[Array, ...]) -> Array:
    return np.asarray(matrix[entries]).ravel() if len(entries[0]) else np.empty(0)


def solve_callables(problem: Problem, hessian: LagrangianHessian) -> Outcome:
    functions, progress, error = Callables(problem, hessian), Progress(), math.inf

    def watch(x: Array, y: Array, residuals: Residuals) -> bool:
        nonlocal error
        error = math.inf if residuals.is_restoring else residuals.error
        problem.ledger.observe(point := functions.point(x, error))
        return error <= _BEYOND * problem.tol or progress.is_poor(point.fun, residuals)

    limits = Limits(*problem.box, functions.rows.lower, functions.rows.upper)
    problem.ledger.methods.append(first_engine())
    x, y = solve_by_barrier(functions, limits, problem.x0, Barrier(first_engine()), watch)
    point = functions.point(x, error)
    if not math.isfinite(point.fun + point.violation):
        return Outcome(Status.STALLED, functions.point(problem.x0, math.nan))
    point = point._replace(jac=problem.gradient(point.x))
    evidence, multipliers = _evidence(problem, functions.rows, point, y)
    status = Status.CONVERGED if error <= problem.tol else Status.STALLED
    claim: Stationarity = "critical" if problem.has_h else "clarke"
    return Outcome(status, point, claim, "", multipliers, evidence)


def _evidence(
    problem: Problem, rows: ConstraintRows, point: Iterate, y: Array
) -> tuple[Evidence, Multipliers]:
    """From the user's own derivatives, whatever the patterns have left out."""
    x, (lower, upper), values = point.x, problem.box, rows.values(point.x)
    rooms = np.abs(np.where(y > 0, rows.upper, rows.lower) - values)
    y, rooms = y * np.isfinite(rooms), np.nan_to_num(rooms, posinf=0.0)
    slope = point.jac + y @ rows.jacobian(x)
    distances = np.where(slope > 0, x - lower, upper - x)
    is_held = distances <= _HELD * problem.sizes(x)
    gap = np.abs(y) @ rooms + np.abs(slope[is_held]) @ distances[is_held]
    nonlinear, linear = np.split(-y, [rows.n_nonlinear])
    return Evidence(slope * ~is_held, float(gap)), Multipliers(slope * is_held, linear, nonlinear)
