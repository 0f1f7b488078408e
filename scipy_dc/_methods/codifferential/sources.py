"""Where values and codifferentials come from: the graph, the user's own, or plain oracles."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Stationarity
from scipy_dc._core.arrays import real_array
from scipy_dc._core.kkt import FEASIBLE
from scipy_dc._core.lagrangian import MOST_ENTRIES, LagrangianHessian, TooDenseError
from scipy_dc._core.objective import Objective
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._graph.atoms import Op
from scipy_dc._methods.codifferential.model import KinkLayout, Linearisation
from scipy_dc._subproblems.rows import Rows
from scipy_dc._typing import Array, Matrix

_MAX_CUTS, _CUTS_PER_VARIABLE, _SPARE_CUTS = 200, 3, 10
_DENSE_SHARE = 0.05  # of its entries, from which a Hessian is quicker as an array
_INSIDE, _INSIDE_ATTEMPTS = 1e-13, 8  # how far from the edge of a domain a slope is taken


class Evaluation(NamedTuple):
    x: Array
    fun: float  # inf if any output is not finite
    constraints: Array
    rows: Array | None = None  # of the tape


class Source(ABC):
    claim: Stationarity = "directional"  # what a test of all vertices proves
    has_hessian = False
    can_learn = False
    met_pole = False  # a feasible trial point had the value -inf; the reader resets it
    is_curved = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._jacobian: tuple[Evaluation, Rows] | None = None
        nonlinear = problem.nonlinear
        self.lower = np.empty(0) if nonlinear is None else nonlinear.lower
        self.upper = np.empty(0) if nonlinear is None else nonlinear.upper

    @cached_property
    def is_dense(self) -> bool:
        """Whether the Hessian is."""
        return True

    def evaluate(self, x: Array) -> Evaluation:
        fun, nonlinear = self.problem.value(x), self.problem.nonlinear
        constraints = np.empty(0) if nonlinear is None else nonlinear.values(x)
        return Evaluation(x, fun if np.isfinite(constraints).all() else math.inf, constraints)

    def violations(self, point: Evaluation) -> Array:
        values = point.constraints
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)

    @abstractmethod
    def linearise(self, point: Evaluation) -> Linearisation:
        """Raises `NotFinite` where there is no finite derivative."""

    def model_values(self, point: Evaluation, model: Linearisation, step: Array) -> Array:
        """The rows of `model` at a trial point; those that cannot be evaluated are predicted."""
        values = model.values + model.jacobian.times(np.append(step, np.zeros(model.layout.maxima)))
        values[model.layout.objective_row + 1 :] = point.constraints
        return values

    def hessian(
        self, point: Evaluation, seeds: Array, shares: Array, norms: Array | None, dense: bool
    ) -> Matrix:
        raise NotImplementedError

    def lagrangian_gradient(self, model: Linearisation, seeds: Array) -> Array | None:
        """With the multipliers `seeds` of another point; None if its pieces were different."""
        if len(seeds) != len(model.values):
            return None
        n = self.problem.n
        return model.jacobian.transposed_times(seeds, n + model.layout.maxima)[:n]

    def learn(self, rejected: Evaluation) -> bool:
        """Take in a trial point that the model mispredicted. Returns whether the model changed."""
        return False

    def _of_maxima(
        self, point: Evaluation, maxima: list[Array], signs: list[float]
    ) -> Linearisation:
        """f + sum of sign * max over rows (a, v) of (a + v.d), and the smooth constraints."""
        n, count = self.problem.n, len(maxima)
        lengths = np.array([len(block) for block in maxima], dtype=np.int64)
        layout = KinkLayout(
            np.full(count, int(Op.MAX)), np.zeros(count), lengths, self.lower, self.upper
        )
        blocks = [Rows.of(block[:, 1:]) for block in maxima]
        blocks.append(Rows(np.array([0, count]), n + np.arange(count), np.array(signs)))
        if (nonlinear := self.problem.nonlinear) is not None:
            if self._jacobian is None or self._jacobian[0] is not point:  # null steps keep it
                self._jacobian = point, Rows.of(self.problem.jacobian(nonlinear, point.x))
            blocks.append(self._jacobian[1])
        jacobian = Rows.stack(blocks)
        values = np.concatenate(
            [*(block[:, 0] for block in maxima), [point.fun], point.constraints]
        )
        if not (np.isfinite(jacobian.data).all() and np.isfinite(values).all()):
            raise NotFinite(Status.NOT_FINITE, "It came from a codifferential or a Jacobian.")
        return Linearisation(layout, values, jacobian)


class GraphSource(Source):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.read(problem.graph.evaluator)

    def read(self, evaluator: Any) -> None:
        problem, self.evaluator = self.problem, evaluator
        tape, kinks = evaluator.tape, evaluator.kinks
        lengths = tape.first_row[kinks + 1] - tape.first_row[kinks]
        self.layout = KinkLayout(
            tape.op[kinks], tape.parameter[kinks], lengths, self.lower, self.upper
        )
        self._roots = tape.first_row[:-1][(tape.op == Op.POWER) & (tape.parameter < 1)]
        self._outputs = int(tape.first_row[-1])
        small = problem.n**2 <= MOST_ENTRIES
        self.has_hessian = small or evaluator.hessian_size <= MOST_ENTRIES
        self._with_norms = small or evaluator.hessian_size_with_norms <= MOST_ENTRIES
        self.is_curved = len(kinks) < len(tape.op) or bool((tape.op == Op.NORM).any())
        self._nudged: tuple[Array, Array] | None = None

    @cached_property
    def is_dense(self) -> bool:
        return self.evaluator.hessian_size_with_norms > _DENSE_SHARE * self.problem.n**2

    def evaluate(self, x: Array) -> Evaluation:
        self.problem.ledger.count_value()
        rows = self.evaluator.rows(x)
        outputs = rows[self._outputs :]
        fun = float(outputs[0]) if np.isfinite(outputs).all() else math.inf
        point = Evaluation(x, fun, outputs[1:], rows)
        if outputs[0] == -math.inf:
            self.met_pole |= bool((self.violations(point) <= FEASIBLE).all())
        return point

    def linearise(self, point: Evaluation) -> Linearisation:
        assert point.rows is not None
        self.problem.ledger.njev += 1
        evaluator = self.evaluator
        data = evaluator.linearise(point.rows)
        if not np.isfinite(data).all() or not point.rows[self._roots].all():
            data = self._just_inside(point)
        jacobian = Rows(evaluator.indptr, evaluator.indices, data)
        return Linearisation(self.layout, point.rows[evaluator.model_rows], jacobian)

    def _just_inside(self, point: Evaluation) -> Array:
        """The slope of a root at zero is infinite. A steep one from close by stands in."""
        x, (lower, upper) = point.x, self.problem.box
        inward = np.where(upper - x >= x - lower, 1.0, -1.0)
        for attempt in range(_INSIDE_ATTEMPTS):
            direction = inward if attempt == 0 else self.problem.rng.standard_normal(len(x))
            shift = _INSIDE * np.maximum(1.0, np.abs(x)) * direction
            rows = self.evaluator.rows(np.clip(x + shift, lower, upper))
            data = self.evaluator.linearise(rows)
            if np.isfinite(data).all():
                self._nudged = (x, rows)
                return data
        raise NotFinite(Status.NOT_FINITE, "It is a slope at the edge of a function's domain.")

    def model_values(self, point: Evaluation, model: Linearisation, step: Array) -> Array:
        assert point.rows is not None
        return point.rows[self.evaluator.model_rows]

    def hessian(
        self, point: Evaluation, seeds: Array, shares: Array, norms: Array | None, dense: bool
    ) -> Matrix:
        self.problem.ledger.nhev += 1
        rows = self._nudged[1] if self._nudged and self._nudged[0] is point.x else point.rows
        norms = norms if self._with_norms else None
        hessian = self.evaluator.hessian(rows, seeds, shares, dense, norms)
        entries = hessian if dense else hessian.data
        entries[~np.isfinite(entries)] = 0.0
        return hessian


class UserSource(Source):
    def __init__(self, problem: Problem, codifferential: Callable[[Array], Any]) -> None:
        super().__init__(problem)
        self._codifferential = codifferential

    def linearise(self, point: Evaluation) -> Linearisation:
        self.problem.ledger.njev += 1
        output = self._codifferential(point.x.copy())
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise ValueError(
                "`codifferential` must return the pair (hypodifferential, hyperdifferential), "
                f"got {type(output).__name__}."
            )
        hypo, hyper = self._factors(output[0], "hypo"), self._factors(output[1], "hyper")
        signs = [1.0] * len(hypo) + [-1.0] * len(hyper)
        return self._of_maxima(point, hypo + [-factor for factor in hyper], signs)

    def _factors(self, given: Any, kind: str) -> list[Array]:
        name, width = f"The {kind}differential from `codifferential`", self.problem.n + 1
        if given is None or len(given) == 0:
            return []
        factors = [
            real_array(part, name) for part in (given if np.ndim(given[0]) == 2 else [given])
        ]
        for factor in factors:
            if factor.ndim != 2 or factor.shape[1] != width or len(factor) == 0:
                raise ValueError(
                    f"{name} must have one row (offset, slope) per vertex, so shape "
                    f"(vertices, {width}), got shape {factor.shape}."
                )
        return factors


class OracleSource(Source):
    """Gradients alone. Where they mispredict, a bundle of nearby ones models the kink."""

    can_learn = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.claim = "critical" if problem.has_h else "clarke"
        self._cuts: list[tuple[Evaluation, Array]] = []
        self._centre: tuple[Evaluation, Array] | None = None

    @cached_property
    def has_hessian(self) -> bool:  # type: ignore[override]
        """Only where the user gives some, since differences cost more gradients than BFGS."""
        problem = self.problem
        if problem.nonlinear is None or problem.nonlinear.hessian is None:
            return False
        if not problem.is_differenced:
            with suppress(TooDenseError, NotFinite):
                self._hessian = LagrangianHessian(problem)
                return True
        problem.ledger.note("A constraint's `hess` was not used, for want of the objective's.")
        return False

    @cached_property
    def is_dense(self) -> bool:
        return (
            not self.has_hessian or self._hessian.structure.nnz > _DENSE_SHARE * self.problem.n**2
        )

    def hessian(
        self, point: Evaluation, seeds: Array, shares: Array, norms: Array | None, dense: bool
    ) -> Matrix:
        hessian = self._hessian(point.x, np.append(1.0, seeds[len(seeds) - len(self.lower) :]))
        hessian.data[~np.isfinite(hessian.data)] = 0.0
        return hessian.toarray() if dense else hessian

    def linearise(self, point: Evaluation) -> Linearisation:
        if self._centre is None or self._centre[0] is not point:
            centre = (point, self.problem.gradient(point.x))
            if self._cuts and self._centre is not None:
                self._remember(self._centre)
            self._centre = centre
        cuts = [self._centre, *self._cuts]
        gradients = np.array([gradient for _, gradient in cuts])
        gaps = point.x - np.array([other.x for other, _ in cuts])
        falls = point.fun - np.array([other.fun for other, _ in cuts])
        errors = np.abs(falls - (gradients * gaps).sum(axis=1))
        # f need not be convex, so a distant gradient counts only as much as it is near.
        distances = np.linalg.norm(gradients - gradients[0], axis=1) * (gaps * gaps).sum(axis=1)
        offsets = -np.maximum(errors, distances / size_of(point.x))
        return self._of_maxima(point, [np.column_stack([offsets, gradients])], [1.0])

    def lagrangian_gradient(self, model: Linearisation, seeds: Array) -> Array | None:
        own = np.zeros(len(model.values))
        first = model.layout.objective_row + 1
        own[0], own[first:] = 1.0, seeds[len(seeds) - len(self.lower) :]
        return super().lagrangian_gradient(model, own)

    def learn(self, rejected: Evaluation) -> bool:
        if not math.isfinite(rejected.fun):
            return False
        try:
            self._remember((rejected, self.problem.gradient(rejected.x)))
        except NotFinite:
            return False
        return True

    def _remember(self, cut: tuple[Evaluation, Array]) -> None:
        kept = min(_MAX_CUTS, _CUTS_PER_VARIABLE * self.problem.n + _SPARE_CUTS)
        self._cuts = [cut, *self._cuts[:kept]]


def source_of(problem: Problem, codifferential: Callable[[Array], Any] | None) -> Source:
    if codifferential is not None:
        return UserSource(problem, codifferential)
    graph = problem.graph
    if graph is None:
        return OracleSource(problem)
    if graph.has_deep_kinks:
        problem.ledger.note("The kinks are nested too deeply to be modelled; gradients were used.")
        return OracleSource(problem.derive(oracles=Objective(graph.value, graph.gradient)))
    return GraphSource(problem)
