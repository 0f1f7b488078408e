"""Lets a function call ``np.asarray(x, float)`` or ``np.max([a, b])`` and still be traced.

NumPy offers no hook for these calls, nor Python for `max` or `math`. So the trace runs a copy of
the function, in which those names refer to stand-ins. The function and the modules stay untouched.
"""

import copy
import dis
import math
from collections.abc import Callable, Iterator
from functools import partial
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy
from scipy import linalg, special

from scipy_dc._core.function import DCFunction
from scipy_dc._core.objective import Objective
from scipy_dc._graph.tracing.labelled import is_pandas
from scipy_dc._graph.tracing.recorder import Unsupported
from scipy_dc._graph.tracing.scalars import SCALAR_FUNCTIONS
from scipy_dc._graph.tracing.stand_in import RULES, StandIn, Untraced, apply, recorder_in
from scipy_dc._graph.tracing.traced import Traced, as_traced

_CONVERTERS = (np.asarray, np.asanyarray, np.ascontiguousarray, np.array)
_TAKE_LISTS = (np.select, np.piecewise)
_MODULES = (np, np.linalg, scipy, linalg, special, math)
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyomo")


def _converting(function: Any, value: Any, dtype: Any = None, **kwargs: Any) -> Any:
    if (recorder := recorder_in(value)) is None:
        return function(value, **kwargs) if dtype is None else function(value, dtype, **kwargs)
    try:
        traced = value if isinstance(value, Traced) else as_traced(recorder, value)
    except Unsupported as error:
        is_unchanged = isinstance(value, StandIn) and dtype is None and not kwargs
        return value if is_unchanged else Untraced(recorder, str(error))
    is_copied = kwargs.pop("copy", function is np.array)
    traced = traced[(None,) * max(kwargs.pop("ndmin", 0) - traced.ndim, 0) + (...,)]
    if kwargs:
        recorder.fail(
            f"the keyword `{next(iter(kwargs))}` of `{function.__name__}` is not supported"
        )
    if function is np.ascontiguousarray:
        traced = traced.ravel().reshape(traced.shape or -1)
    return traced.astype(dtype, copy=bool(is_copied))


class _Gathering:
    """A NumPy function that first makes one traced array of a list of traced values."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*map(_gathered, args), **kwargs)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._function, name)
        return _Gathering(attribute) if (self._function, name) in RULES else attribute


def _gathered(value: Any) -> Any:
    if isinstance(value, StandIn) or (recorder := recorder_in(value)) is None:
        return value
    try:
        return as_traced(recorder, value)
    except ValueError:  # ragged, as the argument of `concatenate` may be, or no real numbers
        return value


def _hooked(function: Any, value: Any, *args: Any, **kwargs: Any) -> Any:
    """A SciPy function, which has no hook of its own."""
    value = _gathered(value)
    if (recorder := recorder_in(value)) is None:
        return function(value, *args, **kwargs)
    return apply(recorder, function, (value, *args), kwargs)


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self._module, name))


def _stand_in(value: Any) -> Any:
    """What replaces a part of NumPy or Python; the value itself if it is anything else."""
    if isinstance(value, BuiltinFunctionType) and value in SCALAR_FUNCTIONS:
        return SCALAR_FUNCTIONS[value]
    if any(value is module for module in _MODULES):
        return _Module(value)
    if isinstance(value, FunctionType) and value in RULES:
        return partial(_hooked, value)
    if any(value is converter for converter in _CONVERTERS):
        return partial(_converting, value)
    if isinstance(value, np.ufunc | type(np.sum)) and value in RULES and value not in _TAKE_LISTS:
        return _Gathering(value)
    return value


class _Dotting(np.ndarray):
    """A constant whose `dot` method, unlike NumPy's, hands a traced argument its turn."""

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(np.asarray(self), other)


def _multiplying(frame: Any) -> Any:
    """A pandas object that hands a traced factor of `@` its turn, as for other operators."""
    base = type(frame)

    def times(self: Any, other: Any) -> Any:
        if isinstance(other, StandIn):
            return apply(other.recorder, np.matmul, (base(self), other), {})
        return base.dot(self, other)

    members = {"dot": times, "__matmul__": times, "_constructor": property(type)}
    return type(base.__name__, (base,), members)(frame)


def _is_frame(value: Any) -> bool:
    return is_pandas(value) and type(value).__module__.partition(".")[0] == "pandas"


class _Namespace(dict[str, Any]):
    """A few replaced names in front of a module's live globals."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__({name: module[name] for name in module if name.startswith("__")})
        self._module = module

    def __missing__(self, name: str) -> Any:
        return self._module[name]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def rebound(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function, and of the functions that it names, for use on traced values."""
    return _Rebinder().callable(function)


class _Rebinder:
    def __init__(self) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}
        self._has_dot = False

    def callable(self, value: Any) -> Any:
        """Like `_value`, but it also looks into an object that is known to be called."""
        method = vars(type(value)).get("__call__")
        if isinstance(method, FunctionType) and not _is_ours(value):
            return MethodType(self._function(method), self._owner(value))
        return self._value(value)

    def _value(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and value not in RULES:
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self._value(value.__func__), self._owner(value.__self__))
        if type(value) is partial:
            is_binding = str(getattr(value.func, "__module__", "")).startswith("scipy_dc.")
            arguments = map(self.callable if is_binding else self._value, value.args)
            return partial(self.callable(value.func), *arguments, **value.keywords)
        if _is_ours(value):
            record = copy.copy(value)
            vars(record).update({name: self.callable(item) for name, item in vars(value).items()})
            return record
        if _is_frame(value):
            return _multiplying(value)
        if type(value) is tuple and (self._has_dot or any(map(_is_frame, value))):  # `args`
            return tuple(map(self._value, value))
        if type(value) is np.ndarray and value.ndim == 2 and self._has_dot:
            return value.view(_Dotting)
        return _stand_in(value)

    def _owner(self, value: Any) -> Any:
        """The object of a method: a copy, if it has matrices whose `dot` may be called."""
        attributes = getattr(value, "__dict__", {}) if self._has_dot else {}
        names = [k for k, item in attributes.items() if type(item) is np.ndarray and item.ndim == 2]
        if not names or isinstance(value, type) or hasattr(value, "__del__"):
            return value
        duplicate = copy.copy(value)
        vars(duplicate).update({name: self._value(attributes[name]) for name in names})
        return duplicate

    def _function(self, function: FunctionType) -> FunctionType:
        if function in self._copies:
            return self._copies[function]
        if str(function.__globals__.get("__name__")).partition(".")[0] in _LIBRARIES:
            return function
        self._copies[function] = function  # a recursive call gets the original
        codes, module = list(_codes(function.__code__)), function.__globals__
        if any(dis.opmap["STORE_GLOBAL"] in code.co_code[::2] for code in codes):
            return function  # other functions would not see what a copy stores
        names, namespace = {name for code in codes for name in code.co_names}, _Namespace(module)
        self._has_dot |= "dot" in names
        namespace.update({f.__name__: _stand_in(f) for f in (max, min) if f.__name__ not in module})
        for name in sorted(names & module.keys()):
            if (replaced := self._value(module[name])) is not module[name]:
                namespace[name] = replaced
        closure = tuple(map(self._cell, function.__closure__ or ()))
        twin = FunctionType(
            function.__code__, namespace, function.__name__, function.__defaults__, closure
        )
        twin.__kwdefaults__ = function.__kwdefaults__
        vars(twin).update(vars(function))
        self._copies[function] = twin
        return twin

    def _cell(self, cell: CellType) -> CellType:
        try:
            replaced = self._value(cell.cell_contents)
        except ValueError:  # not yet assigned
            return cell
        return cell if replaced is cell.cell_contents else CellType(replaced)


def _is_ours(value: Any) -> bool:
    """The front end wraps the user's functions in records of its own."""
    return isinstance(value, Objective | DCFunction)
