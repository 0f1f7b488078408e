"""What is known of the curvature of ``g - h``: a Hessian of g, and secants for the rest."""

import copy
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy

from scipy_dc._core.problem import Problem
from scipy_dc._core.status import NotFinite
from scipy_dc._core.stopping import EPS, TINY
from scipy_dc._methods.newton.factor import SMALL, best_storage, is_explicit
from scipy_dc._methods.newton.model import ModelMatrix, Products
from scipy_dc._methods.newton.options import NewtonOptions
from scipy_dc._methods.newton.secants import Secants
from scipy_dc._typing import Array, Matrix

# An update strategy stores n**2 numbers, and so does its factorisation.
_MAX_STRATEGY_SIZE = 10_000
# Below this share of the curvature of g, that of h hardly slows the Newton iteration.
_NOTICEABLE = 0.05
# Where h leaves less than this of it, the Hessian is scaled down, by at most a factor each step.
_CANCELLED, _SHRINKAGE = 0.1, 4.0
_PAIRS = 10  # as in L-BFGS-B
_OVERSTATED = 1e4  # times the true curvature, at which a strategy starts afresh
_NO_ENTRIES = "`linear_solver='direct'` needs a dense or sparse Hessian."


class Curvature:
    """Without a Hessian the secants make L-BFGS; with one, they add the curvature of h to it."""

    def __init__(self, problem: Problem, options: NewtonOptions) -> None:
        objective, memory = problem.objective, options.memory
        if memory is None:
            is_free = problem.feasible_set is None and problem.penalty is None
            # Beside a dense factorisation in each step, a long memory costs nothing.
            memory = SMALL if is_free and objective.hess_g and problem.n <= SMALL else _PAIRS
        self._needs_entries = options.linear_solver == "direct"
        self._problem = problem
        self.is_exact = objective.hess_g is not None or objective.hessp_g is not None
        self._strategy = None
        if objective.hess_update is not None:
            if problem.n > _MAX_STRATEGY_SIZE:
                raise ValueError(
                    f"A HessianUpdateStrategy is dense, so it is limited to {_MAX_STRATEGY_SIZE} "
                    f"variables; got {problem.n}. Leave it out to use limited-memory BFGS."
                )
            self._strategy = copy.deepcopy(objective.hess_update)
            self._strategy.initialize(problem.n, "hess")
            self.is_exact = False
        self.has_hessian = self.is_exact or self._strategy is not None
        if memory == 0 and not self.has_hessian:
            raise ValueError("Option `memory` must be at least 1 when there is no Hessian.")
        if self._needs_entries and objective.hess_g is None and self._strategy is None:
            raise ValueError(_NO_ENTRIES)
        self._memory = memory
        self.h_matters = False  # it has shown curvature, and has not been affine since
        self.h_dominates = False  # along the last step, it cancelled most of that of g
        self._remainder = 1.0  # of the curvature of g, that f has shown along the last steps
        self.keeps_all = False  # whether to keep secants even while h does not matter
        self.secants = Secants(problem.n, max(memory, 1))
        self.scale = 0.0  # of the identity that stands in for a missing Hessian; 0 if unknown
        self._usable = self.is_exact  # a strategy's first matrix knows nothing of the scale
        self._matrix: Matrix | None = None

    def hessian(self, x: Array) -> Matrix | None:
        """The Hessian of g, if there is one. An unchanged matrix is the same object as before."""
        problem = self._problem
        if not self._usable:
            return None
        if self._strategy is not None:
            matrix = self._strategy.get_matrix()
            return matrix if np.isfinite(matrix).all() else None
        if problem.objective.hess_g is None:
            return Products(partial(problem.hessp_g, x), problem.n)
        try:
            matrix = best_storage(problem.hess_g(x))
        except NotFinite:  # as at 0 for abs(x)**1.5
            return None
        if not is_explicit(matrix):
            if self._needs_entries:
                raise ValueError(_NO_ENTRIES)
            return Products.of(matrix, problem.ledger.check_time)
        if matrix is not self._matrix and not _are_equal(matrix, self._matrix):
            self._matrix = matrix
        return self._matrix

    def model(self, hessian: Matrix | None, shift: float) -> ModelMatrix:
        """The Hessian, shifted, and then corrected by the secants."""
        if self._remainder < _CANCELLED and hessian is not None:
            hessian = _scaled(hessian, self._remainder)
        model = ModelMatrix(
            self._problem.n, hessian, shift + (self.scale if hessian is None else 0.0)
        )
        if self.secants.count == 0:
            return model
        rows, signs = self.secants.correction(model.__matmul__)
        return ModelMatrix(model.n, hessian, model.shift, rows, signs).condensed()

    def observe(self, step: Array, change: Array, change_h: Array | None) -> bool:
        """Take in the change of the gradient of f, and of h; say whether a secant was kept."""
        if self.has_hessian:
            self._usable = True
            if self._strategy is not None:
                change_g = change if change_h is None else change + change_h
                self._usable = _update(self._strategy, step, change_g)
            if change_h is not None and self._memory:
                self._weigh_h(float(step.dot(change_h)), float(step.dot(change)))
            if self._usable and not (self.h_matters or self.keeps_all):
                return False
        if self.secants.add(step, change):
            self.scale = self.secants.scale
            return True
        self.scale /= 2
        return False

    def _weigh_h(self, bend_h: float, bend_f: float) -> None:
        share = bend_h / max(abs(bend_f + bend_h), TINY)
        self.h_dominates = share > 0.5
        self._remainder = max(1 - share, self._remainder / _SHRINKAGE, EPS)
        self._remainder = min(self._remainder, 1.0)
        if bend_h == 0 and self.h_matters:  # h has become affine, so Newton's step is exact
            self.secants.clear()
        self.h_matters = bend_h != 0 and (self.h_matters or share > _NOTICEABLE)

    def ignore_h(self) -> None:
        """Use the Hessian of g as it is, if there is one."""
        self._memory = 0

    def forget(self) -> bool:
        """Make the next step a gradient step; say whether that changes anything."""
        knew = self._usable or self.secants.count > 0 or self.scale > 0
        self.secants.clear()
        self._usable, self.scale, self._remainder = False, 0.0, 1.0
        return knew


def _scaled(hessian: Matrix, factor: float) -> Matrix:
    if isinstance(hessian, Products):
        return Products(lambda vector: factor * (hessian @ vector), hessian.n)
    return factor * hessian


def _update(strategy: HessianUpdateStrategy, step: Array, change: Array) -> bool:
    """Say whether the matrix is fit for use. It is not where g is linear."""
    if not change.any():
        return False
    strategy.update(step, change)
    # After a steep start, SciPy skips the very updates that would bring its matrix down.
    if np.linalg.norm(strategy.dot(step)) > _OVERSTATED * np.linalg.norm(change):
        strategy.initialize(len(step), "hess")
        strategy.update(step, change)
    return True


def _are_equal(matrix: Matrix, other: Matrix | None) -> bool:
    if other is None or sparse.issparse(matrix) != sparse.issparse(other):
        return False
    if not sparse.issparse(matrix):
        return bool((matrix == other).all())
    return all(
        np.array_equal(getattr(matrix, part), getattr(other, part))
        for part in ("data", "indices", "indptr")
    )
