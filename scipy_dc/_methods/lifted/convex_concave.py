"""From a start that violates nonconvex constraints, the penalty convex-concave procedure.

It is that of Lipp and Boyd, "Variations and extension of the convex-concave procedure". The convex
constraints hold from its first step, and the others are brought in slowly. So the objective, and
not the start's tangents, decides on which side of each obstacle the point ends. It converges only
linearly, so a descent by the engines finishes.
"""

from itertools import chain, repeat

import numpy as np

from scipy_dc._core.algorithm import Outcome
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._engines.conic import solve_by_clarabel
from scipy_dc._engines.contract import Ending
from scipy_dc._methods.lifted.conic_split import ConicSplit, has_convex_terms, is_root
from scipy_dc._methods.lifted.method import solve_near
from scipy_dc._methods.lifted.model import Model

# The penalties, in units of the objective's slope. Slower growth found no lower minima.
_PENALTIES = 0.005 * 3.0 ** np.arange(14)
_TOLERANCE = 1e-4  # of each convex solve, whose result serves only for the next tangents
_NEAR = 10 * _TOLERANCE  # the violation, in the rows' units, that the engines are left with
_STUCK = 1e-3  # a step that removes a smaller share of the violation has met a local minimum of it


def violates_nonconvex_rows(problem: Problem) -> bool:
    """And every term is one that Clarabel takes, or is subtracted."""
    if problem.nonlinear is None or problem.violation(problem.x0) <= _NEAR:
        return False
    tape = problem.graph.compact_tape
    if is_root(tape).any() or not has_convex_terms(tape):
        return False
    split = ConicSplit(Model(problem).whole)
    return split.is_conic and split.excess(problem.x0).max(initial=0.0) > _NEAR


def solve_convex_concave(problem: Problem) -> Outcome:
    model, ledger = Model(problem), problem.ledger
    split, x, violation = ConicSplit(model.whole), model.inside(problem.x0), np.inf
    ledger.methods.append("clarabel")
    for penalty in chain(_PENALTIES, repeat(_PENALTIES[-1])):
        ledger.count_value()
        ledger.njev += 1
        may_grow = penalty < _PENALTIES[-1]
        answer = solve_by_clarabel(
            split.at(x, model.slope * penalty), _TOLERANCE, ledger.check_time
        )
        if answer.ending is Ending.UNBOUNDED and may_grow:
            continue
        if answer.ending is not Ending.FINISHED:
            break
        x = model.inside(answer.x)
        model.observe(model.evaluate(x).point)
        excess, before = split.excess(x), violation
        if excess.max() <= _NEAR:
            return solve_near(problem, x)
        violation = excess.sum()
        if not (may_grow or violation < (1 - _STUCK) * before):
            break
    return Outcome(Status.STALLED, model.best)
