"""Tries by values what a second-order model suggests, at growing lengths."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.neighbourhood import ASIDE
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._core.verdict.face import Face
from scipy_dc._core.verdict.quadratic_model import VISIBLE, Model
from scipy_dc._core.verdict.rays import ENDLESS, doubt_at, is_ray
from scipy_dc._typing import Array

_ALONG = 0.01  # the part of a direction that the face must leave, for it to be tried
# Of the fall: the noise that leaves nothing to judge, and the rounding that hides a clear gain.
_LOST, _ROUNDED_AWAY = 0.01, 1e-6
_NEAR = 0.3  # units, within which the rounding in f is about the same
_FIRST_LENGTH, _GROWTH = 1e-2, 10.0  # of a trial, in units
_PLATEAU = 1e3  # units, up to which a direction is followed without any gain
_SHORTER = 0.25  # the factor on a Newton step that gains nothing
_STIFFER = 0.1  # the length of an axis, relative to a valley's, on which a trial is corrected
_CORRECTIONS = 4
_BOWL = 0.01  # the least ratio, either way, of a curvature and the one that the slopes nearby imply
_SINGLES = 3  # weak axes that are tried alone, before a mixture of all


class Course(NamedTuple):
    """How a solve came to its point, in the variables of the latest run."""

    start: Array
    f0: float
    recent: Iterable[Array]  # iterates
    gradients: int  # that the solve has taken, or their worth
    widest: Array | float = 0.0  # of the units in which a point has passed
    leaves_saddles: bool = True


class Sight(NamedTuple):
    better: Iterate | None = None
    is_flat: bool = False
    is_unbounded: bool = False  # then `better` is far out on the ray
    is_lost: bool = False  # x has drifted to where rounding hides what is left to gain
    rounding: float = 0.0  # in f, as measured


def is_lost(
    problem: Problem, point: Iterate, course: Course, noise: float, share: float = _LOST
) -> bool:
    """Whether x has drifted to where the noise is that share of what f has gained."""
    now, first = np.abs(problem.scale * (problem.origin + np.array([point.x, course.start]))).max(1)
    return bool(noise > share * (course.f0 - point.fun) and now > _PLATEAU * max(first, 1.0))


class Trials:
    """Values along the directions that a model suggests."""

    def __init__(
        self, problem: Problem, point: Iterate, face: Face, course: Course, least_gain: float
    ) -> None:
        self._problem, self._face, self._course = problem, face, course
        self._x, self._fun, self._least_gain = point.x, point.fun, least_gain
        self._shortest = VISIBLE * problem.ledger.eps  # units; rounding turns a shorter step
        self._lower: list[Iterate] = []
        self._rising, self._bounded_fall = np.empty((0, problem.n)), abs(course.f0 - point.fun)
        self._is_flat, self._widest = False, np.maximum(face.sizes, course.widest)
        self._is_lost = False
        self.on_ray: Iterate | None = None

    def sight(self) -> Sight:
        """Far out the rounding is another, and may feign a gain."""
        if self.on_ray:
            return Sight(self.on_ray, is_unbounded=True)
        best, ceiling = None, self._fun
        for point in sorted(self._lower, key=lambda point: point.fun):
            if point.fun < ceiling:
                is_near = self._length(point.x - self._x) <= _NEAR
                at_worst = point.fun + (0.0 if is_near else doubt_at(self._problem, point))
                best, ceiling = (point, at_worst) if at_worst < ceiling else (best, ceiling)
        return Sight(best, self._is_flat, is_lost=self._is_lost)

    def follow_course(self, noise: float) -> None:
        """A solve that has run down a ray stops where rounding hides the fall."""
        fall, start = self._course.f0 - self._fun, self._course.start
        if fall > 0 and self._length(self._x - start) > _NEAR:
            here = Iterate(self._x, self._fun)
            if VISIBLE * noise > fall:
                self._check_ray(here, None, math.inf)
            self._is_lost = is_lost(self._problem, here, self._course, noise, _ROUNDED_AWAY)
        if self._face.is_guessed and not self.on_ray and (way := self._length(self._x - start)):
            self._follow((self._x - start) * min(_FIRST_LENGTH / way, 1.0))

    def try_model(self, model: Model, steepest: float) -> None:
        """`steepest` is the largest change of f over a unit, at the slopes `ASIDE` from x."""
        self._rising = model.rising
        self._bounded_fall += float(model.slopes @ model.slopes) / 2
        # Curvature that explains those slopes in every direction leaves no room for higher orders.
        is_whole = len(model.rising) == self._face.dimension and not self._face.is_guessed
        implied = ASIDE / (steepest * np.array([self._length(axis) for axis in model.rising]) ** 2)
        is_bowl = is_whole and bool(((implied > _BOWL) & (implied < 1 / _BOWL)).all())
        for step in () if is_bowl else self._directions(model):
            if self.on_ray or not step.any():
                continue
            step = step * max(self._shortest / self._length(step), 1.0)
            if not self._face.is_open(step):
                weights = model.basis @ (step / self._face.sizes**2)
                turned = self._face.within_limits(model.basis, weights) @ model.basis
                # A few directions of many may leave no way between the limits.
                step = turned if self._length(turned) > _ALONG * self._length(step) else step
            self._follow(step)
        if not self.on_ray:
            self._newton(model)

    def _length(self, step: Array) -> float:
        return float(np.abs(step / self._face.sizes).max())

    def _directions(self, model: Model) -> Iterator[Array]:
        """First steps. On the weakest axes, terms of higher order may fall."""
        rng, gain = self._problem.rng, self._least_gain

        def sized(step: Array, length: float) -> Array:
            return step * (length / (self._length(step) or 1.0))

        if slope := float(np.linalg.norm(model.flat_slopes)):
            length = min(_GROWTH * gain / slope, 1 / self._problem.ledger.eps)
            yield -length / slope * model.flat_slopes @ model.flat
        way = self._face.tangent(self._x - self._course.start)
        if self._length(way) > _ALONG * self._length(self._x - self._course.start):
            yield sized(way, min(_FIRST_LENGTH, self._length(way)))
        if not self._course.leaves_saddles:
            return
        falling = [*model.falling[:1], rng.standard_normal(len(model.falling)) @ model.falling]
        for axis in falling[: len(model.falling)]:
            length = min(math.sqrt(_GROWTH * gain) * self._length(axis), 1.0)
            yield from (sized(axis, sign * length) for sign in (1, -1))
        reaches = math.sqrt(gain) * np.array([self._length(axis) for axis in model.rising])
        count = max(int((reaches > _FIRST_LENGTH).sum()), not len(model.flat))
        weak = [sized(axis, _FIRST_LENGTH) for axis in (*model.flat, *model.rising[:count])]
        if len(weak) > 1:
            weak = [*weak[:_SINGLES], sized(self._mixture(weak), _FIRST_LENGTH)]
        yield from (sign * axis for axis in weak for sign in (1, -1))

    def _mixture(self, steps: list[Array]) -> Array:
        """Off all bounds at once, since a product grows only if each of its factors does."""
        sizes, (lower, upper) = self._face.sizes, self._problem.box
        guess, reach = self._problem.rng.standard_normal(len(sizes)), _FIRST_LENGTH * sizes
        guess = np.where(self._x - lower < reach, np.abs(guess), guess)
        guess = np.where(upper - self._x < reach, -np.abs(guess), guess)
        axes = np.array(steps) / sizes
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return axes @ guess @ axes * sizes

    def _newton(self, model: Model) -> None:
        if not model.slopes @ model.slopes > self._least_gain:
            return
        weights = self._face.within_limits(model.rising, -model.slopes)
        step, gain = weights @ model.rising, -float(weights @ model.slopes)
        valley = float(np.linalg.norm(step / self._face.sizes) / np.linalg.norm(weights))
        while gain > self._least_gain and self._length(step) > np.finfo(float).eps:
            if self._follow(step, valley, may_be_flat=False):
                return
            step, gain = _SHORTER * step, _SHORTER * gain

    def _follow(self, step: Array, valley: float | None = None, may_be_flat: bool = True) -> bool:
        """At growing lengths, while f does not rise. Tells whether it has fallen.

        `valley` is the length, in units, of an axis with this direction's curvature.
        """
        best = Iterate(self._x, self._fun)
        gain, last, beyond = self._least_gain, 0.0, None
        across = self._across(step, valley)
        while last < ENDLESS:
            ceiling = best.fun + (gain if best.x is self._x and may_be_flat else -gain)
            beyond = reached = self._settled(step, across, ceiling)
            if reached is None or not reached.fun <= ceiling:
                break
            length = self._length(reached.x - self._x)
            if reached.fun < best.fun - gain:
                best = reached
            elif (np.abs(reached.x - self._x) >= ASIDE * self._widest).any():
                self._is_flat = True
            if length < 2 * last or (length >= _PLATEAU and best.x is self._x) or not length:
                break
            step, last, beyond = _GROWTH * (reached.x - self._x), length, None
        if best.x is self._x:
            return False
        self._lower.append(best)
        # A fall like that to the model's minimum may be just that, spread over a long way.
        ceiling = self._fun - _GROWTH * self._bounded_fall
        if last >= ENDLESS or (last > 1 and best.fun < ceiling):
            self._check_ray(best, beyond, ceiling)
        return True

    def _check_ray(self, point: Iterate, beyond: Iterate | None, ceiling: float) -> None:
        if is_ray(self._problem, self._course.start, point, beyond, ceiling):
            self.on_ray = point

    def _across(self, step: Array, valley: float | None) -> Array:
        """The axes that are much stiffer than the step's direction."""
        axes = self._rising / self._face.sizes
        lengths, direction = np.linalg.norm(axes, axis=1), step / self._face.sizes
        if valley is None:
            weights = axes @ direction / lengths**2
            is_outside = np.linalg.norm(direction - weights @ axes) > ASIDE * self._length(step)
            valley = float(np.linalg.norm(direction) / (np.linalg.norm(weights) * (not is_outside)))
        return self._rising[lengths < _STIFFER * valley]

    def _reached(self, step: Array) -> Iterate | None:
        if (moved := self._face.point(step)) is None:
            return None
        return Iterate(moved[0], self._problem.total(moved[0]) + moved[1])

    def _settled(self, step: Array, across: Array, ceiling: float) -> Iterate | None:
        """The end of the step, brought back to the floor of its valley if it is too high."""
        reached = self._reached(step)
        for _ in range(_CORRECTIONS if len(across) else 0):
            if reached is None or not ceiling < reached.fun < math.inf:
                break
            step, slopes = reached.x - self._x, None
            with suppress(NotFinite):
                slopes = self._slopes(step, across, reached.fun - ceiling)
            # Newton's step across gains half the square of these.
            if slopes is None or not slopes @ slopes > reached.fun - ceiling:
                break
            corrected = self._reached(step - slopes @ across)
            if corrected is None or not corrected.fun < reached.fun:
                break
            reached = corrected
        return reached

    def _slopes(self, step: Array, axes: Array, excess: float) -> Array | None:
        """By values, over lengths that bend by the `excess` which they are to remove."""
        if self._face.has_slopes:
            return axes @ self._face.slope(step)
        slopes, factor = [], math.sqrt(max(excess, self._least_gain))
        for axis in axes:
            ahead, behind = (self._reached(step + sign * factor * axis) for sign in (1, -1))
            if ahead is None or behind is None:
                return None
            slopes.append((ahead.fun - behind.fun) / (2 * factor))
        return np.array(slopes)
