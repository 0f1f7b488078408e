"""Rewrites an elementwise expression with another value in place of one of its arguments."""

from typing import Any

import numpy as np

from scipy_dc._graph import nodes
from scipy_dc._graph.atoms import Op
from scipy_dc._graph.tracing import arithmetic
from scipy_dc._graph.tracing.traced import Traced

ROUNDING = 1e-14  # by which the same constant may differ, if it was computed in two ways


def difference(a: Any, b: Any) -> Any:
    """Of constants, and zero where it is only rounding."""
    return np.where(np.abs(a - b) <= ROUNDING * np.abs(a), 0.0, a - b)


def affine_in(value: Traced, argument: Traced) -> tuple[Any, Any] | None:
    """The constants with ``value = factor * argument + shift``, if there are any."""
    (own, own_offset), (terms, offset) = (v.recorder.terms(v.as_node()) for v in (value, argument))
    if not terms or own.keys() != terms.keys():
        return None
    factor = np.divide(*next((own[child], terms[child]) for child in terms))
    if any(difference(own[child], factor * terms[child]).any() for child in terms):
        return None
    return factor, difference(own_offset, factor * offset)


class Substitution:
    """`argument` is a sum. Its term `pivot` is solved for, and the others stay as they are.

    The result equals the expression wherever `value` equals the argument. Uses of the pivot that
    are not elementwise stay, which keeps that true. All arrays are flat and of one size.
    """

    def __init__(self, argument: Traced, pivot: int, value: Any) -> None:
        self._recorder, self._size = argument.recorder, argument.size
        self._terms, self._offset = self._recorder.terms(argument.as_node())
        self._pivot, self._value = pivot, value
        self._known: dict[int, Any] = {argument.as_node(): value}

    def __call__(self, number: int) -> Any:
        if number not in self._known:
            self._known[number] = self._rebuilt(number)
        return self._known[number]

    def _rebuilt(self, number: int) -> Any:
        node = self._recorder.nodes[number]
        if number == self._pivot or isinstance(node, nodes.Combination):
            return self._sum(*self._recorder.terms(number))
        if (even := self._as_even_power(node)) is not None:
            return even
        if isinstance(node, nodes.Sum) and number == self._square_of_norm():
            return arithmetic.power(self(self._pivot), 2.0)
        is_elementwise = isinstance(node, nodes.Elementwise | nodes.Product | nodes.Maximum)
        if number < self._pivot or not is_elementwise:
            return self._whole(number)
        assert isinstance(node, nodes.Operation)
        arguments = list(map(self, node.children))
        if node.op == Op.POWER:
            return arithmetic.power(arguments[0], node.parameter)
        if isinstance(node, nodes.Elementwise):
            return arithmetic.unary(node.op, arguments[0], node.parameter)
        return (arithmetic.maximum if node.op == Op.MAX else arithmetic.multiply)(*arguments)

    def _sum(self, terms: dict[int, Any], offset: Any) -> Any:
        factor = terms.get(self._pivot, 0.0) / self._terms[self._pivot]
        total = arithmetic.multiply(self._value, factor) + difference(offset, factor * self._offset)
        for child in {**terms, **self._terms}:
            weight = difference(terms.get(child, 0.0), factor * self._terms.get(child, 0.0))
            if child != self._pivot and weight.any():
                term = self._whole(child) if child in self._terms else self(child)
                total = arithmetic.add(total, arithmetic.multiply(term, weight))
        return total

    def _square_of_norm(self) -> int | None:
        """Where the pivot is a norm, its square was recorded as a sum of squares."""
        pivot = self._recorder.nodes[self._pivot]
        is_norm = isinstance(pivot, nodes.Reduce) and pivot.op == Op.NORM
        return arithmetic.power(self._whole(self._pivot), 2.0).as_node() if is_norm else None

    def _as_even_power(self, node: nodes.Node) -> Any:
        """Where the pivot is ``abs(r)``, an even power of r is one of the pivot."""
        pivot = self._recorder.nodes[self._pivot]
        if not (isinstance(pivot, nodes.Elementwise) and pivot.op == Op.ABS):
            return None
        if isinstance(node, nodes.Product):
            each = 1.0
        elif isinstance(node, nodes.Elementwise) and node.op == Op.POWER:
            each = node.parameter
        else:
            return None
        exponent, factor = each * len(node.children), 1.0
        for child in node.children:
            found = affine_in(self._whole(child), self._whole(pivot.children[0]))
            if found is None or found[1].any() or np.any(exponent % 2):
                return None
            factor = factor * found[0] ** each
        return arithmetic.multiply(arithmetic.power(self(self._pivot), exponent), factor)

    def _whole(self, number: int) -> Traced:
        return Traced.of(self._recorder, number, (self._size,))
