"""Decides what to trace, and swaps the user's callables for the graph where that succeeds."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from scipy_dc._core.algorithm import Algorithm, Feature
from scipy_dc._core.objective import NonlinearConstraints, Objective, Oracle, rows_after_first
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import Report
from scipy_dc._frontend.constraint_blocks import NonlinearBlock, Part, stacked
from scipy_dc._frontend.constraints import Constraints
from scipy_dc._frontend.matrix_terms import with_matrix_norm
from scipy_dc._frontend.trace_checks import TraceChecks
from scipy_dc._graph import Graph, OverBudget, TraceError, trace
from scipy_dc._typing import Array, Matrix

# Nodes that a trace may make before it meets a kink: a fraction of a second, and for each variable
# or row about what its finite differences would cost.
_FREE_NODES, _NODES_EACH = 5000, 200


def constraints_of(graph: Graph, lower: Array, upper: Array) -> NonlinearConstraints | None:
    """The graph's outputs after the first, as constraints."""
    return NonlinearConstraints.of_graph(graph, lower, upper) if len(lower) else None


def _whole(objective: Objective, x: Any) -> Any:
    return objective.g(x) if objective.h is None else objective.g(x.copy()) - objective.h(x)


def _with_penalty(whole: Oracle, penalty: Oracle | None, x: Array) -> Any:
    return whole(x) if penalty is None else whole(x.copy()) + penalty(x)


def _no_objective(x: Any) -> float:
    return 0.0


def _wants_graph(algorithm: Algorithm, objective: Objective) -> bool:
    complete = objective.grad_g is not None and (objective.h is None) == (
        objective.subgrad_h is None
    )
    if algorithm.needs == "graph":
        return True
    if objective.convex_split:  # the user's own split is kept wherever a method can work with it
        return algorithm.needs == "any" and not complete
    return algorithm.needs != "smooth" or not complete


class Detection:
    """Traces the functions of one call, and remembers them for the check at the result."""

    def __init__(self, given: Constraints, x0: Array, has_budget: bool, may_guard: bool) -> None:
        self._given, self._x0 = given, x0
        self._has_budget, self._may_guard = has_budget, may_guard
        self.checks, self.is_over_budget = TraceChecks(given), False
        # Of the constraints that are not affine. None stands for one in JAX or PyTorch.
        self._graphs: list[Graph | TraceError | None] = []

    @cached_property
    def points(self) -> list[Array]:
        return self._given.generic_points(self._x0)

    def sort(self, given: Constraints, x0: Array) -> Constraints:
        """Trace each nonlinear constraint alone. Those that are affine become linear ones."""
        blocks, rows = [], []
        for block in given.blocks:
            functions = [_no_objective, block.whole]
            graph: Graph | TraceError | None
            try:
                graph = None if block.g.library else self._recorded(functions, x0)
            except TraceError as error:
                graph = error
            if isinstance(graph, Graph) and (linear := _as_linear(graph, block)) is not None:
                self.checks.add(graph, functions)
                rows.append(linear)
            else:
                self._graphs.append(graph)
                blocks.append(block)
        self.checks.constraints = replace(given.with_rows(rows), blocks=blocks)
        return self.checks.constraints

    def apply(
        self, algorithm: Algorithm, problem: Problem, blocks: list[NonlinearBlock], x0: Array
    ) -> Problem:
        """One graph for all if that can be had. Otherwise each function gives what it can."""
        objective, has_splits = problem.objective, any(block.is_split for block in blocks)
        is_joint = all(isinstance(g, Graph) and not g.has_matrix_functions for g in self._graphs)
        is_joint &= algorithm.needs != "split" or not has_splits
        is_joint &= objective.library is None
        wants_graph, graph = objective.library is None and _wants_graph(algorithm, objective), None
        try:
            if is_joint and (wants_graph or (blocks and algorithm.needs == "any")):
                graph = self._trace_objective(problem, [block.whole for block in blocks], x0)
                if not graph.has_matrix_functions:
                    return _on_graph(algorithm, problem, blocks, graph)
            if wants_graph and not objective.convex_split:
                if graph is None or blocks:
                    graph = self._trace_objective(problem, [], x0)
                objective = _as_oracles(algorithm, problem, graph)
                if graph.has_matrix_functions:
                    objective, norm = with_matrix_norm(algorithm, problem, graph, objective)
                    problem = problem.derive(penalty=norm or problem.penalty, seed=problem.seed)
        except TraceError as error:
            note_black_box(problem, f"Tracing failed ({str(error).rstrip('.')})")
        if objective.convex_split:
            if objective.grad_g is None:
                objective = replace(objective, grad_g=self._gradient(objective.g, problem, x0))
            if objective.h is not None and objective.subgrad_h is None:
                objective = replace(objective, subgrad_h=self._gradient(objective.h, problem, x0))
        pairs = zip(blocks, self._graphs, strict=True)
        blocks = [self._block_alone(block, graph, problem, x0) for block, graph in pairs]
        nonlinear = stacked(blocks, problem.box)
        return problem.derive(oracles=objective, nonlinear=nonlinear, seed=problem.seed)

    def mismatch(self, report: Report, start: Array) -> str | None:
        has_guarded_rows = any(isinstance(graph, Graph) and graph.guards for graph in self._graphs)
        return self.checks.mismatch(report, start, has_guarded_rows)

    def _recorded(self, functions: Sequence[Oracle], x0: Array) -> Graph:
        rows = sum(block.g.count for block in self._given.blocks)
        budget = _FREE_NODES + _NODES_EACH * (len(x0) + rows) if self._has_budget else math.inf
        try:
            return trace(functions, x0, self.points, self._may_guard, budget)
        except OverBudget:
            self.is_over_budget = True
            raise

    def _for_slopes(self, functions: Sequence[Oracle], x0: Array) -> "Graph | _Branches":
        graph = self._recorded(functions, x0)
        if graph.guards and graph.guards.decisions:
            return _Branches(functions, graph)
        self.checks.add(graph, functions)
        return graph

    def _trace_objective(self, problem: Problem, others: list[Oracle], x0: Array) -> Graph:
        objective = problem.objective
        functions: list[Oracle] = [partial(_whole, objective), *others]
        self.checks.add(graph := self._recorded(functions, x0), functions)
        self.checks.objective = partial(_with_penalty, functions[0], problem.penalty)
        given = (objective.grad_g, objective.hess_g, objective.hessp_g, objective.hess_update)
        if any(derivative is not None for derivative in given):
            problem.ledger.note("The objective was traced, so the given derivatives were not used.")
        return graph

    def _block_alone(
        self, block: NonlinearBlock, graph: Graph | TraceError | None, problem: Problem, x0: Array
    ) -> NonlinearBlock:
        if isinstance(graph, TraceError) and block.h is None:
            reason = str(graph).rstrip(".")
            problem.ledger.note(f"Tracing {block.g.name} failed ({reason}), so it is a black box.")
            return block
        g, h = (part and self._differentiated(part, x0) for part in (block.g, block.h))
        has_kinks = isinstance(graph, Graph) and not graph.is_smooth
        return replace(block, g=g or block.g, h=h, has_kinks=has_kinks)

    def _differentiated(self, part: Part, x0: Array) -> Part:
        if part.jac is not None or part.library:
            return part
        try:
            if part.count == 1:
                return replace(part, jac=self._for_slopes([part.fun], x0).gradient)
            graph = self._for_slopes([_no_objective, part.fun], x0)
        except TraceError:
            return part
        return replace(part, jac=partial(rows_after_first, graph.jacobian))

    def _gradient(self, part: Oracle, problem: Problem, x0: Array) -> Oracle | None:
        try:
            return self._for_slopes([part], x0).gradient
        except TraceError:
            problem.ledger.note("A missing derivative was taken by finite differences.")
            return None


class _Branches:
    """Slopes that go with the function's own values, so each is that of its point's branch."""

    def __init__(self, functions: Sequence[Oracle], graph: Graph) -> None:
        self._functions, self._graph = functions, graph

    def _at(self, x: Array) -> Graph:
        graph = self._graph
        if graph.guards and graph.guards.broken_at(x):
            values = np.hstack([np.ravel(function(x.copy())) for function in self._functions])
            if not graph.agrees(x, values):
                with suppress(TraceError):  # then the verdict finds the slope wrong
                    graph = self._graph = trace(self._functions, x, [], may_guard=True)
        return graph

    def gradient(self, x: Array) -> Array:
        return self._at(x).gradient(x)

    def jacobian(self, x: Array) -> Matrix:
        return self._at(x).jacobian(x)


def _on_graph(
    algorithm: Algorithm, problem: Problem, blocks: list[NonlinearBlock], graph: Graph
) -> Problem:
    if (nonlinear := problem.nonlinear) is not None:
        if any(b.hess or b.g.jac or b.g.sparsity is not None for b in blocks):
            problem.ledger.note("The constraints were traced, and so were their derivatives.")
        rows = NonlinearConstraints.of_graph(graph, nonlinear.lower, nonlinear.upper)
        nonlinear = replace(rows, has_holes=nonlinear.has_holes)
    traced = problem.derive(oracles=None, graph=graph, nonlinear=nonlinear, seed=problem.seed)
    if Feature.CONCAVE_PART not in algorithm.accepts and traced.has_h:
        whole = Objective(graph.value, graph.gradient)
        return traced.derive(oracles=whole, seed=problem.seed)
    return traced


def _as_oracles(algorithm: Algorithm, problem: Problem, graph: Graph) -> Objective:
    is_whole = graph.is_smooth and algorithm.needs != "split"
    can_split = graph.has_tape or graph.has_matrix_functions
    if can_split and Feature.CONCAVE_PART in algorithm.accepts:
        return Objective.from_split(graph.whole() if is_whole else graph.split(*problem.box))
    return Objective(graph.value, graph.gradient, smooth_g=graph.is_smooth)


def _as_linear(graph: Graph, block: NonlinearBlock) -> tuple[Matrix, Array, Array, int] | None:
    if graph.guards or (affine := graph.as_affine()) is None:
        return None
    matrix, offsets = sparse.csr_array(affine[0][1:]), affine[1][1:]
    return matrix, block.lower - offsets, block.upper - offsets, block.first_row


def note_black_box(problem: Problem, reason: str) -> None:
    source = "finite differences" if problem.objective.grad_g is None else "the given derivatives"
    problem.ledger.note(f"{reason}, so `fun` was used as a black box, with {source}.")
