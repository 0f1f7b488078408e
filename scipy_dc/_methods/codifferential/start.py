"""A start that meets the linear constraints, and at which a graph is defined."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Halt, NotFinite, Status
from scipy_dc._graph.domains import domain_rows
from scipy_dc._methods.codifferential.feasible import FeasibleSet
from scipy_dc._methods.codifferential.sources import Source
from scipy_dc._typing import Array

_MARGINS = (1e-2, 1e-4, 1e-6)  # units from the edges of a domain; a narrow one needs the smaller
# The search for a start in the domain. Its reach doubles every few attempts. After a third of them,
# every other one is near a small positive number, since most domains hold those.
_ATTEMPTS, _PER_REACH, _FIRST_REACH, _SMALL_POSITIVE = 60, 4, 0.01, 0.5


def usable_start(problem: Problem, source: Source) -> Array:
    """The projected start. If the graph is not defined there, a point nearby where it is."""
    feasible = FeasibleSet(problem)
    start = feasible.project(problem.x0)
    if problem.graph is None or _is_usable(source, start):
        return start
    for x in _nearby(feasible, _within_edges(feasible, start)):
        if _is_usable(source, x):
            problem.ledger.note("The start was moved into the domain of the functions.")
            return x
    return start


def _is_usable(source: Source, x: Array) -> bool:
    if math.isfinite((point := source.evaluate(x)).fun):
        with suppress(NotFinite):
            source.linearise(point)
            return True
    return False


def _within_edges(feasible: FeasibleSet, x: Array) -> Array:
    """The nearest point inside the linear edges of the domain. Random ones rarely pass them all."""
    problem = feasible.problem
    if problem.region is not None or not problem.graph.has_tape:
        return x
    matrix, low, high = domain_rows(problem.graph.compact_tape)
    units = np.sqrt(matrix.power(2) @ problem.sizes(x) ** 2)
    for margin in _MARGINS if len(units) else ():
        inner = Polyhedron(*problem.box, matrix, low + margin * units, high - margin * units)
        narrowed = problem.derive(polyhedron=feasible.polyhedron.intersect(inner))
        try:
            return FeasibleSet(narrowed).project(x)
        except Halt as halt:
            if halt.status not in (Status.INFEASIBLE, Status.SUBPROBLEM_FAILED):
                raise
    return x


def _nearby(feasible: FeasibleSet, x: Array) -> Iterator[Array]:
    yield x
    for attempt in range(1, _ATTEMPTS):
        if 3 * attempt > _ATTEMPTS and attempt % 2:
            centre = feasible.project(np.full(len(x), _SMALL_POSITIVE))
            yield feasible.near(centre, 2 * _FIRST_REACH * attempt)
        else:
            yield feasible.near(x, _FIRST_REACH * 2 ** (attempt // _PER_REACH))
