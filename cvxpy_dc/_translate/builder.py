"""Collects the rows and the auxiliary variables of a problem while it is evaluated.

A trace needs the length of x before it begins. So the problem is evaluated twice: on the start, to
find the auxiliary variables, and then on the traced x, from which it takes them in the same order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxpy_dc._translate import starts
from scipy_dc._frontend.modelling import Array


@dataclass
class Block:
    """Flat rows between limits, which take the `places` among all rows."""

    rows: Any
    lower: Array
    upper: Array
    owner: Any
    places: slice
    shape: tuple[int, ...]
    terms: Any = None  # of rows that may hold identically, and are then left out

    def forces(self, every: Array) -> Array:
        """The objective's change per unit of each limit."""
        return every[self.places].reshape(self.shape)


class Builder:
    """The first evaluation. Rows belong to whatever is `owner` when they are added."""

    def __init__(self) -> None:
        self.owner: Any = None
        self.blocks: list[Block] = []
        self.auxiliaries: list[Array] = [np.empty((3, 0))]  # start, lower and upper bound
        self.remembered: list[Array] = []

    def at_start(self, value: Any) -> Array:
        self.remembered.append(np.nan_to_num(value, posinf=0.0, neginf=0.0))
        return self.remembered[-1]

    def variable(self, start: Array, lower: Any = -np.inf, upper: Any = np.inf) -> Any:
        self.auxiliaries.append(np.reshape(np.broadcast_arrays(start, lower, upper), (3, -1)))
        return np.asarray(start)

    def require(self, rows: Any, lower: Any = 0.0, upper: Any = 0.0, terms: Any = None) -> Block:
        shape, first = np.shape(rows), self.blocks[-1].places.stop if self.blocks else 0
        lower, upper = (np.broadcast_to(side, shape).flatten() for side in (lower, upper))
        places = slice(first, first + len(lower))
        self.blocks.append(Block(np.ravel(rows), lower, upper, self.owner, places, shape, terms))
        return self.blocks[-1]

    def copy(
        self, value: Any, lower: Any = -np.inf, upper: Any = np.inf, may_be_less: bool = False
    ) -> tuple[Any, Block]:
        """A variable that equals `value` at a solution. Unlike rows, its bounds always hold."""
        copy = self.variable(starts.moved_inside(self.at_start(value), lower, upper), lower, upper)
        return copy, self.require(value - copy, 0.0, np.inf if may_be_less else 0.0)


class Replay(Builder):
    """A later evaluation, in which the auxiliary variables are the entries of `x`."""

    def __init__(self, first: Builder, x: Any) -> None:
        super().__init__()
        self._x, self._taken, self._remembered = x, 0, iter(first.remembered)

    def at_start(self, value: Any) -> Array:
        return next(self._remembered)

    def variable(self, start: Array, lower: Any = -np.inf, upper: Any = np.inf) -> Any:
        first, self._taken = self._taken, self._taken + np.size(start)
        return self._x[first : self._taken].reshape(np.shape(start))
