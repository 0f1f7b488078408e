"""Which methods suit functions that are known only through their values and derivatives."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Outcome, Run
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import nearby
from scipy_dc._engines.barrier import has_uno
from scipy_dc._methods.auto.costs import suits_engine
from scipy_dc._methods.auto.turn import SLOW, Choice, for_kinks
from scipy_dc._methods.bundle.methods import DBDC
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.lifted import UNO
from scipy_dc._methods.newton import RCSN
from scipy_dc._methods.search.kinks import has_bend, is_at_kink, meets_kink, until_kink
from scipy_dc._methods.variable_metric import VARIABLE_METRIC

# With fewer variables the bundle method is cheap, and it is safe whether g is smooth or not.
_FEW_VARIABLES = 50
_FIRST_LOOK, _LOOK_BACK = 12, 5  # iterations: before a look for kinks, and those that it covers
_BUNDLE_WORK = 100_000  # entries of the gradients that a bundle gets before a metric has its turn


def _newton_until_kink(problem: Problem, options: Any) -> Run:
    return until_kink(problem, RCSN.run(problem, options), is_at_kink)


def _steps_until_kink(problem: Problem, options: Any) -> Run:
    """`qrmcd` can give cuts to the objective alone, so it gives way at the first sign of a kink."""
    steps, earlier, look = QRMCD.run(problem, options), problem.x0, _FIRST_LOOK
    for number in count(1):
        try:
            point = next(steps)
        except StopIteration as stop:
            return stop.value
        yield point
        if number == look:  # a kink that holds the steps back lies between them
            problem.ledger.suspects_kinks |= has_bend(problem, earlier, point.x)
            look *= 2
        if problem.ledger.suspects_kinks:
            break
        earlier = point.x if number <= look - _LOOK_BACK else earlier
    return Outcome(SLOW, point)


def for_callables(problem: Problem) -> Iterator[Choice]:
    objective = problem.objective
    has_hessian = bool(objective.hess_g or objective.hessp_g or objective.hess_update)
    if problem.nonlinear is not None:
        yield from _with_constraints(problem)
        return
    if has_hessian or (problem.n > _FEW_VARIABLES and not _has_kink(problem)):
        if not problem.is_box and _may_use_engine(problem):
            yield Choice(UNO, "the problem is large and sparse, and no kink was met", {})
        if has_hessian:
            yield Choice(RCSN, "a Hessian was given", {})
        else:
            newton = replace(RCSN, run=_newton_until_kink)
            yield Choice(newton, "the problem is large and no kink of g was met", {})
    if problem.is_box:
        # A bundle needs the fewest evaluations where few kinks meet, and it alone can use an h.
        gradients = math.inf if problem.has_h else _BUNDLE_WORK / problem.n
        values = gradients * (problem.n if problem.is_differenced else 1)
        yield Choice(DBDC, "g may have kinks", {}, values=values)
        has_room = DBDC.options().capacity(problem.n) > problem.n
        yield Choice(VARIABLE_METRIC, "it follows many kinks at once", {}, only_if_slow=has_room)
    yield for_kinks(problem, "g may have kinks", {})


def _with_constraints(problem: Problem) -> Iterator[Choice]:
    nonlinear = problem.nonlinear
    assert nonlinear is not None
    is_kinked = problem.ledger.suspects_kinks or nonlinear.has_kinks
    if not (is_kinked := is_kinked or problem.objective.smooth_g is False):
        x, moves = problem.x0, problem.rng.standard_normal((2, problem.n))
        is_kinked = has_bend(
            problem, *(nearby(problem, x, m * problem.sizes(x), 1.0) for m in moves)
        )
    if not is_kinked and _may_use_engine(problem):
        yield Choice(UNO, "the problem is large and sparse, and no kink was met", {})
    if np.any(nonlinear.is_split):
        yield Choice(DBDC, "a constraint has a split", {})
    elif not is_kinked:
        steps = replace(QRMCD, run=_steps_until_kink)
        yield Choice(steps, "there are nonlinear constraints, and no kink was met", {})
    yield Choice(DBDC, "it has cuts for the kinks of each function", {})
    if is_kinked or problem.ledger.suspects_kinks or np.any(nonlinear.is_split):
        yield Choice(QRMCD, "it models the curvature of the constraints", {})


def _has_kink(problem: Problem) -> bool:
    return problem.ledger.suspects_kinks or meets_kink(problem)


def _may_use_engine(problem: Problem) -> bool:
    """Uno leaves the linear constraints at times, and its Hessian needs a gradient."""
    is_possible = problem.region is None and not (problem.keep_feasible or problem.is_differenced)
    return is_possible and suits_engine(problem) and has_uno()
