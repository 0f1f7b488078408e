"""`qrmcd` on the kinks that are nearly active, for a function with too many to model them all.

Steps are judged by the whole function. When one has crossed another kink, the set is chosen anew.
"""

import math
from dataclasses import replace
from functools import partial

from scipy_dc._core.algorithm import Run
from scipy_dc._core.problem import Problem
from scipy_dc._graph.working_set import rivals
from scipy_dc._methods.codifferential.descent import descend
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.codifferential.options import QrmcdOptions
from scipy_dc._methods.codifferential.sources import Evaluation, GraphSource, Source
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._methods.costs import working_set_cost
from scipy_dc._typing import Array

_PER_VARIABLE = 4  # kinks in the first set; at a vertex, one is active for each variable
_GROWTH = 1.1  # of each later set, so that a long descent ends on all kinks
_NUDGES, _NUDGE = 2, 1e-7  # random moves that show how near a kink is, and their length in units
_SAME = 1e-12  # of f and its terms: a difference that rounding explains


def has_spare_kinks(problem: Problem) -> bool:
    graph = problem.graph
    return not graph.has_matrix_functions and rivals(graph.program) > _PER_VARIABLE * problem.n


class _NearKinks(GraphSource):
    """It `is_stale` once a trial point has lain beyond a kink that it lacks."""

    def __init__(self, problem: Problem) -> None:
        Source.__init__(self, problem)
        self._count = float(_PER_VARIABLE * problem.n)
        self.choose(problem.x0)

    def choose(self, x: Array) -> None:
        self.read(self.problem.graph.near(x, self._nudges(x), int(self._count)).evaluator)
        self._count, self.is_stale = _GROWTH * self._count, False

    def holds_around(self, x: Array) -> bool:
        self.is_stale = False
        for sign in (1, -1):
            self.evaluate(x + sign * self._nudges(x)[0])
        return not self.is_stale

    def _nudges(self, x: Array) -> Array:
        return _NUDGE * self.problem.sizes(x) * self.problem.rng.standard_normal((_NUDGES, len(x)))

    def evaluate(self, x: Array) -> Evaluation:
        point, fun = super().evaluate(x), self.problem.graph.value(x)
        size = abs(fun) + abs(self.evaluator.tape.offset[-1])
        self.is_stale |= not abs(point.fun - fun) <= _SAME * size
        return point._replace(fun=fun if math.isfinite(fun) else math.inf)


class _NearState(State):
    source: _NearKinks

    def move(self, point: Evaluation, step: VertexStep) -> None:
        if not self.source.is_stale:
            return super().move(point, step)
        self.source.choose(point.x)
        damping = self.damping
        self.begin(self.source.evaluate(point.x))
        self.damping = damping


def _run(problem: Problem, options: QrmcdOptions) -> Run:
    """A kink that the set lacks may be active too, and then not every vertex has been tested."""
    outcome = yield from descend(_NearState(problem, options, source := _NearKinks(problem)))
    is_whole = outcome.stationarity != "directional" or source.holds_around(outcome.point.x)
    return outcome if is_whole else outcome._replace(stationarity="critical")


WORKING_SET = replace(
    QRMCD,
    run=_run,
    cost=partial(working_set_cost, per_variable=_PER_VARIABLE),
    search=None,
    published=None,
    start=None,
)
