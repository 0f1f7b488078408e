"""Reads every SciPy form of ``bounds`` and ``constraints``."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_dc._core.arrays import all_finite, as_matrix, as_vector, real_array
from scipy_dc._core.differences import central_differences
from scipy_dc._core.objective import NonlinearConstraints
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.terms import ClosedSet
from scipy_dc._core.warn import warn_unused
from scipy_dc._frontend.binding import bind
from scipy_dc._typing import Array, Matrix
from scipy_dc.sets import Intersection


@dataclass
class NonlinearBlock:
    """One of the user's nonlinear constraints."""

    name: str
    fun: Callable[[Array], Any]
    jac: Callable[[Array], Any] | None
    lower: Array
    upper: Array

    def values(self, x: Array) -> Array:
        return as_vector(self.fun(x.copy()), len(self.lower), f"The value of {self.name}")

    def jacobian(self, x: Array, box: tuple[Array, Array], sizes: Array) -> Matrix:
        if self.jac is None:
            output = central_differences(self.values, x, box, sizes)
        else:
            output = self.jac(x.copy())
        return as_matrix(output, (len(self.lower), len(x)), f"The Jacobian of {self.name}")


@dataclass
class Constraints:
    """All that the user passed, sorted by kind."""

    box: Polyhedron
    sets: list[ClosedSet] = field(default_factory=list)
    blocks: list[NonlinearBlock] = field(default_factory=list)
    keep_feasible: bool = False

    @property
    def polyhedron(self) -> Polyhedron | None:
        return self.box.unless_whole_space()

    @property
    def region(self) -> ClosedSet | None:
        """The sets and the polyhedron as one set, or None if there is no set."""
        parts = self.sets + ([self.box] if self.sets and self.polyhedron else [])
        if len(parts) <= 1:
            return parts[0] if parts else None
        if not all(part.convex for part in parts):
            raise ValueError(
                "A nonconvex set cannot be combined with bounds or other constraints, because "
                "the projection onto their intersection is not known. Pass that projection as "
                "a set of your own."
            )
        return Intersection(*parts)

    @property
    def nonlinear(self) -> NonlinearConstraints | None:
        if not self.blocks:
            return None
        return NonlinearConstraints(
            partial(_stacked_values, self.blocks),
            partial(_stacked_jacobian, self.blocks, (self.box.lower, self.box.upper)),
            np.concatenate([block.lower for block in self.blocks]),
            np.concatenate([block.upper for block in self.blocks]),
        )


def _stacked_values(blocks: list[NonlinearBlock], x: Array) -> Array:
    return np.concatenate([block.values(x) for block in blocks])


def _stacked_jacobian(
    blocks: list[NonlinearBlock], box: tuple[Array, Array], x: Array, sizes: Array | None = None
) -> Matrix:
    sizes = np.maximum(1.0, np.abs(x)) if sizes is None else sizes
    parts = [block.jacobian(x, box, sizes) for block in blocks]
    if all(isinstance(part, np.ndarray) for part in parts):  # far quicker to stack
        return sparse.csr_array(np.vstack(parts))
    return sparse.vstack([sparse.csr_array(part) for part in parts], "csr")


def read_constraints(bounds: Any, constraints: Any, x0: Array) -> Constraints:
    n = len(x0)
    result = Constraints(read_bounds(bounds, n))
    result.keep_feasible = bool(np.any(getattr(bounds, "keep_feasible", False)))
    if constraints is None:
        constraints = ()
    elif isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = (constraints,)
    for index, item in enumerate(constraints):
        name = f"`constraints[{index}]`"
        if isinstance(item, LinearConstraint):
            result.box = result.box.intersect(_read_linear(item, n, name))
            result.keep_feasible |= bool(np.any(item.keep_feasible))
        elif isinstance(item, ClosedSet):
            if (polyhedron := item._as_polyhedron(n)) is None:
                result.sets.append(item)
            else:
                result.box = result.box.intersect(polyhedron)
        elif isinstance(item, NonlinearConstraint | Mapping):
            result.blocks.append(_read_nonlinear(item, result.box.clip(x0), name))
        else:
            raise TypeError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint, a dict or a set "
                f"from scipy_dc.sets, got {type(item).__name__}."
            )
    return result


def read_bounds(bounds: Any, n: int) -> Polyhedron:
    if bounds is None:
        return Polyhedron.whole_space(n)
    if isinstance(bounds, Bounds):
        return Polyhedron(*_read_sides(bounds.lb, bounds.ub, n, "`bounds`"))
    try:
        pairs = np.asarray(bounds) if hasattr(bounds, "shape") else list(bounds)
        if len(pairs) == 0:
            return Polyhedron.whole_space(n)
        lower, upper = zip(*pairs, strict=True)
    except (TypeError, ValueError):
        raise ValueError(
            f"`bounds` must be a Bounds or {n} (lower, upper) pairs, got {reprlib.repr(bounds)}."
        ) from None
    return Polyhedron(*_read_sides(lower, upper, n, "`bounds`"))


def _read_side(side: Any, missing: float, count: int, name: str) -> Array:
    if isinstance(side, list | tuple) or np.asarray(side).dtype == object:
        items = side if isinstance(side, list | tuple) else np.ravel(side)
        side = [missing if item is None else np.squeeze(item) for item in items]
    values = real_array(side, name).ravel()
    if len(values) not in (1, count):
        raise ValueError(f"{name} must have 1 or {count} entries, got {len(values)}.")
    if np.isnan(values).any():
        raise ValueError(f"{name} hold NaN; use None or infinity for a side that is missing.")
    return np.broadcast_to(values, count).copy()


def _read_sides(lower: Any, upper: Any, count: int, name: str) -> tuple[Array, Array]:
    low = _read_side(lower, -np.inf, count, f"The lower limits of {name}")
    high = _read_side(upper, np.inf, count, f"The upper limits of {name}")
    wrong = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if len(wrong):
        index = wrong[0]
        raise ValueError(
            f"{name} must have lower <= upper with a finite value between them, "
            f"got lower {low[index]:g} and upper {high[index]:g} at index {index}."
        )
    return low, high


def _read_linear(item: LinearConstraint, n: int, name: str) -> Polyhedron:
    rows = item.A.shape[0] if item.A.ndim == 2 else 1
    matrix = sparse.csr_array(as_matrix(item.A, (rows, n), f"The matrix of {name}"))
    if not all_finite(matrix):
        raise ValueError(f"The matrix of {name} must be finite, got NaN or infinity.")
    matrix.sum_duplicates()
    low, high = _read_sides(item.lb, item.ub, rows, name)
    binding = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    space = Polyhedron.whole_space(n)
    return Polyhedron(space.lower, space.upper, matrix[binding], low[binding], high[binding])


def _read_nonlinear(item: Any, x0: Array, name: str) -> NonlinearBlock:
    if isinstance(item, Mapping):
        fun, jac, lower, upper = _read_dict(item, name)
    else:
        if np.any(item.keep_feasible):
            raise ValueError(
                f"{name} sets `keep_feasible`, which no method here can honour for a nonlinear "
                "constraint; SciPy's 'trust-constr' can."
            )
        if callable(item.hess):
            warn_unused(f"The `hess` of {name} is not used: curvature is traced or estimated.")
        fun, jac, lower, upper = item.fun, item.jac, item.lb, item.ub
    if not callable(fun):
        raise TypeError(f"The `fun` of {name} must be callable, got {type(fun).__name__}.")
    with np.errstate(all="ignore"):
        count = real_array(fun(x0.copy()), f"The value of {name}").size
    sides = _read_sides(lower, upper, count, name)
    return NonlinearBlock(name, fun, jac if callable(jac) else None, *sides)


def _read_dict(item: Mapping, name: str) -> tuple[Any, Any, float, float]:
    if unknown := item.keys() - {"type", "fun", "jac", "args"}:
        raise ValueError(
            f"{name} takes the keys 'type', 'fun', 'jac' and 'args', got {unknown.pop()!r}."
        )
    kind = item.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"The 'type' of {name} must be 'eq' or 'ineq', got {kind!r}.")
    args = item.get("args", ())
    args = tuple(args) if isinstance(args, list | tuple) else (args,)
    upper = 0.0 if kind.lower() == "eq" else np.inf
    return bind(item.get("fun"), args), bind(item.get("jac"), args), 0.0, upper
