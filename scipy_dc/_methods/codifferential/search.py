"""The two step rules, on the exact penalty function."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from scipy_dc._core.line_search import backtrack
from scipy_dc._core.status import Halt
from scipy_dc._methods.codifferential.sources import Point
from scipy_dc._methods.codifferential.state import State
from scipy_dc._methods.codifferential.subproblem import Step
from scipy_dc._typing import Array

_SUFFICIENT = 0.02  # Armijo's sigma
_CORRECTIONS = 3
_GRID = 16


class Trial(NamedTuple):
    point: Point
    merit: float
    length: float
    step: Step


def try_step(state: State, step: Step, length: float = 1.0, d: Array | None = None) -> Trial:
    x = state.feasible.move(state.point.x, length * step.d if d is None else d)
    point = state.source.evaluate(x)
    return Trial(point, state.merit(point), length, step)


def corrected(state: State, trial: Trial, ceiling: float, pull: Array | None = None) -> Trial:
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
        if not np.isfinite(offsets).all() or np.allclose(offsets, model.offsets, 1e-13, 0.0):
            break
        try:
            d = step.subproblem.solve(offsets, pull).d
        except Halt:  # the plain step is still there to shorten
            break
        if np.abs((d - step.d) / state.scale).max() > np.abs(step.d / state.scale).max():
            break  # no correction, but another step
        trial = try_step(state, step, d=d)
        excess, best = best.merit - ceiling, min(best, trial, key=lambda tried: tried.merit)
        if best.merit - ceiling > 0.5 * excess:
            break
    return best


def armijo(state: State, step: Step, noise: float) -> tuple[Trial | None, Trial | None]:
    """The accepted trial, and the last one that was rejected."""
    merit = state.merit(state.point)

    def ceiling(length: float, _: object = None) -> float:
        return merit - _SUFFICIENT * length * max(step.gain, 0.0) + noise * (length == 1)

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
        0.5,
        shrink=0.4,
        shortest=max(1e-12, 0.1 * noise / step.gain),
    )
    if found is None:
        return None, trials[-1]
    return trials[-1]._replace(length=found.length), trials[-2]


def over_interval(state: State, step: Step) -> Trial | None:
    """The best point up to `max_step`. The direction need not descend at first."""
    room = state.feasible.polyhedron.max_step(state.point.x, step.d)
    longest = min(state.options.max_step, max(room, 1.0))
    lengths = np.union1d(np.linspace(0.0, longest, _GRID + 1), [min(1.0, longest)])
    trials = [try_step(state, step, length) for length in lengths[1:]]
    best = int(np.argmin([trial.merit for trial in trials]))
    merit = state.merit(state.point)

    def value(length: float) -> float:
        trials.append(try_step(state, step, length))
        return trials[-1].merit

    best = best if trials[best].merit < merit else 0
    bracket = (lengths[best], lengths[min(best + 2, len(lengths) - 1)])
    minimize_scalar(value, bounds=bracket, options={"xatol": 1e-6 * longest, "maxiter": 30})
    trial = min(trials, key=lambda tried: tried.merit)
    return trial if trial.merit < merit else None
