"""The convex subproblem of DCA and PLM: g, less a tangent of h, plus a proximal term in PLM."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate, Outcome, Run
from scipy_dc._core.ledger import Ledger
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.bundle.methods import PBDC
from scipy_dc._methods.bundle.options import bundle_tolerance
from scipy_dc._methods.first_order.descent import Descent, Linearised
from scipy_dc._methods.first_order.geometry import Geometry
from scipy_dc._methods.kinks import kink_ahead, until_kink
from scipy_dc._methods.newton import RCSN
from scipy_dc._typing import Array

_FAR = 1e16  # times the size of the start: the subproblem is unbounded
_LOOSEST = 0.1  # the tolerance of an inner solver, and the share of the outer one that it aims at
_BUNDLE_STEPS, _BUNDLE_STEPS_EACH = 1000, 20  # for a subproblem, and more for each variable
# The ray of a step is tried after this many steps and at each doubling. The trials grow tenfold up
# to the second power, and a fall is followed if it lasts beyond the first.
_FIRST_RAY, _LONG_POWER, _LAST_POWER = 16, 4, 14
# Where no bundle method can take over, the run stalls after this many subproblems end at a kink.
_KINKED_SOLVES = 10


class InnerSolver(NamedTuple):
    """A method for smooth subproblems. It stops when their residual has fallen by `tol`.

    Each starts from the last solution, so the error shrinks with the outer residual.
    """

    run: Callable[[Problem], Run]
    tol: float
    maxiter: int


NEWTON = InnerSolver(lambda inner: RCSN.run(inner, RCSN.options()), tol=1e-4, maxiter=200)


class ProximalTerm(NamedTuple):
    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]


class Majorant:
    """Minimises the subproblem by `smooth`, or by the bundle method once g has shown a kink."""

    def __init__(self, descent: Descent, smooth: InnerSolver, geometry: Geometry) -> None:
        problem = self._problem = descent.problem
        self._descent, self._smooth, self._geometry = descent, smooth, geometry
        self._has_bundle = problem.region is None
        self._has_kinks = self._has_bundle and problem.objective.smooth_g is False
        self._latest: tuple[Linearised, Outcome] | None = None  # of the bundle method, with no term
        self._count = self._kinked_solves = 0
        self._largest = 0.0  # of the residuals

    def minimise(self, point: Linearised, term: ProximalTerm | None = None) -> Array:
        """A minimiser of the subproblem at `point`; ``point.x`` if nothing is to be gained."""
        if self._certificate(point) is not None:
            return point.x
        if self._kinked_solves >= _KINKED_SOLVES:
            return point.x
        subproblem = self._subproblem(point, term)
        before = subproblem.f0
        if not self._has_kinks:
            status, reached, *_ = self._solve_smooth(point, subproblem)
            is_kinked = status is Status.STALLED and kink_ahead(self._problem, reached)
            if not (is_kinked and self._has_bundle):
                self._kinked_solves = self._kinked_solves + 1 if is_kinked else 0
                return reached.x
            self._has_kinks = True
            subproblem = subproblem.derive(x0=reached.x, f0=reached.fun)
        outcome = self._bundle(subproblem)
        self._latest = (point, outcome) if term is None else None
        return outcome.point.x if self._is_gain(point, before - outcome.point.fun) else point.x

    def accept(self, point: Linearised, y: Array) -> Step | None:
        """The step to y, shortened if f is higher there, which exact convex parts rule out."""
        move = y - point.x
        if not move.any():
            return None
        value = self._problem.value(y)
        if value > point.fun + self._descent.rounding.of(point.fun):
            return self._descent.search(point, lambda t: point.x + t * move, 0.5)
        self._count += 1
        if self._count >= _FIRST_RAY and self._count.bit_count() == 1:
            return self._follow_ray(y, move, value) or Step(1.0, y, value)
        return Step(1.0, y, value)

    def rescue(self, point: Linearised) -> Step | Outcome | None:
        """At a kink of g the residual says nothing; x is critical if it solves its subproblem."""
        if not self._has_bundle:
            return None
        verdict = self._certificate(point)
        if verdict is not None:
            return verdict
        if self._latest is None or self._latest[0] is not point:
            self._latest = (point, self._bundle(self._subproblem(point, None)))
        y = self._latest[1].point.x
        value = self._problem.value(y)
        if self._is_gain(point, point.fun - value):
            self._has_kinks = True
            return Step(1.0, y, value)
        return self._certificate(Linearised(y, value, *point[2:4], self._problem.subgrad_h(y)))

    def _certificate(self, point: Linearised) -> Outcome | None:
        """Success, if x minimises a subproblem whose tangent of h is also the one at x."""
        if self._latest is None:
            return None
        origin, (status, reached, *_, evidence) = self._latest
        if status is not Status.CONVERGED or point.x is not reached.x:
            return None
        change = float(np.linalg.norm(point.subgrad_h - origin.subgrad_h))
        is_same = change <= self._problem.tol * float(np.linalg.norm(point.subgrad_h))
        fall = origin.fun - point.fun  # a rise means that h is not convex, or its oracle is wrong
        if self._is_gain(origin, -fall) or (not is_same and self._is_gain(origin, fall)):
            return None
        residual = reached.optimality + (change if is_same else 0.0)
        iterate = Iterate(point.x, point.fun, residual, jac=reached.jac)
        return Outcome(Status.CONVERGED, iterate, "critical", evidence=evidence)

    def _is_gain(self, point: Linearised, gain: float) -> bool:
        return self._descent.rounding.is_clear(gain, point.fun)

    def _solve_smooth(self, point: Linearised, subproblem: Problem) -> Outcome:
        norm = float(np.linalg.norm(point.residual))
        self._largest = max(self._largest, norm)
        # Near the end, nothing is gained by going far below the outer tolerance.
        needless = _LOOSEST * self._problem.tol * self._largest / norm
        subproblem.tol = min(max(self._smooth.tol, needless), _LOOSEST)
        return _solve(
            lambda inner: until_kink(self._problem, self._smooth.run(inner)),
            subproblem,
            self._smooth.maxiter,
        )

    def _bundle(self, subproblem: Problem) -> Outcome:
        return _solve(
            lambda inner: PBDC.run(inner, PBDC.options()),
            subproblem.derive(tol=bundle_tolerance(self._problem.tol)),
            _BUNDLE_STEPS + _BUNDLE_STEPS_EACH * subproblem.n,
        )

    def _subproblem(self, point: Linearised, term: ProximalTerm | None) -> Problem:
        problem, x, w = self._problem, point.x, point.subgrad_h

        def value(z: Array) -> float:
            if not self._geometry.contains(z):
                return math.inf
            return problem.g(z) - w.dot(z - x) + (term.value(z) if term else 0.0)

        def gradient(z: Array) -> Array:
            if not self._geometry.contains(z):
                raise NotFinite(Status.NOT_FINITE)
            return problem.grad_g(z) - w + (term.gradient(z) if term else 0.0)

        given = problem.objective
        oracles = replace(given, g=value, grad_g=gradient, h=None, subgrad_h=None)
        if term is not None:
            oracles = replace(oracles, hess_g=None, hessp_g=None, hess_update=None)
        else:  # through `problem`, so that the calls are counted
            oracles = replace(
                oracles,
                hess_g=problem.hess_g if given.hess_g else None,
                hessp_g=problem.hessp_g if given.hessp_g else None,
            )
        outer = problem.ledger
        ledger = Ledger(deadline=outer.deadline, notes=outer.notes, eps=outer.eps)
        return problem.derive(x0=x, f0=problem.g(x), oracles=oracles, graph=None, ledger=ledger)

    def _follow_ray(self, y: Array, move: Array, value: float) -> Step | None:
        """Steps never grow by themselves, so now and then their ray is tried for a long fall."""
        geometry, found = self._geometry, None
        reach = move * (size_of(y) / np.abs(move).max())
        for power in range(_LAST_POWER + 1):
            y = geometry.step(geometry.built_in[-1], y, -(10.0**power) * reach)
            lower = self._problem.value(y) if np.isfinite(y).all() else math.inf
            if not lower < value:
                break
            value = lower
            found = Step(1.0, y, value) if power >= _LONG_POWER else None
        return found


def _solve(method: Callable[[Problem], Run], subproblem: Problem, maxiter: int) -> Outcome:
    """Run an inner solver until it ends, or the subproblem is seen to be unbounded."""
    last, far = Iterate(subproblem.x0, subproblem.f0), _FAR * size_of(subproblem.x0)
    try:
        run = method(subproblem)
        for _ in range(maxiter):
            last = next(run)
            if size_of(last.x) > far:
                return Outcome(Status.UNBOUNDED, last)
    except StopIteration as stop:
        return stop.value
    except NotFinite:
        return Outcome(Status.NOT_FINITE, last)
    return Outcome(Status.ITERATION_LIMIT, last)
