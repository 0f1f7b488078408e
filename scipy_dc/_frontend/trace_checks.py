"""Whether the graphs are still the user's functions where it matters to a result."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scipy_dc._core.arrays import real_array
from scipy_dc._core.forgiving import UNDEFINED
from scipy_dc._core.objective import Oracle
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.report import Report
from scipy_dc._core.status import INCONCLUSIVE, Halt, Status
from scipy_dc._frontend.constraints import Constraints
from scipy_dc._graph import Graph
from scipy_dc._signals import tolerating
from scipy_dc._typing import Array

_BEYOND = 1e-4  # units: farther than a result stays from an edge that it presses on
_EDGES = 50  # variables that are moved alone, the steepest first
_REACHES = (0.01, 0.1, 1.0, 5.0)  # units, up to about those of the generic points
_SLIGHT = 1e-6  # of a value or a unit. Expanded squares err as much as a move of 1e-8 changes them.
_DIRECTIONS = 2  # random ones around a result. Of two opposite moves, one crosses any guard there.


class TraceChecks:
    """The points that it tries meet the linear ones of its `constraints`."""

    def __init__(self, given: Constraints) -> None:
        self.constraints = given
        self._traced: list[tuple[Graph, Sequence[Oracle]]] = []
        self.objective: Oracle | None = None  # with its penalty, if it was traced as a whole

    def add(self, graph: Graph, functions: Sequence[Oracle]) -> None:
        self._traced.append((graph, functions))

    @property
    def guarded(self) -> str | None:
        """The cause of the first guard, if there is one."""
        return next((graph.guards.cause for graph, _ in self._traced if graph.guards), None)

    def broken_at(self, x: Array) -> str | None:
        causes = (graph.guards.broken_at(x) for graph, _ in self._traced if graph.guards)
        return next(filter(None, causes), None)

    def mismatch(self, report: Report, start: Array, has_guarded_rows: bool) -> str | None:
        """How a graph fails to be the function. Its last call is at the result."""
        if not np.isfinite(report.fun):
            is_at_fault = report.status is Status.NOT_FINITE and self._is_defined_at(start)
            return "The traced graph was not finite where `fun` is" if is_at_fault else None
        has_stopped = report.status in (Status.CONVERGED, *INCONCLUSIVE)
        cause = self._doubt_around(report) if has_stopped else None
        has_lost_value = has_stopped and self._has_lost_value(report)
        if not self._holds_at(report.x):
            cause = cause or self.broken_at(report.x) or ""
        elif has_lost_value:
            cause = cause or "large terms cancel in the graph"
        if cause is not None:
            return "The traced graph disagreed with `fun` at or near the point that it led to" + (
                cause and f" ({cause})"
            )
        if report.status is Status.UNBOUNDED and self.guarded:
            return f"A trace with guards cannot show that there is no minimum ({self.guarded})"
        if report.status is Status.INFEASIBLE and has_guarded_rows:
            return f"A trace with guards cannot show that no point is feasible ({self.guarded})"
        if has_stopped and self._is_lower_beyond_edge(report.x, _sizes(report)):
            return "The traced graph ended at an edge beyond which `fun` falls"
        return None

    def endorsed(self, report: Report) -> Report:
        """With a note on the guards, and only those other minima that pass the same check."""
        if not (self.guarded and report.success):
            return report
        minima = report.minima and [
            own for own in report.minima[::-1] if self.mismatch(own, own.x, True) is None
        ]
        place = self.guarded.partition(", ")[0]
        note = f"The trace has a guard {place}, so the function was checked around the result."
        return replace(report, notes=[*report.notes, note], minima=minima and minima[::-1])

    def _doubt_around(self, report: Report) -> str | None:
        """The cause, unless each guarded graph is its function on all sides where that is finite.

        Guards that hold prove nothing of numbers that escaped, and those that fail may not matter.
        """
        guarded = [(graph, functions) for graph, functions in self._traced if graph.guards]
        points = self._around(report, _BEYOND) if guarded else []
        for graph, functions in guarded:
            assert graph.guards is not None
            found = [(y, _values_of(functions, y)) for y in points]
            found = [(y, values) for y, values in found if np.isfinite(values).all()]
            if not found:
                return graph.guards.cause
            for y, values in found:
                if len(values) != graph.n_outputs or not graph.agrees(y, values):
                    return graph.guards.broken_at(y) or graph.guards.cause
        return None

    def on_other_branches(self, report: Report) -> Iterator[Array]:
        """The verdict looks far along flat directions, where the graph may not be the function."""
        points = (y for reach in _REACHES if self.guarded for y in self._around(report, reach))
        return filter(self.broken_at, points)

    def _around(self, report: Report, reach: float) -> list[Array]:
        """One direction has equal signs, for a test of all variables at once."""
        given, rng, x = self.constraints, np.random.default_rng(0), report.x
        lengths = rng.uniform(1, 2, (_DIRECTIONS + 1, len(x)))
        lengths[1:] *= rng.choice([-1, 1], (_DIRECTIONS, len(x)))
        points = [x + sign * reach * _sizes(report) * d for d in lengths for sign in (1, -1)]
        with suppress(Halt):  # of the projection
            return list(map((given.region or given.box).project, points))
        return []

    def _has_lost_value(self, report: Report) -> bool:
        """Whether the result's value is off by more than the function changes nearby."""
        if self.objective is None:
            return False
        value = _values_of([self.objective], report.x)[0]
        if not (error := abs(report.fun - value)) > _SLIGHT * abs(value):
            return False
        nearby = (_values_of([self.objective], y)[0] for y in self._around(report, _SLIGHT))
        return not any(abs(other - value) > error for other in nearby)

    def _holds_at(self, x: Array) -> bool:
        """A term that the trace dropped, as ``0 * log(x)``, can make a function NaN at x."""
        for graph, functions in self._traced:
            expected = _values_of(functions, x)
            if len(expected) != graph.n_outputs:
                return False
            is_hidden = np.isfinite(graph.values(x)) & ~np.isfinite(expected)
            if is_hidden.any() or not graph.agrees(x, expected):
                return False
        return True

    def _is_lower_beyond_edge(self, x: Array, sizes: Array) -> bool:
        """Whether the functions go on, and no higher, where a graph's domain ends next to x.

        An `except` branch does so, and a sum or a maximum that skips NaN.
        """
        feasible = self.constraints.region or self.constraints.box
        for graph, functions in self._traced:
            for y in _beyond_edges(graph, x, sizes, self.constraints.box):
                with suppress(Halt):  # of the projection
                    expected = _values_of(functions, y := feasible.project(y))
                    is_hidden = np.isfinite(expected).all() > np.isfinite(graph.values(y)).all()
                    if is_hidden and expected[0] <= graph.value(x):
                        return True
        return False

    def _is_defined_at(self, x: Array) -> bool:
        """Whether anything was traced, and all of it is finite at x as the user wrote it."""
        values = [_values_of(functions, x) for _, functions in self._traced]
        return bool(values) and bool(np.isfinite(np.concatenate(values)).all())


def _sizes(report: Report) -> Array:
    return np.maximum(np.abs(report.x), report.units)


def _values_of(functions: Sequence[Oracle], x: Array) -> Array:
    """One NaN if they raise as `math` does outside a domain, or give a complex root."""
    with tolerating(*UNDEFINED, TypeError), np.errstate(all="ignore"):
        values = [function(x.copy()) for function in functions]
        return np.concatenate([real_array(value, "A value").ravel() for value in values])
    return np.full(1, np.nan)


def _beyond_edges(graph: Graph, x: Array, sizes: Array, box: Polyhedron) -> list[Array]:
    """Points next to x where it is not finite. Of two opposite moves, one crosses any edge."""

    def outside(directions: Iterable[Array]) -> list[Array]:
        points = (box.clip(x + sign * _BEYOND * sizes * d) for d in directions for sign in (1, -1))
        return [y for y in points if not np.isfinite(graph.values(y)).all()]

    if not graph.program.is_partial:
        return []
    slope = np.nan_to_num(graph.gradient(x))
    if not (found := outside([np.copysign(np.linspace(1, 2, len(x)), slope)])):
        return []
    return found + outside(np.arange(len(x)) == k for k in np.argsort(-np.abs(slope))[:_EDGES])
