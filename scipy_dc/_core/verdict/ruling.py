"""Turns the ending that a method proposes into one that has been checked."""

import math
from typing import Literal, NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate, Multipliers, Outcome, Stationarity
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.feasibility import is_feasible, restore
from scipy_dc._core.forgiving import forgiving
from scipy_dc._core.neighbourhood import NOISES, least_rounding
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import INCONCLUSIVE, LIMITS, Halt, Status
from scipy_dc._core.verdict.audit import objection
from scipy_dc._core.verdict.curvature import look
from scipy_dc._core.verdict.infeasibility import least_violation, nearer_point
from scipy_dc._core.verdict.rays import ALONG_A_RAY
from scipy_dc._core.verdict.regression import can_fit, fitted_minimum
from scipy_dc._core.verdict.stationarity import CLEAR, SLIGHT, Examination
from scipy_dc._core.verdict.trials import Course, Sight, is_lost
from scipy_dc._typing import Array

_POLISH = 1e-6  # units by which a point may be moved and keep its evidence
_LAST_DIGITS = 1e-13  # of the fall: a gain that counts only because f tends to zero
_VIOLATES = "The last point violates a constraint."
_LOST = "The variables have grown until rounding hides the objective. Bounds would stop that."
_FLAT = "The objective is flat in some direction, so other points are as low."


class Ruling(NamedTuple):
    """With a `better` point, the solve should go on from it, and `outcome` is provisional."""

    outcome: Outcome
    better: Iterate | None = None
    least_gain: float = 0.0  # the fall in f that is worth going on for
    finer_units: Array | None = None  # in which another run may find more
    # Of `better`. A run that passed the slope could not have known better, and a point that only
    # its size made feasible must be forgotten.
    ground: Literal["slope", "curvature", "size"] = "slope"
    is_final: bool = False

    @property
    def standing(self) -> Outcome:
        """The outcome if the solve ends here."""
        is_refuted = self.outcome.status is Status.CONVERGED and self.better is not None
        return Outcome(Status.STALLED, self.outcome.point) if is_refuted else self.outcome

    @property
    def is_success(self) -> bool:
        return self.outcome.status is Status.CONVERGED and self.better is None


def rule(
    problem: Problem, outcome: Outcome, best: Iterate | None, course: Course, negligible: float
) -> Ruling:
    """`best` is the lowest feasible point that was seen."""
    status, point = outcome.status, outcome.point
    if status not in (Status.CONVERGED, Status.INFEASIBLE, *INCONCLUSIVE):
        return Ruling(outcome)
    is_met = math.isfinite(point.fun) and is_feasible(problem, point.x)
    if status is Status.CONVERGED and not is_met:
        moved = _at(problem, restore(problem, point.x)[0])
        is_met = math.isfinite(moved.fun) and is_feasible(problem, moved.x)
        if is_met and _is_polish(problem, point, moved):
            outcome = outcome._replace(point=point._replace(x=moved.x, fun=moved.fun))
        else:
            failed = Outcome(Status.STALLED, point, detail=_VIOLATES)
            return Ruling(failed, moved if is_met else None)
    elif status is not Status.CONVERGED:
        if best is None and not is_met:
            return _without_feasible_point(problem, outcome)
        if status is Status.INFEASIBLE:
            outcome = Outcome(Status.STALLED, point)
        if best is not None and not (is_met and point.fun <= best.fun + 1e-9 * abs(best.fun)):
            outcome = Outcome(outcome.status, best, detail=outcome.detail)
    if (x := nearer_point(problem, outcome.point, course.start)) is not None:
        point, nearer = outcome.point, _at(problem, x)
        # Under linear constraints alone, the same value has the same multipliers.
        if problem.nonlinear is not None or not nearer.fun <= point.fun + SLIGHT * abs(point.fun):
            return Ruling(Outcome(Status.STALLED, nearer, detail=_VIOLATES), nearer, ground="size")
        outcome = outcome._replace(point=nearer._replace(jac=point.jac))
    if problem.is_constant:
        return _at_any_feasible_point(problem, outcome.point)
    problem = forgiving(problem)
    return _to_the_noise(problem, outcome, course) or _examined(
        problem, outcome, course, negligible
    )


def review(problem: Problem, point: Iterate, course: Course, gain: float) -> Ruling | None:
    """Of a run that goes on: a ray, or a point that is lower by more than its recent `gain`."""
    if not is_feasible(problem, point.x):
        return None
    examination = Examination(problem := forgiving(problem), point, None)
    try:
        clear = examination.clear_gain(course.f0)
    except Halt as halt:
        if halt.status in LIMITS:
            raise
        return None
    sight = look(problem, point, examination.near, None, course, clear)
    if sight.better is None:
        return None
    lower = _at(problem, sight.better.x)
    if sight.is_unbounded:
        return Ruling(Outcome(Status.UNBOUNDED, lower, detail=ALONG_A_RAY))
    if point.fun - lower.fun > gain:
        return Ruling(Outcome(Status.STALLED, point), lower, ground="curvature")
    return None


def _is_polish(problem: Problem, point: Iterate, moved: Iterate) -> bool:
    return bool((np.abs(moved.x - point.x) <= _POLISH * problem.sizes(point.x)).all())


def _at(problem: Problem, x: Array) -> Iterate:
    return Iterate(x, problem.total(x), violation=problem.violation(x))


def _at_any_feasible_point(problem: Problem, point: Iterate) -> Ruling:
    """It minimises a constant, and needs no multipliers."""
    zero, rows = np.zeros(problem.n), ConstraintRows(problem)
    forces = np.split(np.zeros(len(rows)), [len(rows) - rows.n_nonlinear])
    point = point._replace(optimality=0.0, jac=zero)
    return Ruling(Outcome(Status.CONVERGED, point, "directional", "", Multipliers(zero, *forces)))


def _without_feasible_point(problem: Problem, outcome: Outcome) -> Ruling:
    """The problem is called infeasible only where the violation cannot be lowered."""
    if problem.nonlinear is None:  # then it was proved, by a projection or by Farkas' lemma
        return Ruling(outcome)
    x, is_minimal = least_violation(problem, outcome.point.x)
    point = _at(problem, x)
    if math.isfinite(point.fun) and is_feasible(problem, x):
        if problem.is_constant:
            return _at_any_feasible_point(problem, point)
        return Ruling(Outcome(Status.STALLED, point), point)
    if is_minimal and not is_feasible(problem, x):
        detail = "The violation cannot be reduced near the points tried."
        least = min(point, outcome.point, key=lambda p: p.violation)
        return Ruling(Outcome(Status.INFEASIBLE, least, detail=detail))
    if outcome.status is not Status.INFEASIBLE:
        return Ruling(outcome)
    detail = "No feasible point with a finite value was found, but there may be one."
    return Ruling(Outcome(Status.STALLED, point, detail=detail))


def _examined(problem: Problem, outcome: Outcome, course: Course, negligible: float) -> Ruling:
    point, f0, is_claimed = outcome.point, course.f0, outcome.status is Status.CONVERGED
    if is_claimed and outcome.evidence and outcome.evidence.decrement < math.inf:
        rounding = least_rounding(problem, point.x, point.fun)
        if outcome.evidence.decrement < rounding:  # no scale of slopes is needed to call that small
            return Ruling(outcome, None, NOISES * rounding)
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
    multipliers, clear = finding.multipliers or outcome.multipliers, examination.clear_gain(f0)
    sight = Sight()
    if not finding.is_definite:
        sight = look(problem, point, examination.near, multipliers, course, clear)
    if sight.better is not None:
        lower = _at(problem, sight.better.x)
        if sight.is_unbounded:
            return Ruling(Outcome(Status.UNBOUNDED, lower, detail=ALONG_A_RAY))
        is_last_digits = point.fun - lower.fun <= _LAST_DIGITS * abs(f0 - point.fun)
        is_sound = finding.has_passed and finding.better is None
        if is_sound and is_last_digits and _is_polish(problem, point, lower):
            point = point._replace(x=lower.x, fun=lower.fun)
        elif finding.better is None or lower.fun < finding.better.fun:
            has_passed = is_claimed or finding.has_passed
            return Ruling(failed, lower, least, ground="curvature" if has_passed else "slope")
        else:
            return Ruling(failed, finding.better, least)
    if sight.is_lost:
        return Ruling(Outcome(Status.STALLED, point, detail=_LOST), finding.better, least)
    if not finding.has_passed:
        return Ruling(failed, finding.better, least)
    # Slopes from other points count only because the values showed no descent towards them.
    resolution = CLEAR * least if finding.is_sampled else math.inf
    if detail := objection(problem, point.x, examination.near.slopes, resolution):
        return Ruling(
            Outcome(Status.STALLED, point, detail=detail),
            finding.better,
            least,
            is_final=not problem.is_differenced and finding.better is None,
        )
    claim = outcome.stationarity
    if claim is None or (finding.is_sampled and not is_claimed):
        claim = _sampled_claim(problem)
    detail = outcome.detail if is_claimed else ""
    detail = f"{detail} {_FLAT}".lstrip() if sight.is_flat else detail
    passed = Outcome(Status.CONVERGED, point, claim, detail, multipliers)
    return Ruling(passed, finding.better, max(least, sight.rounding), finer)


def _to_the_noise(problem: Problem, outcome: Outcome, course: Course) -> Ruling | None:
    """Where noise is too loud for the test of the slope, or has stopped the method."""
    point, ledger = outcome.point, problem.ledger
    if ledger.precision == ledger.eps or not can_fit(problem):
        return None
    noise = float((measured := problem.noise(point.x)).level)
    is_doubtful = measured.is_loud or (noise and outcome.status is not Status.CONVERGED)
    if not is_doubtful or is_lost(problem, point, course, noise):
        return None
    if (fitted := fitted_minimum(problem, point, noise)) is None:
        return None
    detail = f"That holds to the measured noise in the values, which is {fitted.noise:.1g}."
    passed = Outcome(Status.CONVERGED, fitted.point, "critical", detail)
    better = None if fitted.is_settled else fitted.point
    return Ruling(passed, better, fitted.noise / CLEAR, ground="curvature")


def _sampled_claim(problem: Problem) -> Stationarity:
    """What slopes of f prove. At a kink of h, a difference of subgradients need not be one."""
    is_plain = problem.penalty is None and getattr(problem.region, "convex", True)
    return "clarke" if is_plain and (problem.oracles is None or not problem.has_h) else "critical"
