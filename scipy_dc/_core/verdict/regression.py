"""The test of a point with noisy values: a quadratic is fitted where f rises well above them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.feasibility import feasible_near
from scipy_dc._core.kkt import units_of
from scipy_dc._core.problem import Problem
from scipy_dc._typing import Array

# In noises: the change of f along an axis that is aimed at, and a gain that refutes the point.
_VISIBLE, _REFUTING = 30.0, 2.0
_MISFIT = 3.0  # times the noise: a scatter which shows that f is no quadratic
_WEAK = 0.1  # of the change that is aimed at; an axis with less is lengthened
_GROWTH = 3.0  # the factor on an axis that shows too little
_SAMPLES = 2  # for each coefficient of the quadratic
_PASSES = 6
_MOST_VARIABLES = 50  # the samples grow with their square, and the algebra with the sixth power
_REPEATS = 8  # values that are averaged, to compare two points to half the noise


class Fitted(NamedTuple):
    """`point` is the least of the fit. It `is_settled` if f falls by no more than noise there."""

    point: Iterate
    is_settled: bool
    noise: float


def can_fit(problem: Problem) -> bool:
    return problem.region is None and problem.penalty is None and problem.n <= _MOST_VARIABLES


def fitted_minimum(problem: Problem, point: Iterate, noise: float) -> Fitted | None:
    """None if no quadratic fits, as at a kink. Axes are stretched until they show f's valleys."""
    x, rows = point.x, ConstraintRows(problem)
    # Noise may have made the measured units too short, so the user's count too.
    longest = units_of(
        problem.scale * (x + problem.origin), *(problem.scale * s for s in problem.box)
    )
    longest = np.maximum(longest / problem.scale, problem.sizes(x))
    free = np.flatnonzero(np.less(*problem.box)).tolist()
    axes, fit = np.array([_axis(problem, point, k, longest[k], noise) for k in free]), None
    here = _values_near(problem, x, axes)
    noise = float(np.clip(here.std(ddof=1), noise / _MISFIT, noise))  # the measure is a rough one
    for number in range(_PASSES):
        latest = _fit(problem, rows, x, axes)
        if latest is None or latest.scatter > _MISFIT * noise:
            if number:
                break
            axes = axes / 2
            continue
        fit = latest
        values, vectors = np.linalg.eigh(fit.hessians[0])
        axes = vectors.T @ axes
        changes = np.abs(values) + np.abs(fit.slopes[0] @ vectors)
        room = 1 / np.abs(axes / longest).max(axis=1)
        is_weak = (changes < _WEAK * _VISIBLE * noise) & (room > _GROWTH**0.5)
        if not is_weak.any():
            break
        axes = axes * np.where(is_weak, np.minimum(_GROWTH, room), 1.0)[:, None]
    if fit is None or point.fun < fit.levels[0] - _MISFIT**2 * noise:  # as beside a pole
        return None
    weights, least_gain = fit.least(problem, rows, x, noise), _REFUTING * noise
    while (y := feasible_near(problem, x + weights @ fit.axes)) is not None:
        gain = here.mean() - _values_near(problem, y, fit.axes).mean()
        lower = Iterate(y, problem.total(y), violation=problem.violation(y))
        if -fit.change(weights)[0] <= least_gain:
            if _is_kinked(problem, x, fit, longest, noise):
                problem.ledger.suspects_kinks = True
                return None
            return Fitted(lower if gain > -least_gain else point, True, noise)
        if gain > least_gain:
            return Fitted(lower._replace(fun=here.mean() - gain), False, noise)
        if -fit.change(weights)[0] > _MISFIT**2 * noise:  # it is wrong, as at the kink of a row
            problem.ledger.suspects_kinks = True
            break
        weights = weights / 2
    return None


def _is_kinked(problem: Problem, x: Array, fit: "_Fit", longest: Array, noise: float) -> bool:
    """A fit takes a kink for curvature. But farther out, f then rises only in proportion."""
    values, vectors = np.linalg.eigh(fit.hessians[0])
    for bend, step in zip(_GROWTH**2 * values, _GROWTH * vectors.T @ fit.axes, strict=True):
        ends = x + step, x - step
        is_inside = all(np.array_equal(problem.project(end), end) for end in ends)
        is_telling = bend > _VISIBLE * noise and is_inside and (np.abs(step) <= longest / 2).all()
        if is_telling and sum(map(problem.total, ends)) - 2 * fit.levels[0] < bend / 2:
            return True
    return False


def _axis(problem: Problem, point: Iterate, k: int, longest: float, noise: float) -> Array:
    """The shortest step in one variable over which f changes visibly."""
    axis = 1.0 * (np.arange(problem.n) == k)
    length = problem.sizes(point.x)[k] * math.sqrt(problem.ledger.precision)
    while _GROWTH * length <= longest:
        ends = (problem.project(point.x + sign * length * axis) for sign in (1, -1))
        if sum(abs(problem.total(end) - point.fun) for end in ends) > _VISIBLE * noise:
            break
        length *= _GROWTH
    return length * axis


def _values_near(problem: Problem, x: Array, axes: Array) -> Array:
    """Around x, since noise that comes of rounding is the same at the same point."""
    steps = _WEAK**3 * problem.rng.standard_normal((_REPEATS, len(axes))) @ axes
    return np.array([problem.total(problem.project(x + step)) for step in steps])


class _Fit(NamedTuple):
    """Of f and each row, in the weights of the axes."""

    levels: Array
    slopes: Array
    hessians: Array
    scatter: float  # the standard deviation of f around it
    axes: Array

    def change(self, weights: Array) -> Array:
        return (self.slopes + self.hessians @ weights / 2) @ weights

    def least(self, problem: Problem, rows: ConstraintRows, x: Array, noise: float) -> Array:
        """Within the constraints, and no farther than the samples."""
        sizes, axes = problem.sizes(x), self.axes
        lower, upper = (
            np.append(a, b) for a, b in zip((rows.lower, rows.upper), problem.box, strict=True)
        )
        units = np.append(np.abs(self.slopes[1:]).sum(axis=1), sizes)
        units = np.tile(np.where(units > 0, units, 1.0), 2)

        def rooms(weights: Array) -> Array:
            values = np.append((self.levels + self.change(weights))[1:], x + weights @ axes)
            room = np.append(values - lower, upper - values) / units
            return np.append(room[np.isfinite(room)], 1 - weights @ weights)

        return minimize(
            lambda weights: self.change(weights)[0] / (_VISIBLE * noise),
            np.zeros(len(axes)),
            method="SLSQP",
            constraints={"type": "ineq", "fun": rooms},
        ).x


def _fit(problem: Problem, rows: ConstraintRows, x: Array, axes: Array) -> _Fit | None:
    count, (i, j) = len(axes), np.triu_indices(len(axes))
    weights = problem.rng.standard_normal((_SAMPLES * (1 + count + len(i)), count))
    weights *= problem.rng.random((len(weights), 1)) ** 0.25 / np.linalg.norm(
        weights, axis=1, keepdims=True
    )
    points = np.array([problem.project(x + step) for step in weights @ axes])
    outputs = np.array([np.append(problem.total(y), rows.values(y)) for y in points])
    is_finite = np.isfinite(outputs).all(axis=1)
    if _SAMPLES * is_finite.sum() <= len(points):
        return None
    weights = (points[is_finite] - x) @ np.linalg.pinv(axes)
    terms = np.column_stack([np.ones(len(weights)), weights, weights[:, i] * weights[:, j]])
    found = np.linalg.lstsq(terms, outputs[is_finite], rcond=1e-9)[0].T
    hessians = np.zeros((len(found), count, count))
    hessians[:, i, j] = found[:, 1 + count :]
    hessians += hessians.transpose(0, 2, 1).copy()
    squares = float(np.sum((terms @ found[0] - outputs[is_finite, 0]) ** 2))
    scatter = math.sqrt(squares / (len(terms) - terms.shape[1]))
    return _Fit(found[:, 0], found[:, 1 : 1 + count], hessians, scatter, axes)
