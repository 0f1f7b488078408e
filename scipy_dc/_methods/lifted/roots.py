"""Tangents for roots that the objective adds, as in the penalty ``sum(sqrt(x))``.

Their minimisers lie where the slope is infinite, which Newton's method only creeps towards. A few
convex solves with tangents in their place find the variables that end there. With those held, the
rest is smooth, and a descent by the engines finishes.
"""

from dataclasses import replace

import numpy as np

from scipy_dc._core.algorithm import Outcome
from scipy_dc._core.kkt import AT_STALL
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._engines.conic import solve_by_clarabel
from scipy_dc._engines.contract import Ending
from scipy_dc._engines.linear import Highs
from scipy_dc._graph.domains import domain_bounds
from scipy_dc._methods.lifted.conic_split import ConicSplit, has_convex_terms, is_root
from scipy_dc._methods.lifted.method import solve_near
from scipy_dc._methods.lifted.model import Model

_TOLERANCE = 0.01 * AT_STALL  # of Clarabel, which must bring a variable within AT_STALL of its edge
# Units by which each tangent is taken inside the point. A steep one at first would keep on its edge
# every variable that has once touched it.
_INSETS = (1.0, 0.1, 0.01, 1e-4, AT_STALL)


def adds_roots(problem: Problem) -> bool:
    """Of single variables, and the constraints are convex."""
    tape = problem.graph.compact_tape
    if not (is_root(tape).any() and has_convex_terms(tape)):
        return False
    places, columns, _ = tape.entries(rows := tape.first_row[:-1][is_root(tape)])
    if not np.array_equal(places, np.arange(len(rows))) or (columns >= tape.n).any():
        return False
    split = ConicSplit(Model(problem).whole)
    return split.is_conic and not split.is_nonconvex.any()


def solve_roots(problem: Problem) -> Outcome:
    """The problem's bounds must include the edges of the roots' domains."""
    model, ledger, highs = Model(problem), problem.ledger, Highs()
    split, x = ConicSplit(model.whole), model.inside(problem.x0)
    edges = domain_bounds(problem.graph.compact_tape)
    assert edges is not None and problem.polyhedron is not None
    inward = np.isfinite(edges[0]) * 1.0 - np.isfinite(edges[1])
    for inset in _INSETS:
        ledger.count_value()
        ledger.njev += 1
        convex = split.at(
            np.clip(x + inset * inward, edges[0] + AT_STALL, edges[1] - AT_STALL), 0.0
        )
        if len(convex.cones):
            ledger.methods.append("clarabel")
            answer = solve_by_clarabel(convex, _TOLERANCE, ledger.check_time)
        else:
            ledger.methods.append("highs")
            answer = highs.solve(convex, ledger.check_time)
        if answer.ending is not Ending.FINISHED:
            return Outcome(Status.STALLED, model.best)
        x = answer.x[: problem.n]
        is_held = np.abs(x - edges) <= AT_STALL
        x = model.inside(np.select(list(is_held), edges, x))
        model.observe(model.evaluate(x).point)
    lower, upper = np.where(is_held.any(axis=0), x, problem.box)
    held = replace(problem.polyhedron, lower=lower, upper=upper)
    return solve_near(problem.derive(polyhedron=held), x)
