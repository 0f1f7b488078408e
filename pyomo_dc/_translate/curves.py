"""`Piecewise` blocks, read from their breakpoints instead of their binary variables or SOS."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base import Block, Constraint, SOSConstraint, Var
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.expr.numvalue import is_fixed, value
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.core.kernel.piecewise_library.transforms import TransformedPiecewiseLinearFunction
from pyomo.core.util import quicksum

from pyomo_dc._atoms import maximum
from pyomo_dc._translate.implied import Implied
from scipy_dc._frontend.modelling import Array

_LIMITS = {"eq": (0.0, 0.0), "lb": (0.0, None), "ub": (None, 0.0)}  # of y - f(x)
_RELATIONS = {"Equal": "eq", "Lower": "lb", "Upper": "ub"}
_REPRESENTATIONS = ("dcc", "dlog", "bin", "sos1", "sos2", "cc", "log", "mc", "inc")
_GENERIC = 0.382, 0.618  # weights of two breakpoints, which no scaling maps onto each other
_MATCHED, _OFF_CURVE = 1e-5, 0.1  # of the largest breakpoint or value
_ROUNDING = 1e-14  # of the steepest slope


@dataclass(frozen=True)
class Curve:
    """`groups` are the block's own variables: the weights, and then the switches, if it has both.

    `parts` are its constraints and SOS, which `implied` replaces.
    """

    name: str
    x: Any
    y: Any
    relation: str
    points: Array
    values: Array
    representation: str
    groups: list[dict[Any, Any]]
    parts: list[Any]

    @property
    def variables(self) -> list[Any]:
        return [variable for group in self.groups for variable in group.values()]

    def implied(self) -> list[Implied]:
        widths, rises = np.diff(self.points), np.diff(self.values)
        if len(jumps := np.flatnonzero((widths == 0) & (rises != 0))):
            raise ValueError(
                f"dcbundle cannot handle the Piecewise block '{self.name}': it jumps at "
                f"{self.points[jumps[0]]:g}. Use a mixed-integer solver."
            )
        slopes, starts = rises[widths > 0] / widths[widths > 0], self.points[:-1][widths > 0]
        least = _ROUNDING * np.abs(slopes).max()
        kinks = zip(np.diff(slopes).tolist(), starts[1:].tolist(), strict=True)
        first, last = self.points[[0, -1]].tolist()
        line = float(self.values[0]) + float(slopes[0]) * (self.x - first)
        bends = quicksum(k * maximum(self.x - at, 0) for k, at in kinks if abs(k) > least)
        lower, upper = _LIMITS[self.relation]
        return [
            Implied(self.name, first, self.x, last),
            Implied(self.name, lower, self.y - line - bends, upper),
        ]

    def check_parts(self) -> None:
        """A transformation rewrites the constraints, but not the breakpoints that are read here.

        So they must accept a point of the curve, and refuse those that the relation excludes.
        """
        if self.representation not in _REPRESENTATIONS:
            self._refuse("its variables have been renamed")
        if self.x.is_expression_type() or self.y.is_expression_type():
            return  # such a point cannot be set, which leaves the check at the solution
        piece = int(np.flatnonzero(np.diff(self.points))[-1])
        x, y = (np.dot(ends[piece : piece + 2], _GENERIC) for ends in (self.points, self.values))
        known = {id(v): number for v, number in self._own_values(x)} | {id(self.x): x}
        shift = float(np.abs([1.0, *self.points, *self.values]).max())
        if part := self._violated(known | {id(self.y): y}):
            self._refuse(f"its constraint '{part.name}' no longer matches its breakpoints")
        outside = y + _OFF_CURVE * (shift if self.relation == "ub" else -shift)
        if not self._violated(known | {id(self.y): outside}):
            self._refuse("its constraints no longer match its breakpoints")

    def settings(self, solution: Mapping[int, float], is_solved: bool) -> list[tuple[Any, float]]:
        """Values of its own variables that suit those of the others, which are given by id."""
        used = (v for e in (self.x, self.y) for v in identify_variables(e))
        known = {id(v): solution[id(v)] for v in used if not v.fixed}
        own = list(self._own_values(value(replace_expressions(self.x, known))))
        for variable, number in own if is_solved else ():
            if _is_outside(variable.lb, number, variable.ub):
                self._refuse(f"its variable '{variable.name}' has a bound of its own")
        known |= {id(variable): number for variable, number in own}
        if is_solved and (part := self._violated(known)):
            self._refuse(f"its constraint '{part.name}' no longer matches its breakpoints")
        return own

    def _violated(self, known: dict[int, float]) -> Any:
        """The first of its constraints that is, or that has a variable without a known value."""
        size = float(np.abs(np.append(self.points, self.values)).max())
        for part in self.parts:
            if hasattr(part, "body"):
                body = replace_expressions(part.body, known)
                if not is_fixed(body) or _is_outside(part.lb, value(body), part.ub, size):
                    return part
        return None

    def _refuse(self, cause: str) -> None:
        raise ValueError(
            f"dcbundle cannot handle the Piecewise block '{self.name}': {cause}. Solve the model "
            "as it was before it was transformed or changed, or use a mixed-integer solver."
        )

    def _own_values(self, x: float) -> Iterator[tuple[Any, float]]:
        x = np.clip(x, self.points[0], self.points[-1])
        proper = np.flatnonzero(np.diff(self.points))
        piece = int(proper[max(self.points[proper].searchsorted(x, "right") - 1, 0)])
        share = (x - self.points[piece]) / (self.points[piece + 1] - self.points[piece])
        for group, numbers in zip(self.groups, self._layout(piece, share, x), strict=False):
            yield from zip(group.values(), np.array(numbers, float).tolist(), strict=True)

    def _layout(self, piece: int, share: float, x: float) -> tuple[Any, ...]:
        kind, pieces = self.representation, np.arange(len(self.points) - 1)
        chosen, keys = pieces == piece, np.array(list(self.groups[0]))
        weights = np.append(chosen * (1 - share), 0) + np.append(0, chosen * share)
        digits = 1 << np.arange(len(self.groups[-1]))[::-1] if "log" in kind else pieces
        if kind in ("dcc", "dlog"):  # a weight for each piece and point
            own, point = (keys - keys.min()).T
            return weights[point] * (own == piece), chosen if kind == "dcc" else ~piece & digits > 0
        if kind in ("bin", "sos1"):  # big-M, which has a switch for only some pieces
            return (keys == keys[np.abs(keys - 1 - piece).argmin()],)
        return {
            "sos2": (weights,),
            "cc": (weights, chosen),
            "log": (weights, (piece ^ piece >> 1) & digits > 0),  # a Gray code
            "mc": (chosen * x, chosen),
            "inc": (np.clip(piece + share - pieces, 0, 1), pieces[:-1] < piece),
        }[kind]


def _is_outside(lower: float | None, number: float, upper: float | None, size: float = 1.0) -> bool:
    slack = _MATCHED * max(size, 1.0)
    return (lower is not None and number < lower - slack) or (
        upper is not None and number > upper + slack
    )


def curves_in(model: Any) -> list[Curve]:
    """Those that a continuous solver could not take as they stand."""
    if isinstance(model, Block | Block._ComponentDataClass):
        blocks = model.block_data_objects(active=True)
        found = [_of_block(block) for block in blocks if isinstance(block, PiecewiseData)]
    else:
        kind, blocks = TransformedPiecewiseLinearFunction, model.component_objects(active=True)
        found = [_of_kernel_block(block) for block in blocks if isinstance(block, kind)]
    return [curve for curve in found if curve and _is_intact(curve)]


def _is_intact(curve: Curve) -> bool:
    """One that was relaxed, or partly fixed or deactivated, no longer means its function."""
    variables = curve.variables
    is_discrete = "sos" in curve.representation or not all(v.is_continuous() for v in variables)
    is_changed = any(v.fixed for v in variables) or not all(part.active for part in curve.parts)
    return is_discrete and not is_changed


def _of_block(block: Any) -> Curve | None:
    own = list(block.component_objects(Var))
    if not own:
        return None
    x, y = block.referenced_variables()
    prefix = own[0].local_name.split("_")[0]
    prefixes = prefix, "BIGM", "bigm"
    parts = block.component_data_objects((Constraint, SOSConstraint), descend_into=False)
    return Curve(
        block.name,
        x,
        y,
        _RELATIONS[block._bound_type.name],
        np.array([value(point) for point in block._domain_pts], float),
        np.array(block._range_pts, float),
        prefix.lower(),
        [dict(group.items()) for group in own if group.local_name.startswith(prefix)],
        [part for part in parts if part.local_name.startswith(prefixes)],
    )


def _of_kernel_block(block: Any) -> Curve | None:
    if not hasattr(block, "v"):
        return None
    groups = list(block.v.values()) if isinstance(block.v, Mapping) else [block.v]
    return Curve(
        block.name,
        block.input.expr,
        block.output.expr,
        block.bound,
        np.array([value(point) for point in block.breakpoints], float),
        np.array([value(number) for number in block.values], float),
        type(block).__name__.removeprefix("piecewise_"),
        [dict(group if isinstance(group, Mapping) else enumerate(group)) for group in groups],
        [*block.c.components(active=None), *([block.s] if hasattr(block, "s") else [])],
    )
