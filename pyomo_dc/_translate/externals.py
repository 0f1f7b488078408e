"""Calls of an ExternalFunction, with the derivatives that it has and differences for the rest."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from scipy_dc._frontend.modelling import Array, External, Indices, tolerating

UNDEFINED = (ArithmeticError, ValueError)  # what a function raises outside its domain
_STEP = np.finfo(float).eps ** (1 / 3)  # of a central difference, beside the size of its input
_LEAST_SIZE = 1e-2  # of an input that is near zero, as mole fractions are


def differences(function: Callable[[Array], Array], inputs: Array) -> Array:
    """Row k has the slopes in input k. At the edge of the domain they are one-sided."""
    rows = []
    for k, size in enumerate(np.maximum(np.abs(inputs), _LEAST_SIZE)):
        step = _STEP * size * (np.arange(len(inputs)) == k)
        ahead, behind = function(inputs + step), function(inputs - step)
        row = (ahead - behind) / (2 * step[k])
        if not np.isfinite(row).all():
            sign = 1.0 if np.isfinite(ahead).all() else -1.0
            row = sign * ((ahead if sign > 0 else behind) - function(inputs)) / step[k]
        rows.append(row)
    return np.array(rows)


@cache
def _triangle(count: int) -> tuple[Indices, Indices]:
    return np.tril_indices(count)


class FunctionCall(External):
    """Its inputs are those of the `arguments` that are None."""

    def __init__(self, function: Any, arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments = function, arguments
        self._is_fixed = [argument is not None for argument in arguments]
        self._places = places = np.flatnonzero(np.logical_not(self._is_fixed))
        self.name, self.inputs = function.local_name, np.zeros(len(places))
        self.reads, self.cells = [np.arange(len(places))], _triangle(len(places))
        # AMPL lists the upper triangle by columns.
        column, row = places[self.cells[0]], places[self.cells[1]]
        self._packed = row + column * (column + 1) // 2
        has_all = getattr(function, "_fgh", True) is not None
        self._order = 2 if has_all else bool(function._grad) * (1 + bool(function._hess))
        self._latest: tuple[bytes, list[Array]] = b"", []

    def values(self, inputs: Array) -> Array:
        return self._derivative(0, inputs)

    def jacobian(self, inputs: Array) -> Array:
        return self._derivative(1, inputs)

    def hessian(self, inputs: Array, weights: Array) -> Array:
        return weights[0] * self._derivative(2, inputs)

    def _derivative(self, order: int, inputs: Array) -> Array:
        """Several forms of the model ask at each point, so the latest answers are kept."""
        key = inputs.tobytes()
        known = self._latest[1] if self._latest[0] == key else []
        if len(known) <= min(order, self._order):
            known = self._evaluate(inputs, min(order, self._order))
        while len(known) <= order:
            slopes = differences(self.values if len(known) == 1 else self.jacobian, inputs)
            known.append(slopes[:, 0] if len(known) == 1 else (slopes + slopes.T)[self.cells] / 2)
        self._latest = key, known
        return known[order]

    def _evaluate(self, inputs: Array, order: int) -> list[Array]:
        arguments = list(self._arguments)
        for place, number in zip(self._places, inputs.tolist(), strict=True):
            arguments[place] = number
        if hasattr(self._function, "_fcn_id"):  # a callback's last argument; pickling changes it
            arguments[-1] = self._function._fcn_id
        found = None
        with tolerating(*UNDEFINED):
            found = self._function._evaluate(arguments, self._is_fixed, order)
        if found is None or isinstance(found[0], complex):
            return [np.full(size, np.nan) for size in (1, len(inputs), len(self._packed))]
        known, count = [np.array([found[0]], float)], len(self._arguments)
        sizes = count, count * (count + 1) // 2
        for k, places in enumerate((self._places, self._packed)[:order]):
            if found[k + 1] is None:
                self._order = k
                break
            if len(found[k + 1]) != sizes[k]:
                raise ValueError(
                    f"The {('gradient', 'Hessian')[k]} of the ExternalFunction '{self.name}' has "
                    "the wrong number of entries."
                )
            known.append(np.array([found[k + 1][place] for place in places], float))
        return known
