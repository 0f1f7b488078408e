"""Three-operator splitting, for a matrix norm beside an l1 term or a convex set.

Davis and Yin, "A three-operator splitting scheme and its optimization applications". Without a
smooth part it is the alternating direction method of multipliers.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from scipy_dc._core.algorithm import (
    Algorithm,
    Evidence,
    Feature,
    Iterate,
    Outcome,
    Run,
    Stationarity,
)
from scipy_dc._core.kkt import ROUNDING
from scipy_dc._core.neighbourhood import Targets
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import TINY, Stall
from scipy_dc._typing import Array

_UNEVEN, _BALANCING = 5.0, 2.0  # a ratio of the two residuals, and the factor on the step for it
_SETTLING = 0.98  # the power of that factor that is left after a change; a fixed step converges
_SAFE = 0.9  # of the step that the curvature along the last one allows
_CANCELLED = 100 * ROUNDING  # of a value: the error in the difference of two long sums
_SLIGHT = 1e-6  # of the first step: it yields a subgradient, and leaves the start where it is
_PATIENCE = 200  # steps without a gain in f or in the residual


def can_split(problem: Problem) -> bool:
    """The steps are taken in the user's variables, in which the projection must be the same."""
    if problem.oracles is None or (terms := problem.oracles.terms) is None:
        return False
    is_round = np.ptp(problem.scale) == 0 and getattr(problem.region, "convex", True)
    return problem.is_box or (is_round and not terms.weights[terms.norm.variables].any())


class _Point(NamedTuple):
    x: Array
    pull: Array  # a subgradient there of the set and of the l1 term that goes with it
    normal: Array  # the set's part of that
    rest: float
    slope: Array  # of the rest


class _Terms:
    """The l1 term goes with the set on the variables of the matrix, and else with the norm."""

    def __init__(self, problem: Problem) -> None:
        assert problem.oracles is not None and problem.oracles.terms is not None
        self._problem = problem
        self._norm, weights, self._centres, self._rest = problem.oracles.terms
        self._shared = np.zeros(problem.n)
        self._shared[self._norm.variables] = weights[self._norm.variables]
        self._apart = weights - self._shared

    def inward(self, x: Array) -> Array:
        return x / self._problem.scale - self._problem.origin

    def first(self, x: Array) -> float:
        return self._norm(x) + float(self._apart @ np.abs(x - self._centres))

    def first_prox(self, u: Array, step: float) -> Array:
        return self._norm.prox(self._shrunk(u, step * self._apart), step)

    def second(self, x: Array) -> float:
        return float(self._shared @ np.abs(x - self._centres))

    def second_prox(self, u: Array, step: float) -> _Point:
        problem, rest = self._problem, self._rest
        shrunk = self._shrunk(u, step * self._shared)
        x = problem.scale * (problem.origin + problem.project(self.inward(shrunk)))
        problem.ledger.njev += 1
        assert rest.grad_g is not None
        slope = rest.grad_g(x) - (rest.subgrad_h(x) if rest.subgrad_h else 0.0)
        return _Point(x, (u - x) / step, (shrunk - x) / step, self.rest(x), slope)

    def rest(self, x: Array) -> float:
        return self._rest.g(x) - (self._rest.h(x) if self._rest.h else 0.0)

    def _shrunk(self, u: Array, thresholds: Array) -> Array:
        offsets = u - self._centres
        shrunk = self._centres + offsets - np.clip(offsets, -thresholds, thresholds)
        return np.where(thresholds > 0, shrunk, u)


def _run(problem: Problem, options: NoOptions) -> Run:
    terms, best = _Terms(problem), Iterate(problem.x0, problem.f0)
    targets, aimed_at = Targets(problem, best), best.fun
    lengths = problem.scale * problem.sizes(best.x)
    step, longest, factor = (norm(lengths) ** 2 / (targets.change or 1.0)), math.inf, _BALANCING
    point = terms.second_prox(problem.scale * (problem.origin + best.x), _SLIGHT * step)
    stall = Stall(best.fun)
    claim: Stationarity = "critical" if problem.has_h else "directional"
    while True:
        problem.ledger.count_value()
        u = point.x - step * (point.pull + point.slope)
        other = terms.first_prox(u, step)
        move, level = other - point.x, terms.first(other)
        excess = terms.rest(other) - point.rest - point.slope @ move
        if not 2 * step * (excess - _CANCELLED * abs(point.rest)) <= move @ move:
            step = longest = np.fmax(_SAFE * (move @ move) / (2 * excess), _SAFE * step / _UNEVEN)
            continue
        first, residual = terms.first(point.x), -problem.scale * move / step
        gap = max(first - level + (u - other) @ move / step, 0.0)
        fun = first + terms.second(point.x) + point.rest
        jac = residual - problem.scale * point.normal
        yield (best := Iterate(terms.inward(point.x), fun, targets.norm(residual), jac=jac))
        if abs(fun - aimed_at) > abs(fun):  # the targets were those of a far higher point
            targets, aimed_at = Targets(problem, best), fun
        is_met = best.optimality <= targets.residual and gap <= targets.gap
        if is_met or stall.update(fun, targets.gap, best.optimality) > _PATIENCE:
            status = Status.CONVERGED if is_met else Status.STALLED
            return Outcome(status, best, claim, evidence=Evidence(residual, gap, knows_kinks=True))
        last, point = point, terms.second_prox(other + step * point.pull, step)
        # Boyd, Parikh, Chu, Peleato and Eckstein's rule, on relative residuals.
        primal = norm(other - point.x) / (max(norm(other), norm(point.x)) + TINY)
        dual = norm(point.x - last.x) / (max(step * norm(point.pull), norm(u - other)) + TINY)
        if max(primal, dual) > _UNEVEN * min(primal, dual):
            step = min(step / factor if primal > dual else step * factor, longest)
            factor **= _SETTLING


_ACCEPTS = frozenset({Feature.BOUNDS, Feature.LINEAR, Feature.CONVEX_SET, Feature.CONCAVE_PART})
SPLITTING = Algorithm("splitting", _run, "", _ACCEPTS, needs="smooth")
