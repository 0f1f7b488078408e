"""Finds a stationary point in up to a few attempts, and then tries to refute it."""

from collections.abc import Iterator

from scipy_dc._core.algorithm import Outcome, Stationarity
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.polyhedron import PROJECTED
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._engines.barrier import Barrier, has_uno
from scipy_dc._graph.domains import domain_bounds
from scipy_dc._methods.lifted.descent import LiftedDescent, Result
from scipy_dc._methods.lifted.model import Model
from scipy_dc._methods.lifted.snapping import snapped
from scipy_dc._methods.lifted.ties import OtherVertices, other_vertices
from scipy_dc._methods.lifted.verdict import Verdict
from scipy_dc._methods.search.restarts import jolted
from scipy_dc._typing import Array

_NEAR, _FAR = 0.1, 1.0  # how far later starts lie from the given one, in units
_WORTH_RESUMING = 1e-3  # the relative gain for which a failed solve is resumed once more
_ERROR_MARGIN = 10
_LEAST_TRIAL = 50  # iterations for a refutation, which otherwise gets as many as the solve took


def minimise(problem: Problem) -> Outcome:
    model = Model(problem)
    descent, first, begun = LiftedDescent(model), model.best, problem.ledger.nhev
    # The units of epigraph variables are ours to choose. Ipopt's rule leaves the user's alone.
    # A relaxed bound would be outside the domain of a root.
    barrier = Barrier(model.has_kinks, is_relaxed=domain_bounds(model.whole.tape) is None)
    start = model.inside(problem.x0)
    result = _stationary(
        model, descent, model.downhill(start) if model.has_kinks else start, barrier
    )
    if result is not None and first.violation <= PROJECTED and _is_above(result, first.fun):
        # A barrier leaves its start, and may never return to a basin that was better.
        again = descent.run(start, barrier.warm())
        if descent.is_stationary(again) and _is_above(result, _verdict(again).point.fun):
            result = again
    while result is not None:
        iterations = max(problem.ledger.nhev - begun, _LEAST_TRIAL)
        lower = _refute(model, descent, result, barrier.warm()._replace(iterations=iterations))
        if isinstance(lower, Outcome):
            return lower
        if lower is None:
            lower = _stationary(model, descent, model.inside(model.best.x), barrier.warm())
            if lower is None or not _is_above(result, _verdict(lower).point.fun):
                break
        result = lower
    return Outcome(Status.STALLED, model.best)


def _verdict(result: Result) -> Verdict:
    assert result.verdict is not None
    return result.verdict


def _is_above(result: Result, value: float) -> bool:
    """By more than the result's own error explains."""
    verdict = _verdict(result)
    margin = max(_ERROR_MARGIN * verdict.error, result.route.model.problem.tol) * verdict.size
    return value < verdict.point.fun - margin


def _stationary(
    model: Model, descent: LiftedDescent, start: Array, barrier: Barrier
) -> Result | None:
    return next(filter(descent.is_stationary, _attempts(model, descent, start, barrier)), None)


def _attempts(
    model: Model, descent: LiftedDescent, start: Array, barrier: Barrier
) -> Iterator[Result]:
    """Each one changes what most often causes the failure of those before it."""
    opposite, resumed = Barrier(not barrier.is_balanced, not barrier.is_relaxed), model.best
    box = model.whole.limits.lower, model.whole.limits.upper
    for reach, settings, is_feasibility_first in (
        (0.0, barrier, False),
        (_NEAR, barrier, False),  # gradients tend to vanish at a symmetric start
        (_NEAR, opposite, False),
        (_FAR, barrier, True),  # outside the constraints the objective may have no bound
    ):
        x = jolted(model.problem, start, reach, box) if reach else start
        if is_feasibility_first:
            found = descent.run(x, settings._replace(weight=0.0)).verdict
            x = x if found is None else model.inside(found.guess.x)
        yield (result := descent.run(x, settings))
        if settings.is_relaxed and result.verdict and result.verdict.profits_from_violation:
            yield descent.run(x, settings._replace(is_relaxed=False))
        if not reach:
            if model.problem.polyhedron is not None:
                model.problem.polyhedron.halt_if_empty(FEASIBLE)
            descent.penalises_norms = True
        if not has_uno():
            return
        # Uno often jams close to a solution, with multipliers or scales that no longer fit.
        while model.best is not resumed and (resumed := model.best).violation <= FEASIBLE:
            yield descent.run(model.inside(resumed.x), settings.warm())
            if not model.best.fun < resumed.fun - _WORTH_RESUMING * abs(resumed.fun):
                resumed = model.best


def _refute(
    model: Model, descent: LiftedDescent, result: Result, barrier: Barrier
) -> Outcome | Result | None:
    """Success, unless a descent from another vertex gets lower.

    Then its result, or None if that is not stationary and ``model.best`` is the lower point.
    """
    route, verdict, rng = result.route, _verdict(result), model.problem.rng
    x, others = model.inside(verdict.guess.x), OtherVertices([], True)
    if route.epigraph.helps.any():
        others = other_vertices(descent.lift(x), verdict, rng)
    is_complete, best = others.are_all, model.best
    if others.shares:
        model.problem.ledger.upholds(_outcome(model, result, "critical"))
    for vertex in others.shares:
        trial = descent.run(x, barrier, vertex)
        if descent.is_stationary(trial) and _is_above(result, _verdict(trial).point.fun):
            return trial
        is_as_feasible = model.best.violation <= max(verdict.point.violation, PROJECTED)
        if model.best is not best and is_as_feasible and _is_above(result, model.best.fun):
            return None
        is_complete &= descent.is_stationary(trial)
    return _outcome(model, result, "directional" if is_complete else "critical")


def _outcome(model: Model, result: Result, claim: Stationarity) -> Outcome:
    model.problem.ledger.method, verdict = result.engine, snapped(result.route, _verdict(result))
    multipliers = model.multipliers(verdict.forces.gradient, verdict.guess.y)
    point = verdict.point._replace(jac=model.objective_gradient(verdict.point.x, multipliers))
    return Outcome(Status.CONVERGED, point, claim, "", multipliers, verdict.evidence)
