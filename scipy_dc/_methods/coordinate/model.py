"""The quadratic model of the fit in the working variables, plus the whole penalty."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.linalg.lapack import dposv, dpotrf

from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import EPS, TINY
from scipy_dc._methods.coordinate import kernels
from scipy_dc._methods.coordinate.terms import Terms, rows_of_fit
from scipy_dc._typing import Array, Indices, Mask

_MOST_ROUNDS = 50
_CLEARLY = 1e-4  # of the diagonal, above which the eigenvalues leave no narrow valley
_RIDGE = 1e-11  # of the diagonal, with which a semidefinite matrix can be factorised
_NEWTON_LENGTHS = (1.0, 0.5, 0.2, 0.05)
_STOPPED = 0.5 ** np.arange(1, 10)  # shares of the free variables, which a step may stop at once
_BEYOND = 1 + 1e-9  # so that rounding leaves no variable just short of its stop
_KICKS, _KICKED = 20, 0.25  # the trials of a search, and the share of the variables in each


class Model:
    """`x` and `slope` are those of the working variables, and move as the model is minimised."""

    def __init__(
        self,
        problem: Problem,
        terms: Terms,
        is_working: Mask,
        x: Array,
        gradient: Array,
        earlier: "Model | None",
    ) -> None:
        self._problem, self._terms, self._is_working = problem, terms, is_working
        self._groups = groups = terms.groups if is_working.all() else terms.groups.only(is_working)
        self.members = groups.members
        self._all_norms = terms.groups.norms(x[terms.groups.members])
        self.x, self.slope = x[self.members], gradient[self.members]
        self._box = problem.box[0][self.members], problem.box[1][self.members]
        # A dense start has more variables in use than the fit has rows. On such a face a step is
        # huge, and each of them would take one to be stopped.
        rows = np.inf if terms.penalty is None else rows_of_fit(problem.graph)
        self._crowd = rows if np.count_nonzero(self.x) > rows else np.inf
        problem.ledger.nhev += 1
        self.hessian = self._hessian(x, earlier)

    def _hessian(self, x: Array, earlier: "Model | None") -> Array:
        """That of a quadratic is kept for the variables that an earlier model had."""
        fit, members = self._terms.fit, self.members
        if not fit.is_quadratic:
            return fit.hessian_columns(x, members, 0)
        if self._terms.penalty is None and len(members) == len(x):
            return fit.dense_hessian
        if earlier is None:
            return fit.hessian_columns(x, members, 0)
        places = np.full(len(x), -1)
        places[earlier.members] = np.arange(len(earlier.members))
        places = places[members]
        hessian = earlier.hessian.take(places, 0).take(places, 1)
        if len(new := np.flatnonzero(places < 0)):
            order = np.append(np.flatnonzero(places >= 0), new)
            columns = fit.hessian_columns(x, members[order], len(order) - len(new))
            columns = columns[order.argsort()]
            hessian[:, new], hessian[new] = columns, columns.T
        return hessian

    def convexify(self, damping: Array) -> None:
        """For a fit that is not quadratic, whose model holds only nearby."""
        self.hessian = self.hessian + np.diag(damping[self.members])
        if dpotrf(self.hessian + np.diag(_RIDGE * self.hessian.diagonal()))[1]:
            least = eigh(self.hessian, eigvals_only=True, subset_by_index=[0, 0])[0]
            self.hessian += 2 * abs(least) * np.eye(len(self.x))

    def minimise(self, allowed: Array) -> None:
        """Sweeps find the face, and Newton's steps on it cope with any conditioning."""
        bends, groups = self._bends(), self._groups
        for _ in range(_MOST_ROUNDS):
            self._problem.ledger.check_time()
            arguments = self.hessian, self.slope, self.x, groups.starts, self._weights(), bends
            if not 0 < kernels.descend(*arguments, *self._box) < np.inf:
                return
            if self._is_solved(allowed):
                return
            # Sweeps would free again what a step has just stopped, so the face is finished first.
            while self._newton_step():
                self._problem.ledger.check_time()
            if self._is_solved(allowed):
                return

    def _is_solved(self, allowed: Array) -> bool:
        residual = self._groups.residual(self.x, self.slope, self._weights(), self._box)
        return bool((np.abs(residual) <= allowed).all())

    def search(self, least_gain: float) -> bool:
        """Whether descents from other corners have found a lower point. It needs no penalty."""
        boxed = np.flatnonzero(np.isfinite(self._box[1] - self._box[0]))
        if not len(boxed) or not dpotrf(self.hessian)[1]:
            return False
        shape = min(_KICKS, 2 * len(boxed)), 1 + int(_KICKED * len(boxed))
        kicks = boxed[self._problem.rng.integers(len(boxed), size=shape)]
        arguments = self.hessian, self.slope, self.x, self._groups.starts, self._weights()
        return 0 < kernels.search(*arguments, self._bends(), *self._box, kicks, least_gain) < np.inf

    def decrement(self, residual: Array, allowed: Array) -> float | None:
        """A bound on the gain of a Newton step, if the model is clearly definite.

        That is in all the variables that no force holds. `residual` is that of all variables.
        """
        weights = self._weights()
        is_idle = (np.abs(self.slope) <= allowed) & (self._groups.spread(weights) == 0)
        free, gain = np.flatnonzero(self._is_free(weights) | is_idle), 0.0
        own = residual[self.members[free]]
        if len(free):
            matrix = self._on_face(free, weights, True)[0]
            _, step, has_failed = dposv(matrix - np.diag(_CLEARLY * np.abs(matrix.diagonal())), own)
            if has_failed:
                return None
            gain = float(own @ step) / 2
        return gain if np.count_nonzero(own) == np.count_nonzero(residual) else np.inf

    def _bends(self) -> Array:
        groups, bends = self._groups, self.hessian.diagonal()[self._groups.starts[:-1]]
        for k in () if groups.are_single else np.flatnonzero(groups.sizes > 1):
            own = slice(*groups.starts[k : k + 2])
            bends[k] = np.abs(self.hessian[own, own]).sum(axis=1).max() + TINY
        return bends

    def _norms(self, x: Array) -> Array:
        """Of all groups."""
        self._all_norms[self._is_working] = self._groups.norms(x)
        return self._all_norms

    def _weights(self) -> Array:
        if self._terms.penalty is None:
            return np.zeros(len(self.x))
        return np.maximum(self._terms.weights(self._norms(self.x))[self._is_working], 0.0)

    def _is_free(self, weights: Array) -> Mask:
        is_smooth = self._groups.spread((self._groups.norms(self.x) > 0) | (weights == 0))
        return is_smooth & (self._box[0] < self.x) & (self.x < self._box[1])

    def _on_face(self, free: Indices, weights: Array, is_exact: bool) -> tuple[Array, Array]:
        """The Hessian and the gradient. Unless `is_exact`, the penalty's tangent stands for it."""
        matrix, groups, terms = self.hessian.take(free, 0).take(free, 1), self._groups, self._terms
        if terms.penalty is None:
            return matrix, self.slope[free]
        bends, all_norms = np.zeros(len(weights)), self._norms(self.x)
        if is_exact:
            bends = terms.curvatures(all_norms, terms.weights(all_norms))[self._is_working]
        norms = groups.norms(self.x)
        norms, bends, weights = (groups.spread(v)[free] for v in (norms, bends, weights))
        norms = np.where(norms > 0, norms, 1.0)
        units = self.x[free] / norms
        if groups.are_single:
            matrix[np.diag_indices(len(free))] += bends
        else:
            owners, turns = groups.spread(np.arange(len(groups.sizes)))[free], weights / norms
            normals = sparse.csr_array((units, owners, np.arange(len(free) + 1)))
            blocks = sparse.coo_array(sparse.diags_array(bends - turns) @ normals @ normals.T)
            matrix[blocks.row, blocks.col] += blocks.data
            matrix[np.diag_indices(len(free))] += turns
        return matrix, self.slope[free] + weights * units

    def _newton_step(self) -> bool:
        """Whether it has led to a smaller face."""
        weights, terms = self._weights(), self._terms
        if not len(free := np.flatnonzero(self._is_free(weights))):
            return False
        for is_exact in (True, False)[: 1 + (terms.penalty is not None)]:
            matrix, gradient = self._on_face(free, weights, is_exact)
            matrix[np.diag_indices(len(free))] *= 1 + _RIDGE
            _, step, has_failed = dposv(matrix.T, -gradient, overwrite_a=True)
            if not has_failed and self._take(free, step, weights):
                return bool(self._is_free(weights).sum() < len(free))
        return False

    def _take(self, free: Indices, step: Array, weights: Array) -> bool:
        """Variables stop at their bounds and kinks. The last trial ends at the first of these."""
        x, groups = self.x, self._groups
        has_kink = groups.spread((weights > 0) & (groups.sizes == 1))
        lower = np.where(has_kink & (x > 0), np.maximum(self._box[0], 0.0), self._box[0])[free]
        upper = np.where(has_kink & (x < 0), np.minimum(self._box[1], 0.0), self._box[1])[free]
        stops = np.sort(np.abs((np.where(step > 0, upper, lower) - x[free]) / step))
        price = self._terms.price(self._norms(x))
        counts = ((len(free) > self._crowd) * len(stops) * _STOPPED).astype(int)
        lengths = [*_NEWTON_LENGTHS, *stops[counts[counts > 1]]]
        lengths = [length for length in lengths if stops[0] < length <= 1]
        lengths = [*sorted(lengths, reverse=True), np.fmin(stops[0] * _BEYOND, 1.0)]
        for length in lengths:
            trial = x.copy()
            trial[free] = np.minimum(np.maximum(x[free] + length * step, lower), upper)
            image = self.hessian @ (move := trial - x)
            change = move @ (self.slope + image / 2) + self._terms.price(self._norms(trial)) - price
            if change <= 4 * EPS * price:
                self.x, self.slope = trial, self.slope + image
                return True
        return False
