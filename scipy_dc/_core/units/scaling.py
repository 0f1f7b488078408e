"""The change of variables that puts a problem in its units, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from scipy_dc._core.algorithm import Iterate, Multipliers
from scipy_dc._core.arrays import as_matrix, as_vector
from scipy_dc._core.constraint_rows import ConstraintRows
from scipy_dc._core.objective import NonlinearConstraints, Objective, Oracle
from scipy_dc._core.problem import Problem, Units
from scipy_dc._core.terms import in_units, is_separable
from scipy_dc._typing import Array, Matrix

# The methods adapt to units in these ranges, so such a problem is solved as it was stated.
_PLAIN_VARIABLES, _PLAIN_SPREAD, PLAIN_OFFSET = (2.0**-7, 2.0**13), 2.0**10, 2.0**10
_PLAIN_ROWS = (2.0**-7, 2.0**23)  # beyond this, the rounding in a row nears its tolerance
_STRAYS = 0.05  # the share of lengths at each end that chance explains, as where a slope vanishes
_OFFSET = 4.0  # a variable that lies this many units from zero gets an origin of its own


def _power_of_two(values: Array) -> Array:
    """Scaling by these rounds nothing."""
    return np.exp2(np.round(np.log2(values)))


def _divided(function: Any, divisors: Array, argument: Any) -> Array:
    return function(argument) / divisors


def offset_of(stated: Problem, lengths: Array, x: Array) -> float:
    """By what factor the size of x overstates a unit, which bounds correct only for a graph."""
    lower, upper = stated.box
    widths = np.inf if stated.graph is None else upper - lower  # differences do not heed them
    return float((np.minimum(np.abs(x), widths) / lengths).max())


@dataclass(frozen=True, eq=False)
class Scaling:
    """``x = origin + scale * z``, and each row of `stated` is divided by its entry of `rows`.

    `lengths` are the units in z: 1, but for those that `scale` could not follow.
    """

    stated: Problem
    origin: Array
    scale: Array
    rows: Array
    lengths: Array | float = 1.0

    @classmethod
    def identity(cls, stated: Problem) -> "Scaling":
        rows = np.ones(len(ConstraintRows(stated)))
        return cls(stated, np.zeros(stated.n), np.ones(stated.n), rows)

    @classmethod
    def of(
        cls, stated: Problem, units: Units, x: Array, is_fixed: bool, must_apply: bool
    ) -> "Scaling":
        """The variables stay if `is_fixed`, or if the units are plain and not `must_apply`."""
        lengths = np.where(units.variables > 0, units.variables, 1.0)
        rows = np.where(units.rows > 0, units.rows, 1.0)
        rows = _power_of_two(
            np.where(rows < _PLAIN_ROWS[0], rows, np.fmax(rows / _PLAIN_ROWS[1], 1))
        )
        origin, ones = np.zeros(stated.n), np.ones(stated.n)
        distances = np.abs(x) / lengths
        # Measured lengths scatter, so among similar ones the user's proportions are the better.
        ordered, strays = np.sort(lengths), int(_STRAYS * stated.n)
        keeps_proportions = (
            not must_apply
            and ordered[-1 - strays] <= _PLAIN_SPREAD * ordered[strays]
            and offset_of(stated, lengths, x) <= PLAIN_OFFSET
        )
        is_plain = _PLAIN_VARIABLES[0] <= ordered[0] and ordered[-1] <= _PLAIN_VARIABLES[1]
        if keeps_proportions and is_plain and ordered[-1] <= _PLAIN_SPREAD * ordered[0]:
            return cls(stated, origin, ones, rows)
        scale = _power_of_two(lengths)
        terms = [term for term in (stated.region, stated.penalty) if term is not None]
        if is_fixed:
            return cls(stated, origin, ones, rows, scale)
        common = ones * _power_of_two(np.exp(np.log(scale).mean()))
        if not all(map(is_separable, terms)):
            return cls(stated, origin, common, rows, scale / common)
        graph = stated.graph
        if graph is not None and graph.is_traced and graph.separation is not None:
            # Shifted, or with unequal units in a group, a sparsity penalty would cease to be one.
            members, starts = graph.separation[2:]
            sizes, shared = np.diff(starts), np.empty(stated.n)
            shared[members] = (np.add.reduceat(np.log(scale[members]), starts[:-1]) / sizes).repeat(
                sizes
            )
            shared = _power_of_two(np.exp(shared))
            return cls(stated, origin, shared, rows, scale / shared)
        if keeps_proportions:  # a stray one is brought just within the plain spread
            left = np.clip(scale / common, _PLAIN_SPREAD**-0.5, _PLAIN_SPREAD**0.5)
            return cls(stated, origin, scale / left, rows)
        return cls(stated, origin if terms else np.where(distances > _OFFSET, x, 0.0), scale, rows)

    @cached_property
    def moves_variables(self) -> bool:
        return bool(self.origin.any() or (self.scale != 1).any())

    @cached_property
    def is_identity(self) -> bool:
        return not self.moves_variables and bool((self.rows == 1).all())

    def equals(self, other: "Scaling") -> bool:
        return not self.differs_from(other, 1.0) and bool((self.origin == other.origin).all())

    def differs_from(self, other: "Scaling", factor: float) -> bool:
        """Whether any unit differs by more than `factor`."""
        own, others = (np.hstack([s.scale, s.scale * s.lengths, s.rows]) for s in (self, other))
        return bool(np.abs(np.log(own / others)).max() > np.log(factor))

    def inward(self, x: Array) -> Array:
        return (x - self.origin) / self.scale

    def outward(self, z: Array) -> Array:
        if not self.moves_variables:
            return z
        x = self.origin + self.scale * z
        if self._shifted_box is None:
            return x
        # Adding the origin rounds, which must not take a point on a bound across it.
        (lower, upper), (least, most) = self.stated.box, self._shifted_box
        return np.where((least <= z) & (z <= most), np.minimum(np.maximum(x, lower), upper), x)

    @cached_property
    def _shifted_box(self) -> tuple[Array, Array] | None:
        """The bounds in z, if a variable with an origin has any."""
        lower, upper = self.stated.box
        is_bounded = np.isfinite(lower) | np.isfinite(upper)
        return (self.inward(lower), self.inward(upper)) if self.origin[is_bounded].any() else None

    def outward_point(self, point: Iterate) -> Iterate:
        if not self.moves_variables:
            return point
        jac = None if point.jac is None else point.jac / self.scale
        return point._replace(x=self.outward(point.x), jac=jac)

    def outward_multipliers(self, multipliers: Multipliers) -> Multipliers:
        nonlinear, linear = np.split(self.rows, [len(multipliers.nonlinear)])
        return Multipliers(
            multipliers.bounds / self.scale,
            multipliers.linear / linear,
            multipliers.nonlinear / nonlinear,
        )

    def outward_units(self, units: Units) -> Units:
        return Units(units.variables * self.scale, units.rows * self.rows)

    def problem(self, x0: Array) -> Problem:
        """The problem in z, from the start x0."""
        stated = self.stated
        changes: dict[str, Any] = {"x0": self.inward(x0), "units": self.lengths}
        if self.is_identity:
            return stated.derive(**changes)
        count = 0 if stated.nonlinear is None else len(stated.nonlinear.lower)
        nonlinear, linear = np.split(self.rows, [count])
        changes |= {"origin": self.origin / self.scale, "scale": self.scale, "row_scale": self.rows}
        if stated.polyhedron is not None:
            changes["polyhedron"] = stated.polyhedron.rescaled(self.origin, self.scale, linear)
        if stated.graph is not None and (self.moves_variables or (nonlinear != 1).any()):
            changes["graph"] = stated.graph.rescaled(self.origin, self.scale, 1 / nonlinear)
        if stated.nonlinear is not None:
            graph = changes.get("graph", stated.graph)
            changes["nonlinear"] = self._constraints(stated.nonlinear, nonlinear, graph)
        if self.moves_variables:
            changes["oracles"] = stated.oracles and self._objective(stated.oracles)
            changes["ranges"] = stated.ranges and tuple(map(self.inward, stated.ranges))
            changes["region"] = stated.region and in_units(stated.region, self.scale)
            changes["penalty"] = stated.penalty and in_units(stated.penalty, self.scale)
        return stated.derive(**changes)

    def _constraints(
        self, stated: NonlinearConstraints, rows: Array, graph: Any
    ) -> NonlinearConstraints:
        sides = stated.lower / rows, stated.upper / rows
        if graph is not None:
            return replace(NonlinearConstraints.of_graph(graph, *sides), has_holes=stated.has_holes)

        def jacobian(z: Array, sizes: Array | None = None, forward: Any = None) -> Matrix:
            sizes = np.maximum(self.lengths, np.abs(z)) * self.scale
            matrix = stated.jacobian(self.outward(z), sizes, forward)
            matrix.data *= self.scale[matrix.indices] / rows.repeat(np.diff(matrix.indptr))
            return matrix

        def hessian(z: Array, weights: Array) -> Matrix:
            assert stated.hessian is not None
            scale = sparse.diags_array(self.scale)
            return sparse.csr_array(scale @ stated.hessian(self.outward(z), weights / rows) @ scale)

        return replace(
            stated,
            values=lambda z: stated.values(self.outward(z)) / rows,
            jacobian=jacobian,
            lower=sides[0],
            upper=sides[1],
            subtracted=stated.subtracted and self._constraints(stated.subtracted, rows, None),
            hessian=stated.hessian and hessian,
            drops=stated.drops and partial(_divided, stated.drops, rows),
        )

    def _objective(self, stated: Objective) -> Objective:
        def value(oracle: Oracle, z: Array) -> Any:
            return oracle(self.outward(z))

        def slope(oracle: Any, label: str, z: Array, *vector: Array) -> Array:
            output = oracle(self.outward(z), *(self.scale * v for v in vector))
            return self.scale * as_vector(output, len(z), f"The value of `{label}`")

        _, gradient, hessian = stated.labels
        return replace(
            stated,
            g=partial(value, stated.g),
            h=stated.h and partial(value, stated.h),
            grad_g=stated.grad_g and partial(slope, stated.grad_g, gradient),
            subgrad_h=stated.subgrad_h and partial(slope, stated.subgrad_h, "subgrad_h"),
            hessp_g=stated.hessp_g and partial(slope, stated.hessp_g, "hessp"),
            hess_g=stated.hess_g and partial(self._hessian, stated.hess_g, hessian),
        )

    def _hessian(self, oracle: Oracle, label: str, z: Array) -> Matrix:
        matrix = as_matrix(oracle(self.outward(z)), (len(z), len(z)), f"The value of `{label}`")
        if isinstance(matrix, np.ndarray):
            return self.scale[:, None] * matrix * self.scale
        scale = sparse.diags_array(self.scale)
        if isinstance(matrix, LinearOperator):
            scale = aslinearoperator(scale)
        return scale @ matrix @ scale
