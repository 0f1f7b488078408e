"""Runs the chosen method, probes its result, and turns to the next method if it fails."""

import math
from itertools import count, islice

from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.auto.choice import Choice, choices, invites_restarts, is_moderate
from scipy_dc._methods.auto.probes import leave_saddle, presses_on_edge
from scipy_dc._methods.auto.restarts import Restarts
from scipy_dc._methods.codifferential import QRMCD
from scipy_dc._typing import Array

UNSET_TOLERANCE = math.nan  # stands for the default of whichever method is chosen

_WORTH_ANOTHER_METHOD = (Status.STALLED, Status.SUBPROBLEM_FAILED, Status.NOT_FINITE)


def start(problem: Problem, options: NoOptions) -> Array:
    """The projected start, moved into the domain of a graph where that is needed."""
    assert QRMCD.start is not None
    if problem.nonlinear is None:
        x = problem.project(problem.x0)
        graph = problem.graph
        if graph is None or problem.penalty is not None or not getattr(problem.region, "convex", 1):
            return x
        if not is_moderate(problem):
            value, gradient = graph.value_and_gradient(x)
            if math.isfinite(value + gradient.sum()) or not graph.has_tape:
                return x
    return QRMCD.start(problem, QRMCD.options())


def run(problem: Problem, options: NoOptions) -> Run:
    ledger, point = problem.ledger, Iterate(problem.x0, problem.f0)
    outcome: Outcome | None = None
    for choice in choices(problem):
        lead = (
            "`auto` chose"
            if outcome is None
            else f"`{ledger.method}` could not go on, so `auto` chose"
        )
        ledger.note(f"{lead} `{choice.algorithm.name}`, since {choice.reason}.")
        ledger.method = choice.algorithm.name
        outcome = yield from _run_with_probes(problem, choice, point)
        if outcome.status not in _WORTH_ANOTHER_METHOD:
            break
        point = outcome.point if outcome.point.fun < point.fun else point
        # Next to a pole, one huge slope would pass any other off as small in a bundle's test.
        saw_structure = choice.algorithm is QRMCD and problem.graph is not None
        if saw_structure and presses_on_edge(problem, point.x):
            break
    assert outcome is not None
    return outcome


def _run_with_probes(problem: Problem, choice: Choice, point: Iterate) -> Run:
    algorithm = choice.algorithm
    tol = algorithm.tol if math.isnan(problem.tol) else problem.tol
    own = problem.derive(tol=tol, **choice.changes)
    restarts = Restarts(own, algorithm)
    while True:
        before = problem.ledger.njev
        outcome = yield from _attempt(choice, own, point)
        if outcome.status is not Status.CONVERGED:
            return outcome
        lower = None
        if algorithm is not QRMCD:  # which probes for itself, along the active face
            lower = leave_saddle(own, outcome.point, choice.sees_curvature)
        elif not problem.local and invites_restarts(problem):
            lower = restarts.find_lower(outcome.point, problem.ledger.njev - before)
        if lower is None:
            return outcome
        point = lower
        yield point


def _attempt(choice: Choice, problem: Problem, point: Iterate) -> Run:
    """Run from `point`. A failure that another method might avoid becomes an outcome."""
    algorithm = choice.algorithm
    steps = algorithm.run(problem.derive(x0=point.x, f0=point.fun), algorithm.options())
    for _ in islice(count(), choice.patience):
        try:
            point = next(steps)
        except StopIteration as stop:
            return stop.value
        except Halt as halt:
            if halt.status not in _WORTH_ANOTHER_METHOD:
                raise
            return Outcome(halt.status, point, detail=halt.detail)
        yield point
    return Outcome(Status.STALLED, point)
