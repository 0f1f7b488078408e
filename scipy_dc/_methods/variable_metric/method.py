"""The descent and the walk take turns, until a mean of the walk's gradients passes the test."""

import math
from collections.abc import Generator

from scipy_dc._core.algorithm import (
    Algorithm,
    Evidence,
    Feature,
    Iterate,
    Outcome,
    Run,
    Stationarity,
)
from scipy_dc._core.neighbourhood import Targets
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import Stall
from scipy_dc._methods.variable_metric.descent import MetricDescent
from scipy_dc._methods.variable_metric.walk import NEAR, Sample, Samples, Walk

# Steps in a first turn. A later one is twice as long, unless the other has done all the work.
_FIRST_DESCENT, _FIRST_WALK = 200, 2000
_IDLE_TURNS = 2
_FIRST_STRETCH, _STRETCH = 10, 0.25  # steps between two tests, and their share of all so far
# Gains over a stretch, in gaps: below the first a test may pass, and below the last none is sought.
_NEARLY_SETTLED, _NEGLIGIBLE = 100.0, 1e-3
_QUICK = 0.3  # a descent whose gains shrink by this factor converges, and is not interrupted
_JOLT = 100.0  # gaps that a new descent gives up, to get off the kinks on which it cannot start
_HOT, _COLD = 1e-2, 1e-2  # a cooling's levels, beside the change of f over a unit and the gap


def run(problem: Problem, options: NoOptions) -> Run:
    search = _Search(problem.derive(differences_forward=True))
    claim: Stationarity = "critical" if problem.has_h else "clarke"
    if (evidence := (yield from search.find_evidence())) is None:
        return Outcome(Status.STALLED, search.iterate())
    return Outcome(Status.CONVERGED, search.iterate(), claim, evidence=evidence)


class _Search:
    """`_evidence` is about `_best`, and set once it passes."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._samples = problem, Samples(problem)
        if (start := self._samples.take(problem.x0, problem.f0)) is None:
            raise NotFinite(Status.NOT_FINITE, "It is the gradient at the start.")
        self._best, self._residual = start, math.inf
        self._evidence: Evidence | None = None
        self._descent: MetricDescent | None = MetricDescent(problem, self._samples, start)
        self._steps, self._gain = 0, math.inf  # of the descent, and over its latest stretch

    def iterate(self) -> Iterate:
        return Iterate(self._best.x, self._best.fun, self._residual, jac=self._best.slope)

    def find_evidence(self) -> Generator[Iterate, None, Evidence | None]:
        stall, descent, walk = Stall(self._best.fun), _FIRST_DESCENT, _FIRST_WALK
        while self._evidence is None and stall.idle < _IDLE_TURNS:
            is_settled = yield from self._descend(descent)
            if self._evidence is None and is_settled:
                self._average(walk)
            if has_cooled := self._evidence is None and self._cool(walk):
                yield self.iterate()
            is_close = not is_settled and self._gain <= _NEARLY_SETTLED * self._targets.gap
            if self._evidence is None and (has_cooled or is_close):
                self._average(walk)
            descent *= 1 if has_cooled else 2
            walk *= 2 if has_cooled or is_settled else 1
            stall.update(self._best.fun, self._targets.gap, self._residual)
        return self._evidence

    def _descend(self, steps: int) -> Generator[Iterate, None, bool]:
        """Returns whether f has ceased to fall, which ends the turn early."""
        is_unjolted = self._descent is not None and self._steps == 0
        descent = self._descent = self._descent or self._new_descent()
        end, earliest = self._steps + steps, self._steps + _FIRST_DESCENT
        while True:
            last_gain = self._gain
            yield from self._stretch(descent)
            gaps = self._gain / self._targets.gap
            if self._descent is None:
                began_on_kink = is_unjolted and self._steps < _FIRST_STRETCH
                return (yield from self._descend(steps)) if began_on_kink else True
            is_quick = gaps > _NEGLIGIBLE and self._gain < _QUICK * last_gain
            if not is_quick and self._steps >= (earliest if gaps <= 1 else end):
                return gaps <= 1

    def _stretch(self, descent: MetricDescent) -> Generator[Iterate, None, None]:
        """A descent that finds no step is dropped."""
        before = descent.point.fun
        for _ in range(max(int(_STRETCH * self._steps), _FIRST_STRETCH)):
            if not descent.step():
                self._descent, before = None, descent.point.fun
                break
            self._steps += 1
            if descent.point.fun < self._best.fun:
                self._best = descent.point
                yield self.iterate()
        self._gain = before - descent.point.fun
        self._aim()

    def _new_descent(self) -> MetricDescent:
        problem, x = self._problem, self._best.x
        reach = min(_JOLT * self._targets.gap / (self._targets.change or 1.0), NEAR)
        y = problem.project(x + reach * problem.sizes(x) * problem.rng.uniform(-1, 1, problem.n))
        self._steps, self._gain = 0, math.inf
        start = self._samples.take(y, problem.value(y)) or self._best
        return MetricDescent(problem, self._samples, start)

    def _cool(self, steps: int) -> bool:
        """Whether a walk from farther off gains more than the descent last did."""
        walk = self._walk()
        walk.cool(_HOT * self._targets.change, _COLD * self._targets.gap, steps)
        return walk.lowest.fun < self._best.fun - self._gain and self._go_to(walk.lowest)

    def _average(self, steps: int) -> None:
        walk = self._walk()
        for mean in walk.means(steps):
            if self._passes(mean):
                return
        self._go_to(walk.lowest)

    def _walk(self) -> Walk:
        return Walk(self._problem, self._samples, self._best, self._targets)

    def _go_to(self, point: Sample) -> bool:
        if is_lower := point.fun < self._best.fun:
            self._best, self._descent = point, None
            self._aim()
        return is_lower

    def _aim(self) -> None:
        self._targets = Targets(self._problem, self.iterate())

    def _passes(self, evidence: Evidence) -> bool:
        self._residual = self._targets.norm(evidence.residual)
        if self._targets.are_met(evidence):
            self._evidence = evidence
            is_mixed = self._targets.norm(self._best.slope) > 10 * self._residual
            self._problem.ledger.suspects_kinks |= is_mixed
        return self._evidence is not None


VARIABLE_METRIC = Algorithm(
    "variable_metric",
    run,
    "",
    frozenset({Feature.BOUNDS, Feature.CONCAVE_PART}),
    needs="smooth",
    tol=1e-6,
)
