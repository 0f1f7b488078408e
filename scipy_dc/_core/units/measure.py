"""Finds the unit of each variable: the length over which the functions change by their own size.

A start of 1e-9 may be a unit or merely near zero, and a start of 0 says nothing. So each guess is
tried on the functions and corrected, until they confirm it. Where they disagree or say nothing,
the usual length ``max(1, |x|)`` stands.
"""

from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.problem import Problem, Units
from scipy_dc._core.units.advice import CONFIRMED, advise
from scipy_dc._core.units.response import REACH, Probe, Response
from scipy_dc._typing import Array, Indices

_ROUNDS = 12  # enough to cross twenty decades
_GROWTH, _SHRINKAGE = 100.0, 1e-4  # in one round; a probe far beyond the unit could overflow
_RETURN = 1e3  # the growth towards the usual length, which any method would try too
FINEST = 1e-6  # of |x|. Below it, rounding in x would limit the accuracy in that unit.
_ENDLESS = 1e13  # times the usual length. A function that is straight so far has no unit.
_ERRORS = 3  # lengths that differ by so many errors of measurement are truly different
_FEW = 32  # so many doubtful variables are probed one by one


class UnitGuess(NamedTuple):
    lengths: Array
    zoom: float = 0.0  # the least share of its guess that a length may become


def measure(problem: Problem, point: Iterate, guess: UnitGuess) -> Units:
    response = Response(problem, point.x, point.fun)
    if not np.isfinite(response.values).all():
        return Units(guess.lengths, np.full(len(response.rows), np.nan))
    lengths, rows = _Survey(problem, response, guess).run()
    if response.gradient is not None and not len(response.rows):
        lengths = _unless_less_even(lengths, 1 / problem.scale, response.gradient)
    if problem.graph is not None and problem.nonlinear is not None:
        # Terms can cancel in a probe of many variables, and fixed ones are not probed.
        reach = np.where(np.less(*problem.box), lengths, np.abs(point.x + problem.origin))
        rows = np.maximum(rows, abs(response.jacobian) @ reach)
    if problem.polyhedron is not None and problem.polyhedron.A is not None:
        rows[response.rows.n_nonlinear :] = abs(problem.polyhedron.A) @ lengths
    return Units(lengths, np.where(rows > 0, rows, np.nan))


def _unless_less_even(lengths: Array, stated: Array | float, gradient: Array) -> Array:
    """Units should even out the slopes. If the user's do it better, one common factor is kept."""
    factors = np.log(lengths / stated)
    if not gradient.all() or np.ptp(factors) > _ERRORS * np.log(CONFIRMED):
        return lengths
    slopes = np.log(np.abs(gradient * stated))
    if slopes.std() < (slopes + factors).std():
        return lengths * np.exp(factors.mean() - factors)
    return lengths


class _Survey:
    def __init__(self, problem: Problem, response: Response, guess: UnitGuess) -> None:
        self._response, (lower, upper) = response, problem.box
        self._width = np.where(upper > lower, upper - lower, np.inf)
        magnitudes = np.abs(response.x + problem.origin)
        self._usual = np.minimum(np.maximum(1 / problem.scale, magnitudes), self._width)
        finest = np.maximum(FINEST * magnitudes, guess.zoom * guess.lengths)
        self._finest = np.minimum(finest, self._width)
        self._first = np.clip(guess.lengths, self._finest, self._width)
        self._lengths, self._too_long = self._first.copy(), np.full(problem.n, np.inf)
        self._fallback = np.full(problem.n, np.nan)
        self._free = np.flatnonzero(upper > lower)
        # Of the outputs. Those of the rows grow with the effects of settled lengths.
        self._sizes = np.append(abs(response.values[0]), response.row_sizes)

    def run(self) -> Units:
        response, lengths = self._response, self._lengths
        groups = response.groups(lengths, self._free)
        for _ in range(_ROUNDS):
            if not groups:
                break
            probes = [response.probe(group, lengths) for group in groups]
            groups = self._correct(groups, Probe(*map(np.array, zip(*probes, strict=True))))
            if sum(map(len, groups)) <= _FEW:
                groups = [member for group in groups for member in group[:, None]]
        self._give_up(groups)
        return Units(lengths, self._sizes[1:])

    def _correct(self, groups: list[Indices], probes: Probe) -> list[Indices]:
        """Change the lengths as their probes ask, and return the groups that are still in doubt."""
        advice, doubtful, waiting = advise(probes, self._response, self._sizes), [], []
        effects = np.nan_to_num(np.abs(probes.whole), posinf=0.0) / REACH
        falls = np.minimum(probes.half[:, 0], probes.whole[:, 0]) < 0
        for group, effect, fell, least, most, if_futile, is_by_rows, is_waiting in zip(
            groups, effects, falls, *advice, strict=True
        ):
            fallback = self._fallback[group]
            if not fell and least >= 1 / CONFIRMED and (fallback > 0).all():
                self._lengths[group] = np.maximum(fallback, self._lengths[group])
                continue
            self._fallback[group] = if_futile * self._lengths[group]
            lengths, usual = self._lengths[group], self._usual[group]
            wanted = np.minimum(np.maximum(usual, least * lengths), most * lengths)
            if is_by_rows:  # a row that is nearly met is no sign of a length below the size of x
                wanted = np.maximum(wanted, np.minimum(self._first[group], lengths))
            ceiling = np.minimum(self._width[group], self._too_long[group] / CONFIRMED)
            wanted = np.maximum(np.minimum(wanted, ceiling), self._finest[group])
            factor = wanted / lengths
            if is_waiting:
                waiting.append(group)
            elif factor.max() > CONFIRMED or factor.min() < 1 / CONFIRMED:
                growth = np.clip(usual / lengths, _GROWTH, _RETURN)
                self._too_long[group] = np.where(factor < 1, lengths, self._too_long[group])
                self._lengths[group] *= np.clip(factor, _SHRINKAGE, growth)
                if (self._lengths[group] > _ENDLESS * usual).any():
                    self._give_up([group])
                else:
                    doubtful.append(group)
            else:
                self._lengths[group] *= np.where(lengths == usual, np.fmin(if_futile, 1.0), factor)
                self._sizes = np.maximum(self._sizes, effect * np.fmin(if_futile, 1.0))
        if len(waiting) < len(groups):
            return doubtful + waiting
        self._give_up(waiting)  # nothing is left to give their rows a size
        self._sizes = np.maximum(self._sizes, effects.max(axis=0))
        return []

    def _give_up(self, groups: list[Indices]) -> None:
        for group in groups:
            self._lengths[group] = self._usual[group]
