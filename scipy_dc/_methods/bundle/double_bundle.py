"""Algorithms 1 to 3: the test of Clarke stationarity, the main iteration, and their loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import Stall
from scipy_dc._methods.bundle.cuts import Cuts
from scipy_dc._methods.bundle.model import CuttingPlanes, Proposal
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._methods.bundle.point import Components, Secant, made_feasible, norm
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
    stall, patience = Stall(), 2 * options.patience(problem.n)
    found: Array | Components | None = explorer.first()  # Step 0
    while isinstance(found, np.ndarray) and stall.idle < patience:
        # Steps 1 and 2: the point of least norm in the hull of the subgradients so far.
        shortest, terms = hull.shortest_with(found)
        if (residual := norm(shortest)) <= explorer.tolerance(terms):
            return ClarkeResult(True, shortest)
        stall.update(math.inf, 0.0, residual)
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


def main_iteration(rules: "Proximity") -> bool:
    """Whether the centre has moved. If not, Step 3 follows: it is tested for stationarity."""
    problem, model, centre = rules.problem, rules.model, rules.model.centre
    # Steps 0 and 1.
    for _ in range(rules.begin()):
        if (has_moved := rules.shortcut()) is not None:
            return has_moved
        # Step 2: the global minimiser of the model.
        proposal = model.minimise(rules.t)
        rules.residual = proposal.residual
        if rules.is_negligible(proposal):
            if rules.looks_farther(proposal):
                continue
            break
        # Step 4: the descent test (29).
        trial = Components(problem, made_feasible(problem, centre.x + proposal.step))
        is_serious = centre.f - trial.f >= rules.descent_fraction * proposal.decrease
        # Step 5a: a point far above the start gives no cut.
        if rules.is_too_far(trial) or not trial.try_to_linearise(problem):
            rules.retreat()
        elif is_serious:
            rules.after_serious_step(proposal, trial, secant := Secant(centre, trial))
            model.move_to(trial, secant)
            return True
        else:
            # Steps 5b and 6.
            secant = Secant(centre, trial)
            rise_of_g = model.add_cuts(trial, secant, with_h=proposal.change_of_h <= 0)
            rules.after_null_step(proposal, trial, secant, rise_of_g)
    rules.end()
    return False


class Proximity(ABC):
    """The rules for the proximity parameter t, and for the end of a main iteration."""

    def __init__(self, problem: Problem, model: CuttingPlanes, t: float, m2: float) -> None:
        self.problem, self.model, self.t, self.descent_fraction = problem, model, t, m2
        self.residual = float("nan")  # the norm of the latest aggregate subgradient

    @abstractmethod
    def begin(self) -> int:
        """Returns the most subproblems that this main iteration may solve."""

    @abstractmethod
    def is_negligible(self, proposal: Proposal) -> bool: ...

    @abstractmethod
    def is_too_far(self, trial: Components) -> bool: ...

    @abstractmethod
    def retreat(self) -> None: ...

    @abstractmethod
    def after_serious_step(self, proposal: Proposal, trial: Components, secant: Secant) -> None:
        """The centre has yet to move."""

    @abstractmethod
    def after_null_step(
        self, proposal: Proposal, trial: Components, secant: Secant, rise_of_g: float
    ) -> None: ...

    def jump_to(self, point: Components) -> None:
        """Go on from the better point that Algorithm 1 has found."""
        self.model.move_to(point, Secant(self.model.centre, point))

    # The paper has none of the last three.

    def shortcut(self) -> bool | None:
        """Steps of another kind, with the result of `main_iteration`; None to go on with cuts."""
        return None

    def looks_farther(self, proposal: Proposal) -> bool:
        """Whether t has grown, to try again after a negligible step."""
        return False

    def end(self) -> None:  # noqa: B027
        """Called where no serious step was found."""


def double_bundle(
    rules: Proximity, explorer: Callable[[], Explorer], hull_options: BundleOptions
) -> Run:
    while True:
        # Steps 1 and 2. The model updates both bundles as its centre moves.
        yield from serious_steps(rules)
        # Step 3 of the main iteration.
        result = clarke_test(rules.problem, hull_options, rules.model.centre, explorer())
        if result.better is None:
            break
        rules.jump_to(result.better)
        yield centre_of(rules, norm(result.shortest))
    point = centre_of(rules, norm(result.shortest))
    if not result.is_stationary:
        return Outcome(Status.STALLED, point)
    evidence = Evidence(result.shortest, knows_kinks=True)
    return Outcome(Status.CONVERGED, point, "clarke", evidence=evidence)


def serious_steps(rules: Proximity) -> Generator[Iterate, None, None]:
    while main_iteration(rules):
        yield centre_of(rules, rules.residual)


def centre_of(rules: Proximity, residual: float) -> Iterate:
    centre = rules.model.centre
    return Iterate(centre.x, centre.f, residual, jac=centre.gradient)
