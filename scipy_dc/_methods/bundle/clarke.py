"""Algorithm 1: show that a point is Clarke stationary, or find a better one."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, norm
from scipy_dc._methods.bundle.subproblem import BundleQP, StepLimits
from scipy_dc._typing import Array


class ClarkeResult(NamedTuple):
    """With neither `is_stationary` nor `better` the test could not decide."""

    is_stationary: bool
    shortest: Array
    better: Components | None = None


def clarke_test(
    problem: Problem, options: BundleOptions, centre: Components, explorer: "Explorer"
) -> ClarkeResult:
    hull, shortest = _Hull(problem, options, explorer.cone), centre.gradient
    milestone, waited, patience = math.inf, 0, 2 * options.patience(problem.n)
    found: Array | Components | None = explorer.first()  # Step 0
    while isinstance(found, np.ndarray) and waited < patience:
        # Steps 1 and 2: the point of least norm in the hull of the subgradients so far.
        shortest, terms = hull.shortest_with(found)
        if (residual := norm(shortest)) <= explorer.tolerance(terms):
            return ClarkeResult(True, shortest)
        milestone, waited = (residual, 0) if residual < milestone / 2 else (milestone, waited + 1)
        # Steps 3 and 4: a better point in the opposite direction, or another subgradient.
        found = explorer.explore(-shortest / residual, residual)
    return ClarkeResult(False, shortest, found if isinstance(found, Components) else None)


class Explorer(ABC):
    """Finds subgradients of f near the centre. None stands for one that could not be found."""

    cone: StepLimits | None = None  # of the feasible directions

    @abstractmethod
    def first(self) -> Array | None: ...

    @abstractmethod
    def tolerance(self, terms: Array) -> float:
        """Delta. `terms` are the sizes of what cancels in each entry of the shortest vector."""

    @abstractmethod
    def explore(self, direction: Array, residual: float) -> Components | Array | None:
        """A better point, or else a subgradient that enlarges the hull."""


class _Hull:
    """The set U."""

    def __init__(self, problem: Problem, options: BundleOptions, cone: StepLimits | None) -> None:
        self._problem, self._cone = problem, cone
        self._cuts = Cuts(problem.n, options.capacity(problem.n), cone.normals() if cone else None)
        self._cuts.current = -1
        self._qp = BundleQP(self._cuts, options.qp_solver, problem.ledger)

    def shortest_with(self, gradient: Array) -> tuple[Array, Array]:
        cuts = self._cuts
        self._problem.ledger.check_time()
        cuts.add(gradient, 0.0, 0.0)
        cuts.distances[: cuts.count] += 1  # the oldest are merged first
        solution = self._qp.solve(cuts.errors[: cuts.count], np.zeros(len(gradient)), self._cone)
        assert solution is not None  # there is no cutoff
        cuts.use(solution.weights)
        return -solution.step, solution.weights @ np.abs(cuts.slopes[: cuts.count])
