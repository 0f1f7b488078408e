"""Functions that jump, which Ipopt takes with the derivatives of the piece that it is on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scipy_dc._frontend.modelling import Array, External


class _Pieces(External):
    def __init__(self, name: str, count: int) -> None:
        self.name, self.inputs, self.reads = name, np.zeros(count), [np.arange(count)]
        self.cells = np.empty(0, int), np.empty(0, int)

    def hessian(self, inputs: Array, weights: Array) -> Array:
        return np.empty(0)


class Rounding(_Pieces):
    """``floor`` or ``ceil``."""

    def __init__(self, name: str) -> None:
        super().__init__(name, 1)

    def values(self, inputs: Array) -> Array:
        return getattr(np, self.name)(inputs)

    def jacobian(self, inputs: Array) -> Array:
        return np.zeros(1)


class Switch(_Pieces):
    """Its second input if the first stands in the `relation` to zero, and else its third."""

    def __init__(self, relation: Callable[[Any, Any], bool]) -> None:
        super().__init__("Expr_if", 3)
        self._relation = relation

    def _taken(self, inputs: Array) -> int:
        return 1 if self._relation(inputs[0], 0) else 2

    def is_defined_at(self, inputs: Array) -> bool:
        return bool(np.isfinite(inputs[[0, self._taken(inputs)]]).all())

    def values(self, inputs: Array) -> Array:
        return inputs[[self._taken(inputs)]]

    def jacobian(self, inputs: Array) -> Array:
        return np.eye(3)[self._taken(inputs)]
