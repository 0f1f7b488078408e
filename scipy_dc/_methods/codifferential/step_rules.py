"""The two step rules, on the exact penalty function."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from scipy_dc._core.line_search import armijo_ceiling, backtrack, lowest_on_interval
from scipy_dc._core.status import Halt
from scipy_dc._methods.codifferential.sources import Evaluation
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.subproblem import VertexStep
from scipy_dc._typing import Array

_SUFFICIENT = 0.02  # Armijo's sigma
_CORRECTIONS = 3
_UNCHANGED = 1e-13  # offsets that differ by this share would give the same step again
_SECOND_TRIAL, _SHRINK = 0.5, 0.4
_SHORTEST, _BELOW_NOISE = 1e-12, 0.1  # a length, and its gain as a share of the rounding
_INTERVAL_ACCURACY = 1e-6


class Trial(NamedTuple):
    point: Evaluation
    merit: float
    length: float
    step: VertexStep


def try_step(state: State, step: VertexStep, length: float = 1.0, d: Array | None = None) -> Trial:
    x = state.feasible.move(state.point.x, length * step.d if d is None else d)
    point = state.source.evaluate(x)
    return Trial(point, state.merit(point), length, step)


def corrected(state: State, trial: Trial, ceiling: float) -> Trial:
    """Second-order corrections: solve again with the pieces' values at the trial point.

    Along a curved kink or constraint, even Newton's step leaves it and raises the merit function.
    """
    step, best = trial.step, trial
    model = step.subproblem.model
    for _ in range(_CORRECTIONS):
        if best.merit <= ceiling or best.merit == math.inf or len(step.subproblem.mass) == 0:
            break
        moved = best.point.x - state.point.x
        reached = state.source.model_values(best.point, model.linearisation, moved)
        offsets = model.corrected_offsets(moved, reached)
        if not np.isfinite(offsets).all() or np.allclose(offsets, model.offsets, _UNCHANGED, 0.0):
            break
        try:
            d = step.subproblem.solve(offsets).d
        except Halt:  # the plain step is still there to shorten
            break
        if np.abs((d - step.d) / state.scale).max() > np.abs(step.d / state.scale).max():
            break  # no correction, but another step
        trial = try_step(state, step, d=d)
        excess, best = best.merit - ceiling, min(best, trial, key=lambda tried: tried.merit)
        if best.merit - ceiling > excess / 2:
            break
    return best


def backtracked(state: State, step: VertexStep, noise: float) -> tuple[Trial | None, Trial | None]:
    """Armijo's rule. Returns the accepted trial, and the last one that was rejected."""
    merit = state.merit(state.point)

    def ceiling(length: float, _: object = None) -> float:
        # Only a whole step is trusted to be good where rounding hides its gain.
        gain = length * max(step.gain, 0.0)
        return armijo_ceiling(merit, gain, noise * (length == 1), _SUFFICIENT)

    trials = [corrected(state, try_step(state, step), ceiling(1.0))]
    if trials[0].merit <= ceiling(1.0):
        return trials[0], None
    if not step.gain > noise or (state.is_bundle and trials[0].merit < math.inf):
        return None, trials[0]

    def value(x: Array) -> float:
        point = state.source.evaluate(x)
        trials.append(Trial(point, state.merit(point), math.nan, step))
        return trials[-1].merit

    found = backtrack(
        value,
        lambda length: state.feasible.move(state.point.x, length * step.d),
        ceiling,
        _SECOND_TRIAL,
        _SHRINK,
        max(_SHORTEST, _BELOW_NOISE * noise / step.gain),
    )
    if found is None:
        return None, trials[-1]
    return trials[-1]._replace(length=found.length), trials[-2]


def over_interval(state: State, step: VertexStep) -> Trial | None:
    """The best point up to `max_step`. The direction need not descend at first."""
    room = state.feasible.polyhedron.max_step(state.point.x, step.d)
    longest = min(state.options.max_step, max(room, 1.0))
    tried = cache(partial(try_step, state, step))
    merit = state.merit(state.point)
    length = lowest_on_interval(lambda t: tried(t).merit, merit, longest, _INTERVAL_ACCURACY)
    return tried(length) if length else None
