"""Follows the user's function through its calls, wherever they lead, with rewriting.py's hooks.

NumPy offers no hook for ``np.asarray(x, float)``, ``A.dot(x)`` or ``buffer[:] = x``, nor SciPy for
its functions, nor Python for `max`, `float` or `math`.
"""

import itertools
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, reduce
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU

from scipy_dc._graph.tracing import distributions, linear_maps
from scipy_dc._graph.tracing.buffers import shadow_of, writable
from scipy_dc._graph.tracing.conversions import CONVERSIONS, GENERAL_CONVERSIONS, gathered
from scipy_dc._graph.tracing.labelled import is_pandas
from scipy_dc._graph.tracing.rewriting import Hook, Hooks, rewritten
from scipy_dc._graph.tracing.scalars import SCALAR_FUNCTIONS
from scipy_dc._graph.tracing.sites import is_library
from scipy_dc._graph.tracing.stand_in import RULES, WRITERS, StandIn, apply, call, recorder_in

_TAKE_LISTS = (np.select, np.piecewise, np.block)
_Cached = type(cache(len))
_ARRAY_METHODS = ("dot", "clip", "take", "searchsorted", "put")


def followed(function: Any) -> Any:
    """What to call in its place. Without a traced argument, that does just the same."""
    kind = type(function)
    if kind is partial:
        return partial(followed(function.func), *function.args, **function.keywords)
    if kind in (MethodType, BuiltinFunctionType) and (rule := _for_method(function)):
        return partial(_if_traced, function, rule)
    if kind is MethodType:
        return distributions.traced(function) or MethodType(
            followed(function.__func__), function.__self__
        )
    if kind is FunctionType and not is_library(function.__globals__.get("__name__")):
        return rewritten(function, _HOOKS)
    if kind is BuiltinFunctionType or kind.__hash__ is object.__hash__:
        if function in RULES or function in WRITERS:
            return partial(_if_traced, function, partial(_by_rule, function))
        if function in linear_maps.INTERPOLANTS:
            return partial(_if_traced, function, partial(linear_maps.Interpolant, function))
        if function in SUBSTITUTES:
            return SUBSTITUTES[function]
    return _for_class(function) if kind is type else _for_object(function)


def _if_traced(function: Any, rule: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    return (rule if recorder_in((*args, *kwargs.values())) else function)(*args, **kwargs)


def _by_rule(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    recorder = recorder_in((*args, *kwargs.values()))
    assert recorder is not None
    if function not in _TAKE_LISTS:
        args = tuple(map(gathered, args))
    if isinstance(function, np.ufunc):  # NumPy knows which arguments are `out`
        return function(*args, **kwargs)
    return call(recorder, function, args, kwargs)


def _for_method(method: Any) -> Callable[..., Any] | None:
    """The rule for a method of a constant."""
    owner, name = method.__self__, getattr(method, "__name__", "")
    if isinstance(owner, np.ufunc):
        return lambda *args, **kwargs: method(*map(gathered, args), **kwargs)
    if isinstance(owner, np.ndarray) and name in _ARRAY_METHODS:
        return partial(followed(getattr(np, name)), owner)
    if isinstance(owner, np.ndarray) and name == "fill":
        return lambda value: _store((value, owner, ...))
    if isinstance(owner, LinearOperator) and name in ("rmatvec", "rmatmat"):
        return _Factor(owner.H).__matmul__
    if name in ("dot", "matvec", "matmat", "__call__") and _is_foreign_matrix(owner):
        return _Factor(owner).__matmul__
    if isinstance(owner, SuperLU) and name == "solve":
        return lambda rhs: _Factor(linear_maps.inverse_of(owner)) @ rhs
    return None


def _for_class(kind: Any) -> Any:
    if kind.__new__ is not object.__new__ or is_library(kind.__module__):
        return kind
    return partial(_if_traced, kind, partial(_constructed, kind))


def _constructed(kind: Any, /, *args: Any, **kwargs: Any) -> Any:
    instance = object.__new__(kind)
    followed(instance.__init__)(*args, **kwargs)
    return instance


def _for_object(function: Any) -> Any:
    if type(function) is _Cached:  # a stand-in is no key
        return partial(_if_traced, function, followed(function.__wrapped__))
    if isinstance(function, np.vectorize):
        return partial(_if_traced, function, partial(_elementwise, followed(function.pyfunc)))
    if (numba := sys.modules.get("numba")) and isinstance(
        function, numba.core.dispatcher.Dispatcher
    ):
        return partial(_if_traced, function, followed(function.py_func))
    method = getattr(type(function), "__call__", None)  # noqa: B004
    return followed(MethodType(method, function)) if type(method) is FunctionType else function


def _elementwise(function: Callable[..., Any], *arrays: Any) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    rows = zip(*(np.ravel(np.broadcast_to(array, shape)) for array in arrays), strict=True)
    return np.reshape(gathered(list(itertools.starmap(function, rows))), shape)


def _along_axis(function: Any, axis: int, array: Any, *args: Any, **kwargs: Any) -> Any:
    lines = np.moveaxis(gathered(array), axis, -1)
    each = [
        followed(function)(line, *args, **kwargs) for line in lines.reshape(-1, lines.shape[-1])
    ]
    own, axis = np.shape(each[0]), axis % lines.ndim
    results = np.reshape(gathered(each), lines.shape[:-1] + own)
    return np.moveaxis(results, range(-len(own), 0), range(axis, axis + len(own)))


def _following_first(caller: Any, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    return caller(followed(function), *args, **kwargs)


def _is_foreign_matrix(value: Any) -> bool:
    """Whether its `@` would convert a stand-in, and not hand it its turn."""
    return isinstance(value, LinearOperator) or sparse.issparse(value) or is_pandas(value)


class _Factor:
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def __matmul__(self, other: Any) -> Any:
        recorder = recorder_in(other)
        assert recorder is not None
        function = linear_maps.times if isinstance(self._matrix, LinearOperator) else np.matmul
        return apply(recorder, function, (self._matrix, gathered(other)), {})

    def __mul__(self, other: Any) -> Any:
        is_product = isinstance(self._matrix, LinearOperator | sparse.spmatrix) and np.ndim(other)
        return self @ other if is_product else self._matrix * other


def _left_factor(factors: tuple[Any, Any]) -> Any:
    left, right = factors
    is_plain = isinstance(left, StandIn | np.ndarray | float) or not isinstance(right, StandIn)
    return (
        left if is_plain or not (_is_foreign_matrix(left) and recorder_in(right)) else _Factor(left)
    )


def _loaded(value: Any) -> Any:
    if type(value) is np.ndarray:
        return shadow_of(value)
    return _Concatenator(value) if value is np.r_ or value is np.c_ else value


def _get(access: tuple[Any, str]) -> Any:
    owner, name = access
    own = getattr(type(owner), name, None)
    if (
        type(own) is property
        and own.fget
        and type(owner).__getattribute__ is object.__getattribute__
    ):
        with suppress(AttributeError):  # then Python goes on to `__getattr__`
            return _loaded(followed(own.fget)(owner))
    return _loaded(getattr(owner, name))


def _put(assignment: tuple[Any, Any, str]) -> None:
    value, owner, name = assignment
    own = getattr(type(owner), name, None)
    if type(own) is property and own.fset and type(owner).__setattr__ is object.__setattr__:
        followed(own.fset)(owner, value)
    else:
        setattr(owner, name, value)


class _Concatenator:
    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        if (recorder := recorder_in(key)) is None:
            return self._original[key]
        parts = key if isinstance(key, tuple) else (key,)
        parts = tuple(np.r_[part] if isinstance(part, slice) else part for part in parts)
        return apply(recorder, self._original.__getitem__, (parts,), {})


def _store(assignment: tuple[Any, Any, Any]) -> None:
    value, target, key = assignment
    if type(target) is np.flatiter and (recorder := recorder_in((value, key))):
        target = writable(recorder, target.base).flat
    is_of_numbers = type(target) is np.ndarray and target.dtype != object
    if is_of_numbers and (recorder := recorder_in((value, key))):
        target = writable(recorder, target)
    target[key] = value


_HOOKS = Hooks(*map(Hook, (followed, _loaded, _get, _put, _store, _left_factor)))
SUBSTITUTES: dict[Any, Callable[..., Any]] = {
    **SCALAR_FUNCTIONS,
    **GENERAL_CONVERSIONS,
    **{f: partial(_if_traced, f, rule) for f, rule in CONVERSIONS.items()},
    **{f: partial(_following_first, f) for f in (map, reduce, itertools.starmap)},
    np.apply_along_axis: partial(_if_traced, np.apply_along_axis, _along_axis),
}
