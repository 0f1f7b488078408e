"""The cutting-plane model of ``f + penalty * violation``, and its proximal step.

The violation is the largest of any side, each in the unit of its own slope. It is one more variable
of the subproblem, above every cut of a constraint, so the subproblem always has a solution.
"""

import math
from typing import NamedTuple

import numpy as np

from scipy_dc._core.algorithm import Evidence, Multipliers
from scipy_dc._core.status import Halt, Status
from scipy_dc._methods.bundle.constrained.planes import WALL, Planes
from scipy_dc._methods.bundle.constrained.sides import OBJECTIVE, Sides, SideValues
from scipy_dc._methods.bundle.constrained.walls import Walls
from scipy_dc._methods.bundle.options import BundleOptions
from scipy_dc._subproblems.piecewise import solve_piecewise
from scipy_dc._subproblems.rows import sum_by
from scipy_dc._subproblems.simplex import SimplexQP
from scipy_dc._typing import Array, Indices, Mask

_EASE = 3.0  # of moving the violation, beside a variable
_ROUNDING = 1e-13  # in a step, beside its length
_CONCAVE = 1e-6  # the share of its rise by which a cut may pass above its side, as differences do
_SWITCHES = 4  # of the sides of the equalities, for one step


class PenaltyStep(NamedTuple):
    step: Array
    values: Array  # of the sides, as predicted; -inf for those that the step was not held to
    violation: float
    weights: Array


class PenaltyModel:
    """Around `centre`. Each q is replaced by its tangent at `base`.

    A cut whose side may be nonconvex lies as far below the centre as it lay off it. While `radius`
    is finite, such a cut counts only if it was taken within that many units. Steps aim
    for a point that lies `margin` units inside the inequalities.
    """

    def __init__(self, sides: Sides, options: BundleOptions, start: SideValues) -> None:
        self._sides, self._problem = sides, sides.problem
        self._uses_osqp = options.qp_solver == "osqp"
        n = self._problem.n
        self._planes = Planes(n, options.capacity(n) + min(len(sides), n))
        self.walls = Walls(self._problem, self._planes)
        self._is_muted = np.zeros(len(sides), bool)
        self.units = np.zeros(len(sides) - 1)
        self.radius, self.margin = math.inf, 0.0
        self.move_to(start, is_base=True)

    def values_at(self, point: SideValues) -> Array:
        """Of the sides, with the tangents in place of q."""
        base = self.base
        if point is base:
            return point.values
        return point.values + (point.q - base.q - base.change_of_q(point.x - base.x))

    def violation(self, values: Array) -> float:
        return float((values[1:] / self.units).max(initial=0.0))

    def move_to(self, point: SideValues, is_base: bool) -> None:
        """Raises `NotFinite` before anything is changed."""
        planes, sizes = self._planes, self._problem.sizes(point.x)
        lengths = np.sqrt(point.jacobian.power(2) @ sizes**2)
        wanted = np.union1d(OBJECTIVE, planes.owners[(planes.weights > 0) & (planes.owners > 0)])
        tangents = point.tangents_of_p(wanted)
        if is_base:
            point.change_of_q(point.x)
            self.base = point
        self.centre, self.sizes, self.values = point, sizes, self.values_at(point)
        units = np.maximum(np.maximum(lengths, 0.1 * self.values[1:]), 0.5 * self.units)
        self.units = np.where(units > 0, units, 1.0)
        errors, offsets = self._errors()
        rounding = _CONCAVE * np.abs(planes.slopes * offsets).sum(axis=1) + 10 * self._noise()
        is_wall = planes.owners == WALL
        planes.keep(np.where(is_wall, planes.weights > 0, errors >= -rounding))
        planes.make_room(point.x)
        planes.add(wanted, *tangents, point.x)
        self._has_tangent = np.isin(np.arange(len(self._sides)), wanted)
        self.walls.move_to(point.x)

    def add_cuts(self, trial: SideValues, wanted: Indices, step: Array) -> tuple[Array, Array]:
        """Returns the errors of the new cuts, and what they predict for the step."""
        slopes, heights = trial.tangents_of_p(wanted)
        self._planes.make_room(self.centre.x)
        self._planes.add(wanted, slopes, heights, trial.x)
        errors = np.abs(self._errors()[0][-len(wanted) :])
        values = self.values[wanted] - errors + slopes @ step - self.base.change_of_q(step)[wanted]
        return errors, np.where(self._is_muted[wanted], -math.inf, values)

    def propose(self, t: float, penalty: float, with_objective: bool = True) -> PenaltyStep:
        """Tangents and walls join the subproblem only when a step crosses them."""
        switches = _SWITCHES
        while True:
            self._problem.ledger.check_time()
            proposal = self._solve(t, penalty, with_objective)
            if with_objective:
                self._planes.use(proposal.weights)
            has_grown = self.walls.add_crossed(proposal.step) | self._add_tangents(proposal)
            if not has_grown and not (switches and self._switch_sides(proposal.weights)):
                return proposal
            switches -= not has_grown

    def forces(self) -> Array:
        """The latest multiplier of each side but the objective, for the side in its unit."""
        planes = self._planes
        return sum_by(planes.owners + 1, planes.weights, len(self._sides) + 1)[2:]

    def slope_terms(self) -> Array:
        """The size of the objective's slopes in the latest step, over each variable's unit."""
        planes = self._planes
        is_own = planes.owners == OBJECTIVE
        mixed = planes.weights[is_own] @ np.abs(planes.slopes[is_own] - self.base.slope_of_h)
        return mixed * self.sizes

    def evidence(self) -> tuple[Evidence, Multipliers]:
        """Of the latest step."""
        planes, sides = self._planes, self._sides
        slopes, levels, _ = self._linearised()
        levels = np.where(planes.owners == OBJECTIVE, levels - self.values[OBJECTIVE], levels)
        evidence = Evidence(planes.weights @ slopes, float(planes.weights @ np.abs(levels)), True)
        forces = -sides.signs * self.forces() / self.units
        nonlinear = sum_by(sides.rows, forces, len(sides.nonlinear.lower))
        return evidence, Multipliers(*self.walls.multipliers(), nonlinear)

    def _noise(self) -> Array:
        return self._problem.ledger.eps * np.abs(self._planes.heights)

    def _errors(self) -> tuple[Array, Array]:
        """By how much each cut lies below p at the centre, and the centre less its anchor."""
        levels, offsets = self._planes.levels(self.centre.x)
        tops = np.append(self.centre.values + self.centre.q, 0.0)
        return tops[self._planes.owners] - levels, offsets

    def _linearised(self) -> tuple[Array, Array, Mask]:
        """Each plane's slope and its value at the centre, in its unit; and whether it counts."""
        planes, owners = self._planes, self._planes.owners
        (errors, offsets), is_cut = self._errors(), owners != WALL
        slopes = planes.slopes
        if self._sides.has_q or self._problem.has_h:
            slopes = slopes.copy()
            slopes[is_cut] -= self.base.slopes_of_q(owners[is_cut])
        levels = np.where(is_cut, self.values[owners] - np.abs(errors), np.minimum(-errors, 0.0))
        counts = ~(is_cut & self._is_muted[owners])
        if self.radius < math.inf:
            is_near = (np.abs(offsets) <= self.radius * self.sizes).all(axis=1)
            counts &= is_near | ~is_cut | self._sides.is_convex[owners]
        units = np.concatenate([[1.0], self.units, [1.0]])[owners]
        margins = self.margin * (is_cut & self._sides.has_inside[owners])
        return slopes / units[:, None], levels / units + margins, counts

    def _solve(self, t: float, penalty: float, with_objective: bool) -> PenaltyStep:
        owners, n = self._planes.owners, self._problem.n
        slopes, levels, counts = self._linearised()
        rays, own = (np.flatnonzero(counts & is_it) for is_it in (owners != 0, owners == 0))
        order, violation = np.append(rays, own), self.violation(self.values)
        # The first row keeps the violation at or above zero.
        vectors, costs = np.zeros((1 + len(order), n + 1)), np.empty(1 + len(order))
        vectors[1:, :n] = slopes[order] * self.sizes
        is_soft = np.append(True, owners[order] > 0)
        vectors[is_soft, n] = -_EASE
        costs[:] = is_soft * violation - np.append(0.0, levels[order])
        costs[1 + len(rays) :] = self.values[OBJECTIVE] - levels[own]
        vectors[1 + len(rays) :] *= with_objective
        target = np.append(np.zeros(n), -_EASE * penalty)
        start = np.append(max(penalty - self.forces().sum(), 0.0), self._planes.weights[order])
        move, found = self._solve_qp(vectors, costs / t, 1 + len(rays), target, start)
        step = t * self.sizes * move[:n]
        weights, values = np.zeros(len(owners)), np.full(len(self._sides), -math.inf)
        weights[order] = found[1:]
        is_cut = counts & (owners != WALL)
        np.maximum.at(values, owners[is_cut], (levels + slopes @ step)[is_cut])
        rounding = _ROUNDING * (np.abs(step / self.sizes).max() + t * penalty * 1e-2)
        left = float(values[1:].max(initial=0.0))
        values[1:] *= self.units
        return PenaltyStep(step, values, left * (left > rounding), weights)

    def _solve_qp(
        self, vectors: Array, costs: Array, rays: int, target: Array, start: Array
    ) -> tuple[Array, Array]:
        if not self._uses_osqp:
            qp, norms = SimplexQP(len(target), len(costs), rays), np.linalg.norm(vectors, axis=1)
            qp.start_from(start, vectors, norms)
            for _ in range(2):  # a failure forgets the start
                if qp.solve(
                    vectors, norms, costs, target, checkpoint=self._problem.ledger.check_time
                ):
                    return qp.step, qp.weights
        limits = vectors[:rays], np.full(rays, -math.inf), costs[:rays]
        starts = np.array([0, len(costs) - rays])
        found = solve_piecewise(-costs[rays:], vectors[rays:], starts, -target, 1.0, limits)
        if found is None:
            raise Halt(Status.SUBPROBLEM_FAILED, "It was the QP of a bundle step.")
        return found.d, np.append(np.maximum(found.multipliers, 0.0), found.weights)

    def _add_tangents(self, proposal: PenaltyStep) -> bool:
        centre, step = self.centre, proposal.step
        rises = centre.jacobian @ step
        if self.base is not centre:
            rises += (centre.change_of_q(step) - self.base.change_of_q(step))[1:]
        is_crossed = self.values[1:] + rises > proposal.violation * self.units
        wanted = 1 + np.flatnonzero(is_crossed & ~(self._has_tangent | self._is_muted)[1:])
        if len(wanted):
            self._planes.add(wanted, *centre.tangents_of_p(wanted), centre.x)
            self._has_tangent[wanted] = True
        return len(wanted) > 0

    def _switch_sides(self, weights: Array) -> bool:
        """Only one side of an equality may push. Both would pin the step to a smooth piece."""
        (upper, lower), forces = self._sides.equalities, np.append(0.0, self.forces())
        muted = self._is_muted.copy()
        for side, other in ((upper, lower), (lower, upper)):
            is_weaker = (forces[side] > 0) & (forces[side] < forces[other])
            muted[side] = (self._is_muted[side] & (forces[other] > 0)) | is_weaker
        has_changed, self._is_muted = (muted != self._is_muted).any(), muted
        return bool(has_changed)
