"""The current point of a codifferential method, with everything that is known there."""

import math
from functools import partial

import numpy as np
from scipy import sparse

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import EPS
from scipy_dc._graph.tape import Op
from scipy_dc._methods.codifferential import curvature
from scipy_dc._methods.codifferential.feasible import FeasibleSet
from scipy_dc._methods.codifferential.model import Codifferential, Linearisation, Pieces
from scipy_dc._methods.codifferential.options import QrmcdOptions
from scipy_dc._methods.codifferential.penalty import ExactPenalty
from scipy_dc._methods.codifferential.sources import Point, source_of
from scipy_dc._methods.codifferential.subproblem import Frame, Step
from scipy_dc._subproblems.engines import Engine
from scipy_dc._subproblems.factored import MAX_DENSE, Metric
from scipy_dc._typing import Array, Indices, Matrix

_DENSE_VARIABLES = 300
_MAX_CUT_ROUNDS = 12


class State:
    """Lengths are in units of `scale`, so `damping` and `slope` have the unit of f."""

    point: Point
    model: Codifferential

    def __init__(self, problem: Problem, options: QrmcdOptions, nearest_point: bool) -> None:
        self.problem, self.options, self.nearest_point = problem, options, nearest_point
        self.source = source_of(problem, options.codifferential)
        self.feasible = FeasibleSet(problem)
        self.is_primal = options.regularization == "primal"
        wanted = "identity" if self.is_primal else options.metric
        # Steering needs a bound on the step. Elsewhere its faces would only cost pivots.
        self._has_radius = self.is_primal or problem.nonlinear is not None
        self.is_bundle = False
        self.uses_hessian = wanted == "auto" and self.source.has_hessian
        self.uses_bfgs = wanted != "identity" and not self.uses_hessian and problem.n <= MAX_DENSE
        if problem.ledger.suspects_kinks:
            self.suspect_kinks()

    def restart(self, point: Point) -> None:
        """Begin at `point`, forgetting the past."""
        # A high first penalty seeks feasibility first and a low one the objective. They lead to
        # different minima, so restarts and further starts draw one or the other.
        first = 10.0 if self.problem.rng.random() < 0.7 else 0.1
        self.penalty = ExactPenalty(len(self.source.lower), first)
        self.last: Step | None = None
        self.hessian: Matrix | None = None  # of the Lagrangian, in units of the scale
        self.stiffness = np.zeros(self.problem.n)  # its row sums, without the norms' own part
        self.boldness = 0.1  # what a good step multiplies the damping by
        self._bfgs: Array | None = None
        self._convex: Matrix | None = None
        self._look_at(point, self.source.linearise(point), None)
        # The slope is summed over the variables, and the damping acts on each.
        self.damping = self.slope * min(1.0, 10 / self.problem.n)
        self.radius = 1.0 if self.is_primal and self.source.is_curved else 10.0
        if self.uses_hessian:  # it needs multipliers
            self.last = self.solve(self.model.active)
            self._update_hessian(self.last, 0.0)

    def move(self, point: Point, step: Step) -> None:
        """Go to a point that `step` led to. Raises `NotFinite` before anything is changed."""
        linearisation = self.source.linearise(point)
        boundary = self.feasible.curvature(self.point.x, step)
        if self.uses_bfgs:
            before = self.source.lagrangian_gradient(self.model.linearisation, step.seeds)
            after = self.source.lagrangian_gradient(linearisation, step.seeds)
            if before is not None and after is not None:
                moved = point.x - self.point.x
                self._bfgs = curvature.bfgs_update(
                    self._bfgs, moved, after - before + boundary * moved
                )
        self.last = step
        self._look_at(point, linearisation, self._cuts_to_keep(step))
        if self.uses_hessian:
            self._update_hessian(step, boundary)
        elif self._bfgs is not None:
            self._convex = self._bfgs * np.outer(self.scale, self.scale)
            self.stiffness = np.abs(self._convex).sum(axis=1)

    def suspect_kinks(self) -> None:
        """After a stall with gradients alone, go on as a proximal bundle method."""
        if self.source.can_learn:
            self.is_bundle, self.uses_bfgs, self.uses_hessian = True, False, False
            self.problem.ledger.suspects_kinks = True

    def relearn(self) -> None:
        self.model = Codifferential(self.source.linearise(self.point), self.problem.n)

    def _look_at(self, point: Point, linearisation: Linearisation, cuts: Pieces | None) -> None:
        self.point, self.scale = point, self.feasible.scale(point.x)
        self.feasible.forget_halfspaces()
        self.model = model = Codifferential(linearisation, self.problem.n, cuts)
        slope, self.sensitivity = model.sensitivities(self.scale)
        self.is_flat = slope == 0
        self.slope = slope or abs(point.fun) or 1.0
        self.violations = self.source.violations(point)
        slopes = self.sensitivity[model.layout.kinks :]
        self.penalty.rescale(slopes, self.violations, self.slope, self.last)

    def refresh_hessian(self, step: Step) -> None:
        """With the multipliers of this point, which can differ even in sign from the last."""
        if self.uses_hessian:
            self._update_hessian(step, self.feasible.curvature(self.point.x, step))

    def _update_hessian(self, step: Step, boundary: float) -> None:
        n, scale, layout = self.problem.n, self.scale, self.model.layout
        dense = n <= _DENSE_VARIABLES or (n <= MAX_DENSE and self.source.is_dense)
        scaling = np.outer(scale, scale) if dense else sparse.diags_array(scale)

        def scaled(norm_weights: Array | None) -> Matrix:
            hessian = self.source.hessian(self.point, step.seeds, step.shares, norm_weights, dense)
            if boundary:
                hessian = hessian + boundary * (np.eye(n) if dense else sparse.eye_array(n))
            return hessian * scaling if dense else scaling @ hessian @ scaling

        self.hessian = scaled(None)
        self.stiffness = abs(self.hessian).sum(axis=1)
        if layout.has_support and (layout.op == Op.NORM).any():
            # A norm's curvature is infinite at its kink, where its cuts take over.
            nearness = layout.norms(self.model.values) / (1e-7 * self._kink_units())
            self.hessian = scaled(step.kink_weights * np.fmin(nearness, 1.0))
        if not abs(self.hessian).max() > 0:
            self._convex = None
        elif dense:
            self._convex = curvature.convexify(self.hessian, partial(self.normals, step, True))
        else:
            normals = partial(self.normals, step, False)
            self._convex = curvature.convexify_sparse(self.hessian, normals)

    def _kink_units(self) -> Array:
        return self.sensitivity[: self.model.layout.kinks]

    def normals(self, step: Step, dense: bool, threshold: float = 0.0) -> Matrix:
        normals = step.normals(dense, threshold)
        return normals * self.scale if dense else normals @ sparse.diags_array(self.scale)

    def iterate(self, error: float) -> Iterate:
        return Iterate(self.point.x, self.point.fun, error, float(self.violations.max(initial=0.0)))

    def merit(self, point: Point) -> float:
        if len(point.constraints) == 0 or point.fun == math.inf:
            return point.fun
        violations = self.source.violations(point)
        # Far from the feasible set an objective can fall faster than any penalty grows, so a wall
        # stands where a violation exceeds what a unit step could repair.
        beyond = np.maximum(violations - np.maximum(self.penalty.units, 2 * self.violations), 0.0)
        return point.fun + float(self.penalty.weights @ (violations + 1e10 * beyond))

    def noise(self, step: Step) -> float:
        """About how much rounding there is in the merit function."""
        size = np.abs(self.point.x) / self.scale
        level = abs(self.point.fun) + (step.certificate.terms * self.scale) @ size
        level += 0.1 * (self.stiffness @ size**2) + EPS * self.slope
        if len(self.violations):
            held = np.abs(step.seeds[-len(self.violations) :]) + self.violations > 0
            level += self.penalty.parameters @ held
        return 2 * EPS * float(level)

    @property
    def max_vertices(self) -> int:
        size = self.problem.n + len(self.model.offsets) + len(self.model.jacobian.data) // 20
        return self.options.max_vertices or min(max(64_000 // size, 2), 32)

    @property
    def least_damping(self) -> float:
        return 1e-11 * self.slope

    def frame(self, damping: float | None = None, radius: float | None = None) -> Frame:
        """With a `damping` of its own, the frame has no other curvature."""
        convex = self._convex if damping is None else None
        if damping is None:
            damping = 1e-7 * self.slope / self.radius if self.is_primal else self.damping
            damping = max(damping, self.least_damping)
        scale = self.scale
        if convex is None:
            matrix = damping / scale**2
        elif sparse.issparse(convex):
            inverse = sparse.diags_array(1 / scale)
            diagonal = damping + 1e-11 * convex.diagonal()
            matrix = inverse @ (convex + sparse.diags_array(diagonal)) @ inverse
        else:
            matrix = convex.copy()
            matrix.ravel()[:: len(scale) + 1] += damping + 1e-13 * np.abs(convex).sum(axis=1)
            matrix /= np.outer(scale, scale)
        return Frame(
            Metric(matrix),
            damping,
            scale,
            self.feasible.limits(self.point.x),
            radius or self.radius if self._has_radius else math.inf,
            self.options.hypo_cutoff,
            Engine(self.options.qp_solver == "osqp", self.problem.ledger.deadline),
            self._offset_damping() if self.nearest_point else None,
        )

    def _offset_damping(self) -> float:
        """The weight of a against v in the MCD's norm, which the paper ties to the unit of x.

        With a fixed weight, offsets count for ever less as they shrink, and a kink is approached
        sublinearly. So a is measured against the last predicted gain.
        """
        return self.slope if self.last is None else max(self.last.gain, 1e-15 * self.slope)

    def solve(self, chosen: Indices, frame: Frame | None = None) -> Step:
        """The step for one vertex, with cuts added until the model holds along it."""
        frame = frame or self.frame()
        for rounds_left in range(_MAX_CUT_ROUNDS, -1, -1):
            self.problem.ledger.check_time()
            step = self.penalty.steer(self.model, frame, chosen)
            if not rounds_left:
                break
            if self.feasible.cut_off(self.point.x, step.d):
                frame = frame._replace(limits=self.feasible.limits(self.point.x))
                continue
            if (cuts := self._missing_cuts(step)) is None:
                break
            self.model = self.model.with_cuts(cuts)
        return step

    def _missing_cuts(self, step: Step) -> Pieces | None:
        """For norms that the step takes across their kink, and sums whose largest it reorders."""
        model, layout = self.model, self.model.layout
        if not layout.has_support:
            return None
        moves = model.follow(step.d)[0]
        values = model.values + model.jacobian.times(moves)
        shares = layout.support_points(values)
        modelled = (model.maxima + moves[model.n :])[: layout.kinks]
        missed = (layout.per_kink(shares * values[: len(shares)]) - modelled) * step.kink_weights
        near = layout.norms(values - model.values) >= 0.7 * layout.norms(model.values)
        wanted = layout.is_support & (missed > 0) & (near | (layout.op != Op.NORM))
        if not missed[wanted].sum() > 0.3 * step.gain:
            return None
        return layout.cuts(wanted, shares)

    def _cuts_to_keep(self, step: Step) -> Pieces | None:
        """The active cuts, and the subgradient that a norm's curvature stood for in the step."""
        model = step.subproblem.model
        layout = model.layout
        if not layout.has_support:
            return None
        owner, weights = model.pieces.owner, step.piece_weights
        norms, change = layout.norms(model.values), model.values_after(step.d) - model.values
        near = (layout.op == Op.NORM) & (layout.norms(change) >= 0.1 * norms) & (norms > 0)
        near &= step.kink_weights > 0
        kept = np.append(near | (layout.op == Op.SUM_LARGEST) | (norms == 0), False)
        pooled = np.flatnonzero((weights > 0) & kept[np.minimum(owner, layout.kinks)])
        pooled = pooled[pooled >= len(layout.pieces.owner)]
        unit, rows = layout.support_points(model.values), layout.kink_of_row
        across = change[: len(rows)] - unit * layout.per_kink(unit * change[: len(rows)])[rows]
        implied = step.shares + across / np.maximum(norms, 1e-7 * self._kink_units())[rows]
        implied /= np.fmax(layout.norms(implied), 1.0)[rows]
        return Pieces.join([model.pieces.take(pooled), layout.cuts(near, implied)])
