"""Reads every SciPy form of ``bounds`` and ``constraints``."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_dc._core.arrays import all_finite, as_matrix, real_array
from scipy_dc._core.function import DCFunction, facts_of
from scipy_dc._core.objective import NonlinearConstraints
from scipy_dc._core.polyhedron import Polyhedron
from scipy_dc._core.status import Halt
from scipy_dc._core.terms import ClosedSet, as_polyhedron
from scipy_dc._core.warn import warn_unused
from scipy_dc._frontend.autodiff import as_numbers, library_of
from scipy_dc._frontend.binding import bind, takes_arguments
from scipy_dc._frontend.constraint_blocks import NonlinearBlock, Part, stacked
from scipy_dc._graph import generic_points
from scipy_dc._typing import Array, Indices, Matrix
from scipy_dc.sets import Intersection


@dataclass
class Constraints:
    """All that the user passed, sorted by kind.

    `sides` are the limits of each constraint but the sets, and `names` theirs. Their rows are
    numbered through, and `linear_places` has the number of each row of `box`, or -1 for a set's.
    """

    box: Polyhedron
    sets: list[ClosedSet] = field(default_factory=list)
    blocks: list[NonlinearBlock] = field(default_factory=list)
    keep_feasible: bool = False
    has_bounds: bool = False  # they were given, even if all are infinite
    sides: list[tuple[Array, Array]] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    linear_places: Indices = field(default_factory=lambda: np.empty(0, np.int64))

    def with_rows(self, rows: list[tuple[Matrix, Array, Array, int]]) -> "Constraints":
        """More linear rows, as a matrix, its limits and the number of its first row."""
        space, parts, places = Polyhedron.whole_space(len(self.box.lower)), [], []
        for matrix, low, high, first in rows:
            matrix.sum_duplicates()
            binding = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
            own = matrix[binding], low[binding], high[binding]
            parts.append(Polyhedron(space.lower, space.upper, *own))
            places.append(first + binding)
        box = self.box.intersect(*parts) if parts else self.box
        return replace(self, box=box, linear_places=np.concatenate([self.linear_places, *places]))

    def generic_points(self, x0: Array) -> list[Array]:
        """Random ones at which the functions may be called."""
        points = generic_points(self.box.clip(x0), self.box.lower, self.box.upper)
        try:
            return (
                list(map((self.region or self.box).project, points))
                if self.keep_feasible
                else points
            )
        except Halt:  # the run itself meets this again, and reports it
            return []

    def name_of(self, row: int) -> str:
        """Of a row of the problem, in which the nonlinear ones come first."""
        place = np.concatenate([*(block.places for block in self.blocks), self.linear_places])[row]
        for name, (lower, _) in zip(self.names, self.sides, strict=True):
            if 0 <= place < len(lower):
                return name if len(lower) == 1 else f"row {place} of {name}"
            place -= len(lower)
        return "a row of a set"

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
        return stacked(self.blocks, (self.box.lower, self.box.upper))


def read_constraints(bounds: Any, constraints: Any, x0: Array) -> Constraints:
    n = len(x0)
    result = Constraints(read_bounds(bounds, n), has_bounds=bounds is not None)
    result.keep_feasible = bool(np.any(getattr(bounds, "keep_feasible", False)))
    if constraints is None:
        constraints = ()
    elif isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = (constraints,)
    first = 0
    for index, item in enumerate(constraints):
        name = f"`constraints[{index}]`"
        if isinstance(item, LinearConstraint):
            matrix, *sides = _read_linear(item, n, name)
            result = result.with_rows([(matrix, sides[0], sides[1], first)])
            result.keep_feasible |= bool(np.any(item.keep_feasible))
        elif isinstance(item, ClosedSet):
            if (polyhedron := as_polyhedron(item, n)) is None:
                result.sets.append(item)
            else:
                result.box = result.box.intersect(polyhedron)
                unnumbered = np.full(len(polyhedron.row_lower), -1)
                result.linear_places = np.append(result.linear_places, unnumbered)
            continue
        elif isinstance(item, NonlinearConstraint | Mapping):
            block = _read_nonlinear(item, result.box.clip(x0), name)
            block.first_row, sides = first, [block.lower, block.upper]
            result.blocks.append(block)
        else:
            raise TypeError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint, a dict or a set "
                f"from scipy_dc.sets, got {type(item).__name__}."
            )
        result.sides.append((sides[0], sides[1]))
        result.names.append(name)
        first += len(sides[0])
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


def _read_linear(item: LinearConstraint, n: int, name: str) -> tuple[Matrix, Array, Array]:
    rows = item.A.shape[0] if item.A.ndim == 2 else 1
    matrix = sparse.csr_array(as_matrix(item.A, (rows, n), f"The matrix of {name}"))
    if not all_finite(matrix):
        raise ValueError(f"The matrix of {name} must be finite, got NaN or infinity.")
    return matrix, *_read_sides(item.lb, item.ub, rows, name)


def _read_nonlinear(item: Any, x0: Array, name: str) -> NonlinearBlock:
    args: tuple = ()
    if isinstance(item, Mapping):
        item, args = _read_dict(item, name)
    if np.any(item.keep_feasible):
        raise ValueError(
            f"{name} sets `keep_feasible`, which no method here can honour for a nonlinear "
            "constraint; SciPy's 'trust-constr' can."
        )
    if not callable(item.fun):
        raise TypeError(f"The `fun` of {name} must be callable, got {type(item.fun).__name__}.")
    read = partial(_read_part, item, args, x0)
    jac, hess = (given if callable(given) else None for given in (item.jac, item.hess))
    if not isinstance(split := item.fun, DCFunction):
        g = read(name, item.fun, jac)
        return NonlinearBlock(g, *_read_sides(item.lb, item.ub, g.count, name), hess=hess)
    if jac is not None and (split.grad_g is not None or split.h is not None):
        raise ValueError(f"{name} is a DCFunction: give it `grad_g` and `subgrad_h`, and no `jac`.")
    if split.hess_g is not None:
        warn_unused(f"The `hess_g` of {name} is not used; the constraint's own `hess` would be.")
    g = read(f"g in {name}", split.g, split.grad_g or jac)
    h = None if split.h is None else read(f"h in {name}", split.h, split.subgrad_h)
    if h is not None and h.count != g.count:
        raise ValueError(f"g and h in {name} must have equal sizes, got {g.count} and {h.count}.")
    sides = _read_sides(item.lb, item.ub, g.count, name)
    return NonlinearBlock(g, *sides, h, facts_of(split).is_convex, hess)


def _read_part(item: Any, args: tuple, x0: Array, name: str, fun: Any, jac: Any) -> Part:
    with np.errstate(all="ignore"):
        value = bind(fun, args)(x0.copy())
    value = as_numbers(value) if (library := library_of(value)) else value
    count = real_array(value, f"The value of {name}").size
    part = Part(name, count, bind(fun, args), bind(jac, args), library=library)
    if getattr(value, "dtype", None) == np.float32:
        part.eps = float(np.finfo(np.float32).eps)
    if (step := item.finite_diff_rel_step) is not None:
        part.eps = float(real_array(step, f"The `finite_diff_rel_step` of {name}").max()) ** 2
        if not 0 < part.eps < 1:
            raise ValueError(f"The `finite_diff_rel_step` of {name} must lie between 0 and 1.")
    if (sparsity := item.finite_diff_jac_sparsity) is not None:
        label = f"The `finite_diff_jac_sparsity` of {name}"
        part.sparsity = sparse.csr_array(as_matrix(sparsity, (count, len(x0)), label))
    if jac is not None and (step is not None or sparsity is not None):
        warn_unused(f"The `finite_diff_` settings of {name} are not used: it has a derivative.")
    return part


def _read_dict(item: Mapping, name: str) -> tuple[NonlinearConstraint, tuple]:
    if unknown := item.keys() - {"type", "fun", "jac", "args"}:
        raise ValueError(
            f"{name} takes the keys 'type', 'fun', 'jac' and 'args', got {unknown.pop()!r}."
        )
    kind = item.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"The 'type' of {name} must be 'eq' or 'ineq', got {kind!r}.")
    args = item.get("args", ())
    is_listed = isinstance(args, list | tuple)
    if isinstance(args, np.ndarray) and args.ndim:  # SLSQP unpacks it, and we also take it whole
        is_listed = not takes_arguments(item.get("fun"), 2)
    upper = 0.0 if kind.lower() == "eq" else np.inf
    constraint = NonlinearConstraint(item.get("fun"), 0.0, upper, item.get("jac"))
    return constraint, tuple(args) if is_listed else (args,)
