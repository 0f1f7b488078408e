"""The starts that the model of `qrmcd` suggests: other vertices, and the far ends of edges."""

from collections.abc import Iterator

import numpy as np

from scipy_dc._core.algorithm import Lead, Proposal
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt
from scipy_dc._methods.codifferential.options import McdOptions
from scipy_dc._methods.codifferential.probes import Probes
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.stationarity import KKTTest
from scipy_dc._methods.search.edges import far_ends
from scipy_dc._methods.search.random_starts import feasible_starts

_CHEAP_ENTRIES = 100_000  # of the Jacobian, up to which inactive vertices are tried
_FROM_EDGE = 15  # gradients of a descent


def model_starts(problem: Problem, options: McdOptions, lead: Lead) -> Iterator[Proposal]:
    if problem.graph is not None or options.codifferential is not None:
        try:
            yield from _suggested(State(problem, options), lead)
        except Halt as halt:
            if halt.status in LIMITS:
                raise
    yield from feasible_starts(problem, options, lead)


def _suggested(state: State, lead: Lead) -> Iterator[Proposal]:
    state.begin(state.source.evaluate(lead.point.x))
    step = state.solve(state.model.active)
    if state.options.hyper_cutoff is None and len(state.model.jacobian.data) <= _CHEAP_ENTRIES:
        if (trial := Probes(state, KKTTest(state), step, np.inf).better_point()) is not None:
            yield Proposal(trial.point.x, "an inactive vertex", lead.route, np.inf)
    for x in far_ends(state, step) if lead.is_solved else ():
        yield Proposal(x, "an edge of the active set", lead.route, _FROM_EDGE)
