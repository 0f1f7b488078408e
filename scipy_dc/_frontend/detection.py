"""Decides what to trace, and swaps the user's callables for the graph where that succeeds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.arrays import real_array
from scipy_dc._core.objective import NonlinearConstraints, Objective, Oracle
from scipy_dc._core.problem import Problem
from scipy_dc._graph import Graph, TraceError, trace
from scipy_dc._typing import Array


def constraints_of(graph: Graph, lower: Array, upper: Array) -> NonlinearConstraints | None:
    """The graph's outputs after the first, as constraints."""
    return NonlinearConstraints.of_graph(graph, lower, upper) if len(lower) else None


def _whole(objective: Objective, x: Any) -> Any:
    return objective.g(x) if objective.h is None else objective.g(x.copy()) - objective.h(x)


def _wants_graph(algorithm: Algorithm, objective: Objective, constrained: bool) -> bool:
    complete = objective.grad_g is not None and (objective.h is None) == (
        objective.subgrad_h is None
    )
    if algorithm.needs == "graph" or constrained:
        return True
    if objective.convex_split:  # the user's own split is kept wherever a method can work with it
        return algorithm.needs == "any" and not complete
    return algorithm.needs != "smooth" or not complete


class Detection:
    """Traces the functions of one call, and remembers them for the check at the result."""

    def __init__(self, x0: Array) -> None:
        self._x0 = x0
        self._traced: list[tuple[Graph, Sequence[Oracle]]] = []

    def apply(
        self, algorithm: Algorithm, problem: Problem, constraints: Sequence[Oracle]
    ) -> Problem:
        objective = problem.objective
        if _wants_graph(algorithm, objective, bool(constraints)):
            try:
                return self._on_graph(algorithm, problem, constraints)
            except TraceError as error:
                note_black_box(problem, f"Tracing failed ({str(error).rstrip('.')})")
        if objective.convex_split or constraints:
            if objective.grad_g is None:
                objective = replace(objective, grad_g=self._gradient(objective.g, problem))
            if objective.h is not None and objective.subgrad_h is None:
                objective = replace(objective, subgrad_h=self._gradient(objective.h, problem))
        return problem.derive(oracles=objective, seed=problem.seed)

    def holds_at(self, x: Array) -> bool:
        """Whether every graph still agrees with the functions that it was traced from.

        A term that the trace dropped, as ``0 * log(x)``, can make them NaN where it is not.
        """
        with np.errstate(all="ignore"):
            for graph, functions in self._traced:
                expected = np.concatenate(
                    [real_array(function(x.copy()), "A value").ravel() for function in functions]
                )
                is_hidden = np.isfinite(graph.values(x)) & ~np.isfinite(expected)
                if is_hidden.any() or not graph.agrees(x, expected):
                    return False
        return True

    def _trace(self, functions: Sequence[Oracle]) -> Graph:
        graph = trace(functions, self._x0)
        self._traced.append((graph, functions))
        return graph

    def _on_graph(
        self, algorithm: Algorithm, problem: Problem, constraints: Sequence[Oracle]
    ) -> Problem:
        objective, nonlinear = problem.objective, problem.nonlinear
        graph = self._trace([partial(_whole, objective), *constraints])
        given = (objective.grad_g, objective.hess_g, objective.hessp_g, objective.hess_update)
        if any(derivative is not None for derivative in given):
            problem.ledger.note("The objective was traced, so the given derivatives were not used.")
        if nonlinear is not None:
            nonlinear = constraints_of(graph, nonlinear.lower, nonlinear.upper)
        traced = problem.derive(oracles=None, graph=graph, nonlinear=nonlinear, seed=problem.seed)
        if Feature.CONCAVE_PART not in algorithm.accepts and traced.has_h:
            whole = Objective(graph.value, graph.gradient)
            return traced.derive(oracles=whole, seed=problem.seed)
        return traced

    def _gradient(self, part: Oracle, problem: Problem) -> Oracle | None:
        try:
            return self._trace([part]).gradient
        except TraceError:
            problem.ledger.note("A missing derivative was taken by finite differences.")
            return None


def note_black_box(problem: Problem, reason: str) -> None:
    source = "finite differences" if problem.objective.grad_g is None else "the given derivatives"
    problem.ledger.note(f"{reason}, so `fun` was used as a black box, with {source}.")
