"""Lets a function call ``np.asarray(x, float)`` or ``np.max([a, b])`` and still be traced.

NumPy offers no hook for these calls. So the trace runs a copy of the function, in which the
name of NumPy refers to a stand-in. The function, its module and NumPy are left untouched.
"""

import copy
import dis
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy
from scipy import linalg, special

from scipy_dc._core.function import DCFunction
from scipy_dc._core.objective import Objective
from scipy_dc._graph.tracing.traced import RULES, Traced, operand, recorder_in

_CONVERTERS = (np.asarray, np.asanyarray, np.ascontiguousarray, np.array)
_MODULES = (np, np.linalg, scipy, linalg, special)
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyomo")


def _converting(function: Any, value: Any, dtype: Any = None, **kwargs: Any) -> Any:
    if recorder_in(value) is None:
        return function(value, **kwargs) if dtype is None else function(value, dtype, **kwargs)
    traced = value if isinstance(value, Traced) else operand(value)
    copy = kwargs.pop("copy", function is np.array)
    missing = max(kwargs.pop("ndmin", 0) - traced.ndim, 0)
    return traced[(None,) * missing + (...,)].astype(dtype, copy=bool(copy))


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
    if isinstance(value, Traced) or recorder_in(value) is None:
        return value
    try:
        return operand(value)
    except ValueError:  # ragged, as the argument of `concatenate` may be
        return value


def _hooked(function: Any, value: Any, *args: Any, **kwargs: Any) -> Any:
    """A SciPy function, which has no hook of its own."""
    value = _gathered(value)
    return (RULES[function] if isinstance(value, Traced) else function)(value, *args, **kwargs)


class _NumPy:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self._module, name))


def _stand_in(value: Any) -> Any:
    """What replaces a part of NumPy; the value itself if it is anything else."""
    if any(value is module for module in _MODULES):
        return _NumPy(value)
    if isinstance(value, FunctionType) and value in RULES:
        return partial(_hooked, value)
    if any(value is converter for converter in _CONVERTERS):
        return partial(_converting, value)
    if isinstance(value, np.ufunc | type(np.sum)) and value in RULES:
        return _Gathering(value)
    return value


class _Dotting(np.ndarray):
    """A constant whose `dot` method, unlike NumPy's, hands a traced argument its turn."""

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(np.asarray(self), other)


def _multiplying(frame: Any) -> Any:
    """A pandas frame whose product with a traced vector is one operation, and keeps its labels."""
    base = type(frame)

    def times(self: Any, other: Any) -> Any:
        if not isinstance(other, Traced) or other.ndim != 1 or other.labels:
            return base.dot(self, other)
        product = self.to_numpy(float) @ other
        product.labels = [self.index]
        return product

    members = {"dot": times, "__matmul__": times, "_constructor": property(type)}
    return type(base.__name__, (base,), members)(frame)


def _is_frame(value: Any) -> bool:
    return type(value) is getattr(sys.modules.get("pandas"), "DataFrame", None)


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
