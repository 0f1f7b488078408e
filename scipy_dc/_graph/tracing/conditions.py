"""Comparisons of traced values. They are of use only where they spell a maximum or minimum."""

from typing import Any, NoReturn

import numpy as np

from scipy_dc._graph.tracing import arithmetic
from scipy_dc._graph.tracing.traced import BRANCH, Traced, as_traced, recorder_in


class Condition:
    """``larger > smaller``. Whether it is strict cannot matter to a continuous result."""

    __array_priority__ = 2000.0

    def __init__(self, larger: Any, smaller: Any) -> None:
        recorder = recorder_in([larger, smaller])
        assert recorder is not None
        self._recorder, self._sides = recorder, (larger, smaller)

    def where(self, a: Any, b: Any) -> Any:
        """`a` if true, else `b`. It is a max or min if a - b is a multiple of the comparison."""
        recorder = self._recorder
        values = [as_traced(recorder, value) for value in (a, b, *self._sides)]
        shape = np.broadcast_shapes(*(value.shape for value in values))
        a, b, *sides = (Traced.of(recorder, value.flat(shape), shape) for value in values)
        (gap, gap_offset), (test, test_offset) = (
            recorder.terms(as_traced(recorder, arithmetic.subtract(*pair)).flat())
            for pair in ((a, b), sides)
        )
        if test and gap.keys() == test.keys():
            pairs = [(gap[child], test[child]) for child in test] + [(gap_offset, test_offset)]
            ratio = np.divide(*pairs[0])
            if all(np.allclose(left, ratio * right, 1e-14, 0.0) for left, right in pairs):
                if (ratio > 0).all():
                    return arithmetic.maximum(a, b)
                if (ratio < 0).all():
                    return arithmetic.minimum(a, b)
        recorder.fail("it has a `where` or a mask that does not spell a maximum or minimum")

    def __invert__(self) -> "Condition":
        return Condition(*self._sides[::-1])

    def __mul__(self, other: Any) -> Any:
        return self.where(other, 0.0)

    __rmul__ = __mul__

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where and args[0] is self and len(args) == 3:
            return self.where(*args[1:])
        self._recorder.fail(BRANCH)

    def __bool__(self, *args: Any, **kwargs: Any) -> NoReturn:
        self._recorder.fail(BRANCH)

    __array__ = __eq__ = __float__ = all = any = __bool__
