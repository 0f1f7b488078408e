"""Asks whether curvature offers a gain: in a valley, off a saddle, over a plateau or on a ray."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scipy_dc._core.algorithm import Iterate, Multipliers
from scipy_dc._core.kkt import ROUNDING
from scipy_dc._core.neighbourhood import VANISHING, Neighbourhood
from scipy_dc._core.problem import Problem
from scipy_dc._core.status import LIMITS, Halt, NotFinite
from scipy_dc._core.verdict.face import Face, RowFace, SetFace
from scipy_dc._core.verdict.quadratic_model import VISIBLE, Model, Surveyor
from scipy_dc._core.verdict.rays import rounding_at
from scipy_dc._core.verdict.surroundings import ACTIVE
from scipy_dc._core.verdict.ties import FEW
from scipy_dc._core.verdict.trials import Course, Sight, Trials
from scipy_dc._subproblems.cg import weak_by_products
from scipy_dc._typing import Array

_NOISES = 10.0  # by which a gain must exceed the rounding in f
_ON_KINK = 1e-5  # of the size of f, by which a piece that is active may lie below it
_MOST = 300  # axes of a model; beyond them its algebra costs more than most solves
_MOST_BY_VALUES = 100  # the calls grow with the square
_CHEAP = 3e6  # numbers that a graph's gradients may read without being noticed
_UNLUCKY = 0.01  # of the usual part of a random vector along one direction
_ROUGH = 0.01  # the residual of a Newton step that only shows a direction


def look(
    problem: Problem,
    point: Iterate,
    near: Neighbourhood,
    multipliers: Multipliers | None,
    course: Course,
    least_gain: float,
) -> Sight:
    """The model only proposes steps. The user's values decide, so it need not be right."""
    # With random numbers of its own, a look that finds nothing changes nothing.
    problem, trials = problem.derive(seed=0), None
    try:
        noise = rounding_at(problem, point.x, point.fun)
        least_gain += _NOISES * noise
        face: Face | None = None
        if problem.region is None and problem.penalty is None:
            reach = _reach(point, near, course)
            face = RowFace(problem, point.x, near, multipliers, least_gain, reach)
        elif problem.nonlinear is None:
            face = SetFace(problem, point.x, near)
        if face is None or not (face.dimension or face.is_guessed):
            return Sight()
        trials = Trials(problem, point, face, course, least_gain)
        trials.follow_course(noise)
        eps, magnitude = problem.ledger.eps, np.abs(point.x + problem.origin) / face.sizes
        shortest = min(VISIBLE * eps * max(float(magnitude.max()), eps), eps**0.25)
        surveyor = Surveyor(face, noise, least_gain, eps**0.25, shortest)
        is_open = face.dimension and not trials.on_ray
        if is_open and (model := _model(problem, point.x, face, surveyor, course)):
            trials.try_model(model, float((near.slopes * near.sizes).max()))
    except Halt as halt:
        if halt.status in LIMITS:
            raise
    except (ArithmeticError, np.linalg.LinAlgError):  # there is no model here
        pass
    return Sight() if trials is None else trials.sight()._replace(rounding=noise)


def _reach(point: Iterate, near: Neighbourhood, course: Course) -> float:
    """In units, of the kinks that count as active. In a narrow valley, many others are close."""
    size = max(abs(point.fun), VANISHING * abs(course.f0 - point.fun))
    reach = _ON_KINK * size / (float(near.slopes @ near.sizes) or 1.0)
    return float(np.clip(reach, ROUNDING, ACTIVE)) if size else ACTIVE


def _model(
    problem: Problem, x: Array, face: Face, surveyor: Surveyor, course: Course
) -> Model | None:
    """On the whole face, if that costs no more than the solve did. Else on a part of it."""
    sizes, gradient = face.sizes, surveyor.gradient
    affordable = max(FEW, course.gradients)
    if problem.oracles is None:
        affordable = max(affordable, int(_CHEAP / max(problem.graph.work, _CHEAP / (3 * FEW))))

    def random() -> Array:
        return sizes * problem.rng.standard_normal(problem.n)

    if face.dimension <= min(affordable, _MOST if face.has_slopes else _MOST_BY_VALUES):
        if (free := face.axes()) is not None:
            return surveyor.model(sizes * (np.arange(problem.n) == axis) for axis in free)
        return surveyor.model(random() for _ in range(face.dimension))
    steps, seeds = [x - course.start], [face.tangent(random())]
    if gradient is None:
        steps += [x - earlier for earlier in course.recent]
    else:
        seeds.append(face.tangent(gradient * sizes**2))
    weak = face.weak_directions(seeds)
    if weak is None:
        weak = list(_by_products(problem, face, seeds, min(affordable, _MOST)))
    return surveyor.model([*weak, *steps])


def _by_products(problem: Problem, face: Face, seeds: list[Array], most: int) -> Iterator[Array]:
    """Directions of weak curvature, by conjugate gradients on differences of the slope."""
    sizes, length = face.sizes, problem.ledger.eps**0.25
    here = face.slope(np.zeros(problem.n))

    def times(direction: Array) -> Array:
        factor = length / np.abs(direction).max()
        step = face.allowed(factor * direction * sizes)
        change = 0 * here if step is None else face.slope(step) - here
        return face.tangent(change * sizes**2) / (factor * sizes)

    for seed, accuracy in zip(seeds, (_UNLUCKY / math.sqrt(problem.n), _ROUGH), strict=False):
        with suppress(NotFinite):
            found = weak_by_products(
                times, seed / sizes, accuracy, most if face.has_slopes else FEW
            )
            yield from (direction * sizes for direction in found)
