"""What an engine's point and multipliers prove. It takes no engine's word for anything."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate
from scipy_dc._core.kkt import AT_STALL, allowed_violation, references, units_of
from scipy_dc._core.stopping import EPS
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.lifting.draft import TapeProblem
from scipy_dc._graph.lifting.forces import Forces, forces
from scipy_dc._graph.lifting.maxima import Epigraph
from scipy_dc._graph.tape import owners
from scipy_dc._methods.lifted.model import Model
from scipy_dc._typing import Array

_LEVERAGE = 100.0  # how far the constraints' forces may exceed the objective's and still count
_ROUNDING = 1e-8  # beyond that, the share that counts: times `AT_STALL`, it is their rounding
_VANISHED = 1e-6  # of the first value or the curvature: the scale where f flattens out
_GAINED = 1e-3  # of the first value: the scale of a sum of many terms that all tend to zero


class Guess(NamedTuple):
    """A point of the epigraph form, a multiplier for each row, and the kinks' subgradients."""

    x: Array
    y: Array
    shares: Array  # for every argument row; only those of kinks are read


class Verdict(NamedTuple):
    """`error` is the relative KKT error of the user's problem.

    `own_error` leaves out how far the lifted functions are from the true ones, so it tells whether
    the engine did its part. `size` is the scale of the objective's changes, and `least_size` that
    of one variable's.
    """

    guess: Guess
    point: Iterate
    error: float
    own_error: float
    size: float
    least_size: float
    is_tight: bool  # the lifted functions have the true values
    forces: Forces
    evidence: Evidence
    violations: Array
    units: Array  # of the constraints

    def passes(self, tolerance: float) -> bool:
        return self.error <= tolerance and self.is_feasible(tolerance)

    @property
    def is_met(self) -> bool:
        """Feasible, but for what a low penalty or a stale vertex explains."""
        return not self.is_tight or self.is_feasible(AT_STALL)

    @property
    def profits_from_violation(self) -> bool:
        """Whether huge multipliers make a violation within the tolerance lower the objective."""
        gained = np.abs(self.guess.y[: len(self.violations)]) @ np.maximum(self.violations, 0.0)
        return bool(gained > AT_STALL * self.size) and self.is_feasible(AT_STALL)

    def is_feasible(self, tolerance: float) -> bool:
        return bool((self.violations <= allowed_violation(self.units, tolerance)).all())


class _Scales(NamedTuple):
    each: Array  # what a variable's residual is compared with
    least: float  # the largest of those
    total: float  # what a sum over all variables and rows is compared with
    value: float  # the size of f


def judge(model: Model, epigraph: Epigraph, guess: Guess, at_stall: bool) -> Verdict:
    """Curvature is infinite at the edge of a domain, so it counts in full only `at_stall`."""
    lifted = epigraph.problem
    tape, evaluator, limits = lifted.tape, lifted.evaluator, lifted.limits
    top, units = tape.first_row[-1], units_of(guess.x, limits.lower, limits.upper)
    if not tape.has_objective:  # any feasible point is a solution
        guess = guess._replace(y=np.zeros(len(guess.y)))
    (x, y, shares), (point, outputs, excess) = guess, model.evaluate(guess.x)
    u, weights = evaluator.rows(x), np.append(1.0, y)
    pull = partial(forces, evaluator, u, shares=shares, units=units)
    found = pull(weights)
    scales = _scales(found, pull, epigraph, units, (point.fun, model.problem.ledger.f0), at_stall)

    # A force counts as far as it could move its variable or row: to the limit, or by one unit.
    room = np.where(found.gradient > 0, x - limits.lower, limits.upper - x)
    gains = np.where(room > 0, np.abs(found.gradient) * np.minimum(room, units), 0.0)
    slack = np.abs(np.where(y > 0, limits.row_upper, limits.row_lower) - u[top + 1 :])
    reach = found.sensitivity[top + 1 :]
    slack = np.clip(slack - EPS * reach, 0.0, reach)  # less the rounding in the row
    row_gains = np.where(y != 0, np.abs(y) * slack, 0.0)
    own_error = max(
        _ratio(gains, scales.each),
        _ratio(row_gains, scales.least),
        _ratio(gains[room < units].sum() + row_gains.sum(), scales.total),
        # Beside a pole the curvature dwarfs the slope, and yet a Newton step would gain much.
        _ratio(gains * np.fmin(gains / scales.each, 1.0), scales.value),
    )

    count = len(outputs)
    mismatch = np.abs(outputs - u[top : top + count])
    kink_gap, turn = _kink_errors(lifted, u, shares, found)
    gap = np.abs(weights[:count]) @ mismatch + kink_gap
    error = max(own_error, _ratio(gap, scales.total), _ratio(turn, scales.least))
    return Verdict(
        guess,
        point._replace(optimality=error),
        error,
        own_error,
        size=scales.total,
        least_size=scales.least,
        is_tight=bool(max(mismatch[1:].max(initial=0), _ratio(gap, scales.total)) <= AT_STALL),
        forces=found,
        evidence=Evidence((np.sign(found.gradient) * gains / units)[: model.n], float(gap)),
        violations=excess,
        units=found.sensitivity[top + 1 : top + count],
    )


def _scales(
    found: Forces,
    pull: Callable[[Array], Forces],
    epigraph: Epigraph,
    units: Array,
    values: tuple[float, float],
    at_stall: bool,
) -> _Scales:
    """`values` are f now and at the start. `pull` gives the forces for other weights."""
    lifted, (now, first) = epigraph.problem, map(abs, values)
    # The start gives a scale where f is near zero. A wild one must not excuse a slope.
    value, is_free = now + min(first, max(now, 1.0)), lifted.limits.lower < lifted.limits.upper
    terms, stiffness = (np.where(is_free, part, 0.0) for part in (found.terms, found.stiffness))
    if terms.max() > _LEVERAGE * value:
        # Multipliers grow without bound at degenerate constraints, and terms do near a removable
        # pole. Either would excuse any slope, so the objective alone sets the scale.
        own = pull(np.eye(1, lifted.tape.n_outputs)[0])
        credible = _LEVERAGE * (value + np.abs(own.gradient * units)[is_free].max(initial=0.0))
        share = min(credible / terms.max(), 1.0)
        stiffness = share * stiffness + (1 - share) * np.where(is_free, own.stiffness, 0.0)
        terms = np.minimum(terms, credible + _ROUNDING * terms)
    floor = _VANISHED * min(first + stiffness.max() + terms.max(), 1.0) if at_stall else 0.0
    if epigraph.is_penalised or not at_stall:  # a penalty's curvature is none of the problem's
        stiffness = np.minimum(stiffness, max(value, terms.max()))
    value += floor
    each, least = references(terms, stiffness + floor, value)
    total = min(least, value) + min(now + _GAINED * first, terms.sum())
    return _Scales(each, least, total, value)


def _kink_errors(
    lifted: TapeProblem, u: Array, shares: Array, found: Forces
) -> tuple[float, float]:
    """By how much the shares miss the kinks' values, and the slopes of subtracted norms."""
    tape, rows = lifted.tape, lifted.evaluator.kink_rows
    if len(rows) == 0:
        return 0.0, 0.0
    count, results = len(tape.op), lifted.evaluator.results(u)
    owner = owners(tape.first_row)[rows]
    missed = results - np.bincount(owner, shares[rows] * u[rows], count)
    gap = np.abs(found.adjoints * missed)[lifted.evaluator.kinks].sum()
    # A norm's value is missed only by the square of the error in its slope.
    is_subtracted = ((tape.op == Op.NORM) & (found.adjoints < 0))[owner]
    off = np.abs(u[rows] - shares[rows] * results[owner]) * found.adjoints[owner]
    return float(gap), float(np.abs(off[is_subtracted]).max(initial=0.0))


def _ratio(amount: Array | float, reference: Array | float) -> float:
    """The largest ratio, where 0 / 0 is 0 and NaN is infinite."""
    worst = np.where(amount == 0, 0.0, np.divide(amount, reference)).max(initial=0.0)
    return float(worst) if worst >= 0 else np.inf
