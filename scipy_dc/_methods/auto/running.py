"""Runs the chosen method, and turns to the next one if it fails or is slow."""

import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Iterate, Outcome, Run
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.options import NoOptions
from scipy_dc._core.polyhedron import PROJECTED, Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import rank_of
from scipy_dc._core.status import Halt, Status, undefined_start
from scipy_dc._core.verdict.ruling import INCONCLUSIVE
from scipy_dc._core.verdict.stationarity import Examination
from scipy_dc._methods.auto.choice import choices, invites_restarts, is_moderate, may_lift
from scipy_dc._methods.auto.turn import SLOW, Choice
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.coordinate import COORDINATE
from scipy_dc._methods.coordinate.terms import is_box_quadratic
from scipy_dc._methods.lifted import LIFTED, UNO
from scipy_dc._methods.search.restarts import Restarts
from scipy_dc._typing import Array

UNSET_TOLERANCE = math.nan  # stands for the default of whichever method is chosen


def start(problem: Problem, options: NoOptions) -> Array:
    """The projected start, moved into the domain of a graph where that is needed."""
    assert QRMCD.start is not None
    graph = problem.graph
    if is_box_quadratic(problem):
        return problem.project(problem.x0)
    if may_lift(problem) and not is_moderate(problem) and not problem.keep_feasible:
        # A projection can cost as much as the whole solve, and the engines need none.
        problem = problem.derive(polyhedron=Polyhedron(*problem.box))
        if np.isfinite(graph.values(x := problem.project(problem.x0))).all():
            return x
    elif problem.nonlinear is None and not (may_lift(problem) and is_moderate(problem)):
        x = problem.project(problem.x0)
        if graph is None or problem.penalty is not None or not getattr(problem.region, "convex", 1):
            return x
        value, gradient = graph.value_and_gradient(x)
        if math.isfinite(value + gradient.sum()) or not graph.has_tape:
            return x
    return QRMCD.start(problem, QRMCD.options())


def run(problem: Problem, options: NoOptions) -> Run:
    ledger = problem.ledger
    may_violate = may_lift(problem) or problem.nonlinear is not None
    violation = problem.violation(problem.x0) if may_violate else 0.0
    point = Iterate(problem.x0, problem.f0, violation=violation)
    endings: dict[Algorithm, Status] = {}
    outcome, reporter, lead = Outcome(Status.STALLED, point), ledger.method, "`auto` chose"
    for choice in choices(problem):
        if endings.get(choice.algorithm, SLOW) is not SLOW:
            continue
        if choice.only_if_slow and outcome.status is not SLOW:
            continue
        place, ledger.method = len(ledger.notes), choice.algorithm.name
        ledger.notes.append(f"{lead} `{ledger.method}`, since {choice.reason}.")
        try:
            latest = yield from _run_with_restarts(problem, choice, point)
        finally:  # only now is an engine known by name
            ledger.notes[place] = f"{lead} `{ledger.method}`, since {choice.reason}."
        endings[choice.algorithm] = latest.status
        # A verdict of infeasibility is local. Another method may refute it, or else it stands.
        is_local = latest.status is Status.INFEASIBLE and choice.algorithm is not LIFTED
        if latest.status not in (*INCONCLUSIVE, SLOW) and not is_local:
            return latest
        if latest.status is SLOW or latest.point.violation <= FEASIBLE:
            point = min(latest.point, point, key=lambda p: rank_of(p.fun, p.violation))
        if outcome.status is not Status.INFEASIBLE:
            outcome, reporter = latest, ledger.method
        if outcome.status is Status.INFEASIBLE and point.violation <= FEASIBLE:
            outcome = Outcome(Status.STALLED, point)
        trouble = "was slow" if latest.status is SLOW else "could not go on"
        lead = f"`{ledger.method}` {trouble}, so `auto` chose"
    ledger.method = reporter
    return outcome


def _run_with_restarts(problem: Problem, choice: Choice, point: Iterate) -> Run:
    algorithm = choice.algorithm
    tol = algorithm.tol if math.isnan(problem.tol) else problem.tol
    own = problem.derive(tol=tol, **choice.changes)
    restarts = Restarts(own, lambda start: algorithm.run(start, algorithm.options()))
    turns = islice(count(), choice.patience)
    last_value = problem.ledger.nfev + choice.values
    while True:
        before = problem.ledger.njev
        outcome = yield from _attempt(algorithm, own, point, turns, last_value)
        if (
            outcome.status is Status.STALLED
            and outcome.evidence is not None
            and Examination(own, outcome.point, outcome.evidence, outcome.multipliers).passes()
        ):
            outcome = outcome._replace(status=Status.CONVERGED, detail="")
        if outcome.status is not Status.CONVERGED or algorithm in (LIFTED, UNO, COORDINATE):
            return outcome
        may_restart = algorithm is QRMCD or problem.nonlinear is not None
        if not may_restart or problem.local or not invites_restarts(problem):
            return outcome
        lower = restarts.find_lower(outcome.point, problem.ledger.njev - before)
        if lower is None:
            return outcome
        point = lower
        yield point


def _attempt(
    algorithm: Algorithm, problem: Problem, point: Iterate, turns: Iterator[int], last_value: float
) -> Run:
    """Run from `point`. A failure that another method might avoid becomes an outcome."""
    problem = problem.derive(x0=point.x, f0=point.fun)
    ledger = problem.ledger
    try:
        with ledger.until(last_value):
            if algorithm is not LIFTED and point.violation > 0 and problem.polyhedron is not None:
                _enter_polyhedron(problem)
            steps = algorithm.run(problem, algorithm.options())
            for _ in turns:
                point = next(steps)
                yield point
    except StopIteration as stop:
        return stop.value
    except Halt as halt:
        if halt.status is Status.EVALUATION_LIMIT and ledger.nfev < ledger.maxfev:
            return Outcome(SLOW, point)
        if halt.status not in INCONCLUSIVE:
            raise
        return Outcome(halt.status, point, detail=halt.detail)
    return Outcome(SLOW, point)


def _enter_polyhedron(problem: Problem) -> None:
    """Every method but the engines needs a start that meets the linear constraints."""
    assert QRMCD.start is not None and problem.polyhedron is not None
    if problem.polyhedron.violation(problem.x0) > PROJECTED:
        problem.x0 = QRMCD.start(problem, QRMCD.options())
        problem.f0 = problem.total(problem.x0)
        if not math.isfinite(problem.f0):
            raise undefined_start(was_projected=True)
