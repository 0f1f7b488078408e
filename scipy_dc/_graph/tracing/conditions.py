"""Comparisons of traced values. They are of use only where they spell a maximum or minimum."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from scipy_dc._graph.tape import Op
from scipy_dc._graph.tracing import arithmetic
from scipy_dc._graph.tracing.traced import BRANCH, Traced, as_traced, recorder_in

_TRUTH = (1.0, 0.0)


def _ratio(a: Traced, b: Traced) -> Any:
    """The constant a / b, or None if there is none."""
    (left, left_offset), (right, right_offset) = (a.recorder.terms(v.flat()) for v in (a, b))
    if not right or left.keys() != right.keys():
        return None
    pairs = [(left[child], right[child]) for child in right] + [(left_offset, right_offset)]
    ratio = np.divide(*pairs[0])
    if not all(np.allclose(own, ratio * other, 1e-14, 0.0) for own, other in pairs):
        return None
    return ratio.reshape(a.shape) if ratio.ndim else ratio


def _squares(value: Traced) -> Iterator[Traced]:
    """The spellings of a square."""
    recorder = value.recorder
    yield value**2
    yield (-value) ** 2
    terms, offset = recorder.terms(value.flat())
    if len(terms) == 1:
        ((child, weight),) = terms.items()
        u = Traced.of(recorder, child, (value.size,))
        yield (weight**2 * u**2 + 2 * weight * offset * u + offset**2).reshape(value.shape)


def _roughness(value: Traced) -> int:
    """0 for a constant, 2 if a term is an absolute value, and else 1."""
    terms = [value.recorder.nodes[child] for child in value.recorder.terms(value.flat())[0]]
    return bool(terms) + any(getattr(term, "op", None) == Op.ABS for term in terms)


class Condition:
    """``larger > smaller``. Whether it is strict cannot matter to a continuous result."""

    __array_priority__ = 2000.0

    def __init__(self, larger: Any, smaller: Any) -> None:
        recorder = recorder_in([larger, smaller])
        assert recorder is not None
        self._recorder, self._sides = recorder, (larger, smaller)
        self._values: tuple[Any, ...] = _TRUTH

    def where(self, a: Any, b: Any) -> Any:
        """`a` if true, else `b`. It is a max or min if a - b is a multiple of the comparison.

        A multiple of its square, as in Huber's loss, is a squared max.
        """
        if self._values is not _TRUTH:
            self._recorder.fail(BRANCH)
        return self._choose(a, b)

    def _choose(self, a: Any, b: Any) -> Any:
        recorder = self._recorder
        values = [as_traced(recorder, value) for value in (a, b, *self._sides)]
        shape = np.broadcast_shapes(*(value.shape for value in values))
        a, b, *sides = (Traced.of(recorder, value.flat(shape), shape) for value in values)
        gap, test = (as_traced(recorder, arithmetic.subtract(*pair)) for pair in ((a, b), sides))
        if (ratio := _ratio(gap, test)) is not None:
            if (ratio > 0).all():
                return arithmetic.maximum(a, b)
            if (ratio < 0).all():
                return arithmetic.minimum(a, b)
        for square in _squares(test):
            if (ratio := _ratio(gap, square)) is not None:
                if _roughness(b) <= _roughness(a):
                    return b + ratio * arithmetic.maximum(test, 0.0) ** 2
                return a - ratio * arithmetic.maximum(-test, 0.0) ** 2
        recorder.fail("it has a `where` or a mask that does not spell a maximum or minimum")

    def _mapped(self, operation: Callable[[Any], Any]) -> "Condition":
        """The same test, with other values than 1 and 0 for true and false."""
        mapped = copy.copy(self)
        mapped._values = tuple(map(operation, self._values))
        return mapped

    def __invert__(self) -> "Condition":
        if self._values is not _TRUTH:
            self._recorder.fail(BRANCH)
        return Condition(*self._sides[::-1])

    def __add__(self, other: Any) -> "Condition":
        return self._mapped(lambda value: arithmetic.add(value, other))

    def __sub__(self, other: Any) -> "Condition":
        return self._mapped(lambda value: arithmetic.subtract(value, other))

    def __rsub__(self, other: Any) -> "Condition":
        return self._mapped(lambda value: arithmetic.subtract(other, value))

    def __mul__(self, other: Any) -> Any:
        product = self._mapped(lambda value: arithmetic.multiply(value, other))
        return self._choose(*product._values) if recorder_in(product._values) else product

    __radd__, __rmul__ = __add__, __mul__

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where and args[0] is self and len(args) == 3:
            return self.where(*args[1:])
        self._recorder.fail(BRANCH)

    def __bool__(self, *args: Any, **kwargs: Any) -> NoReturn:
        self._recorder.fail(BRANCH)

    __array__ = __eq__ = __float__ = all = any = __bool__
