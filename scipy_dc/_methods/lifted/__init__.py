"""Large problems: lift the graph, if there is one, let an engine solve it, and judge the answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from scipy_dc._core.algorithm import Algorithm, Feature, Outcome, Run, gradient_cost
from scipy_dc._core.lagrangian import LagrangianHessian, TooDenseError
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._graph.tape import TooLargeError
from scipy_dc._methods.costs import lifted_cost
from scipy_dc._methods.lifted.callables import solve_callables
from scipy_dc._methods.lifted.cones import solve_cones
from scipy_dc._methods.lifted.convex_concave import solve_convex_concave
from scipy_dc._methods.lifted.method import solve_lifted
from scipy_dc._methods.lifted.roots import solve_roots
from scipy_dc._methods.lifted.warm_start import solve_warm
from scipy_dc._typing import Array

_ACCEPTS = frozenset({Feature.BOUNDS, Feature.LINEAR, Feature.NONLINEAR, Feature.CONCAVE_PART})


def _run(solve: Callable[[Problem], Outcome], problem: Problem, options: NoOptions) -> Run:
    yield from ()  # engines call back, so their iterates go to `Ledger.observe`
    try:
        return solve(problem)
    except TooLargeError as error:
        raise Halt(Status.SUBPROBLEM_FAILED, f"In lifting, {error}.") from None
    except TooDenseError:
        raise Halt(Status.SUBPROBLEM_FAILED, "The Hessian is too dense for an engine.") from None


def _within_bounds(problem: Problem, options: NoOptions) -> Array:
    """A projection can cost as much as the whole solve, and the engines need none."""
    return problem.project(problem.x0) if problem.keep_feasible else problem.x0.clip(*problem.box)


def _lifted(solve: Callable[[Problem], Outcome]) -> Algorithm:
    return Algorithm(
        "lifted",
        partial(_run, solve),
        "",
        _ACCEPTS,
        "graph",
        evaluates_outside=True,
        start=_within_bounds,
        cost=lifted_cost,
    )


LIFTED, CONES = _lifted(solve_lifted), _lifted(solve_cones)
WARM_LIFTED, RESCALED_LIFTED = (
    _lifted(partial(solve_lifted, is_warm=True)),
    _lifted(partial(solve_lifted, is_rescaled=True)),
)
CONVEX_CONCAVE, ROOTS = _lifted(solve_convex_concave), _lifted(solve_roots)
FROM_MULTIPLIERS = replace(_lifted(solve_warm), name="newton", cost=gradient_cost)
POUNCE = _lifted(partial(solve_lifted, engine="pounce"))
UNO = Algorithm(
    "uno",
    partial(_run, lambda problem: solve_callables(problem, LagrangianHessian(problem))),
    "",
    _ACCEPTS,
    needs="smooth",
)
