"""The one test of stationarity, and the attempt to refute it by the function's own values."""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence, Iterate, Multipliers
from scipy_dc._core.kkt import ROUNDING
from scipy_dc._core.neighbourhood import ASIDE, NOISES, VANISHING, Neighbourhood
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import Stall
from scipy_dc._core.verdict.surroundings import Surroundings, surroundings
from scipy_dc._typing import Array

_WORTHWHILE = 1e-8  # the gain, beside the size of f, that refutes a point
CLEAR = 100.0  # times that gain: a smaller refutation is one of accuracy alone
SLIGHT = 1e-9  # of its value: a gain that no user would call another solution
_LOST = 1e-18  # of its fall: what is left of an f that tends to zero
_LOST_ON_KINKS = 1e-11  # there f falls only in proportion to the distance
_NOTHING = 1e-28  # of its change over a unit, for an f that has been zero from the start
_FIRST_LENGTH, _GROWTH = 1e-2, 8.0  # of a probe, in units. It grows only while f does not rise.
_LONGEST = 1e12  # units, for a variable that seems flat because its unit is too short
# A residual is suspect above this share of a variable's own slope, and this many least gains over a
# unit. On a graph, the methods' own tests see the terms of each variable.
_SUSPECT, _SUSPECT_ON_GRAPH = (1e-3, 1e4), (0.1, 1e5)
_DWARFED = 1e-6  # of all variables' effect on f, which is the tolerance of a bundle method
_SAME_POINT = 1e-10  # units
_STENCILS = 10.0  # differencing steps for each variable; nearer samples would share their stencil
_UNDERSTATED = 50.0  # the factor by which wrong differences can make a mixture's gap too small
_HIDDEN = 3e-6  # of the size of f: the most that differences at a kink may hide, with that factor
_NEAR_EDGE = 2e-3  # units; differences cannot follow a function whose domain ends so near
_SECOND_OPINIONS = 3  # samples in a row that do not halve a residual which has passed
_MOST_SAMPLES = 200
# Operations for one look along the active constraints: at a claim, and where no proof is given.
_LIGHT, _THOROUGH = 1e6, 1e9


class Finding(NamedTuple):
    """`better` refutes the point, whatever the test said."""

    has_passed: bool
    better: Iterate | None = None
    is_sampled: bool = False  # the test needed slopes from other points
    multipliers: Multipliers | None = None
    is_definite: bool = False  # curvature is known to leave no gain


class Examination:
    """Of a feasible point. The `evidence` of a method spares the work of finding it again.

    A gain that is `negligible` refutes nothing.
    """

    def __init__(
        self,
        problem: Problem,
        point: Iterate,
        evidence: Evidence | None,
        multipliers: Multipliers | None = None,
        negligible: float = 0.0,
    ) -> None:
        self.near = Neighbourhood(problem, point, multipliers)
        self._problem, self._x, self._fun = self.near.problem, point.x, point.fun
        self._evidence, self._negligible = evidence, negligible
        # The mixture of slopes that has passed, and how far from f their tangents lie at x.
        self._residual, self._gap = np.zeros(problem.n), 0.0
        self._sizes, self._noise = self.near.sizes, self.near.noise
        step = math.sqrt(problem.ledger.precision)
        self._radius = problem.is_differenced * _STENCILS * problem.n * step

    def least_gain(self, f0: float) -> float:
        """A fall in f below this is no reason to go on.

        f's size is its value, or its change from the start or around x if a constant may be hiding
        in it. Where f tends to zero, its fall is all there is. That counts as far as the slopes
        around x bear it out, so that a wild start excuses nothing.
        """
        problem, value, fall = self._problem, abs(self._fun), abs(f0 - self._fun)
        nearness = min(float((np.abs(self._x + problem.origin) / self._sizes).max()), 1.0)
        change = float(self.near.aside_slopes[0] @ self._sizes)
        borne_out = max(nearness**2 * change, value, 1.0)
        size = min(value, fall, change) + VANISHING * min(fall, borne_out)
        # The coarser the slopes, the more rests on the values.
        share = float(np.fmax(_WORTHWHILE / self.near.coarseness, (10 * problem.tol) ** 2))
        return max(share * size + NOISES * self._noise, self._negligible)

    def clear_gain(self, f0: float) -> float:
        """A fall that is more than a matter of accuracy, however wrong the units are."""
        value, fall = abs(self._fun), abs(f0 - self._fun)
        graph = self._problem.graph
        lost = _LOST if graph is None or graph.is_kinkless else _LOST_ON_KINKS
        by_values = CLEAR * _WORTHWHILE * value + lost * fall
        floor = SLIGHT * value + _NOTHING * float(self.near.slopes @ self._sizes)
        return min(CLEAR * self.least_gain(f0), by_values) + floor

    def finer_units(self, f0: float) -> Array | None:
        """Where units are so long that steep variables, or wide differences, may hide a gain."""
        reach, worth = float(self.near.slopes @ self._sizes), self.least_gain(f0)
        gains = np.abs(self._residual) * self._sizes
        share, gain = _SUSPECT if self._problem.graph is None else _SUSPECT_ON_GRAPH
        gains *= self._unexplained(self._residual) > share
        if gains.max() > gain * worth:
            return np.fmin(gains.max() / self.near.slopes, self._sizes)
        # A unit can also be so short that the variable's whole slope passes for rounding.
        effects, (lower, upper) = self.near.slopes * self._sizes, self._problem.box
        is_dwarfed = (effects > 0) & (effects < _DWARFED * reach) & (gains > effects / 2)
        if self._problem.graph is None and is_dwarfed.any():
            longer = np.minimum(VANISHING * reach / self.near.slopes, upper - lower)
            return np.where(is_dwarfed, longer, self._sizes)
        if not self._problem.is_differenced:
            return None
        if self.near.to_edge <= _NEAR_EDGE:
            return self.near.to_edge * self._sizes
        value, fall = abs(self._fun), abs(f0 - self._fun)
        size = min(value, fall) if VANISHING * value > worth else fall
        is_too_long = VANISHING * reach > size or self._problem.ledger.eps * reach > ASIDE * worth
        hidden = math.sqrt(self._problem.ledger.precision) * reach + _UNDERSTATED * self._gap
        is_blurred = hidden > _HIDDEN * min(value, fall) or self.near.is_beside_pole()
        if not (is_too_long or (is_blurred and self.near.is_on_kink)):
            return None
        return np.fmin(VANISHING * max(value, min(fall, reach)) / self.near.slopes, self._sizes)

    def run(self, f0: float) -> Finding:
        """Each direction that fails to descend adds the slope that stopped it, as in a bundle."""
        problem, evidence = self._problem, self._evidence
        if (
            evidence
            and not evidence.knows_kinks
            and ((problem.is_differenced and self.near.is_on_kink) or self.near.has_kinked_row())
        ):
            self._evidence, problem.ledger.suspects_kinks = None, True
        has_passed = self._evidence is not None and self.near.accepts(self._evidence)
        worth = self.least_gain(f0)
        evidence = self._evidence if self._evidence and self.near.is_close(self._evidence) else None
        # A pole passes for a kink in a mixture of slopes, and one bad difference can cancel it.
        is_beside_pole = self.near.is_beside_pole()
        if is_beside_pole or (problem.is_differenced and self.near.is_on_kink):
            evidence = None
        if has_passed and evidence and self._is_definite(evidence, min(worth, self.clear_gain(f0))):
            return Finding(True, is_definite=True)
        if has_passed and evidence and self._is_spent(evidence, worth):
            return Finding(True)
        effort = _LIGHT if has_passed else _THOROUGH
        jacobian = self.near.jacobian if len(self.near.rows) else None
        around = surroundings(problem, self._x, self._sizes, jacobian, effort)
        first = self.near.own_slope if evidence is None else evidence.residual
        if around is None:
            return Finding(has_passed and not is_beside_pole)
        around.idle_gain = math.inf if has_passed else CLEAR * worth
        return self._sample(around, [] if first is None else [first], worth, has_passed)

    def multipliers(self) -> Multipliers | None:
        """Those with which slopes at the point and nearby pass the test."""
        problem, near = self._problem, self.near
        jacobian = near.jacobian if len(near.rows) else None
        if (around := surroundings(problem, self._x, self._sizes, jacobian, _THOROUGH)) is None:
            return None
        slopes = [] if near.own_slope is None else [near.own_slope]
        return self._sample(around, slopes, self.least_gain(problem.f0), False).multipliers

    def _sample(
        self, around: Surroundings, slopes: list[Array], worth: float, is_proved: bool
    ) -> Finding:
        problem, sizes = self._problem, self._sizes
        is_own = self._evidence is None or not slopes or slopes[0] is not self._evidence.residual
        has_passed = is_proved and not (is_own and problem.is_differenced)
        finding, stall = Finding(is_proved), Stall()
        if not slopes:
            if (tangent := self._tangent_near(around, self._x, _SAME_POINT)) is None:
                return finding
            slopes = [tangent[0]]
        residual, lowest, gaps = slopes[0], None, [0.0]
        while len(slopes) <= min(5 * problem.n + 20, _MOST_SAMPLES):
            problem.ledger.check_time()
            if is_own or len(slopes) > 1:
                residual = around.shortest(slopes)
            if not has_passed and (has_passed := self.near.is_small(residual)):
                multipliers = around.multipliers if is_own and not is_proved else None
                finding = Finding(True, None, len(slopes) > 1, multipliers)
                self._gap = float(around.shares @ gaps) if finding.is_sampled else 0.0
            idle = stall.update(math.inf, 0.0, float(np.linalg.norm(residual * sizes)))
            patience = _SECOND_OPINIONS if has_passed else 2 * problem.n + 10
            if not np.abs(residual) @ sizes > worth * has_passed or idle >= patience:
                break
            better, stop, length = self._search(around, residual, residual * sizes**2, worth, 1.0)
            # A slight gain may be all there is, or one leg of a long zigzag along a kink.
            if better is not None and (lowest is None or better.fun < lowest.fun):
                lowest = better
            if lowest is not None and lowest.fun < self._fun - CLEAR * worth:
                return finding._replace(better=lowest)
            if (tangent := self._tangent_near(around, stop, length)) is None:
                break
            slopes.append(tangent[0])
            gaps.append(tangent[1])
        if has_passed:
            self._residual = residual
            lowest = self._follow_unexplained(around, residual, worth) or lowest
        if self.near.is_beside_pole() and self._jumps(around):
            return Finding(False, lowest)
        return finding._replace(has_passed=has_passed or (is_proved and not lowest), better=lowest)

    def _follow_unexplained(
        self, around: Surroundings, residual: Array, worth: float
    ) -> Iterate | None:
        """Each decade of shares goes alone, or a nearly settled variable would hold others back."""
        share = self._unexplained(residual)
        while share.any():
            is_leading = share > 0.1 * share.max()
            ascent = np.sign(residual) * share * is_leading * self._sizes
            if better := self._search(around, residual, ascent, worth, _LONGEST)[0]:
                return better
            share = share * ~is_leading
        return None

    def _unexplained(self, residual: Array) -> Array:
        """Each entry beside that variable's own slopes, where it is not small beside them."""
        share = np.abs(residual) / np.maximum(self.near.slopes, np.abs(residual))
        return np.where(share > self.near.tolerance, share, 0.0)

    def _is_definite(self, evidence: Evidence, worth: float) -> bool:
        """By the method's factors, or by a ridge that bounds what is left to gain."""
        problem = self._problem
        if evidence.is_definite or problem.graph is None or problem.penalty is not None:
            return evidence.is_definite
        bends = problem.graph.least_curvatures if problem.is_box else None
        if bends is None or not bends.all():
            return False
        if not problem.graph.is_kinkless:  # only the method has the subgradient that is short
            return bool(evidence.gap + evidence.residual**2 @ (0.5 / bends) <= worth)
        if (slope := self.near.own_slope) is None:
            return False
        step = np.clip(self._x - slope / bends, *problem.box) - self._x
        return bool(-(slope + bends * step / 2) @ step <= worth)

    def _is_spent(self, evidence: Evidence, worth: float) -> bool:
        """Whether a step could gain nothing: one of a unit, or on a smooth piece to its minimum."""
        residual = np.abs(evidence.residual)
        gains, suspect = residual * self._sizes, 0.0
        if self._problem.graph is None and not evidence.knows_kinks:
            gains, suspect = gains * np.fmin(ASIDE * residual / self.near.slopes, 1), _SUSPECT[0]
        return gains.sum() <= worth and not (self._unexplained(residual) > suspect).any()

    def _search(
        self, around: Surroundings, residual: Array, ascent: Array, worth: float, longest: float
    ) -> tuple[Iterate | None, Array, float]:
        """A clearly lower point against `ascent`, or else where the descent ended, and how far."""
        x, problem = self._x, self._problem
        direction = -ascent / np.abs(ascent / self._sizes).max()
        shortest = ROUNDING * float((np.abs(x + problem.origin) / self._sizes).max(initial=1.0))
        length = min(max(10 * worth / -float(residual @ direction), shortest), _FIRST_LENGTH)
        best, stop, reached = Iterate(x, self._fun), x, length
        while length <= longest and (moved := around.after(length * direction)) is not None:
            y, excess = moved
            if (value := problem.total(y)) == math.inf:
                break
            stop, reached = y, length
            if value + excess < best.fun:
                best = Iterate(y, value)
            elif value + excess > best.fun + self._noise or length > 1e3 * _FIRST_LENGTH:
                break
            length *= _GROWTH
        is_same = np.abs((best.x - x) / self._sizes).max() <= _SAME_POINT
        worth += is_same * 10 * _SAME_POINT * float(self.near.slopes @ self._sizes)
        return (best if best.fun < self._fun - worth else None), stop, reached

    def _tangent_near(
        self, around: Surroundings, y: Array, length: float
    ) -> tuple[Array, float] | None:
        """Its slope and, by differences, its gap at x. A random point lies on no kink."""
        problem = self._problem
        blur = max(0.1 * length, self._radius)
        step = y - self._x
        if length < self._radius:
            step, blur = step * (self._radius / length), 0.3 * self._radius
        step = step + blur * self._sizes * problem.rng.uniform(-1, 1, problem.n) / problem.n**0.5
        moved = around.after(step)
        for z in (y,) if moved is None else (moved[0], y):
            rise = problem.value(z) - self._fun if problem.is_differenced else None
            if (slope := self.near.slope_at(z)) is not None:
                return slope, 0.0 if rise is None else abs(rise - float(slope @ (z - self._x)))
        return None

    def _jumps(self, around: Surroundings) -> bool:
        """Whether f changes by much within rounding of x. A cusp does not, and a pole does."""
        assert self.near.own_slope is not None
        grain = ROUNDING * np.maximum(self._sizes, np.abs(self._x + self._problem.origin))
        moved = around.after(np.sign(self.near.own_slope) * grain)
        rise = 0.0 if moved is None else abs(self._problem.value(moved[0]) - self._fun)
        return math.inf > rise > 1e-3 * (self.near.slopes * self._sizes).max()
