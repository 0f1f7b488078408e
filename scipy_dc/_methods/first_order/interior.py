"""The interior subgradient method: Algorithm 1 of its paper, with the step rules it leaves open."""

import math
from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from scipy_dc._core.algorithm import Algorithm, Feature, Iterate, Outcome, Run
from scipy_dc._core.line_search import Step
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite, Status
from scipy_dc._core.stopping import size_of
from scipy_dc._methods.first_order.descent import Descent, Linearised
from scipy_dc._methods.first_order.distances import Distance, Entropy
from scipy_dc._methods.first_order.geometry import (
    DISTANCE_DOC,
    DistanceOptions,
    Geometry,
    PublishedDistanceOptions,
    start_inside,
)
from scipy_dc._methods.first_order.slack_distances import PolyhedralEntropy
from scipy_dc._methods.first_order.spectral import SpectralStep, unit_step
from scipy_dc._methods.kinks import until_kink
from scipy_dc._typing import Array

# A distance gives way to the other if this many steps have not cut the residual to a tenth.
_TURN, _TENTH = 20, 0.1
# Diminishing steps start at this share of the size of x. They shrink after a number of steps, and
# one more for each variable up to a limit, that gain little beside what one step can change.
_FIRST_LENGTH, _SHRINK, _WAIT, _MOST_WAIT, _LITTLE = 0.3, 0.4, 20, 100, 1e-3
_STRAYED = 3  # steps' worth of value above the best point


def run_published(problem: Problem, options: PublishedDistanceOptions) -> Run:
    """Algorithm 1. It has no rule for lambda; without a given one, Armijo's stands in."""
    geometry = Geometry(problem, options.distance)
    descent, accepted = Descent(geometry.problem, escapes=False), 0.5

    def advance(point: Linearised) -> Step | None:
        nonlocal accepted

        def argmin(length: float) -> Array:
            return geometry.step(geometry.distances[0], point.x, length * point.gradient)

        if options.step is not None:
            return descent.step_to(point, argmin(length := options.step(descent.count)), length)
        step = descent.search(point, argmin, 2 * accepted, partial(_value, descent.problem))
        accepted = accepted if step is None else step.length
        return step

    # Prescribed steps do not descend at kinks, so only the driver's patience applies to them.
    return descent.run(advance) if options.step is None else descent.run(advance, math.inf)


def run(problem: Problem, options: DistanceOptions) -> Run:
    geometry = Geometry(problem, options.distance)
    smooth = descend(geometry.problem, geometry, geometry.distances, options.step)
    outcome = yield from until_kink(geometry.problem, smooth)
    if outcome.status is not Status.STALLED:
        return outcome
    best = yield from _diminish(geometry, outcome.point)
    detail = "If g is nonsmooth, this method cannot test the point; `dbdc` can."
    return Outcome(Status.STALLED, best, detail=detail)


def descend(
    problem: Problem, geometry: Geometry, distances: Sequence[Distance], step: float | None = None
) -> Run:
    """Algorithm 1 with backtracking, which needs a smooth g."""
    descent = Descent(problem)
    return descent.run(_ProximalStep(descent, geometry, distances, step).advance)


def _value(problem: Problem, x: Array) -> float:
    """x is not finite if a step could not be found."""
    return problem.value(x) if np.isfinite(x).all() else math.inf


class _ProximalStep:
    """Steps with one distance, or with two in turn.

    The entropy suits terms like x log x, but is slow to leave the boundary and to approach a
    bound whose multiplier is small. The log-quadratic distance is the other way round.
    """

    def __init__(
        self,
        descent: Descent,
        geometry: Geometry,
        distances: Sequence[Distance],
        fixed: float | None,
    ) -> None:
        self._descent, self._geometry, self._fixed = descent, geometry, fixed
        self._distances = list(distances)
        self._spectral = SpectralStep(descent)
        self._last: tuple[Linearised, float] | None = None
        self._target, self._steps_left = math.inf, _TURN

    def advance(self, point: Linearised) -> Step | None:
        norm = math.sqrt(point.residual.dot(point.residual))
        self._steps_left -= 1
        if norm <= self._target or self._steps_left < 0:
            if norm > self._target:
                self._change_distance()
            self._target, self._steps_left = _TENTH * norm, _TURN
        step = self._search(point)
        if step is None and len(self._distances) > 1:
            self._change_distance()
            step = self._search(point)
        if step is not None:
            self._last = (point, step.length)
        return step

    def _change_distance(self) -> None:
        if len(self._distances) > 1:
            self._distances.reverse()
            self._spectral, self._last = SpectralStep(self._descent), None

    def _search(self, point: Linearised) -> Step | None:
        distance, step = self._distances[0], self._geometry.step
        return self._descent.search(
            point,
            lambda length: step(distance, point.x, length * point.gradient),
            self._fixed or self._trial(point, distance),
            partial(_value, self._descent.problem),
        )

    def _trial(self, point: Linearised, distance: Distance) -> float:
        """The quotients of Barzilai and Borwein in the metric of the distance."""
        descent = self._descent
        if self._last is None:
            # The entropy's step is an exponent, which has no unit of length.
            if isinstance(distance, Entropy | PolyhedralEntropy):
                return self._spectral.limited(point, unit_step(point) / size_of(point.x))
            return self._spectral.first(point)
        old, accepted = self._last
        s, force = point.x - old.x, distance.gradient(point.x, old.x)
        is_plain = descent.is_box or isinstance(distance, Entropy | PolyhedralEntropy)
        u = point.gradient - old.gradient if is_plain else descent.gradient_change(old, point, s)
        su, stiffness = s.dot(u), s.dot(force)
        if descent.is_box or isinstance(distance, Entropy):
            weights = np.where(s * force > 0, s / force, 0.0)
            if not descent.is_box:  # on a simplex, a constant in u has no effect
                u = u - weights.dot(u) / weights.sum()
            short = su / weights.dot(u * u)
        else:
            short = math.nan if is_plain else su / u.dot(u) * stiffness / s.dot(s)
        return self._spectral.trial(point, stiffness / su, short, accepted)


def _diminish(geometry: Geometry, best: Iterate) -> Generator[Iterate, None, Iterate]:
    """Steps of a set length, which pass the kinks of g where every search fails.

    Whenever they have stopped finding lower values, they shrink.
    """
    problem, distance = geometry.problem, geometry.distances[-1]
    if len(geometry.distances) > 1:  # the log-quadratic distance, whose steps have a length
        distance = geometry.built_in[-1]
    point, length = best, _FIRST_LENGTH * size_of(best.x)
    while length > problem.tol * size_of(best.x):
        idle = 0
        while (
            idle < _WAIT + min(problem.n, _MOST_WAIT) and point.jac is not None and point.jac.any()
        ):
            slope = float(np.linalg.norm(point.jac))
            x = geometry.step(distance, point.x, length / slope * point.jac)
            fun = _value(problem, x)
            if fun == math.inf:
                break
            try:
                point = Iterate(x, fun, jac=problem.gradient(x))
            except NotFinite:
                break
            idle = 0 if fun < best.fun - _LITTLE * length * slope else idle + 1
            best = point if fun < best.fun else best
            yield point
        # A zigzag makes headway along a kink while its values stay high, so it is not cut short.
        if best.jac is not None and point.fun > best.fun + _STRAYED * length * np.linalg.norm(
            best.jac
        ):
            point = best
        length *= _SHRINK
    return best


INTERIOR_SUBGRADIENT = Algorithm(
    name="interior_subgradient",
    run=run,
    options=DistanceOptions,
    accepts=frozenset({Feature.CONCAVE_PART, Feature.BOUNDS, Feature.LINEAR, Feature.CONVEX_SET}),
    needs="smooth",
    start=start_inside,
    doc=f"""Minimise ``g - h`` by the interior subgradient method.

    Each iteration minimises ``lambda * (grad_g - subgrad_h) @ z + d(z, x)`` over z, where the
    proximal distance d keeps z strictly inside the constraints [1]_ [2]_. Choose it when the
    objective or its gradient is undefined on the boundary, as ``x * log(x)`` is.

    It takes bounds, linear constraints and, with the Euclidean distance, convex sets. With a
    smooth g, which may be nonconvex, success means a Clarke stationary point, and a directionally
    stationary one if there is no h. At the kinks of a nonsmooth g it goes on with diminishing
    steps and returns the best point that they find, without claiming success.

    Parameters
    ----------
    {DISTANCE_DOC}
        By default the entropy and the log-quadratic distance also take turns while progress
        is slow.
    step : float, optional
        A fixed lambda, shortened whenever it fails to lower f. The default is the step of
        Barzilai and Borwein in the metric of the distance.

    Notes
    -----
    ``published=True`` runs Algorithm 1 with one distance. A `step` (lambda_k) that is a number, a
    list or a function of k is taken as it is, and should diminish if g has kinks. Without one,
    each step backtracks from twice the last, and the first from 1.

    References
    ----------
    .. [1] V. L. S. Júnior, "An interior subgradient method for DC programming with proximal
           distance regularization".
    .. [2] A. Auslender and M. Teboulle, "Interior gradient and proximal methods for convex and
           conic optimization", SIAM Journal on Optimization 16(3), 2006.
    """,
).with_published(run=run_published, options=PublishedDistanceOptions)
