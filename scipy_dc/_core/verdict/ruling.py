"""Turns the ending that a method proposes into one that has been checked."""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate, Outcome, Stationarity
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt, Status
from scipy_dc._core.verdict.audit import objection
from scipy_dc._core.verdict.feasibility import is_feasible, restore
from scipy_dc._core.verdict.stationarity import CLEAR, Examination
from scipy_dc._typing import Array

# These endings say nothing about the point, which may be a solution all the same.
INCONCLUSIVE = (Status.STALLED, Status.SUBPROBLEM_FAILED, Status.NOT_FINITE)
_POLISH = 1e-6  # units by which a point may be moved onto its constraints and keep its evidence


class Ruling(NamedTuple):
    """With a `better` point, the solve should go on from it, and `outcome` is provisional."""

    outcome: Outcome
    better: Iterate | None = None
    least_gain: float = 0.0  # the fall in f that is worth going on for
    finer_units: Array | None = None  # in which another run may find more

    @property
    def is_success(self) -> bool:
        return self.outcome.status is Status.CONVERGED and self.better is None


def rule(
    problem: Problem, outcome: Outcome, best: Iterate | None, f0: float, negligible: float
) -> Ruling:
    """`best` is the lowest feasible point that was seen, and `f0` the value at the user's start."""
    status, point = outcome.status, outcome.point
    if status not in (Status.CONVERGED, Status.INFEASIBLE, *INCONCLUSIVE):
        return Ruling(outcome)
    is_met = math.isfinite(point.fun) and is_feasible(problem, point.x)
    if status is Status.CONVERGED and not is_met:
        moved = _at(problem, restore(problem, point.x)[0])
        is_met = math.isfinite(moved.fun) and is_feasible(problem, moved.x)
        if is_met and (np.abs(moved.x - point.x) <= _POLISH * problem.sizes(point.x)).all():
            outcome = outcome._replace(point=point._replace(x=moved.x, fun=moved.fun))
        else:
            detail = "The last point violates a constraint."
            return Ruling(Outcome(Status.STALLED, point, detail=detail), moved if is_met else None)
    elif status is not Status.CONVERGED:
        if best is None and not is_met:
            return _without_feasible_point(problem, outcome)
        if status is Status.INFEASIBLE:
            outcome = Outcome(Status.STALLED, point)
        if best is not None and not (is_met and point.fun <= best.fun + 1e-9 * abs(best.fun)):
            outcome = Outcome(outcome.status, best, detail=outcome.detail)
    return _examined(problem, outcome, f0, negligible)


def _at(problem: Problem, x: Array) -> Iterate:
    return Iterate(x, problem.total(x), violation=problem.violation(x))


def _without_feasible_point(problem: Problem, outcome: Outcome) -> Ruling:
    """The problem is called infeasible only where the violation cannot be lowered."""
    if problem.nonlinear is None:  # then it was proved, by a projection or an engine
        return Ruling(outcome)
    x, is_minimal = restore(problem, outcome.point.x)
    point = _at(problem, x)
    if math.isfinite(point.fun) and is_feasible(problem, x):
        return Ruling(Outcome(Status.STALLED, point), point)
    if is_minimal and not is_feasible(problem, x):
        detail = "The violation cannot be reduced near the points tried."
        least = min(point, outcome.point, key=lambda p: p.violation)
        return Ruling(Outcome(Status.INFEASIBLE, least, detail=detail))
    if outcome.status is not Status.INFEASIBLE:
        return Ruling(outcome)
    detail = "No feasible point with a finite value was found, but there may be one."
    return Ruling(Outcome(Status.STALLED, point, detail=detail))


def _examined(problem: Problem, outcome: Outcome, f0: float, negligible: float) -> Ruling:
    point, is_claimed = outcome.point, outcome.status is Status.CONVERGED
    failed = Outcome(Status.STALLED if is_claimed else outcome.status, point)
    failed = failed._replace(detail="" if is_claimed else outcome.detail)
    examination = Examination(problem, point, outcome.evidence, outcome.multipliers, negligible)
    try:
        finding, least = examination.run(f0), examination.least_gain(f0)
        finer = examination.finer_units(f0) if finding.has_passed else None
    except Halt as halt:
        if halt.status in LIMITS:
            raise
        return Ruling(failed)  # a projection has failed
    if not finding.has_passed:
        return Ruling(failed, finding.better, least)
    # Slopes from other points count only because the values showed no descent towards them.
    resolution = CLEAR * least if finding.is_sampled else math.inf
    if detail := objection(problem, point.x, resolution):
        return Ruling(Outcome(Status.STALLED, point, detail=detail), finding.better, least)
    claim = outcome.stationarity
    if claim is None or (finding.is_sampled and not is_claimed):
        claim = _sampled_claim(problem)
    detail = outcome.detail if is_claimed else ""
    multipliers = finding.multipliers or outcome.multipliers
    passed = Outcome(Status.CONVERGED, point, claim, detail, multipliers)
    return Ruling(passed, finding.better, least, finer)


def _sampled_claim(problem: Problem) -> Stationarity:
    """What slopes of f prove. At a kink of h, a difference of subgradients need not be one."""
    is_plain = problem.penalty is None and getattr(problem.region, "convex", True)
    return "clarke" if is_plain and (problem.oracles is None or not problem.has_h) else "critical"
