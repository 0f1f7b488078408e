"""The latest gradients, and the shortest mixture of those that are nearly exact at a point."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._methods.variable_metric.metric import MEMORY
from scipy_dc._subproblems.simplex import SimplexQP
from scipy_dc._typing import Array

NEAR = 1e-2  # units. A gradient from farther off tells nothing, since f need not be convex.
_FEWEST = 20
_LONGEST = 1e3  # units
_WORST_ERROR = 10.0  # times the allowed gap; a cut beyond it could get little weight
_SAMPLES_PER_PAUSE = 300  # cost about as much as the QP does between two calls of its checkpoint


class Sample(NamedTuple):
    x: Array
    fun: float
    slope: Array


class _TooCostly(Exception):
    pass


def unheld(problem: Problem, x: Array, slope: Array) -> Array:
    """`slope` without the entries that press on a bound."""
    if problem.polyhedron is None:
        return slope
    lower, upper = problem.box
    return slope * (np.where(slope > 0, x - lower, upper - x) > 0)


class Samples:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        rows = max(min(5 * problem.n, MEMORY // (2 * problem.n)), _FEWEST)
        self._points, self._slopes = np.empty((2, rows, problem.n))
        self._values = np.empty(rows)
        self._count = self._paid_for = 0

    def take(self, x: Array, fun: float) -> Sample | None:
        """None where f or its gradient is not finite."""
        if not math.isfinite(fun):
            return None
        try:
            slope = self._problem.gradient(x)
        except NotFinite:
            return None
        row = self._count % len(self._values)
        self._points[row], self._values[row], self._slopes[row] = x, fun, slope
        self._count += 1
        return Sample(x, fun, slope)

    def even_lengths(self, x: Array, effects: Array) -> tuple[Array, Array]:
        """The units, lengthened where they change f by less than is usual; and the slopes.

        Kinks near the start make a measured unit short, and a walk cannot make up for that.
        """
        rows = np.arange(max(self._count - _FEWEST, 0), self._count) % len(self._values)
        sizes = self._problem.sizes(x)
        slopes = np.maximum(np.sqrt((self._slopes[rows] ** 2).mean(axis=0)), effects / sizes)
        even = np.where(slopes > 0, np.mean(slopes * sizes) / slopes, 0.0)
        return np.clip(even, sizes, _LONGEST * sizes), slopes

    def shortest(self, centre: Sample, gap: float, residual: float) -> Evidence | None:
        """The mixture that best meets both targets, unless it costs more than the samples did."""
        problem, count = self._problem, min(self._count, len(self._values))
        if self._paid_for > self._count:
            return None
        self._paid_for += _SAMPLES_PER_PAUSE * count * problem.n // MEMORY
        sizes = problem.sizes(centre.x)
        rises = self._values[:count] - centre.fun
        offsets, slopes = self._points[:count] - centre.x, self._slopes[:count]
        errors = np.abs(np.einsum("ij,ij->i", slopes, offsets) - rises)
        rows = np.flatnonzero(errors <= _WORST_ERROR * gap)
        rows = rows[(np.abs(offsets[rows]) <= NEAR * sizes).all(axis=1)]
        slopes, errors = np.vstack([centre.slope, slopes[rows]]), np.append(0.0, errors[rows])
        # A bound that holds against every slope takes its entry. The others need a normal.
        is_held = [(centre.x == side) for side in problem.box]
        presses = slopes.min(axis=0) >= 0, slopes.max(axis=0) <= 0
        is_free = ~(is_held[0] & presses[0]) & ~(is_held[1] & presses[1])
        if not is_free.any():
            return Evidence(np.zeros(problem.n), 0.0, knows_kinks=True)
        below, above = (np.flatnonzero(held[is_free]) for held in is_held)
        if (rays := len(below) + len(above)) * problem.n > MEMORY:
            return None
        vectors = np.vstack([np.zeros((rays, is_free.sum())), (slopes * sizes)[:, is_free]])
        vectors[np.arange(rays), np.append(below, above)] = np.repeat(
            [-1.0, 1.0], [len(below), len(above)]
        )
        costs = np.append(np.zeros(rays), errors * (residual / gap * residual))
        qp, width = SimplexQP(vectors.shape[1], len(vectors), rays), vectors.shape[1]
        with suppress(_TooCostly):
            norms = np.linalg.norm(vectors, axis=1)
            if qp.solve(vectors, norms, costs, np.zeros(width), 0.1 * residual**2, self._meter()):
                mixture = np.zeros(problem.n)
                mixture[is_free] = qp.weights @ vectors
                return Evidence(mixture / sizes, qp.weights[rays:] @ errors, knows_kinks=True)
        return None

    def _meter(self) -> Callable[[], None]:
        def checkpoint() -> None:
            self._problem.ledger.check_time()
            self._paid_for += _SAMPLES_PER_PAUSE
            if self._paid_for > self._count:
                raise _TooCostly

        return checkpoint
