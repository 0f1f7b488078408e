"""Which methods suit a problem, best first."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from scipy_dc._core.objective import Objective
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.domains import domain_bounds
from scipy_dc._graph.tape import Tape
from scipy_dc._methods.auto.callables import for_callables
from scipy_dc._methods.auto.costs import WORTH_OF_EDGES, WORTH_OF_SEARCH, estimate, expansion
from scipy_dc._methods.auto.penalties import fold_penalty, separable_part, sharp_kinks
from scipy_dc._methods.auto.turn import Choice, for_kinks
from scipy_dc._methods.bundle.methods import DBDC
from scipy_dc._methods.codifferential.methods import QRMCD
from scipy_dc._methods.coordinate import COORDINATE
from scipy_dc._methods.coordinate.terms import is_box_quadratic, is_penalised_fit
from scipy_dc._methods.lifted import LIFTED
from scipy_dc._methods.newton import RCSN
from scipy_dc.prox import L1

# Up to these sizes a QP at each step costs less than finding the split would save.
_MODERATE_VARIABLES = 100
_MODERATE_WORK = 20_000
_MODERATE_DEPTH = 50  # each nested kink adds a variable to the QP
_SWOLLEN = 5_000_000  # entries of a tape, each of which costs a QP some hundred bytes
_NEAR_KINK = 30  # iterations, after which Newton's method is taken to creep into a norm's kink
_SWEEPING = 100  # working sets, of which ten or twenty are usual
_LEAST_PATIENCE = 30  # iterations, which a method that converges well seldom needs


def choices(problem: Problem) -> Iterator[Choice]:
    """The later ones are worked out only if the earlier ones stall."""
    needs_prox = problem.penalty is not None or not getattr(problem.region, "convex", True)
    if problem.nonlinear is not None and needs_prox:
        raise ValueError(
            "No method takes nonlinear constraints together with a penalty or a nonconvex "
            "set. Write the penalty into `fun`, or the set as constraints."
        )
    if is_box_quadratic(problem):
        yield Choice(COORDINATE, "the objective is a quadratic on a box", {}, patience=_SWEEPING)
    elif problem.graph is not None and not is_moderate(problem) and is_penalised_fit(problem):
        yield Choice(COORDINATE, "it is a fit with a separable penalty", {}, patience=_SWEEPING)
    if needs_prox:
        yield from _for_prox(problem)
    elif may_lift(problem):
        yield from _with_lifting(problem)
    elif problem.graph is None:
        yield from for_callables(problem)
    else:
        yield from _for_graph(problem)


def may_lift(problem: Problem) -> bool:
    is_plain = problem.graph is not None and problem.region is None and problem.penalty is None
    return is_plain and problem.graph.has_compact_tape


def _with_lifting(problem: Problem) -> Iterator[Choice]:
    """The cheaper of an engine and the first of our own methods, and then the other.

    Ours gets as many iterations as the engine would cost, which bounds the loss if
    it is the wrong choice. It is given another turn if the engine fails.
    """
    graph = problem.graph
    tape = graph.tape if is_moderate(problem) else graph.compact_tape
    costs, own = estimate(problem, tape), _for_graph(problem)
    is_engine_first = costs.lifted < expansion(tape)
    if not is_engine_first:
        first = next(own)
        own, cost = chain([first], own), getattr(costs, first.algorithm.name)
        worth = WORTH_OF_EDGES * (first.algorithm is QRMCD)
        budget = costs.lifted + (WORTH_OF_SEARCH if costs.subtracts_kinks else worth)
        is_engine_first = cost.total > budget
        if not is_engine_first:
            patience = max(math.ceil(budget / cost.iteration), _LEAST_PATIENCE)
            yield first._replace(patience=min(patience, first.patience or patience))
    reason = "the lifted problem costs least" if is_engine_first else "the problem can be lifted"
    yield Choice(LIFTED, reason, _within_domain(problem, tape))
    yield from own


def is_moderate(problem: Problem) -> bool:
    return problem.n <= _MODERATE_VARIABLES and problem.graph.work <= _MODERATE_WORK


def _within_domain(problem: Problem, tape: Tape | None = None) -> dict[str, Any]:
    """State the edges of the domain as bounds, or steps along them would keep failing."""
    is_possible = problem.graph is not None and problem.region is None
    bounds = domain_bounds(tape or problem.graph.tape) if is_possible else None
    if bounds is None:
        return {}
    domain = Polyhedron(np.minimum(bounds[0], problem.x0), np.maximum(bounds[1], problem.x0))
    return {"polyhedron": problem.polyhedron.intersect(domain) if problem.polyhedron else domain}


def _for_prox(problem: Problem) -> Iterator[Choice]:
    objective = problem.oracles or Objective.from_split(_split(problem, keep_smooth=True))
    folded = None if problem.region is not None else fold_penalty(objective, problem.penalty)
    if objective.smooth_g is not False or folded is None:
        yield Choice(RCSN, "there is a penalty or a nonconvex set", {"oracles": objective})
    if folded is not None:
        yield Choice(DBDC, "g may have kinks", {"oracles": folded, "penalty": None, "graph": None})


def _for_graph(problem: Problem) -> Iterator[Choice]:
    graph, polyhedron = problem.graph, problem.polyhedron
    if problem.nonlinear is not None:
        yield Choice(QRMCD, "there are nonlinear constraints", _within_domain(problem))
        return
    if graph.has_tape and graph.has_deep_kinks:
        changes = {"oracles": Objective(graph.value, graph.gradient), "graph": None}
        yield for_kinks(problem, "the kinks are nested very deeply", changes)
        return
    if is_moderate(problem):
        yield Choice(
            QRMCD, "the structure is known and the size is moderate", _within_domain(problem)
        )
    elif not graph.has_tape:
        whole = Objective(graph.value, graph.gradient, smooth_g=graph.is_smooth)
        changes = {"oracles": whole, "graph": None}
        if graph.is_smooth:
            yield Choice(RCSN, "the objective is smooth and very large", changes)
        elif problem.region is None and (polyhedron is None or polyhedron.is_box):
            yield from _for_l1(graph)
        yield for_kinks(problem, "the graph is too large to be split", changes)
        return
    else:
        if polyhedron is None or polyhedron.is_box:
            yield from _for_newton(problem)
        if problem.region is None and len(graph.tape.data) > max(_SWOLLEN, 20 * graph.work):
            yield Choice(DBDC, "a QP would fill the memory", _oracles(_split(problem)))
            return
        if problem.feasible_set is None and _is_one_maximum(problem):
            yield Choice(DBDC, "g is one large maximum", _oracles(_split(problem)))
        yield Choice(
            QRMCD, "its QP keeps the kinks and constraints as they are", _within_domain(problem)
        )
    if problem.region is None:
        yield Choice(DBDC, "it needs only subgradients", _oracles(_split(problem)))


def _for_l1(graph: Any) -> Iterator[Choice]:
    weight, rest = graph.without_l1() or (0.0, graph)
    if weight > 0 and rest.is_smooth:
        smooth = Objective(rest.value, rest.gradient, smooth_g=True)
        changes = {"oracles": smooth, "graph": None, "penalty": L1(weight)}
        yield Choice(RCSN, "the objective is smooth but for an l1 term", changes)


def _for_newton(problem: Problem) -> Iterator[Choice]:
    """Where g is smooth, or smooth but for a penalty with a simple proximal map."""
    if problem.graph.is_smooth:
        yield _newton("the objective is large and smooth", problem.graph.whole())
        return
    split, x = _split(problem, keep_smooth=True), problem.x0
    if split.smooth_g or not len(sharp_kinks(split.g_graph, x)):
        yield _newton("the problem is large and g is smooth", split)
    elif problem.region is None and (found := separable_part(split.g_graph, x)) is not None:
        penalty, smooth = found
        if len(smooth.tape.op) and not len(sharp_kinks(smooth, x)):
            reason = "g is smooth but for a separable penalty"
            yield _newton(reason, split.with_g(smooth), penalty=penalty)


def _newton(reason: str, split: Any, **changes: Any) -> Choice:
    patience = None if split.smooth_g else _NEAR_KINK
    return Choice(RCSN, reason, {**_oracles(split), **changes}, patience)


def _is_one_maximum(problem: Problem) -> bool:
    """Then a bundle holds the few pieces that matter, where the QP would hold them all."""
    if problem.graph.is_smooth or (split := _split(problem)).kind != "DC":
        return False
    tape = split.g_graph.tape
    terms = tape.entries(tape.first_row[-1:])[1]
    return list(tape.op[terms[terms >= tape.n] - tape.n]) == [Op.MAX]


def invites_restarts(problem: Problem) -> bool:
    """Whether restarts are cheap, and subtracted terms may make for many local minima."""
    graph = problem.graph
    if graph is None or not is_moderate(problem):
        return False
    if problem.nonlinear is not None:
        return problem.nonlinear.has_holes
    if graph.is_smooth or graph.evaluator.levels().max() > _MODERATE_DEPTH:
        return False
    return (split := _split(problem)).kind != "DC" or split.h is not None


def _split(problem: Problem, keep_smooth: bool = False) -> Any:
    return problem.graph.split(*problem.ranges or problem.box, keep_smooth=keep_smooth)


def _oracles(split: Any) -> dict[str, Any]:
    return {"oracles": Objective.from_split(split), "graph": None}
