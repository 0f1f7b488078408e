"""Runs the chosen method, probes its result, and turns to the next method after a stall."""

import math

from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.auto.choice import Choice, choices, invites_restarts, is_moderate
from scipy_dc._methods.auto.options import AutoOptions
from scipy_dc._methods.auto.probes import leave_saddle
from scipy_dc._methods.auto.restarts import Restarts
from scipy_dc._methods.codifferential import QRMCD
from scipy_dc._typing import Array

UNSET_TOLERANCE = math.nan  # stands for the default of whichever method is chosen

_WORTH_ANOTHER_METHOD = (Status.STALLED, Status.SUBPROBLEM_FAILED)


def start(problem: Problem, options: AutoOptions) -> Array:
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


def run(problem: Problem, options: AutoOptions) -> Run:
    ledger, point = problem.ledger, Iterate(problem.x0, problem.f0)
    outcome: Outcome | None = None
    for choice in choices(problem):
        lead = "`auto` chose" if outcome is None else f"`{ledger.method}` stalled, so `auto` chose"
        ledger.note(f"{lead} `{choice.algorithm.name}`, since {choice.reason}.")
        ledger.method = choice.algorithm.name
        outcome = yield from _run_with_probes(problem, choice, point, options)
        if outcome.status not in _WORTH_ANOTHER_METHOD:
            break
        point = outcome.point if outcome.point.fun < point.fun else point
    assert outcome is not None
    return outcome


def _run_with_probes(problem: Problem, choice: Choice, point: Iterate, options: AutoOptions) -> Run:
    algorithm = choice.algorithm
    tol = algorithm.tol if math.isnan(problem.tol) else problem.tol
    own = problem.derive(tol=tol, **choice.changes)
    restarts = Restarts(own, algorithm, options.restarts)
    while True:
        before = problem.ledger.njev
        try:
            run = algorithm.run(own.derive(x0=point.x, f0=point.fun), algorithm.options())
            outcome = yield from run
        except Halt as halt:
            if halt.status not in _WORTH_ANOTHER_METHOD:
                raise
            return Outcome(halt.status, point, detail=halt.detail)
        if outcome.status is not Status.CONVERGED:
            return outcome
        # qrmcd probes for itself, with exact curvature along the active face.
        lower = None if algorithm is QRMCD else leave_saddle(own, outcome.point)
        if lower is None and algorithm is QRMCD and options.restarts and invites_restarts(problem):
            lower = restarts.find_lower(outcome.point, problem.ledger.njev - before)
        if lower is None:
            return outcome
        point = lower
        yield point
