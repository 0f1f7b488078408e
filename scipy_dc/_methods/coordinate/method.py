"""The proximal Newton method on working sets. For a quadratic fit its model is exact."""

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Evidence, Feature, Iterate, Outcome, Run
from scipy_dc._core.line_search import Step, backtrack
from scipy_dc._core.options import NoOptions
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import EPS, Stall, another_minimum
from scipy_dc._methods.coordinate.model import Model
from scipy_dc._methods.coordinate.terms import MOST_WORKING, Terms, searches_corners
from scipy_dc._subproblems.factored import CHEAP_DENSE
from scipy_dc._typing import Array, Mask

_FEWEST_NEW = 20  # groups that may join a working set; later, as many as are in use
_MOST_NEW = MOST_WORKING // 3  # variables
_ACCURACY = 1e-3  # of `tol`. It costs one more Newton step at most.
_FEW, _ROUGH = 0.05, 0.03  # shares of the working set, and of the residual
_IDLE = 3  # iterations in a row without a gain
_ROUNDING = 100 * EPS
_SHORTEST = 1e-10  # of a step
_LIGHTER, _HEAVIER = 0.1, 4.0  # factors on the damping


def run(problem: Problem, options: NoOptions) -> Run:
    descent = _Descent(problem)
    x, fun, stall = problem.x0, problem.f0, Stall(problem.f0)
    may_search = not problem.local and searches_corners(problem)
    descent.linearise(x)
    while True:
        is_stationary = descent.is_stationary()
        if not is_stationary:
            step = descent.step(x, fun, may_search) if stall.idle < _IDLE else None
        else:
            step = descent.step(x, fun, True) if may_search else None
        may_search = False
        if step is None:
            return descent.outcome(x, fun, Status.CONVERGED if is_stationary else Status.STALLED)
        x, fun = step.x, step.value
        descent.linearise(x)
        stall.update(fun, _ROUNDING * abs(fun), descent.optimality)
        yield Iterate(x, fun, descent.optimality)


class _Descent:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.terms = problem, Terms.of(problem.graph)
        self._groups, self._order = self.terms.groups, self.terms.groups.members
        self._box = problem.box[0][self._order], problem.box[1][self._order]
        self._damping, self._crowd, self._joined = 1.0, np.inf, 0
        self._cancelled = np.zeros(problem.n)  # the size of the terms in each slope
        self._model: Model | None = None

    def linearise(self, x: Array) -> None:
        self._problem.ledger.njev += 1
        self._gradient = self.terms.fit.gradient(x)
        if not np.isfinite(self._gradient).all():
            raise NotFinite(Status.NOT_FINITE, "It came from `fun`.")
        self._norms = self._groups.norms(x[self._order])
        self._weights = self.terms.weights(self._norms)
        self._residual = self._shortest_slope(x, self._box)
        self.optimality = float(np.abs(self._residual).max())

    def is_stationary(self) -> bool:
        return bool((np.abs(self._residual) <= self._allowed()).all())

    def step(self, x: Array, fun: float, may_search: bool) -> Step | None:
        problem, is_exact = self._problem, self.terms.fit.is_quadratic
        if (is_working := self._working_set(x)) is None:
            return None
        self._model = model = Model(problem, self.terms, is_working, x, self._gradient, self._model)
        members, sizes = model.members, problem.sizes(x)
        self._cancelled[members] = np.abs(model.hessian) @ np.abs(model.x)
        if not is_exact:
            steepest = np.abs(self._residual * sizes).max()
            model.convexify(self._damping * steepest / sizes**2)
        allowed = self._allowed()[members]
        # While many groups join, the next working set will move the minimiser anyway.
        is_growing = self._joined > _FEW * len(members)
        model.minimise(np.maximum(allowed, _ROUGH * self.optimality) if is_growing else allowed)
        if may_search and model.search(fun - another_minimum(problem, fun)):
            model.minimise(allowed)
        self._cancelled[members] = np.abs(model.hessian) @ np.abs(model.x)
        target = x.copy()
        target[members] = model.x
        if not np.isfinite(target).all() or (target == x).all():
            return None

        def path(length: float) -> Array:
            return target if length == 1 else x + length * (target - x)

        ceiling = fun + _ROUNDING * (abs(fun) + float(self._cancelled @ np.abs(x)))
        step = backtrack(self._value, path, lambda *_: ceiling, 1.0, shortest=_SHORTEST)
        self._damping *= _LIGHTER if step and step.length == 1 else _HEAVIER
        return step

    def _decrement(self, x: Array) -> float | None:
        model = self._model
        if model is None or not self.terms.fit.is_quadratic:
            if (is_working := self._working_set(x)) is None:
                return None
            model = Model(self._problem, self.terms, is_working, x, self._gradient, None)
        return model.decrement(self._residual, self._allowed()[model.members])

    def outcome(self, x: Array, fun: float, status: Status) -> Outcome:
        terms = self.terms
        is_kinked = terms.penalty is not None and terms.has_kink_at(self._norms, self._weights)
        unbounded = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        jac = self._gradient if terms.penalty is None else self._shortest_slope(x, unbounded)
        evidence = Evidence(self._residual, knows_kinks=True)
        if status is Status.CONVERGED and (decrement := self._decrement(x)) is not None:
            evidence = evidence._replace(is_definite=True, decrement=decrement)
        point = Iterate(x, fun, self.optimality, jac=jac)
        return Outcome(status, point, "clarke" if is_kinked else "directional", evidence=evidence)

    def _shortest_slope(self, x: Array, box: tuple[Array, Array]) -> Array:
        order, slope = self._order, np.empty(len(x))
        slope[order] = self._groups.residual(x[order], self._gradient[order], self._weights, box)
        return slope

    def _value(self, x: Array) -> float:
        self._problem.ledger.count_value()
        return self.terms.fit.value(x) + self.terms.price(self._groups.norms(x[self._order]))

    def _allowed(self) -> Array:
        return _ACCURACY * self._problem.tol * (self._cancelled + np.abs(self._gradient))

    def _working_set(self, x: Array) -> Mask | None:
        """The groups in use, and the steepest of the others. None if too many stay in use."""
        groups, own = self._groups, x[self._order]
        if len(x) <= CHEAP_DENSE and self.terms.penalty is None:
            return np.ones(len(x), bool)
        is_inside = ((self._box[0] < own) & (own < self._box[1]))[groups.starts[:-1]]
        is_used = is_inside & ((self._norms > 0) | (self._weights == 0))
        scores, count = groups.norms(self._residual[self._order]), int(is_used.sum())
        if (crowd := groups.sizes @ is_used) > MOST_WORKING:  # a dense start is thinned in parts
            if not crowd < self._crowd:
                return None
            self._crowd, scores, is_used = crowd, scores * is_used, np.zeros_like(is_used)
        scores[is_used] = 0.0
        most = max(_MOST_NEW // groups.sizes.max(), 1)
        count = min(max(count, _FEWEST_NEW), most, len(scores))
        steepest = np.argpartition(scores, -count)[-count:]
        is_used[joining := steepest[scores[steepest] > 0]] = True
        self._joined = int(groups.sizes[joining].sum())
        return is_used if is_used.any() else None


COORDINATE = Algorithm("coordinate", run, "", frozenset({Feature.BOUNDS}), needs="graph")
