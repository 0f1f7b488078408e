"""Conversions and tests of type, for which a traced value counts as what it stands for."""

import itertools
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scipy_dc._graph.tracing.formulas import mapped
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.stand_in import StandIn, Untraced, recorder_in
from scipy_dc._graph.tracing.traced import Number, Traced, as_traced


def gathered(value: Any) -> Any:
    """One traced array for a list of traced values."""
    if isinstance(value, StandIn) or (recorder := recorder_in(value)) is None:
        return value
    try:
        return as_traced(recorder, value)
    except ValueError:  # ragged, as the argument of `concatenate` may be, or no real numbers
        return value


def _as_array(
    function: Any,
    value: Any,
    dtype: Any = None,
    order: Any = None,
    *,
    copy: Any = None,
    ndmin: int = 0,
    subok: bool = False,
) -> Any:
    recorder = recorder_in(value)
    assert recorder is not None
    try:
        traced = value if isinstance(value, Traced) else as_traced(recorder, value)
    except Unsupported as error:
        if isinstance(value, StandIn) and not ndmin and dtype in (None, complex):
            return value
        return Untraced.of(recorder, error.args[0], function, (value, dtype))
    traced = traced[(None,) * max(ndmin - traced.ndim, 0) + (...,)]
    if function is np.ascontiguousarray or order == "C":
        traced = traced.ravel().reshape(traced.shape or -1)
    elif function is np.asfortranarray or order == "F":
        traced = traced.T.ravel().reshape(traced.shape[::-1] or -1).T
    return traced.astype(dtype, copy=copy is True or (copy is None and function is np.array))


def _as_float(value: Any) -> Any:
    if isinstance(value, StandIn) and not isinstance(value, Traced):
        return value if isinstance(value, Untraced) else value * 1.0
    return gathered(value).item()


def _from_iterable(iterable: Any, dtype: Any, count: int = -1) -> Any:
    items = list(itertools.islice(iterable, None if count < 0 else count))
    return (
        _as_array(np.array, items, dtype)
        if recorder_in(items)
        else np.fromiter(items, dtype, count)
    )


def _example(value: Any) -> Any:
    """A plain value of the type that it stands for."""
    if not isinstance(value, Traced):
        return value
    return 0.0 if isinstance(value, Number) else np.zeros((1,) * value.ndim)[()]


def _saving(function: Any, *args: Any, **kwargs: Any) -> Any:
    return function(*mapped(lambda v: v.saved() if isinstance(v, StandIn) else v, args), **kwargs)


_CONVERTERS = (np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray, np.array)
# For calls with a traced argument.
CONVERSIONS: dict[Any, Callable[..., Any]] = {
    **{f: partial(_as_array, f) for f in (*_CONVERTERS, np.asarray_chkfinite)},
    float: _as_float,
    np.float64: lambda value: _as_array(np.array, value, float),
    isinstance: lambda value, kind: isinstance(value, kind) or isinstance(_example(value), kind),
    np.isscalar: lambda value: np.isscalar(_example(value)),
}
# For all calls, since traced values may lie in a dictionary or come from a generator.
GENERAL_CONVERSIONS: dict[Any, Callable[..., Any]] = {
    **{f: partial(_saving, f) for f in (json.dump, json.dumps)},
    np.fromiter: _from_iterable,
}
