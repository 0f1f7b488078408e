"""Large problems: lift the graph, if there is one, let an engine solve it, and judge the answer."""

from scipy_dc._core.algorithm import Algorithm, Feature, Run
from scipy_dc._core.lagrangian import LagrangianHessian, TooDenseError
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._graph.tape import TooLargeError
from scipy_dc._methods.lifted.callables import solve
from scipy_dc._methods.lifted.minimise import minimise


def _run(problem: Problem, options: NoOptions) -> Run:
    yield from ()  # engines call back, so their iterates go to `Ledger.observe`
    try:
        return minimise(problem)
    except TooLargeError as error:
        raise Halt(Status.SUBPROBLEM_FAILED, f"In lifting, {error}.") from None


_ACCEPTS = frozenset({Feature.BOUNDS, Feature.LINEAR, Feature.NONLINEAR, Feature.CONCAVE_PART})
LIFTED = Algorithm("lifting", _run, "", _ACCEPTS, needs="graph")


def _run_on_callables(problem: Problem, options: NoOptions) -> Run:
    yield from ()
    try:
        return solve(problem, LagrangianHessian(problem))
    except TooDenseError:
        raise Halt(Status.SUBPROBLEM_FAILED, "The Hessian is too dense for Uno.") from None


UNO = Algorithm("uno", _run_on_callables, "", _ACCEPTS, needs="smooth")
