"""The DC outer loop: fix the subtracted kinks at a vertex, solve, and switch to the new one."""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.status import Halt, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._engines.barrier import Barrier
from scipy_dc._engines.contract import Ending
from scipy_dc._engines.linear import Highs
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.maxima import Epigraph, epigraph_form
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.solves import ConvexSolve, LiftedSolve, SmoothSolve
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._typing import Array, Mask

# On complementarity, in units of the objective's slope. Larger ones freeze the first branch.
_PENALTIES = (1.0, 1e2, 1e4, 1e6, 1e8)
_APEX = 1e-6  # beside the size of x, a smaller norm counts as zero
_SLOW = 0.5  # a vertex that gains more than this share of the last gain is not closing in


class Result(NamedTuple):
    solve: LiftedSolve
    engine: str
    verdict: Verdict | None


class LiftedDescent:
    """`penalises_norms` if a norm whose rise may do either could be at its kink."""

    def __init__(self, model: Model, penalises_norms: bool) -> None:
        self._model, self._highs = model, Highs()
        self._tolerance = max(model.problem.tol, AT_STALL)
        self._level = 0  # the place of the penalty in _PENALTIES
        self._tries_convex = True
        self._penalises_norms = penalises_norms

    def is_stationary(self, result: Result) -> bool:
        return result.verdict is not None and result.verdict.passes(self._tolerance)

    def lift(self, x: Array) -> Epigraph:
        model = self._model
        penalty = _PENALTIES[self._level] * model.slope if model.has_kinks else 0.0
        return epigraph_form(model.signed, x, penalty, self._penalises_norms)

    def run(
        self, x: Array, barrier: Barrier, vertex: Array | None = None, is_fixed: bool = True
    ) -> Result:
        """Go on from x until a verdict passes, or an engine fails. The first `vertex` is optional.

        A vertex majorises the problem, so each solve descends. Where vertices converge slowly or
        contradict the constraints, Uno gets the kinks themselves and switches them as it goes:
        a subtracted kink repels a descent, so it cannot stall there. Unless `is_fixed`, that is
        tried first.
        """
        model, tol = self._model, self._model.problem.tol
        self._level *= barrier.is_warm
        last: Result | None = None
        value = gain = error = math.inf
        ways = is_fixed, not is_fixed
        while True:
            result = self._step(self.lift(x), ways, vertex, barrier)
            verdict, epigraph = result.verdict, result.solve.epigraph
            may_raise = epigraph.is_penalised and self._level + 1 < len(_PENALTIES)
            if not self._is_solved(result):
                if may_raise and (verdict is None or not verdict.is_tight):
                    self._level += 1  # under too low a penalty the problem can be unbounded
                    continue
                return last if last is not None and self.is_stationary(last) else result
            assert verdict is not None
            vertex = None
            if not self._penalises_norms and _has_free_norm_at_kink(epigraph, verdict):
                x, self._penalises_norms = model.inside(verdict.guess.x), True
                continue
            if verdict.error <= max(tol, 2 * verdict.own_error) and self.is_stationary(result):
                return result
            last, previous, gain, value = result, gain, value - verdict.point.fun, verdict.point.fun
            if may_raise and not (verdict.is_tight and self.is_stationary(result)):
                self._level, value = self._level + 1, math.inf
            elif not (
                epigraph.helps.any()
                and (gain > tol * verdict.size or verdict.error < _SLOW * error)
            ):
                return result
            x, barrier, error = model.inside(verdict.guess.x), barrier.warm(), verdict.error
            is_fixed = _suits_vertices(result, is_slow=gain > _SLOW * previous)
            ways = is_fixed, not is_fixed

    def _is_solved(self, result: Result) -> bool:
        return result.verdict is not None and result.verdict.own_error <= self._tolerance

    def _step(
        self, epigraph: Epigraph, ways: tuple[bool, ...], vertex: Array | None, barrier: Barrier
    ) -> Result:
        """Try the `ways` in turn. True fixes the subtracted kinks, at `vertex` if it is given."""
        if vertex is not None or not epigraph.helps.any():
            return self._solve(epigraph, vertex, barrier)
        for is_fixed in ways:
            shares = epigraph.active_shares() if is_fixed else _released(epigraph)
            result = self._solve(epigraph, shares, barrier)
            if self._is_solved(result):
                break
        return result

    def _solve(self, epigraph: Epigraph, vertex: Array | None, barrier: Barrier) -> Result:
        """By the most specialised engine that can take the problem, and then by the next."""
        model, ledger = self._model, self._model.problem.ledger
        result = self._solve_convex(epigraph, vertex) if self._tries_convex else None
        if result is not None:
            return result
        ledger.methods.append(barrier.engine)
        smooth = SmoothSolve(model, epigraph, vertex, barrier)
        return Result(smooth, barrier.engine, smooth.solve())

    def _solve_convex(self, epigraph: Epigraph, vertex: Array | None) -> Result | None:
        """None if the problem is left to Uno."""
        model, ledger = self._model, self._model.problem.ledger
        convex = ConvexSolve(model, epigraph, vertex)
        for engine in convex.engines:
            ledger.methods.append(engine)
            ending, verdict = convex.solve(self._highs if engine == "highs" else None)
            result = Result(convex, engine, verdict)
            if ending is Ending.UNBOUNDED and epigraph.is_penalised:
                return result
            if ending is Ending.INFEASIBLE and vertex is not None:
                return result
            if ending is Ending.INFEASIBLE and convex.is_infeasible():
                raise Halt(Status.INFEASIBLE, "The convex constraints contradict each other.")
            if verdict is not None:
                model.observe(verdict.point)
                if self._is_solved(result) and verdict.is_met:
                    return result
            self._tries_convex = engine != "clarabel"
        return None


def _norms_at_kink(epigraph: Epigraph, x: Array) -> Mask:
    tape, evaluator = epigraph.problem.tape, epigraph.problem.evaluator
    is_norm = tape.is_kink() & (tape.op == Op.NORM)
    return is_norm & (evaluator.results(evaluator.rows(x)) <= _APEX * size_of(x))


def _has_free_norm_at_kink(epigraph: Epigraph, verdict: Verdict) -> bool:
    """Such a norm was taken for smooth, so the verdict says nothing about it."""
    is_free = epigraph.problem.tape.is_kink() & ~epigraph.helps
    is_free[epigraph.norms] = False
    return bool(is_free.any() and (is_free & _norms_at_kink(epigraph, verdict.guess.x)).any())


def _released(epigraph: Epigraph) -> Array | None:
    """The vertex that fixes only the subtracted norms that are at their kink.

    Their curvature is infinite there, which would stop Newton's method.
    """
    problem = epigraph.problem
    is_held = epigraph.helps & _norms_at_kink(epigraph, problem.start)
    if not is_held.any():
        return None
    is_held = is_held.repeat(np.diff(problem.tape.first_row))
    return np.where(is_held, epigraph.active_shares(), np.nan)


def _suits_vertices(result: Result, is_slow: bool) -> bool:
    """Whether the next solve should be at a vertex too."""
    epigraph = result.solve.epigraph
    if (epigraph.problem.tape.op[epigraph.helps] == Op.NORM).any():
        return not is_slow  # tangents converge only linearly
    # HiGHS restarts from its basis at almost no cost, and Uno at almost the full one.
    return result.engine == "highs" or (result.engine == "clarabel" and not is_slow)
