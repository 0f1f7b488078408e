"""One descent by the engines, which ends where no active vertex leads lower."""

from scipy_dc._core.algorithm import Outcome, Stationarity
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import perturbed
from scipy_dc._engines.barrier import Barrier
from scipy_dc._graph.domains import domain_bounds
from scipy_dc._methods.lifted.descent import LiftedDescent, Result
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.ties import OtherVertices, other_vertices
from scipy_dc._methods.lifted.verdict import Verdict

_ASYMMETRY = 0.1  # units by which a start is perturbed; gradients tend to vanish at a symmetric one
_ERROR_MARGIN = 10
_LEAST_TRIAL = 50  # iterations at another vertex, which otherwise gets as many as the solve took


def solve_lifted(problem: Problem, is_warm: bool = False, is_rescaled: bool = False) -> Outcome:
    """`is_rescaled` reverses each setting that commonly makes Uno fail."""
    model, begun = Model(problem), problem.ledger.nhev
    descent, x = LiftedDescent(model, is_warm or is_rescaled), model.inside(problem.x0)
    # The units of epigraph variables are ours to choose. Ipopt's rule leaves the user's alone.
    # A relaxed bound would be outside the domain of a root.
    is_relaxed = domain_bounds(model.whole.tape) is None
    barrier = Barrier(model.has_kinks != is_rescaled, is_relaxed != is_rescaled, is_warm)
    if is_rescaled:
        x = perturbed(problem, x, _ASYMMETRY)
    result = descent.run(model.downhill(x) if model.has_kinks else x, barrier)
    while descent.is_stationary(result):
        verdict, others = _verdict(result), OtherVertices([], True)
        x, is_complete = model.inside(verdict.guess.x), True
        if result.route.epigraph.helps.any():
            others = other_vertices(descent.lift(x), verdict, problem.rng)
        warm = barrier.warm()._replace(iterations=max(problem.ledger.nhev - begun, _LEAST_TRIAL))
        for vertex in others.shares:
            best, trial = model.best, descent.run(x, warm, vertex)
            if descent.is_stationary(trial) and _is_above(result, _verdict(trial).point.fun):
                result = trial
                break
            is_as_feasible = model.best.violation <= max(verdict.point.violation, PROJECTED)
            if model.best is not best and is_as_feasible and _is_above(result, model.best.fun):
                return Outcome(Status.STALLED, model.best)
            is_complete &= descent.is_stationary(trial)
        else:
            return _outcome(
                model, result, "directional" if is_complete and others.are_all else "critical"
            )
    if problem.polyhedron is not None and model.best.violation > FEASIBLE:
        problem.polyhedron.halt_if_empty(FEASIBLE)
    return Outcome(Status.STALLED, model.best)


def _verdict(result: Result) -> Verdict:
    assert result.verdict is not None
    return result.verdict


def _is_above(result: Result, value: float) -> bool:
    """By more than the result's own error explains."""
    verdict = _verdict(result)
    margin = max(_ERROR_MARGIN * verdict.error, result.route.model.problem.tol) * verdict.size
    return value < verdict.point.fun - margin


def _outcome(model: Model, result: Result, claim: Stationarity) -> Outcome:
    verdict = _verdict(result)
    model.problem.ledger.methods.append(result.engine)
    multipliers = model.multipliers(verdict.forces.gradient, verdict.guess.y)
    point = verdict.point._replace(jac=model.objective_gradient(verdict.point.x, multipliers))
    return Outcome(Status.CONVERGED, point, claim, "", multipliers, verdict.evidence)
