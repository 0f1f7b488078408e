"""Versions of the builtins `max` and `min`, and of the `math` module, that take traced values."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from scipy_dc._graph.atoms import UNARY
from scipy_dc._graph.tracing.stand_in import StandIn, Untraced, recorder_in
from scipy_dc._graph.tracing.traced import operand

_ALSO_IN_NUMPY = "exp2 log2 log10 sqrt fabs pow radians degrees isnan isinf isfinite"
# By the name that `math` would have for each.
_ATOMS = {
    atom.ufunc.__name__.replace("arc", "a"): atom.ufunc for atom in UNARY.values() if atom.ufunc
}


def _stacked(items: Any) -> Any:
    """Numbers, or arrays with one element, as a vector."""
    values = operand(items if isinstance(items, StandIn) else list(items))
    return values.reshape(len(values))


def _extremum(builtin: Any, reduce: Any, *args: Any, **kwargs: Any) -> Any:
    if len(args) == 1 and not isinstance(args[0], StandIn | np.ndarray):
        args = (list(args[0]),)  # it may be a generator
    items = args[0] if len(args) == 1 else args
    if recorder_in(items) is None or kwargs.get("key") is not None or not _are_numbers(items):
        return builtin(*args, **kwargs)
    if isinstance(items, StandIn):
        return reduce(items)
    return reduce(np.hstack(list(items)))


def _are_numbers(items: Any) -> bool:
    if isinstance(items, StandIn | np.ndarray):
        return isinstance(items, Untraced) or items.ndim == 1
    return all(isinstance(item, Untraced) or np.size(item) == 1 for item in items) and not any(
        isinstance(item, list | tuple) for item in items
    )


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _of_numbers(original: Any, traced: Callable[..., Any], *args: Any) -> Any:
    if recorder_in(args) is None:
        return original(*args)
    return traced(*(arg.reshape(()) if isinstance(arg, StandIn) else arg for arg in args))


def _of_iterables(original: Any, traced: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    lists = [arg if isinstance(arg, StandIn) else list(arg) for arg in args]
    if recorder_in(lists) is None or kwargs:
        return original(*lists, **kwargs)
    return traced(*map(_stacked, lists))


_OF_NUMBERS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): getattr(np, name) for name in _ALSO_IN_NUMPY.split()},
    **{getattr(math, name): ufunc for name, ufunc in _ATOMS.items() if hasattr(math, name)},
    math.log: _log,
    math.atan2: np.arctan2,
    math.lgamma: special.gammaln,
    math.erfc: special.erfc,
    math.hypot: lambda *coordinates: np.linalg.norm(_stacked(coordinates)),
}
_OF_ITERABLES: dict[Any, Callable[..., Any]] = {
    math.fsum: np.sum,
    math.prod: np.prod,
    math.dist: lambda p, q: np.linalg.norm(p - q),
}
SCALAR_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    max: partial(_extremum, max, np.max),
    min: partial(_extremum, min, np.min),
    **{f: partial(_of_numbers, f, traced) for f, traced in _OF_NUMBERS.items()},
    **{f: partial(_of_iterables, f, traced) for f, traced in _OF_ITERABLES.items()},
}
