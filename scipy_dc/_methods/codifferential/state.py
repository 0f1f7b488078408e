"""The current point of a codifferential method, with everything that is known there."""

import math
from functools import partial

import numpy as np
from scipy import sparse

from scipy_dc._core.algorithm import Iterate
from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import EPS
from scipy_dc._graph.atoms import Op
from scipy_dc._methods.codifferential import curvature
from scipy_dc._methods.codifferential.cuts import AT_APEX, cuts_to_keep, with_cuts
from scipy_dc._methods.codifferential.damping import Damping
from scipy_dc._methods.codifferential.feasible import FeasibleSet
from scipy_dc._methods.codifferential.model import Codifferential, Linearisation, MaximumPieces
from scipy_dc._methods.codifferential.options import McdOptions, QrmcdOptions
from scipy_dc._methods.codifferential.penalty import ExactPenalty
from scipy_dc._methods.codifferential.sources import Evaluation, Source, source_of
from scipy_dc._methods.codifferential.subproblem import Frame, VertexStep
from scipy_dc._methods.codifferential.vertices import Vertices, affordable_vertices
from scipy_dc._subproblems.engines import Engine
from scipy_dc._subproblems.factored import CHEAP_DENSE, MAX_DENSE, Metric
from scipy_dc._typing import Array, Indices, Matrix

_WALL = 1e10  # times the penalty, for a violation that no unit step could repair
_BENT = 0.1  # of the curvature's terms, that count in the rounding
_SPARSE_SHIFT, _DENSE_SHIFT = 1e-11, 1e-13  # of a row's size, which keeps the metric definite
_LEAST_GAIN = 1e-15  # of the slope


class State:
    """Lengths are in units of `scale`, so `slope` has the unit of f."""

    point: Evaluation
    model: Codifferential

    def __init__(self, problem: Problem, options: McdOptions, source: Source | None = None) -> None:
        self.nearest_point = not isinstance(options, QrmcdOptions)  # the MCD, which has no metric
        if not isinstance(options, QrmcdOptions):
            options = QrmcdOptions(**vars(options), metric="identity")
        self.problem, self.options = problem, options
        self.source = source or source_of(problem, options.codifferential)
        self.feasible = FeasibleSet(problem)
        self.is_primal = options.regularization == "primal"
        wanted = "identity" if self.is_primal else options.metric
        # Steering needs a bound on the step. Elsewhere its faces would only cost pivots.
        self._has_radius = self.is_primal or problem.nonlinear is not None
        # Where a black box has kinks, it runs as a proximal bundle method.
        self.is_bundle = problem.ledger.suspects_kinks and self.source.can_learn
        wanted = "identity" if self.is_bundle else wanted
        self.uses_hessian = wanted == "auto" and self.source.has_hessian
        self.uses_bfgs = wanted != "identity" and not self.uses_hessian and problem.n <= MAX_DENSE

    def begin(self, point: Evaluation) -> None:
        self.penalty = ExactPenalty(len(self.source.lower))
        self.last: VertexStep | None = None
        self.hessian: Matrix | None = None  # of the Lagrangian, in units of the scale
        self.stiffness = np.zeros(self.problem.n)  # its row sums, without the norms' own part
        self._bfgs: Array | None = None
        self._convex: Matrix | None = None
        self._look_at(point, self.source.linearise(point), None)
        self.damping = Damping(self.slope, self.problem.n, self.is_primal, self.source.is_curved)
        if self.uses_hessian and self.source.is_curved:  # it needs multipliers
            self.last = self.solve(self.model.active)
            self._update_hessian(self.last, 0.0)

    def move(self, point: Evaluation, step: VertexStep) -> None:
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
        self._look_at(point, linearisation, cuts_to_keep(step, self._kink_units()))
        if self.uses_hessian:
            self._update_hessian(step, boundary)
        elif self._bfgs is not None:
            self._convex = self._bfgs * np.outer(self.scale, self.scale)
            self.stiffness = np.abs(self._convex).sum(axis=1)

    def relearn(self) -> None:
        self.model = Codifferential(self.source.linearise(self.point), self.problem.n)

    def _look_at(
        self, point: Evaluation, linearisation: Linearisation, cuts: MaximumPieces | None
    ) -> None:
        self.point, self.scale = point, self.problem.sizes(point.x)
        self.feasible.forget_halfspaces()
        self.model = model = Codifferential(linearisation, self.problem.n, cuts)
        slope, self.sensitivity = model.sensitivities(self.scale)
        self.is_flat = slope == 0
        self.slope = slope or abs(point.fun) or 1.0
        self.violations = self.source.violations(point)
        slopes = self.sensitivity[model.layout.kinks :]
        self.penalty.rescale(slopes, self.violations, self.slope, self.last)

    def refresh_hessian(self, step: VertexStep) -> None:
        """With the multipliers of this point, which can differ even in sign from the last."""
        if self.uses_hessian:
            self._update_hessian(step, self.feasible.curvature(self.point.x, step))

    def _update_hessian(self, step: VertexStep, boundary: float) -> None:
        n, scale, layout = self.problem.n, self.scale, self.model.layout
        dense = n <= CHEAP_DENSE or (n <= MAX_DENSE and self.source.is_dense)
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
            nearness = layout.norms(self.model.values) / (AT_APEX * self._kink_units())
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

    def normals(self, step: VertexStep, dense: bool) -> Matrix:
        normals = step.normals(dense)
        return normals * self.scale if dense else normals @ sparse.diags_array(self.scale)

    def iterate(self, error: float) -> Iterate:
        return Iterate(self.point.x, self.point.fun, error, float(self.violations.max(initial=0.0)))

    def merit(self, point: Evaluation) -> float:
        if len(point.constraints) == 0 or point.fun == math.inf:
            return point.fun
        violations = self.source.violations(point)
        # Far from the feasible set an objective can fall faster than any penalty grows, so a wall
        # stands where a violation exceeds what a unit step could repair.
        beyond = np.maximum(violations - np.maximum(self.penalty.units, 2 * self.violations), 0.0)
        return point.fun + float(self.penalty.weights @ (violations + _WALL * beyond))

    def noise(self, step: VertexStep) -> float:
        """About how much rounding there is in the merit function."""
        size = np.abs(self.point.x) / self.scale
        level = abs(self.point.fun) + (step.certificate.terms * self.scale) @ size
        level += _BENT * (self.stiffness @ size**2) + EPS * self.slope
        if len(self.violations):
            held = np.abs(step.seeds[-len(self.violations) :]) + self.violations > 0
            level += self.penalty.parameters @ held
        return 2 * EPS * float(level)

    @property
    def max_vertices(self) -> int:
        return self.options.max_vertices or affordable_vertices(self.model)

    def frame(self, damping: float | None = None, radius: float | None = None) -> Frame:
        """With a `damping` of its own, the frame has no other curvature."""
        convex = self._convex if damping is None else None
        if damping is None:
            damping = self.damping.for_step(self.slope)
        scale = self.scale
        if convex is None:
            matrix = damping / scale**2
        elif sparse.issparse(convex):
            inverse = sparse.diags_array(1 / scale)
            diagonal = damping + _SPARSE_SHIFT * convex.diagonal()
            matrix = inverse @ (convex + sparse.diags_array(diagonal)) @ inverse
        else:
            matrix = convex.copy()
            matrix.ravel()[:: len(scale) + 1] += damping + _DENSE_SHIFT * np.abs(convex).sum(axis=1)
            matrix /= np.outer(scale, scale)
        return Frame(
            Metric(matrix),
            damping,
            scale,
            self.feasible.limits(self.point.x),
            radius or self.damping.radius if self._has_radius else math.inf,
            self.options.hypo_cutoff,
            Engine(self.options.qp_solver == "osqp", self.problem.ledger.deadline),
            self._offset_damping() if self.nearest_point else None,
        )

    def _offset_damping(self) -> float:
        """The weight of a against v in the MCD's norm, which the paper ties to the unit of x.

        With a fixed weight, offsets count for ever less as they shrink, and a kink is approached
        sublinearly. So a is measured against the last predicted gain.
        """
        return self.slope if self.last is None else max(self.last.gain, _LEAST_GAIN * self.slope)

    def solve(self, chosen: Indices, frame: Frame | None = None) -> VertexStep:
        """The step for one vertex."""
        steer = partial(self.penalty.steer, chosen=chosen)
        step = with_cuts(steer, self.model, frame or self.frame(), self.feasible, self.point.x)
        self.model = step.subproblem.model
        return step

    def vertices(self, first: VertexStep, cutoff: float, frame: Frame | None = None) -> Vertices:
        solve = partial(self.solve, frame=frame)
        return Vertices(first, solve, cutoff, self.max_vertices, self.sensitivity)
