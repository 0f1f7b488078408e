"""The user's problem on one tape, and the way back from a lifted point to a result."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate, Multipliers
from scipy_dc._core.polyhedron import PROJECTED, Polyhedron
from scipy_dc._core.problem import Problem
from scipy_dc._core.report import rank_of
from scipy_dc._core.stopping import size_of
from scipy_dc._graph.lifting.one_tape import on_one_tape
from scipy_dc._graph.lifting.presolve import ObjectiveVariables
from scipy_dc._graph.lifting.roles import signed
from scipy_dc._typing import Array

_TIE_BREAK = 1e-10


class ModelValues(NamedTuple):
    point: Iterate
    outputs: Array
    excess: Array  # of each constraint over its limits


class Model:
    """The constraints of `whole` are the nonlinear ones, then the linear ones."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n = problem, problem.n
        self._polyhedron = problem.polyhedron or Polyhedron.whole_space(problem.n)
        tape = problem.graph.compact_tape
        self._nonlinear = tape.n_outputs - 1
        self._named = ObjectiveVariables(on_one_tape(problem))
        self.whole = self._named.problem
        self.signed = signed(self.whole)
        self.has_kinks = bool(tape.is_kink().any())
        self.best = self._shown = Iterate(
            problem.x0, problem.f0, violation=problem.violation(problem.x0)
        )

    @cached_property
    def _first_gradient(self) -> Array:
        evaluator = self.whole.evaluator
        gradient = evaluator.gradient(evaluator.rows(self.whole.start))
        return np.where(np.isfinite(gradient), gradient, 0.0)

    @property
    def slope(self) -> float:
        """The objective's largest at the start, or 1."""
        return float(np.abs(self._first_gradient).max()) or 1.0

    def downhill(self, start: Array) -> Array:
        """The start moved just enough to break its ties, as at zero, in favour of descent."""
        return self.inside(start - _TIE_BREAK * size_of(start) * self._first_gradient / self.slope)

    def inside(self, x: Array) -> Array:
        """The user's variables of a lifted point, within their bounds."""
        return np.minimum(np.maximum(x[: self.n], self.whole.limits.lower), self.whole.limits.upper)

    def evaluate(self, x: Array) -> ModelValues:
        """The user's problem, with all its kinks, at a lifted point."""
        limits, (x, outputs) = self.whole.limits, self._named.evaluate(self.inside(x))
        excess = np.maximum(limits.row_lower - outputs[1:], outputs[1:] - limits.row_upper)
        fun = float(outputs[0]) if np.isfinite(outputs).all() else np.inf
        return ModelValues(
            Iterate(x, fun, violation=float(excess.max(initial=0.0))), outputs, excess
        )

    def multipliers(self, gradient: Array, y: Array) -> Multipliers:
        """From the gradient of the Lagrangian, which the bounds balance."""
        limits = self.whole.limits
        y = -self._named.multipliers(y[: len(limits.row_lower)])
        is_held = np.isfinite(np.where(gradient[: self.n] > 0, limits.lower, limits.upper))
        bounds = np.where(is_held, gradient[: self.n], 0.0)
        return Multipliers(bounds, y[self._nonlinear :], y[: self._nonlinear])

    def objective_gradient(self, x: Array, multipliers: Multipliers) -> Array:
        """The subgradient that the constraints' forces balance."""
        weights = np.concatenate([[0.0], multipliers.nonlinear, multipliers.linear])
        evaluator = self._named.stated.evaluator
        return multipliers.bounds + evaluator.gradient(evaluator.rows(x), weights)

    def observe(self, point: Iterate) -> None:
        """Hand an iterate to the driver. Under `keep_feasible` the last feasible one stands in."""
        problem = self.problem
        if not (problem.keep_feasible and self._polyhedron.violation(point.x) > PROJECTED):
            self._shown = point
        if rank_of(point.fun, point.violation) <= rank_of(self.best.fun, self.best.violation):
            self.best = point
        problem.ledger.observe(self._shown)
