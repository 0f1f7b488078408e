"""The place of each variable in the flat vector, its bounds and its start."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_dc._translate import starts
from cvxpy_dc._translate.refusals import named, refusal
from cvxpy_dc._translate.tree import dense, stored_value, value_of
from scipy_dc._frontend.modelling import Array, Indices

_REFUSED = {
    "boolean": "it is Boolean; for a heuristic, constrain a continuous one by `square(x) == x`",
    "integer": "it is an integer, and variables must be continuous",
    "hermitian": "it is Hermitian; write it by its real and imaginary parts",
}


class Part(NamedTuple):
    """The real or imaginary part of a variable. It takes the places ``first:last`` of x.

    `slots` has the variable's shape, and holds 1 + the place of each entry, or 0 for a zero.
    """

    first: int
    last: int
    slots: Indices

    def of(self, x: Any) -> Any:
        own = x[self.first : self.last]
        if self.slots.all():
            is_plain = own.size == self.slots.size
            return own.reshape(self.slots.shape) if is_plain else own[self.slots - 1 - self.first]
        return np.concatenate([np.zeros(1), own])[np.maximum(self.slots - self.first, 0)]

    def write(self, values: Any, x: Array) -> None:
        is_free = self.slots > 0
        x[self.slots[is_free] - 1] = np.broadcast_to(values, self.slots.shape)[is_free]


class Box:
    """Limits on the places of x. `empty` names what has left some entry without a value."""

    def __init__(self, count: int) -> None:
        self._sides = np.array([[-np.inf], [np.inf]]).repeat(1 + count, axis=1)
        self._sides[:, 0] = 0.0
        self.lower, self.upper = self._sides[:, 1:]
        self.empty: Any = None

    def restrict(self, slots: Indices, lower: Any, upper: Any, owner: Any) -> None:
        low, high = self._sides
        np.maximum.at(low, slots, lower)
        np.minimum.at(high, slots, upper)
        if self.empty is None and (low[slots] > high[slots]).any():
            self.empty = owner


class Variables:
    """`bounds` come from attributes and domains.

    `domains` has only the latter, and `limits` also what simple constraints state.
    """

    def __init__(self, variables: list[cp.Variable]) -> None:
        self.count = 0
        self.listed = list({variable.id: variable for variable in variables}.values())
        self._parts = {variable.id: self._laid_out(variable) for variable in self.listed}
        self.bounds, self.domains, self.limits = (Box(self.count) for _ in range(3))
        for variable in self.listed:
            self.bounds.restrict(self.slots(variable), *_bounds_of(variable), variable)

    def _laid_out(self, variable: cp.Variable) -> list[Part]:
        attributes = variable.attributes
        for name, reason in _REFUSED.items():
            if attributes[name]:
                raise refusal(variable, reason)
        numbers = _numbered(variable)
        parts = [np.zeros_like(numbers)] * bool(attributes["imag"]) + [numbers]
        return [self._appended(own) for own in parts + [numbers] * bool(attributes["complex"])]

    def _appended(self, numbers: Indices) -> Part:
        first = self.count
        self.count += int(numbers.max(initial=0))
        return Part(first, self.count, np.where(numbers > 0, first + numbers, 0))

    def slots(self, variable: cp.Variable) -> Indices:
        return self._parts[variable.id][0].slots

    def value(self, variable: cp.Variable, x: Any) -> Any:
        real, *imaginary = (part.of(x) for part in self._parts[variable.id])
        return real + 1j * imaginary[0] if imaginary else real

    def values(self, x: Array) -> dict[cp.Variable, Array]:
        return {variable: np.array(self.value(variable, x)) for variable in self.listed}

    def flat(self, numbers: Mapping[int, Any], length: int) -> Array:
        """From numbers for some variables, by id, to a vector with NaN in the other places."""
        x = np.full(length, np.nan)
        for key, own in numbers.items():
            for part in self._parts.get(key, ()):
                part.write(own, x)
        return x

    def names(self, length: int) -> list[str]:
        """For each place of x, the name of its variable."""
        names = ["an inner term"] * length
        for variable in self.listed:
            for first, last, _ in self._parts[variable.id]:
                names[first:last] = [variable.name()] * (last - first)
        return names

    def start(self, how: starts.Start, central: list[Indices]) -> Array:
        """Without a value, the slots that are `central` start so, whatever `how` says."""
        lower, upper = self.bounds.lower, self.bounds.upper
        low, high = np.clip([self.limits.lower, self.limits.upper], lower, upper)
        x, centre = starts.chosen(low, high, how.rng), starts.chosen(low, high, None)
        for slots in central:
            places = slots[slots > 0] - 1
            x[places] = centre[places]
        for variable in self.listed:
            value = stored_value(variable) if how.uses_values else None
            if value is None and (variable.attributes["PSD"] or variable.attributes["NSD"]):
                value = _definite(self.value(variable, x), variable.attributes["PSD"])
            if value is not None:
                if not np.isfinite(value := dense(value)).all():
                    raise ValueError(
                        f"The value of {named(variable)} is no start: it is not finite."
                    )
                for part, own in zip(self._parts[variable.id], (np.real, np.imag), strict=False):
                    part.write(own(value), x)
        x = np.clip(x, lower, upper)
        is_on_edge = (x <= self.domains.lower) | (x >= self.domains.upper)
        return np.where(is_on_edge, starts.moved_inside(x, lower, upper), x)


def _numbered(variable: cp.Variable) -> Indices:
    """From 1 for the entries that are free, alike for those that are equal, and 0 for zeros."""
    attributes, numbers = variable.attributes, np.zeros(variable.shape, np.int64)
    is_symmetric = attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]
    is_free = np.ones(variable.shape, bool)
    if variable.sparse_idx is not None:
        is_free[...] = False
        is_free[tuple(variable.sparse_idx)] = True
    elif is_symmetric or attributes["diag"]:
        is_free &= (np.tri if is_symmetric else np.eye)(variable.shape[-1], dtype=bool)
    numbers[is_free] = 1 + np.arange(is_free.sum())
    return np.maximum(numbers, numbers.swapaxes(-1, -2)) if is_symmetric else numbers


def _bounds_of(variable: cp.Variable) -> tuple[Any, Any]:
    attributes = variable.attributes
    sides = variable.bounds or (-np.inf, np.inf)
    lower, upper = (dense(value_of(s) if isinstance(s, cp.Expression) else s) for s in sides)
    if attributes["nonneg"] or attributes["pos"]:
        lower = np.maximum(lower, 0.0)
    if attributes["nonpos"] or attributes["neg"]:
        upper = np.minimum(upper, 0.0)
    return lower, upper


def _definite(matrix: Array, is_positive: bool) -> Array:
    """The identity, and so little of a symmetric matrix that the diagonal dominates."""
    spread = 2 * np.abs(matrix).sum(-1).max()
    return (np.eye(matrix.shape[-1]) + matrix / (spread or 1.0)) * (1 if is_positive else -1)
