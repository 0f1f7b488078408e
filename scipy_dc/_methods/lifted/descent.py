"""The DC outer loop: fix the subtracted kinks at a vertex, solve, and switch to the new one."""

import math
from typing import NamedTuple

from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.status import Halt, Status
from scipy_dc._engines.barrier import Barrier, has_uno
from scipy_dc._engines.contract import Ending
from scipy_dc._engines.linear import Highs
from scipy_dc._graph.lifting.maxima import Epigraph, epigraph_form, has_complementarity
from scipy_dc._graph.tape import Op
from scipy_dc._methods.lifted.convex import ConvexRoute
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.route import Route
from scipy_dc._methods.lifted.smooth import SmoothRoute
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._typing import Array

# On complementarity, in units of the objective's slope. Larger ones freeze the first branch.
_PENALTIES = (1.0, 1e2, 1e4, 1e6)
_SLOW = 0.5  # a vertex that gains more than this share of the last gain is not closing in


class Result(NamedTuple):
    route: Route
    engine: str
    verdict: Verdict | None


class Descent:
    def __init__(self, model: Model) -> None:
        self._model, self._highs = model, Highs()
        self._tolerance = max(model.problem.tol, AT_STALL)
        self._penalties = list(_PENALTIES) if has_complementarity(model.signed) else [0.0]
        self._tries_convex = True

    def is_stationary(self, result: Result) -> bool:
        return result.verdict is not None and result.verdict.passes(self._tolerance)

    def lift(self, x: Array) -> Epigraph:
        penalty = self._penalties[0] and self._penalties[0] * self._model.slope
        return epigraph_form(self._model.signed, x, penalty)

    def run(self, x: Array, barrier: Barrier, vertex: Array | None = None) -> Result:
        """Go on from x until a verdict passes, or an engine fails. The first `vertex` is optional.

        A vertex majorises the problem, so each solve descends. Where vertices converge slowly or
        contradict the constraints, Uno gets the kinks themselves and switches them as it goes:
        a subtracted kink repels a descent, so it cannot stall there.
        """
        model, tol = self._model, self._model.problem.tol
        is_fixed, may_release = True, has_uno()
        last: Result | None = None
        value = gain = math.inf
        while True:
            epigraph = self.lift(x)
            has_choice = bool(epigraph.helps.any())
            if is_fixed and has_choice and vertex is None:
                vertex = epigraph.active_shares()
            result = self._solve(epigraph, vertex, barrier)
            verdict, vertex = result.verdict, None
            if verdict is None or not verdict.own_error <= self._tolerance:
                if not (has_choice and may_release):
                    return last if last is not None and self.is_stationary(last) else result
                is_fixed, may_release = not is_fixed, is_fixed
                continue
            if verdict.error <= max(tol, 2 * verdict.own_error) and self.is_stationary(result):
                return result
            last, previous, gain, value = result, gain, value - verdict.point.fun, verdict.point.fun
            if len(self._penalties) > 1 and not (verdict.is_tight and self.is_stationary(result)):
                del self._penalties[0]
                value = math.inf
            elif not (has_choice and gain > tol * verdict.size):
                return result
            is_curved = (epigraph.problem.tape.op[epigraph.helps] == Op.NORM).any()
            is_slow = result.engine == "uno" or (
                result.engine != "highs" and gain > _SLOW * previous
            )
            is_fixed = not (may_release and (is_curved or is_slow))
            x, barrier = model.inside(verdict.guess.x), barrier.warm()

    def _solve(self, epigraph: Epigraph, vertex: Array | None, barrier: Barrier) -> Result:
        """By the most specialised engine that can take the problem, and then by the next."""
        model, ledger = self._model, self._model.problem.ledger
        convex = ConvexRoute(model, epigraph, vertex)
        result = Result(convex, ledger.method, None)
        for engine in convex.engines if self._tries_convex else ():
            ledger.method = engine
            ending, verdict = convex.solve(self._highs if engine == "highs" else None)
            if ending is Ending.UNBOUNDED and engine == "highs":
                raise Halt(Status.UNBOUNDED)
            if ending is Ending.INFEASIBLE and vertex is not None:
                return Result(convex, engine, None)
            if ending is Ending.INFEASIBLE and convex.is_infeasible():
                raise Halt(
                    Status.INFEASIBLE, "The constraints are convex, and contradict each other."
                )
            result = Result(convex, engine, verdict)
            if verdict is not None:
                model.observe(verdict.point)
                if verdict.own_error <= self._tolerance and verdict.is_feasible(self._tolerance):
                    return result
            self._tries_convex = engine != "clarabel"
        if not has_uno():
            ledger.note("Uno would suit this problem, but the package `unopy` is not installed.")
            return result._replace(verdict=None)
        ledger.method = "uno"
        smooth = SmoothRoute(model, epigraph, vertex, barrier)
        return Result(smooth, "uno", smooth.solve())
