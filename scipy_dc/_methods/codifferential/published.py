"""The MCD (Section 3.1) and the QR-MCD (Section 4) as Dolgopolik prints them."""

import math
from functools import partial

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate, Outcome, Run
from scipy_dc._core.line_search import backtrack, lowest_on_interval
from scipy_dc._core.neighbourhood import Targets
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import Status
from scipy_dc._core.stopping import EPS
from scipy_dc._methods.codifferential.cuts import with_cuts
from scipy_dc._methods.codifferential.damping import PRIMAL
from scipy_dc._methods.codifferential.feasible import FeasibleSet
from scipy_dc._methods.codifferential.model import Codifferential
from scipy_dc._methods.codifferential.options import PublishedMcdOptions, PublishedQrmcdOptions
from scipy_dc._methods.codifferential.sources import Evaluation, source_of
from scipy_dc._methods.codifferential.subproblem import Frame, VertexQP, VertexStep
from scipy_dc._methods.codifferential.vertices import Vertices, affordable_vertices
from scipy_dc._subproblems.engines import Engine
from scipy_dc._subproblems.factored import Metric
from scipy_dc._typing import Array, Indices


def run_published(problem: Problem, options: PublishedMcdOptions) -> Run:
    steps = _Steps(problem, options)
    point, small = steps.source.evaluate(problem.x0), math.nan
    n = 0
    while True:
        # Steps (a) and (b): a direction for each vertex z = (b, w) of the hyperdifferential.
        directions = steps.directions(point, options.hypo_cutoff(n), options.hyper_cutoff(n))
        # The paper has no stopping rule. At an inf-stationary point those with b = 0 vanish.
        residual = max(float(np.linalg.norm(step.d)) for b, step in directions if b == 0)
        small = problem.tol * residual if n == 0 else small
        # Steps (c) and (d): search along each, and keep the best.
        trials = [steps.search(point, b, step) for b, step in directions]
        best = min(trials, key=lambda trial: trial.fun)
        gain = point.fun - best.fun
        if gain <= 0 or (residual <= small and gain <= problem.tol * (problem.f0 - point.fun)):
            outcome = steps.outcome(point, directions[0][1], residual)
            assert outcome.evidence is not None
            if gain <= 0 or Targets(problem, outcome.point).are_met(outcome.evidence):
                return outcome
            small = residual / 2
        point, n = best, n + 1
        yield Iterate(point.x, point.fun, residual)


class _Steps:
    def __init__(self, problem: Problem, options: PublishedMcdOptions) -> None:
        self._problem, self._options = problem, options
        self._is_mcd = not isinstance(options, PublishedQrmcdOptions)
        self._is_primal = getattr(options, "regularization", None) == "primal"
        self._feasible = FeasibleSet(problem)
        self.source = source_of(problem, options.codifferential)
        self._covers_active = False

    def directions(self, point: Evaluation, nu: float, mu: float) -> list[tuple[float, VertexStep]]:
        """The offset b and the step of each vertex. There may be too many, so the best come."""
        self._feasible.forget_halfspaces()
        model = Codifferential(self.source.linearise(point), self._problem.n)
        slope, sensitivity = model.sensitivities(np.ones(model.n))
        frame = self._frame(point.x, nu, slope or 1.0)

        def solve(chosen: Indices) -> VertexStep:
            def plain(model: Codifferential, frame: Frame) -> VertexStep:
                return VertexQP(model, frame, chosen, 1.0, np.empty(0)).solve()

            return with_cuts(plain, model, frame, self._feasible, point.x)

        first, most = solve(model.active), self._options.max_vertices or affordable_vertices(model)
        others = Vertices(first, solve, mu, most, sensitivity)
        directions = [(0.0, first), *others]
        # The vertices of a subtracted norm or sum of the largest cannot be listed.
        is_unlisted = first.subtracted[: model.layout.kinks][model.layout.is_support].any()
        self._covers_active = others.complete and not is_unlisted
        return directions

    def _frame(self, x: Array, nu: float, slope: float) -> Frame:
        """For Remark 14, the set K is the unit box."""
        ones, damping = np.ones(len(x)), PRIMAL * slope if self._is_primal else 1.0
        return Frame(
            Metric(damping * ones),
            damping,
            ones,
            self._feasible.limits(x),
            1.0 if self._is_primal else math.inf,
            nu,
            Engine(self._options.qp_solver == "osqp", self._problem.ledger.deadline),
            offset_damping=1.0 if self._is_mcd else None,
            is_exact=True,
        )

    def search(self, point: Evaluation, b: float, step: VertexStep) -> Evaluation:
        options, path = self._options, partial(self._along, point.x, step.d)
        if not step.d.any():
            return point
        if b == 0 and options.step_rule == "armijo":  # (22)
            slope = options.decrease * float(step.d @ step.d + self._is_mcd * step.offset**2)
            slope = options.decrease * step.gain if self._is_primal else slope
            found = backtrack(
                self._value, path, lambda alpha, _: point.fun - alpha * slope, 1.0, options.shrink
            )
            length = 0.0 if found is None else found.length
        else:
            room = max(self._feasible.polyhedron.max_step(point.x, step.d), 1.0)
            longest = min(options.max_step, room)
            length = lowest_on_interval(lambda t: self._value(path(t)), point.fun, longest, EPS)
        return self.source.evaluate(path(length)) if length else point

    def _along(self, x: Array, direction: Array, length: float) -> Array:
        return self._feasible.move(x, length * direction)

    def _value(self, x: Array) -> float:
        return self.source.evaluate(x).fun

    def outcome(self, point: Evaluation, step: VertexStep, residual: float) -> Outcome:
        claim = self.source.claim if self._covers_active else "critical"
        evidence = Evidence(step.certificate.residual, step.certificate.gap)
        iterate = Iterate(point.x, point.fun, residual)
        return Outcome(Status.CONVERGED, iterate, claim, evidence=evidence)
