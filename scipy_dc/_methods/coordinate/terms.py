"""A traced objective as a smooth fit plus a penalty on the norms of groups of variables."""

from functools import cached_property
from typing import Any

import numpy as np

from scipy_dc._core.problem import Problem
from scipy_dc._core.stopping import TINY
from scipy_dc._graph.nodes import MatrixProduct
from scipy_dc._graph.tape import boundaries
from scipy_dc._subproblems.factored import CHEAP_DENSE
from scipy_dc._typing import Array, Indices

MOST_WORKING = 2000  # variables, whose dense Hessian takes a tenth of a second to factorise
DENSE_WORK = 50  # numbers read for each variable, from which a Hessian is taken to be dense
_BESIDE = 1e-12  # of a norm: slopes are taken this far to the right, and so never at a kink
_DIFFERENCE = 1e-6  # of a norm, over which the penalty's curvature is measured
_LENGTHS, _TURNS = np.geomspace(1e-4, 1e2, 4), 4  # at which a penalty is checked to be concave


class Groups:
    """Group k is ``members[starts[k]:starts[k + 1]]``. Vectors are in the order of `members`."""

    def __init__(self, members: Indices, starts: Indices) -> None:
        self.members, self.starts, self.sizes = members, starts, starts[1:] - starts[:-1]
        self.are_single = len(members) == len(self.sizes)

    def norms(self, vector: Array) -> Array:
        if self.are_single:
            return np.abs(vector)
        return np.sqrt(np.add.reduceat(vector * vector, self.starts[:-1]))

    def spread(self, per_group: Any) -> Any:
        return per_group if self.are_single else per_group.repeat(self.sizes)

    def only(self, is_chosen: Any) -> "Groups":
        return Groups(self.members[self.spread(is_chosen)], boundaries(self.sizes[is_chosen]))

    def residual(self, x: Array, slope: Array, weights: Array, box: tuple[Array, Array]) -> Array:
        """The shortest subgradient, less what the bounds hold."""
        if weights.any():
            norms, weights = self.spread(self.norms(x)), self.spread(weights)
            pull = self.spread(self.norms(slope))
            shrunk = slope * np.maximum(1 - weights / (pull + TINY), 0.0)
            slope = np.where(norms > 0, slope + weights * x / norms, shrunk)
        return np.where(np.where(slope > 0, x <= box[0], x >= box[1]), 0.0, slope)


class Terms:
    """`penalty` is a graph in the norms of all groups, or None."""

    def __init__(self, fit: Any, penalty: Any, groups: Groups) -> None:
        self.fit, self.penalty, self.groups = fit, penalty, groups
        self._at_zero = 0.0 if penalty is None else penalty.value(np.zeros(penalty.n))
        self._fixed: Array | None = None  # the weights, if the penalty is linear in the norms
        if penalty is None or penalty.program.degree <= 1:
            self._fixed = np.zeros(len(groups.sizes)) if penalty is None else self.first_weights

    @classmethod
    def of(cls, graph: Any) -> "Terms":
        if graph.is_quadratic:
            return cls(graph, None, Groups(np.arange(graph.n), np.arange(graph.n + 1)))
        if cls not in graph.derived:
            fit, penalty, members, starts = graph.separation
            graph.derived[cls] = cls(fit, penalty, Groups(members, starts))
        return graph.derived[cls]

    def price(self, norms: Array) -> float:
        if self._fixed is not None:
            return float(self._fixed @ norms)
        return self.penalty.value(norms) - self._at_zero

    def weights(self, norms: Array) -> Array:
        """The penalty's slopes. Being concave, it lies below the norms with these weights."""
        if self._fixed is not None:
            return self._fixed
        return self.penalty.gradient(norms * (1 + _BESIDE) + TINY)

    def curvatures(self, norms: Array, weights: Array) -> Array:
        step = _DIFFERENCE * norms + TINY
        return np.minimum(self.weights(norms + step) - weights, 0.0) / step

    def has_kink_at(self, norms: Array, weights: Array) -> bool:
        """Other than the one at zero."""
        left = self.weights(norms * (1 - 2 * _BESIDE))
        return bool((np.abs(left - weights) > _DIFFERENCE * self.first_weights).any())

    @cached_property
    def first_weights(self) -> Array:
        return self.weights(np.zeros(len(self.groups.sizes)))

    @cached_property
    def is_concave(self) -> bool:
        """By samples, since any spelling must pass. A wrong guess only makes the steps fail."""
        if self._fixed is not None:
            return bool((self._fixed >= 0).all())
        # Neighbouring groups take turns, so that a few calls cover many lengths.
        turns = (_LENGTHS[1] / _LENGTHS[0]) ** (np.arange(self.penalty.n) % _TURNS / _TURNS)
        slopes = np.array([self.weights(t * turns) for t in _LENGTHS])
        first, slopes = self.first_weights, np.vstack([self.first_weights, slopes])
        is_finite = np.allclose(self.weights(np.full(len(first), TINY**0.5)), first)
        rounding = _DIFFERENCE * first
        is_rising = (slopes >= -rounding).all()
        return bool(is_finite and is_rising and (np.diff(slopes, axis=0) <= rounding).all())


def is_box_quadratic(problem: Problem) -> bool:
    graph = problem.graph
    has_bounds = _has_only_bounds(problem) and problem.polyhedron is not None
    return has_bounds and _is_dense(graph) and graph.is_quadratic


def suits_coordinates(problem: Problem) -> bool:
    return is_box_quadratic(problem) or is_penalised_fit(problem)


def searches_corners(problem: Problem) -> bool:
    """Whether the method will look for lower minima, which needs the whole Hessian."""
    return problem.n <= CHEAP_DENSE and is_box_quadratic(problem)


def is_penalised_fit(problem: Problem) -> bool:
    graph = problem.graph
    if not _has_only_bounds(problem) or not graph.is_traced:
        return False
    rows = rows_of_fit(graph)
    if not (rows > 1 and (rows <= MOST_WORKING or _is_dense(graph)) and graph.separation):
        return False
    terms = Terms.of(graph)
    if terms.groups.sizes.max() > CHEAP_DENSE:
        return False
    if terms.groups.are_single:
        return terms.is_concave
    grouped = terms.groups.only(terms.groups.sizes > 1).members
    return all(np.isinf(side[grouped]).all() for side in problem.box) and terms.is_concave


def rows_of_fit(graph: Any) -> int:
    """A solution has about as many nonzeros, at most."""
    return sum(n.size for n in graph.program.nodes.values() if isinstance(n, MatrixProduct))


def _has_only_bounds(problem: Problem) -> bool:
    is_plain = problem.penalty is None and problem.nonlinear is None
    return problem.graph is not None and is_plain and problem.is_box


def _is_dense(graph: Any) -> bool:
    return graph.n <= CHEAP_DENSE or graph.work >= DENSE_WORK * graph.n
