"""The contract between the supervisor and the methods, routes and searches that it runs.

A method is a generator ``run(problem, options)``. It yields an `Iterate` after each iteration
(not for the start) and returns an `Outcome`. It only descends: it does not restart, print, call
callbacks or ask for a verdict.
"""

import math
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Literal, NamedTuple, TypeAlias

from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._typing import Array

Stationarity: TypeAlias = Literal["critical", "clarke", "directional"]

# Nominal seconds: of Python's overhead in a step, of an entry of a graph, and of a black box.
_STEP, _ENTRY, _CALL = 1e-4, 3e-9, 1e-3


class Iterate(NamedTuple):
    """A point that could be returned. The driver keeps `x`: never change it afterwards."""

    x: Array
    fun: float  # with the penalty
    optimality: float = math.nan
    violation: float = 0.0
    jac: Array | None = None


class Multipliers(NamedTuple):
    """The objective's change per unit of each active bound, at a solution."""

    bounds: Array
    linear: Array
    nonlinear: Array


class Evidence(NamedTuple):
    """The shortest subgradient of the Lagrangian that a method has found at its last point."""

    residual: Array
    gap: float = 0.0  # how far below the function's value the pieces that form it may lie
    knows_kinks: bool = False  # if not, its finite differences may have straddled one
    # The graph's own Hessian on the face was factorised, and is well-conditioned and positive.
    is_definite: bool = False
    decrement: float = math.inf  # then, at most the gain of a Newton step


class Outcome(NamedTuple):
    """How a method proposes to end, and where. The verdict decides.

    `stationarity` is what may be claimed if the `evidence` passes the test.
    """

    status: Status
    point: Iterate
    stationarity: Stationarity | None = None
    detail: str = ""  # a sentence for the message
    multipliers: Multipliers | None = None
    evidence: Evidence | None = None


Run: TypeAlias = Generator[Iterate, None, Outcome]


class Feature(Enum):
    """What a problem may have that not every method honours."""

    BOUNDS = "bounds"
    LINEAR = "linear constraints"
    CONVEX_SET = "a convex set that is not polyhedral"
    NONCONVEX_SET = "a nonconvex set"
    PENALTY = "a penalty"
    NONLINEAR = "nonlinear constraints"
    CONCAVE_PART = "a concave part h"


class Cost(NamedTuple):
    """In nominal seconds, which are counted and never timed, so that results repeat."""

    price: float  # of a gradient, with the step that it serves
    gradients: float = 15  # that a method which converges quickly needs

    @property
    def total(self) -> float:
        return self.price * self.gradients


def gradient_cost(problem: Problem) -> Cost:
    """Of a method whose steps cost little more than their gradients."""
    if problem.graph is not None:
        return Cost(_STEP + _ENTRY * problem.graph.effort)
    return Cost(_STEP + _CALL * (problem.n + 1 if problem.is_differenced else 1))


@dataclass(frozen=True)
class Algorithm:
    """A method as the front end sees it.

    `needs` decides when a plain function is traced. "smooth": only if it comes without `jac`.
    "split": always, to find g and h. "graph": always, and so is a `DCFunction`. "any": always,
    and so is a `DCFunction` that lacks a derivative or has nonlinear constraints. Constraints
    are always traced.
    """

    name: str
    run: Callable[[Problem, Any], Run]
    doc: str  # the public docstring; the common arguments and options are added to it
    accepts: frozenset[Feature]
    needs: Literal["smooth", "split", "graph", "any"]
    options: type = NoOptions
    tol: float = 1e-8
    maxiter: Callable[[int], int] = lambda n: 10_000 + 100 * n
    cost: Callable[[Problem], Cost] = gradient_cost
    uses_hessian: bool = False  # if not, `hess` and `hessp` get a warning
    evaluates_outside: bool = False  # if so, `keep_feasible` is refused
    # Replaces the projection of the start. It runs before any evaluation.
    start: Callable[[Problem, Any], Array] | None = None
    published: "Algorithm | None" = None  # what the option `published` selects
    is_published: bool = False  # then it runs once, in the user's variables, and with no search
    # The table of a method that chooses among others, and what reads the facts that it asks for.
    routes: "tuple[Route, ...]" = ()
    # Whether the first route, and a proof that it ends with, are the same in any units.
    is_unit_free: Callable[[Problem], bool] = lambda problem: False
    survey: Callable[[Problem], Any] = lambda problem: problem
    # From those facts, the options and a point where the routes have ended, proposes other starts.
    search: "Callable[[Any, Any, Lead], Iterator[Proposal]] | None" = None

    def with_published(self, **changes: Any) -> "Algorithm":
        """The method together with its paper's form, which differs from it by `changes`."""
        return replace(self, published=replace(self, is_published=True, search=None, **changes))


@dataclass(frozen=True, eq=False)
class Route:
    """A method, and the form of the problem that it gets. Each function takes the problem's facts.

    `affords` tells whether so much work is within the route's budget.
    """

    algorithm: Algorithm
    condition: str = ""  # `applies` in words, for the log and the manual
    applies: Callable[[Any], bool] = lambda facts: True
    changes: Callable[[Any], dict[str, Any]] = lambda facts: {}
    affords: Callable[[Any, float], bool] = lambda facts, work: True
    is_reviewed: bool = True  # for valleys as it runs; needless if a later route has the Hessian
    is_restored: bool = False  # it begins at a feasible point near the best, if one is found
    is_as_stated: bool = False  # it begins again at the user's start, in the user's variables


class Lead(NamedTuple):
    """Where a search sets out from: a solution, or else the least infeasible point."""

    point: Iterate
    is_solved: bool
    start: Array  # of the solve
    route: Route  # that has led there
    tried: Collection[str] = ()  # the origins of the proposals so far


class Proposal(NamedTuple):
    """A start. Its descent is abandoned after so many `gradients` without a better point."""

    x: Array
    origin: str  # for the log
    route: Route
    gradients: float
    is_random: bool = False  # those come last, and end once they keep leading back
